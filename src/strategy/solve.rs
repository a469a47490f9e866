//! `(A + σ_j) x_ij = b_i` for all shifts and right-hand sides, block by block.

use super::all_shifts::{falls_short, run_all_shifts};
use super::context::Context;
use super::guess::{check_guesses, solve_from_guesses};
use super::sources::{Source, measure_sources, zero_outputs_besides};
use super::systems::Systems;
use super::width::{BlockOutcome, WidthTrial, for_each_block};
use crate::error::Result;

fn solve_block(
    context: &mut Context,
    shifts: &[Systems],
    trial: WidthTrial,
) -> Result<BlockOutcome> {
    if context.options.has_guesses
        && let Some(outcome) = solve_from_guesses(context, shifts)?
    {
        return Ok(outcome);
    }
    let checks = context.options.check_residuals;
    let outputs: Vec<_> = shifts.iter().map(|systems| systems.outputs.clone()).collect();
    let run = run_all_shifts(context, shifts, outputs.clone(), checks, trial)?;
    let outcome = run.outcome(context, !checks && falls_short(&run, shifts));
    if outcome != BlockOutcome::Solved {
        if run.lanczos.steps > 1 || outcome == BlockOutcome::Again {
            context.space.zero(&outputs.concat());
        }
        return Ok(outcome);
    }
    // What double precision has missed is beyond single, so its corrections stay in double.
    let set_aside = context.single.take_if(|_| !run.was_mixed);
    for systems in shifts {
        systems.record(context, &run);
        if checks {
            systems.verify(context, &run.shifts[systems.index].systems)?;
        }
    }
    context.single = context.single.or(set_aside);
    Ok(BlockOutcome::Solved)
}

/// Leaves its shortfalls in the report's verdict.
pub fn solve(context: &mut Context, shifts: &[f64], tolerances: &[f64]) -> Result<()> {
    let sources = measure_sources(context)?;
    context.prepare(sources.first().map(Source::unit))?;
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
