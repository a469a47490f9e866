//! The order of blocks in a call, and when the right-hand sides go one by one instead.

use super::lanczos::Step;
use super::small::largest_column_norm;
use super::sources::Source;
use super::{Context, Options};
use crate::error::Result;

/// A block saves applications by resolving the lowest modes, which a shorter solve never needs.
const MIN_PAYING_ITERATIONS: f64 = 60.0;

/// Whether easy problems leave the block. Beside a dear operator a block costs next to nothing.
fn adapts_width(options: &Options) -> bool {
    options.block_width.is_none() && options.operator_cost <= 2.0 * Options::default().operator_cost
}

/// Whether CG needs too few iterations for a block to pay. The first Lanczos step sees the top of
/// the spectrum but no low modes, so the bottom is `lowest`, from the caller.
pub fn is_short(first: &Step, lowest: f64, shift: f64, accuracy: f64) -> bool {
    let highest = largest_column_norm(&first.alpha) + 2.0 * largest_column_norm(&first.next_beta);
    let condition = (highest + shift) / (lowest + shift).max(0.0);
    0.5 * condition.sqrt() * (2.0 / accuracy).ln() < MIN_PAYING_ITERATIONS
}

/// Hands the sources to `solve` in order, in as few blocks of nearly equal size as the plan allows,
/// or one by one while the problem looks too easy for blocks to pay.
///
/// `solve` is told whether it may give its block up as too easy, and says whether it solved it.
pub fn for_each_block(
    context: &mut Context,
    mut sources: &[Source],
    mut solve: impl FnMut(&mut Context, &[Source], bool) -> Result<bool>,
) -> Result<()> {
    let adapts = adapts_width(context.options);
    let (mut width, mut is_first) = (context.plan.width, true);
    while !sources.is_empty() {
        let (block, rest) = sources.split_at(sources.len().div_ceil(sources.len().div_ceil(width)));
        let deflations = context.report.deflations;
        let may_give_up = std::mem::take(&mut is_first) && adapts && block.len() > 1;
        if !solve(context, block, may_give_up)? {
            width = 1;
            continue;
        }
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
