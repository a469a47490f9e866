//! The block width, from a cost model: a wider block needs fewer applications, but the library's own work for each
//! grows with the width. No clock is read, so runs repeat and ranks agree.

use super::options::{Options, Task};
use crate::thresholds::width::TOLERATED_LOSS;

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
pub fn first_block(sources: usize, limit: usize) -> usize {
    sources.div_ceil(sources.div_ceil(limit))
}

/// The widest block of a call without a memory limit.
pub fn widest(task: Task, options: &Options) -> usize {
    let limit = options.block_width.unwrap_or_else(|| model_limit(task, options.operator_cost));
    // Whether several shifts start from their guesses is decided for a whole block.
    let is_alone =
        options.separates_sources && options.has_guesses && task.n_shifts > 1 && !task.summed;
    if is_alone { 1 } else { first_block(task.n_rhs, limit) }
}
