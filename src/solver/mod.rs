//! Deflated shifted block CG (Birk and Frommer), on any `Space`. See `docs/algorithm.md`.
#![forbid(unsafe_code)]

mod block;
mod correction;
mod grouping;
mod health;
mod lanczos;
mod orthogonality;
mod recurrence;
mod report;
mod ritz;
mod run;
mod schedule;
mod shifted;
mod skew;
mod small;
mod sources;
mod window;

pub use grouping::{Plan, Task};
pub use health::Health;
pub use recurrence::Recurrence;
pub use report::{Report, SystemReport};
pub use run::{Ending, Goal, Run, Start};
pub use schedule::{Probation, for_each_block};
pub use shifted::solve;
pub use sources::{Source, measure_sources, zero_outputs};
pub use window::Sink;

use crate::field::{Field, Space};

#[derive(Clone, Debug)]
pub struct Options {
    pub max_iterations: u64,
    pub check_residuals: bool,
    /// `None` lets the cost model choose.
    pub block_width: Option<usize>,
    /// One application, in out-of-cache complex axpys.
    pub operator_cost: f64,
    /// Where the caller expects the spectrum of A.
    pub interval: Option<(f64, f64)>,
}

impl Options {
    /// The lowest eigenvalue that the caller expects.
    pub fn lowest(&self) -> f64 {
        self.interval.map_or(0.0, |interval| interval.0)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_iterations: 1_000_000,
            check_residuals: true,
            block_width: None,
            operator_cost: 10.0,
            interval: None,
        }
    }
}

/// What all stages of one call share.
pub struct Context<'a> {
    pub space: &'a mut dyn Space,
    pub options: &'a Options,
    pub report: &'a mut Report,
    pub plan: Plan,
    /// Complex elements of a field, over all ranks.
    pub dimension: f64,
}

impl Context<'_> {
    pub fn work_fields(&self) -> Vec<Field> {
        (0..self.plan.fields).map(Field::Work).collect()
    }

    pub fn roundoff(&self) -> f64 {
        self.space.precision().roundoff()
    }
}
