//! One run from zero that serves all shifts of a block, and the check of its true residuals.

use super::context::Context;
use super::iterate::Iterate;
use super::joint_check::{check_jointly, joint_limit};
use super::modes::give_up_modes;
use super::refine::refine;
use super::run::{Job, Run, run};
use super::sources::{Source, outputs};
use super::targets::{Target, tightest};
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use crate::algorithm::control::Ending;
use crate::algorithm::shift::System;
use crate::error::Result;
use crate::thresholds::correction::{FAULT_PER_DRIFT, SOUND_RESIDUAL};
use crate::thresholds::joint_check::EARLY_RESIDUALS;
use crate::thresholds::residuals::{LEAST_ITERATED_SHARE, ROUNDING_LIMIT};

/// The run goes into the outputs, unless those hold guesses, whose `guess_residuals` are given by shift and column.
/// Then it goes into work fields, and replaces only the guesses that are worse.
pub fn solve_from_zero(
    context: &mut Context,
    sources: &[Source],
    targets: &[Target],
    guess_residuals: Option<&[Vec<f64>]>,
) -> Result<()> {
    let mut pool = context.pool();
    let fields = |target: &Target| match guess_residuals {
        Some(_) => pool.take(sources.len()),
        None => outputs(context, target.index, sources),
    };
    let solutions = targets.iter().map(fields).collect();
    let shifts = targets.iter().map(|target| target.sigma).collect();
    let name_shift = &|index: usize| targets[index].name();
    let job = Job { sources, shifts, solutions, weights: None, pool, name_shift };
    let run = run_all_shifts(context, &job, targets)?;
    let (width, count, checks) = (sources.len(), targets.len(), context.options.checks());
    context.log(|| format!("run: {width} sources and {count} shifts in {}", run.describe()));

    for (target, shift) in targets.iter().zip(&run.shifts) {
        for (system, source) in shift.systems.iter().zip(sources) {
            let entry = context.report.system(target.index, source.index);
            entry.iterations += system.iterations;
            if !checks {
                let reached = unchecked_residual(&run, system);
                entry.iterated_residual = reached;
                if target.is_awaited && reached > target.goal {
                    let why = Shortfall::after(run.ending, run.ending != Ending::Breakdown);
                    context.report.verdict.note_miss(why, target, source.index, reached);
                }
            }
        }
    }
    if checks { verify(context, &job, targets, &run, guess_residuals) } else { Ok(()) }
}

/// Starts over without single precision, or without the low modes, if they fail.
fn run_all_shifts(context: &mut Context, job: &Job, targets: &[Target]) -> Result<Run> {
    let (options, width) = (context.options, job.sources.len());
    loop {
        context.space.zero(&job.solutions.concat());
        let (speedups, least) = (context.speedups, context.speedups.restart_tolerance());
        let goals = targets.iter().map(|to| (to.is_awaited, vec![to.goal.max(least); width]));
        let mut criterion = Tolerances::new(options, goals.collect(), context.roundoff());
        // Neither rule may make a separate source depend on what the others show.
        if targets.len() > 1 && !options.separates_sources {
            let limit = joint_limit(width, context.space.dimension);
            criterion.early_share =
                (options.checks() && options.checks_jointly && speedups.modes.is_none())
                    .then_some(EARLY_RESIDUALS * limit / targets.len() as f64);
            // Eigenvalues that the modes lack would slow down the restart of every shift.
            let restarts = least > tightest(targets);
            criterion.lowest = speedups.modes.filter(|_| restarts).map(|modes| modes.lowest);
        }
        let Some(run) = run(context, job, speedups, &mut criterion)? else { continue };
        let falls_short = run.shifts.iter().zip(targets).any(|(shift, to)| {
            to.is_awaited && shift.systems.iter().any(|x| unchecked_residual(&run, x) > to.goal)
        });
        if criterion.has_met_missed_modes {
            give_up_modes(context, run.lanczos.steps);
        } else if !options.checks() && falls_short && run.may_be_spoiled_by_single() {
            let reason = "its rounding misses a tolerance, and no check follows";
            context.give_up_single(run.lanczos.steps, reason);
        } else {
            return Ok(run);
        }
    }
}

/// What a run claims of a system that is not checked. The drift of single precision counts against it, and so
/// does any drift that is far above the usual.
fn unchecked_residual(run: &Run, system: &System) -> f64 {
    let noise = if run.was_mixed() { run.lanczos.symmetry.noise() } else { 0.0 };
    let drift = run.lanczos.systematic_share.max(1.0) * system.drift + noise * system.solution_norm;
    let drift = if run.was_mixed() || run.has_unusual_drift(system) { drift } else { 0.0 };
    if run.ending == Ending::Breakdown {
        f64::INFINITY
    } else {
        system.residual + system.deflated + drift
    }
}

/// Computes the true residuals, and refines the solutions that miss.
fn verify(
    context: &mut Context,
    job: &Job,
    targets: &[Target],
    run: &Run,
    guess_residuals: Option<&[Vec<f64>]>,
) -> Result<()> {
    // The joint check leaves a solution where it is, so that must be its output.
    let in_outputs = if guess_residuals.is_none() { targets } else { &[] };
    let mut bounds = check_jointly(context, job, in_outputs, run)?;
    let (alone, all) = (targets.len() - bounds.len(), targets.len());
    context.log(|| format!("check: {alone} of {all} shifts take an application of their own"));

    // The awaited shifts come first. For each source, this is the worst residual that they end with.
    let mut reached = vec![0.0f64; job.sources.len()];
    let mut order: Vec<_> = targets.iter().copied().enumerate().collect();
    order.sort_by_key(|(_, target)| !target.is_awaited);
    for (index, target) in order {
        let residuals = if let Some(bounds) = bounds.remove(&index) {
            bounds
        } else {
            let (solutions, mut pool) = (&job.solutions[index], job.pool.clone());
            let mut iterates = Iterate::of_all(context, target, job.sources, solutions, &mut pool)?;
            for (column, x) in iterates.iter_mut().enumerate() {
                let system = &run.shifts[index].systems[column];
                let iterated = system.residual + system.deflated;
                match guess_residuals {
                    Some(guesses) => x.best = guesses[index][column],
                    // It has overwritten a guess that was no better than zero.
                    None if context.options.has_guesses && x.relative > 1.0 => {
                        x.zero_output(context)
                    }
                    None => x.note_as_best(context, iterated),
                }
                // A shift that is not awaited is corrected only for a drift, until it is no worse than the others.
                if let Target { is_awaited: false, goal, .. } = &mut x.target {
                    let beside = reached[column].clamp(LEAST_ITERATED_SHARE * *goal, *goal);
                    *goal = if run.has_drift() { beside } else { f64::INFINITY };
                }
                // A residual that the run cannot explain comes from a fault, which has moved the Ritz values too.
                let excess = x.relative - SOUND_RESIDUAL * (iterated + system.drift);
                if run.speedups.modes.is_none() && excess > ROUNDING_LIMIT * x.attainable {
                    let error = &mut context.findings.ritz_error;
                    *error = error.max(FAULT_PER_DRIFT * excess / x.solution_norm);
                }
            }
            refine(context, iterates.iter_mut().collect(), Some((run, index)), &pool)?;
            iterates.iter().map(|x| x.best).collect()
        };
        for (worst, residual) in reached.iter_mut().zip(residuals).filter(|_| target.is_awaited) {
            *worst = worst.max(residual);
        }
    }
    Ok(())
}
