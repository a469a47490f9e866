//! Takes the sources of a call block by block, and then names the cause of any shortfall.

use super::context::Context;
use super::report::{Report, SystemReport};
use super::sources::Source;
use super::verdict::{Shortfall, check_ritz_values};
use super::width::first_block;
use crate::algorithm::guards::diagnosis::check_hermitian;
use crate::error::Result;
use crate::precision::Precision;

/// Hands the sources to `solve` in order, each block with the whole iteration limit. The outputs of the
/// right-hand sides that are not among them are zero, which is exact.
pub fn for_each_block(
    context: &mut Context,
    sources: &[Source],
    mut solve: impl FnMut(&mut Context, &[Source]) -> Result<()>,
) -> Result<()> {
    for index in 0..context.report.systems.len() {
        let (row, rhs) = (index / context.report.n_rhs, index % context.report.n_rhs);
        if sources.binary_search_by_key(&rhs, |b| b.index).is_err() {
            context.space.zero(&[context.output(row, rhs)]);
            context.report.systems[index] = SystemReport::default();
        }
    }
    let mut rest = sources;
    while !rest.is_empty() {
        let block;
        (block, rest) = rest.split_at(first_block(rest.len(), context.plan.width));
        context.first_rhs = block[0].index;
        context.budget.spent.clear();
        solve(context, block)?;
    }
    sources.first().map_or(Ok(()), |probe| review(context, probe))
}

/// Tests the operator if it may be behind a shortfall, and holds the Ritz values to the intervals.
fn review(context: &mut Context, probe: &Source) -> Result<()> {
    let pool = context.pool();
    let Context { space, findings, intervals, report: Report { verdict, systems, .. }, .. } =
        context;
    // Single precision's rounding can hide an asymmetry from a run, whose residual then grows beyond ‖b‖.
    let has_diverged = space.precision == Precision::Single
        && findings.norm > 0.0
        && systems.iter().any(|system| system.iterated_residual > 1.0);
    if verdict.has(Shortfall::InconsistentOperator)
        || (verdict.has(Shortfall::IterationLimit) && (findings.suspects_asymmetry || has_diverged))
    {
        check_hermitian(space, probe.unit(), pool.free(), findings.norm)?;
    }
    check_ritz_values(findings, intervals, verdict);
    Ok(())
}
