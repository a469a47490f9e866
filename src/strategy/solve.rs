//! `(A + σ_j) x_ij = b_i` for all shifts and right-hand sides, block by block.

use super::context::Context;
use super::correction::{Corrector, name_shift};
use super::guess::{check_guesses, solve_from_guesses};
use super::run::{Evidence, Job, run};
use super::sources::{Source, measure_sources, problem, zero_outputs_besides};
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use super::width::{BlockOutcome, WidthTrial, for_each_block};
use crate::algorithm::control::Ending;
use crate::algorithm::shift::System;
use crate::error::Result;

fn solve_block(
    context: &mut Context,
    sources: &[Source],
    shifts: &[f64],
    tolerances: &[f64],
    trial: WidthTrial,
) -> Result<BlockOutcome> {
    let checks = context.options.check_residuals;
    let job = Job {
        problem: problem(context, sources, shifts, None),
        evidence: if checks { Evidence::TrueResiduals } else { Evidence::IteratedResiduals },
        trial,
        first_rhs: sources[0].index,
        is_correction: false,
        name_shift: &|index| name_shift(index, shifts[index]),
    };
    let outputs = &job.problem.solutions.fields;
    let corrector = |index: usize| Corrector {
        index,
        sigma: shifts[index],
        tolerance: tolerances[index],
        sources,
        solutions: &outputs[index],
    };
    if context.options.has_guesses {
        if solve_from_guesses(context, &(0..shifts.len()).map(corrector).collect::<Vec<_>>())? {
            return Ok(BlockOutcome::Solved);
        }
        context.space.zero(&outputs.concat());
    }
    let mut criterion = Tolerances {
        targets: tolerances.iter().map(|&tolerance| vec![tolerance; sources.len()]).collect(),
        roundoff: context.roundoff(),
        is_verified: checks,
    };
    let mut budget = context.options.max_iterations;
    let run = run(context, &job, &mut criterion, &mut budget)?;
    // Unchecked, a run in single precision counts its gap against itself.
    let gap_factor = if checks { 0.0 } else { run.lanczos.systematic_share.max(1.0) };
    let noise = if run.was_mixed && !checks { run.lanczos.symmetry.noise() } else { 0.0 };
    let iterated = |system: &System| {
        system.residual + system.lost + gap_factor * system.gap + noise * system.solution_norm
    };
    let mut awaited = run.shifts.iter().zip(tolerances).filter(|(_, tolerance)| **tolerance > 0.0);
    let missed =
        awaited.any(|(shift, &tolerance)| shift.systems.iter().any(|x| iterated(x) > tolerance));
    let outcome = run.outcome(context, missed && !checks);
    if outcome != BlockOutcome::Solved {
        if run.lanczos.steps > 1 || outcome == BlockOutcome::Again {
            context.space.zero(&outputs.concat());
        }
        return Ok(outcome);
    }

    // What double precision has missed is beyond single, so its corrections stay in double.
    let set_aside = context.single.take_if(|_| !run.was_mixed);
    let has_broken_down = run.ending == Ending::Breakdown;
    for (index, (shift, &tolerance)) in run.shifts.iter().zip(tolerances).enumerate() {
        for (system, source) in shift.systems.iter().zip(sources) {
            let entry = context.report.system(index, source.index);
            (entry.iterations, entry.true_residual) = (system.iterations, f64::NAN);
            entry.iterated_residual =
                if has_broken_down && !checks { f64::INFINITY } else { iterated(system) };
            let reached = entry.iterated_residual;
            if !checks && tolerance > 0.0 && reached > tolerance {
                let shortfall = Shortfall::after(run.ending, !has_broken_down);
                context.note_miss(
                    shortfall,
                    &(job.name_shift)(index),
                    source.index,
                    reached,
                    tolerance,
                );
            }
        }
        if checks {
            corrector(index).verify(context, &shift.systems, &mut budget)?;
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
        solve_block(context, block, shifts, tolerances, trial)
    })?;
    context.review(sources.first().map(Source::unit))
}
