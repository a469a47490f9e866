//! One run from zero that serves all shifts of a block, and the check of its true residuals.

use super::context::Context;
use super::iterate::Iterate;
use super::joint_check::{check_jointly, joint_limit};
use super::modes::give_up_modes;
use super::pool::Pool;
use super::refine::refine;
use super::run::{Job, Run, run};
use super::sources::{Source, problem};
use super::speedups::Speedups;
use super::targets::{Target, tightest};
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use crate::algorithm::control::{Ending, Monitored};
use crate::algorithm::shift::System;
use crate::backend::interface::Field;
use crate::error::Result;
use crate::thresholds::correction::{FAULT_PER_DRIFT, SOUND_RESIDUAL};
use crate::thresholds::joint_check::EARLY_RESIDUALS;
use crate::thresholds::residuals::{LEAST_ITERATED_SHARE, ROUNDING_LIMIT};

/// One shift of a block, by column.
pub struct Row {
    pub target: Target,
    /// Where the run puts them, from zero: the outputs, or work fields if those hold guesses.
    pub solutions: Vec<Field>,
    /// What no result may be worse than. Infinite without guesses.
    pub guess_residuals: Vec<f64>,
}

impl Row {
    pub fn in_outputs(context: &Context, target: Target, sources: &[Source], guess: f64) -> Self {
        let solutions = sources.iter().map(|b| context.output(target.index, b.index)).collect();
        Self { target, solutions, guess_residuals: vec![guess; sources.len()] }
    }
}

/// Returns the speed-ups that have served.
pub fn solve_from_zero<'a>(
    context: &mut Context,
    sources: &[Source],
    rows: &[Row],
    speedups: Speedups<'a>,
    pool: &Pool,
) -> Result<Speedups<'a>> {
    let checks = context.options.checks();
    let run = run_all_shifts(context, sources, rows, speedups, pool)?;
    for (row, shift) in rows.iter().zip(&run.shifts) {
        for (system, source) in shift.systems.iter().zip(sources) {
            let entry = context.report.system(row.target.index, source.index);
            entry.iterations += system.iterations;
            if !checks {
                let reached = unchecked_residual(&run, system);
                entry.iterated_residual = reached;
                if row.target.is_awaited && reached > row.target.goal {
                    let why = Shortfall::after(run.ending, run.ending != Ending::Breakdown);
                    context.report.verdict.note_miss(why, &row.target, source.index, reached);
                }
            }
        }
    }
    if checks {
        verify(context, sources, rows, &run, pool)?;
    }
    Ok(run.speedups)
}

/// Starts over without single precision, or without the low modes, if they fail.
fn run_all_shifts<'a>(
    context: &mut Context,
    sources: &[Source],
    rows: &[Row],
    mut speedups: Speedups<'a>,
    pool: &Pool,
) -> Result<Run<'a>> {
    let (options, is_verified) = (context.options, context.options.checks());
    let (targets, solutions): (Vec<Target>, Vec<_>) =
        rows.iter().map(|row| (row.target, row.solutions.clone())).unzip();
    let sigmas: Vec<f64> = targets.iter().map(|target| target.sigma).collect();
    loop {
        let job = Job {
            problem: problem(sources, &sigmas, solutions.clone(), None, pool),
            columns: sources.iter().map(|source| source.index).collect(),
            is_verified,
            speedups,
            monitored: Monitored::sources(context.first_rhs, sources.len()),
            name_shift: &|index| targets[index].name(),
        };
        let goals =
            targets.iter().map(|to| (to.is_awaited, vec![to.goal; sources.len()])).collect();
        let mut criterion = Tolerances::new(context, goals, speedups, is_verified);
        // Neither rule may make a separate source depend on what the others show.
        if rows.len() > 1 && !options.separates_sources {
            let limit = joint_limit(sources.len(), context.space.dimension);
            criterion.early_share =
                (is_verified && options.checks_jointly && speedups.modes.is_none())
                    .then_some(EARLY_RESIDUALS * limit / rows.len() as f64);
            // Eigenvalues that the modes lack would slow down the restart of every shift.
            let restarts = speedups.restart_tolerance() > tightest(&targets);
            criterion.lowest = speedups.modes.filter(|_| restarts).map(|modes| modes.lowest);
        }
        if let Some(run) = run(context, &job, &mut criterion)? {
            let mut awaited = run.shifts.iter().zip(&targets).filter(|(_, to)| to.is_awaited);
            let falls_short = !is_verified
                && awaited.any(|(shift, to)| {
                    shift.systems.iter().any(|x| unchecked_residual(&run, x) > to.goal)
                });
            if criterion.has_met_missed_modes {
                speedups = give_up_modes(context, speedups, run.lanczos.steps);
            } else if falls_short && run.may_be_spoiled_by_single() {
                let reason = "its rounding misses a tolerance, and no check follows";
                context.give_up_single(run.lanczos.steps, reason);
            } else {
                let (width, count) = (sources.len(), rows.len());
                context.log(|| {
                    format!("run: {width} sources and {count} shifts in {}", run.describe())
                });
                return Ok(run);
            }
        }
        context.space.zero(&solutions.concat());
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
    sources: &[Source],
    rows: &[Row],
    run: &Run,
    pool: &Pool,
) -> Result<()> {
    // What double precision has missed is beyond single, so its corrections stay in double.
    let speedups =
        Speedups { single: run.speedups.single.filter(|_| run.has_drift()), ..run.speedups };
    let in_outputs = rows[0].solutions[0] == context.output(rows[0].target.index, sources[0].index);
    let shifts: Vec<_> = rows.iter().map(|row| (row.target, &row.solutions[..])).collect();
    let mut bounds =
        check_jointly(context, sources, if in_outputs { &shifts } else { &[] }, run, pool)?;
    context.log(|| {
        let alone = rows.len() - bounds.len();
        format!("check: {alone} of {} shifts take an application of their own", rows.len())
    });

    // The awaited shifts come first. For each source, this is the worst residual that they end with.
    let mut reached = vec![0.0f64; sources.len()];
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by_key(|&index| !rows[index].target.is_awaited);
    for index in order {
        let (row, mut pool) = (&rows[index], pool.clone());
        let residuals = if let Some(bounds) = bounds.remove(&index) {
            bounds
        } else {
            let mut iterates =
                Iterate::of_all(context, row.target, sources, &row.solutions, &mut pool)?;
            for (column, (x, system)) in
                iterates.iter_mut().zip(&run.shifts[index].systems).enumerate()
            {
                x.best = row.guess_residuals[column];
                if in_outputs && x.relative <= x.best {
                    x.note_as_best(context, system.residual + system.deflated);
                } else if in_outputs {
                    x.zero_output(context);
                }
                // A shift that is not awaited is corrected only for a drift, until it is no worse than the others.
                if let Target { is_awaited: false, goal, .. } = &mut x.target {
                    let beside = reached[column].clamp(LEAST_ITERATED_SHARE * *goal, *goal);
                    *goal = if run.has_drift() { beside } else { f64::INFINITY };
                }
                // A residual that the run cannot explain comes from a fault, which has moved the Ritz values too.
                let excess = x.relative
                    - SOUND_RESIDUAL * (system.residual + system.deflated + system.drift);
                if run.speedups.modes.is_none() && excess > ROUNDING_LIMIT * x.attainable {
                    let error = &mut context.findings.ritz_error;
                    *error = error.max(FAULT_PER_DRIFT * excess / x.solution_norm);
                }
            }
            refine(context, iterates.iter_mut().collect(), Some((run, index)), speedups, &pool)?;
            iterates.iter().map(|x| x.best).collect()
        };
        for (worst, residual) in reached.iter_mut().zip(residuals).filter(|_| row.target.is_awaited)
        {
            *worst = worst.max(residual);
        }
    }
    Ok(())
}
