//! The version, and the words for a status.

use super::boundary;
use crate::error::Kind;
use crate::status::{DSBCG_OK, dsbcg_status};
use std::ffi::c_char;

/// The version of this header.
pub const DSBCG_VERSION_MAJOR: u32 = 0;
pub const DSBCG_VERSION_MINOR: u32 = 2;
pub const DSBCG_VERSION_PATCH: u32 = 0;

/// The version of the library that is running, as "major.minor.patch".
#[unsafe(no_mangle)]
pub extern "C" fn dsbcg_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Why this thread's last call did not return DSBCG_OK. Never NULL. Successful getters and frees
/// leave the text as it is; it is valid until the thread's next other call.
#[unsafe(no_mangle)]
pub extern "C" fn dsbcg_last_error() -> *const c_char {
    boundary::last_error()
}

/// The name of a status, such as "DSBCG_OK". Never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn dsbcg_status_name(status: dsbcg_status) -> *const c_char {
    let kind = Kind::ALL.iter().find(|kind| kind.status() == status);
    let other = if status == DSBCG_OK { c"DSBCG_OK" } else { c"unknown status" };
    kind.map_or(other, |kind| kind.name()).as_ptr()
}
