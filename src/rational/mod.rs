//! Rational approximations in partial fractions, and their application to fields.
#![forbid(unsafe_code)]

pub mod apply;
mod big;
mod bound;
mod cauchy;
pub mod functions;
pub mod partial_fractions;
mod remez;
mod results;
pub mod target;
