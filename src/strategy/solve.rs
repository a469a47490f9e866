//! `(A + σ_j) x_ij = b_i` for all shifts and right-hand sides, block by block.

use super::all_shifts::run_all_shifts;
use super::context::Context;
use super::guess::{check_guesses, solve_from_guesses};
use super::sources::{Source, measure_sources, zero_outputs_besides};
use super::systems::Systems;
use super::verification::verify;
use super::width::{Attempt, WidthTrial, for_each_block};
use crate::error::Result;

fn solve_block(context: &mut Context, shifts: &[Systems], trial: WidthTrial) -> Result<Attempt> {
    // From the guesses, if they are of any use.
    if context.options.has_guesses
        && let Some(attempt) = solve_from_guesses(context, shifts)?
    {
        return Ok(attempt);
    }
    // The low modes' part, and one run for all shifts.
    let checks = context.options.checks();
    let outputs = shifts.iter().map(|systems| systems.outputs.clone()).collect();
    let run = match run_all_shifts(context, shifts, outputs, checks, trial)? {
        Ok(run) => run,
        Err(retry) => return Ok(Err(retry)),
    };
    shifts.iter().for_each(|systems| systems.record(context, &run));
    // True residuals, and a correction for each shift that misses.
    if checks {
        verify(context, shifts, &run)?;
    }
    Ok(Ok(()))
}

/// Leaves its shortfalls in the report's verdict.
pub fn solve(context: &mut Context, shifts: &[f64], tolerances: &[f64]) -> Result<()> {
    let sources = measure_sources(context)?;
    context.prepare(sources.first().map(Source::unit))?;
    let tightest =
        tolerances.iter().copied().filter(|&tolerance| tolerance > 0.0).fold(1.0, f64::min);
    let goals =
        tolerances.iter().map(|&tolerance| if tolerance > 0.0 { tolerance } else { tightest });
    let systems: Vec<(f64, f64)> = shifts.iter().copied().zip(goals).collect();
    context.adopt_modes(&systems, sources.first().map(Source::unit))?;
    if context.options.has_guesses {
        check_guesses(context, &sources)?;
        zero_outputs_besides(context, &sources);
    } else {
        zero_outputs_besides(context, &[]);
    }
    for_each_block(context, &sources, |context, block, trial| {
        solve_block(context, &Systems::of_all_shifts(context, block, shifts, tolerances), trial)
    })?;
    context.review(sources.first().map(Source::unit))
}
