//! The back end for fields that the CPU can address.

pub mod arithmetic;
pub mod convert;
pub mod kernels;
pub mod threads;
