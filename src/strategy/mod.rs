//! What to run: the block width, the precision, true residuals and corrections, and the final status.
//! Begin with `solve.rs`.
#![forbid(unsafe_code)]

pub mod all_shifts;
pub mod context;
pub mod correction;
pub mod guess;
pub mod joint_check;
pub mod means;
pub mod modes;
pub mod operator_cost;
pub mod options;
pub mod plan;
pub mod polish;
pub mod precision;
pub mod report;
pub mod run;
pub mod solve;
pub mod sources;
pub mod systems;
#[cfg(test)]
mod tests;
pub mod tolerances;
pub mod verdict;
pub mod verification;
pub mod width;
