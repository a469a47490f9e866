//! The SIMD loops, written once over `Vector` and chosen at run time.
//!
//! `wide` and `packed` form a complex product from three real ones. They read each input once, into a copy, so
//! fields that start at the same place in a page, as Grid's do, hardly compete for the cache.
//!
//! The kernels are written once over `Vector`. That trait is our own, not a SIMD library's, because on AVX2 the
//! product needs all sixteen registers, and gets them only through a loop in assembly.

mod choice;
pub mod dispatch;
mod gram;
mod in_place;
pub mod job;
#[cfg(target_arch = "aarch64")]
mod neon;
mod packed;
pub mod panel;
mod prefetch;
mod product;
pub mod program;
mod strip;
pub mod term;
#[cfg(test)]
mod tests;
mod vector;
mod wide;
mod wide_columns;
#[cfg(target_arch = "x86_64")]
mod x86;
