//! The C boundary: pointers, handles and status codes.
//!
//! One safety contract holds for every function here, and the header states it: a pointer is NULL
//! or valid for what the function's description says it holds.
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

pub mod about;
mod arguments;
mod boundary;
pub mod layout;
pub mod modes;
pub mod options;
pub mod rational;
pub mod results;
pub mod solver;
#[cfg(test)]
mod tests;
