//! What to run: the block width, the precision, true residuals and refinement, and the final status.
//! Begin with `solve.rs`.
//!
//! A *run* is one pass of the method. Its *drift* is the true residual less the iterated one, which rounding and inexact
//! low modes cause. Residuals are relative to ‖b‖, and u is the unit roundoff.
#![forbid(unsafe_code)]

pub mod blocks;
mod budget;
pub mod choice;
pub mod context;
mod from_zero;
mod guess;
mod iterate;
mod joint_check;
mod modes;
pub mod options;
pub mod plan;
mod polish;
pub mod pool;
mod precision;
mod refine;
pub mod report;
pub mod run;
pub mod solve;
pub mod sources;
pub mod speedups;
mod targets;
#[cfg(test)]
mod tests;
pub mod tolerances;
pub mod verdict;
pub mod width;
