//! The strategy of `(A + σ_j) x_ij = b_i`, from top to bottom. `docs/algorithm.md` reads the same way.

use super::context::Context;
use super::from_zero::{Row, solve_from_zero};
use super::guess::{check_guesses, solve_from_guesses};
use super::modes::choose_modes;
use super::options::Options;
use super::precision::choice::choose_precision;
use super::sources::{Source, measure_sources, zero_outputs_besides};
use super::speedups::{Speedups, choose_separation};
use super::targets::{resolve_targets, tightest};
use super::width::for_each_block;
use crate::error::Result;

/// Leaves its shortfalls in the report's verdict.
pub fn solve(context: &mut Context, shifts: &[f64], tolerances: &[f64]) -> Result<()> {
    let Options { compares_once, check_residuals, has_guesses, ref modes, .. } = *context.options;
    let (sources, targets) = (measure_sources(context)?, resolve_targets(shifts, tolerances));
    let Some(probe) = sources.first().map(Source::unit) else {
        zero_outputs_besides(context, &[]);
        return Ok(());
    };

    // Measure the speed-ups that the caller offers, and choose among them.
    // Guesses and modes need ‖A‖ before the first run, which the comparison of the operators gives.
    let defers = compares_once && check_residuals && !has_guesses && modes.is_none();
    let offered = Speedups {
        single: choose_precision(context, probe, defers)?,
        modes: choose_modes(context, &targets, probe)?,
        separate: context.options.separates_sources,
    };
    let mut speedups = choose_separation(context, tightest(&targets), offered);

    if has_guesses {
        check_guesses(context, &sources, &targets)?;
    }
    zero_outputs_besides(context, if has_guesses { &sources } else { &[] });
    for_each_block(context, &sources, |context, block| {
        // Modes that have failed one block are not tried on the next.
        speedups = if has_guesses {
            solve_from_guesses(context, block, &targets, speedups)?
        } else {
            let row = |&target| Row::in_outputs(context, target, block, f64::INFINITY);
            let rows: Vec<Row> = targets.iter().map(row).collect();
            solve_from_zero(context, block, &rows, speedups, &context.pool())?
        };
        Ok(())
    })?;

    // Name the cause of any shortfall.
    context.review(probe)
}
