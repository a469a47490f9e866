//! The block width: a cost model sets its limit before a call, and a trial in the call sends the
//! sources of an easy problem one by one. No clock is read, so runs repeat and ranks agree.

use super::context::Context;
use super::options::{Options, Task};
use super::sources::Source;
use crate::algorithm::lanczos::Step;
use crate::error::Result;
use crate::small::largest_column_norm;
use crate::thresholds::width::*;

/// The cost model was measured up to here.
const MAX_MODEL_WIDTH: usize = 32;

/// Time per application, in axpys, that the library and a multi-shift CG spend on top of it.
/// Fitted to `make bench`; about half of the shifts are live on average.
fn own_costs(task: Task, width: f64) -> (f64, f64) {
    let live = 0.5 * (task.n_shifts as f64 + 1.0);
    let products = if task.summed { 0.5 * live + 0.5 } else { live };
    (2.7 + 0.12 * live + width * (0.15 + 0.1 * products), 4.0 + 1.25 * live)
}

/// Applications per right-hand side, relative to width one. Fitted to the paper's problem.
fn applications(width: f64) -> f64 {
    0.17 + 0.83 * width.powf(-0.76)
}

/// The limit with the least expected time, of those that lose little where a block saves nothing.
fn model_limit(task: Task, operator_cost: f64) -> usize {
    let split_width = |limit: usize| task.n_rhs as f64 / task.n_rhs.div_ceil(limit) as f64;
    let time = |limit| {
        let width = split_width(limit);
        applications(width) * (operator_cost + own_costs(task, width).0)
    };
    let loses_little = |limit: &usize| {
        let (own, multi_shift) = own_costs(task, split_width(*limit));
        own <= multi_shift + TOLERATED_LOSS * operator_cost
    };
    // The inner products take columns in pairs, so an odd limit gains nothing.
    let limits = (2..=task.n_rhs.next_multiple_of(2).min(MAX_MODEL_WIDTH)).step_by(2);
    limits
        .filter(loses_little)
        .fold(1, |best, next| if time(next) < time(best) { next } else { best })
}

/// The first of as few blocks of nearly equal size as the limit allows.
fn first_block(sources: usize, limit: usize) -> usize {
    sources.div_ceil(sources.div_ceil(limit))
}

/// The widest block of a call without a memory limit.
pub fn widest(task: Task, options: &Options) -> usize {
    // A block rounds each column by the size of the others, which would bury the tails.
    if task.is_below_rounding && options.iterates_past_rounding {
        return 1;
    }
    let limit = options.block_width.unwrap_or_else(|| model_limit(task, options.operator_cost));
    first_block(task.n_rhs, limit)
}

/// Whether the host's low `modes` leave a block too little to gain from one Krylov space. It gains while
/// its Ritz values lie denser than the eigenvalues just past the modes. For a density that is flat in √λ,
/// each column reaches that for `ln(2 / accuracy) / π` modes: six at 1e-8.
pub fn goes_column_by_column(width: usize, modes: usize, accuracy: f64) -> bool {
    width > 1 && modes as f64 >= width as f64 * (2.0 / accuracy).ln() / std::f64::consts::PI
}

/// How a run tests whether its width suits the problem.
#[derive(Clone, Default)]
pub enum WidthTrial {
    #[default]
    None,
    /// A block gives up after one step if the problem looks easy. `lowest` is the lowest eigenvalue
    /// that the caller expects, or zero.
    Block { lowest: f64 },
    /// The single source that follows gives up if a Ritz value shows that it is not. `pivot` is the
    /// last one of `T − threshold`.
    Single { steps: u64, threshold: f64, pivot: f64 },
}

/// With no eigenvalue below this, CG needs too few iterations for a block to pay. `awaited` has
/// each open shift and its accuracy.
fn easy_above(first: &Step, awaited: impl Iterator<Item = (f64, f64)>) -> f64 {
    let highest = largest_column_norm(&first.alpha) + 2.0 * largest_column_norm(&first.next_beta);
    let needed = |(sigma, accuracy): (f64, f64)| {
        let root_of_condition = 2.0 * MIN_PAYING_ITERATIONS / (2.0 / accuracy).ln();
        (highest + sigma) / root_of_condition.powi(2) - sigma
    };
    awaited.map(needed).fold(f64::NEG_INFINITY, f64::max)
}

impl WidthTrial {
    /// Whether to give up after this step.
    pub fn fails(&mut self, step: &Step, awaited: impl Iterator<Item = (f64, f64)>) -> bool {
        match self {
            Self::Block { lowest } if step.beta.is_empty() => {
                // One step sees no low modes, so it takes the spectrum to be flat.
                let diagonal = step.alpha.diagonal();
                let mean = diagonal.iter().map(|entry| entry.re).fold(f64::INFINITY, f64::min);
                let flat_end = (mean - 3f64.sqrt() * largest_column_norm(&step.next_beta)).max(0.0);
                (if *lowest > 0.0 { *lowest } else { flat_end }) > easy_above(step, awaited)
            }
            Self::Single { steps, threshold, pivot } if *steps < SINGLE_TRIAL_STEPS => {
                if *steps == 0 {
                    *threshold = easy_above(step, awaited);
                }
                *steps += 1;
                *pivot = step.alpha[0].re - *threshold - step.beta.norm_squared() / *pivot;
                *pivot <= 0.0
            }
            _ => false,
        }
    }
}

/// Why a block must be solved again.
pub enum Retry {
    /// Its trial failed.
    OtherWidth,
    /// Single precision failed, and is now off.
    InDouble,
}

pub type Attempt<T = ()> = std::result::Result<T, Retry>;

impl Context<'_> {
    /// For the rest of the call.
    pub fn give_up_single(&mut self) -> Retry {
        self.single = None;
        Retry::InDouble
    }
}

/// Whether the block that has just been solved would have been as cheap one by one.
fn was_easy(context: &Context, block: &[Source], deflated: bool) -> bool {
    let report = &*context.report;
    let systems =
        block.iter().flat_map(|b| report.systems.iter().skip(b.index).step_by(report.n_rhs));
    let iterations = systems.map(|system| system.iterations).max().unwrap_or(0);
    // A block's own count says little: it is short just where it has resolved isolated low modes.
    // A single source would need at most as many applications as the whole block.
    let at_most = (iterations * block.len() as u64) as f64;
    !(deflated && block.len() > 1) && at_most < MIN_PAYING_ITERATIONS
}

/// Hands the sources to `solve` in order, in blocks, or one by one while the problem looks too easy
/// for blocks to pay.
pub fn for_each_block(
    context: &mut Context,
    mut sources: &[Source],
    mut solve: impl FnMut(&mut Context, &[Source], WidthTrial) -> Result<Attempt>,
) -> Result<()> {
    let options = context.options;
    let mut adapts = options.block_width.is_none()
        && !options.has_guesses
        && context.modes.is_none()
        && options.operator_cost <= MAX_ADAPTING_COST;
    let mut width = context.plan.width;
    let is_block = adapts && width.min(sources.len()) > 1;
    let mut trial =
        if is_block { WidthTrial::Block { lowest: context.lowest() } } else { WidthTrial::None };
    while !sources.is_empty() {
        let (block, rest) = sources.split_at(first_block(sources.len(), width));
        let deflations = context.report.findings.deflations;
        let is_easy = match solve(context, block, std::mem::take(&mut trial))? {
            Err(Retry::OtherWidth) if block.len() > 1 => {
                trial = WidthTrial::Single { steps: 0, threshold: 0.0, pivot: 1.0 };
                true
            }
            Err(Retry::OtherWidth) => false,
            Err(Retry::InDouble) => continue,
            Ok(()) => {
                (sources, context.budget) = (rest, options.max_iterations);
                was_easy(context, block, context.report.findings.deflations > deflations)
            }
        };
        // One hard source settles it.
        adapts &= is_easy || block.len() > 1;
        width = if adapts && is_easy { 1 } else { context.plan.width };
    }
    Ok(())
}
