//! A host for the tests, which reaches the library only through the C ABI.
#![allow(dead_code, unused_imports, reason = "each test binary uses a part")]

mod callbacks;
mod case;
mod fields;
mod host;
mod problems;
mod rational;

pub use callbacks::{FAILURE_CODE, Mistake};
pub use case::Case;
pub use dsblockcg::*;
pub use fields::{Buffer, Shape};
pub use host::{Host, HostWith, Outcome, last_error};
pub use problems::*;
pub use rational::Rational;

/// A call into the library, or any other use of a raw pointer that the test has made valid.
macro_rules! c {
    ($call:expr) => {{
        // SAFETY: the tests pass live handles and buffers, or NULL.
        unsafe { $call }
    }};
}
pub(crate) use c;
