//! The SIMD loops, written once over `Vector` and chosen at run time.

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
