//! The order of blocks in a call, and when the right-hand sides go one by one instead.

use super::lanczos::Step;
use super::small::largest_column_norm;
use super::sources::Source;
use super::{Context, Options};
use crate::error::Result;

/// A block saves applications by resolving the lowest modes, which a shorter solve never needs.
const MIN_PAYING_ITERATIONS: f64 = 60.0;
/// Later than this, a solve that is only just too long would be given up shortly before its end.
const SINGLE_PROBATION_STEPS: u64 = 24;

/// Whether easy problems leave the block. Beside a dear operator a block costs next to nothing.
fn adapts_width(options: &Options) -> bool {
    options.block_width.is_none() && options.operator_cost <= 2.0 * Options::default().operator_cost
}

/// How a run tests whether its width suits the problem.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Probation {
    Off,
    /// A block gives up after one step if the problem looks easy.
    Block,
    /// The single source that follows gives up if a Ritz value shows that it is not.
    Single,
}

/// Follows a run on probation.
pub struct Judge {
    probation: Probation,
    /// The lowest eigenvalue that the caller expects, or zero.
    lowest: f64,
    /// With no eigenvalue below this, CG needs too few iterations for a block to pay.
    threshold: f64,
    /// The last pivot of `T − threshold`, for the tridiagonal T of a single source.
    pivot: f64,
    steps: u64,
}

impl Judge {
    pub fn new(probation: Probation, lowest: f64) -> Self {
        Self { probation, lowest, threshold: 0.0, pivot: 1.0, steps: 0 }
    }

    /// Whether to give up after this step. `awaited` has each open shift and its accuracy.
    pub fn gives_up(&mut self, step: &Step, awaited: impl Iterator<Item = (f64, f64)>) -> bool {
        self.steps += 1;
        let mut awaited = awaited.peekable();
        let last_step =
            if self.probation == Probation::Single { SINGLE_PROBATION_STEPS } else { 1 };
        if self.probation == Probation::Off || self.steps > last_step || awaited.peek().is_none() {
            return false;
        }
        let spread = largest_column_norm(&step.next_beta);
        if self.steps == 1 {
            let highest = largest_column_norm(&step.alpha) + 2.0 * spread;
            let needed = |(shift, accuracy): (f64, f64)| {
                let root_of_condition = 2.0 * MIN_PAYING_ITERATIONS / (2.0 / accuracy).ln();
                (highest + shift) / root_of_condition.powi(2) - shift
            };
            self.threshold = awaited.map(needed).fold(f64::NEG_INFINITY, f64::max);
        }
        if self.probation == Probation::Single {
            self.pivot = step.alpha[0].re - self.threshold - step.beta.norm_squared() / self.pivot;
            return self.pivot <= 0.0;
        }
        // One step sees no low modes. Unless the caller knows better, it takes the spectrum to be flat.
        let mean = step.alpha.diagonal().iter().map(|entry| entry.re).fold(f64::INFINITY, f64::min);
        let flat_end = (mean - 3f64.sqrt() * spread).max(0.0);
        // A block that deflates saves applications however short the solve.
        step.next_beta.is_square()
            && (if self.lowest > 0.0 { self.lowest } else { flat_end }) > self.threshold
    }
}

/// Hands the sources to `solve` in order, in as few blocks of nearly equal size as the plan allows,
/// or one by one while the problem looks too easy for blocks to pay.
///
/// `solve` says whether it solved its block, or gave it up on probation.
pub fn for_each_block(
    context: &mut Context,
    mut sources: &[Source],
    mut solve: impl FnMut(&mut Context, &[Source], Probation) -> Result<bool>,
) -> Result<()> {
    let adapts = adapts_width(context.options);
    let mut width = context.plan.width;
    let mut probation =
        if adapts && width.min(sources.len()) > 1 { Probation::Block } else { Probation::Off };
    while !sources.is_empty() {
        let (block, rest) = sources.split_at(sources.len().div_ceil(sources.len().div_ceil(width)));
        let deflations = context.report.deflations;
        if !solve(context, block, probation)? {
            (width, probation) = match probation {
                Probation::Block => (1, Probation::Single),
                Probation::Single | Probation::Off => (context.plan.width, Probation::Off),
            };
            continue;
        }
        probation = Probation::Off;
        sources = rest;
        let report = &*context.report;
        let systems =
            block.iter().flat_map(|b| report.systems.iter().skip(b.index).step_by(report.n_rhs));
        let iterations = systems.map(|system| system.iterations).max().unwrap_or(0);
        let pays = iterations as f64 >= MIN_PAYING_ITERATIONS
            || (block.len() > 1 && report.deflations > deflations);
        width = if pays || !adapts { context.plan.width } else { 1 };
    }
    Ok(())
}
