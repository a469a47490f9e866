//! Iterative refinement of one shift's solutions, be they guesses or what a run has left:
//!
//! ```text
//! while x misses its goal, and the last round has gained:
//!     solve (A + σ) d = r, with r the true residual                    restart
//!     remove the drift of that run from x + d                          polish
//!     keep the result if its true residual is smaller
//! ```

use super::context::Context;
use super::iterate::{Iterate, evaluate, reload, those};
use super::polish::{Patience, polish};
use super::pool::Pool;
use super::run::{Job, Run, run};
use super::sources::Source;
use super::speedups::Speedups;
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use crate::algorithm::control::Ending;
use crate::algorithm::mixed::mismatch::compare_operators;
use crate::algorithm::shift::System;
use crate::backend::interface::{Update, Write};
use crate::error::{Result, ensure};
use crate::small::largest;
use crate::thresholds::polishing::{DRIFT_MARGIN, MIN_STEPS};
use crate::thresholds::residuals::ROUNDING_LIMIT;
use crate::thresholds::{Thresholds, correction::*};

/// What a run has done for one iterate, in residuals relative to b.
struct Round {
    start: f64,
    iterated: f64,
    drift: f64,
}

impl Round {
    fn new(start: f64, system: &System) -> Self {
        let iterated = start * (system.residual + system.deflated);
        Self { start, iterated, drift: start * system.drift }
    }
}

/// The factor by which a restart must reduce the residual to meet the goal.
fn reduction_to_goal(x: &Iterate) -> f64 {
    CORRECTION_AIM * x.target.goal / x.best
}

/// The aim of the restart that follows this one. `None` if it has stalled.
fn next_aim(x: &Iterate, round: &Round) -> Option<f64> {
    let has_delivered = x.relative < MIN_GAIN * round.iterated.max(x.aim * round.start);
    let is_close =
        x.relative < NEAR * x.target.goal && MIN_GAIN_WHEN_NEAR * x.relative < round.start;
    let has_room = has_delivered
        || x.relative > NEAR * x.attainable
        || x.relative < TRIAL_REDUCTION * round.start.min(x.attainable);
    // `attainable` is a guess from norms. While restarts deliver, they may aim below it, at twice the digits.
    let bolder = if has_delivered { x.aim.powi(2) } else { TRIAL_REDUCTION };
    let aim = (OVERSHOOT * x.attainable / x.relative).min(bolder);
    let aim = aim.max(OVERSHOOT * x.target.goal / x.relative);
    (is_close || (MIN_GAIN * x.relative < round.start && has_room))
        .then(|| if x.has_drift() { reduction_to_goal(x) } else { aim })
}

/// Improves the iterates that miss their goal, and notes those that still do. They are guesses, or the
/// `first` run's solutions for the shift of that index.
pub fn refine(
    context: &mut Context,
    mut iterates: Vec<&mut Iterate>,
    first: Option<(&Run, usize)>,
    pool: &Pool,
) -> Result<()> {
    let mut speedups = context.speedups;
    if let Some((run, shift)) = first {
        let rounds: Vec<_> = run.shifts[shift].systems.iter().map(|x| Round::new(1.0, x)).collect();
        settle(context, &mut iterates, run, &rounds, pool)?;
        // What double precision has missed is beyond single, so its restarts stay in double.
        speedups.single = speedups.single.filter(|_| run.has_drift());
    }
    // After a run, a residual that is no drift may be at rounding, which a trial shows cheaply.
    for x in &mut iterates {
        x.aim =
            if first.is_none() || x.has_drift() { reduction_to_goal(x) } else { TRIAL_REDUCTION };
    }
    loop {
        iterates.retain(|x| x.best > x.target.goal);
        let may_restart = |x: &Iterate, context: &Context| x.aim < 1.0 && x.may_go_on(context);
        reload(context, &mut those(&mut iterates, |x| may_restart(x, context)))?;
        let ended: Vec<_>;
        (iterates, ended) =
            iterates.into_iter().partition(|x| may_restart(x, context) && x.residual_norm > 0.0);
        ended.into_iter().try_for_each(|x| note_miss(context, x))?;
        if iterates.is_empty() {
            return Ok(());
        }

        let Some((run, rounds)) = restart(context, &mut iterates, speedups, pool)? else {
            continue;
        };
        settle(context, &mut iterates, &run, &rounds, pool)?;
        let mut has_stalled = false;
        for (x, round) in iterates.iter_mut().zip(&rounds) {
            if x.misses() && x.may_go_on(context) {
                let aim = next_aim(x, round);
                has_stalled |= aim.is_none();
                // Only a restart without speed-ups can show that nothing more is to be had.
                x.aim = aim.unwrap_or(if run.has_drift() { TRIAL_REDUCTION } else { 1.0 });
            }
        }
        if has_stalled && run.has_drift() && speedups.modes.take().is_none() {
            context.give_up_single(0, "its restarts have stopped gaining");
        }
    }
}

/// Makes the best of the evaluated results of a `run`, and of what the outputs hold.
fn settle(
    context: &mut Context,
    iterates: &mut [&mut Iterate],
    run: &Run,
    rounds: &[Round],
    pool: &Pool,
) -> Result<()> {
    let (modes, restart_tolerance) = (run.speedups.modes, run.speedups.restart_tolerance());
    let mut open = Vec::new();
    for (x, round) in iterates.iter_mut().zip(rounds) {
        if !x.may_go_on(context) {
            step_back(context, x)?;
        } else if run.has_drift() || run.is_two_term {
            x.is_explained =
                modes.is_some() || x.relative <= DRIFT_MARGIN * (round.iterated + round.drift);
            // Inexact low modes leave a drift on slow modes too, which takes a run that projects them out.
            if restart_tolerance * round.start <= x.target.goal {
                open.push((f64::INFINITY, &mut **x));
            }
        }
    }
    loop {
        open.retain(|(before, x)| {
            let is_drift = x.has_drift() || (x.is_explained && !run.has_drift());
            x.misses() && is_drift && x.may_go_on(context) && MIN_GAIN * x.relative < *before
        });
        if open.is_empty() {
            break;
        }
        open.iter_mut().for_each(|(before, x)| *before = x.relative);
        let mut gaining: Vec<_> = open.iter_mut().map(|(_, x)| &mut **x).collect();
        let patience = Patience::Steps(MIN_STEPS + run.lanczos.steps);
        polish(context, &mut gaining, patience, run.speedups.single.is_some(), pool)?;
    }
    for (x, round) in iterates.iter_mut().zip(rounds) {
        // A tail is too small to show in the true residual.
        let adds_tail = context.options.iterates_past_rounding
            && round.iterated <= x.target.goal
            && x.relative <= NEAR * x.attainable;
        if x.relative < x.best || adds_tail {
            x.store(context, round.iterated);
        }
    }
    Ok(())
}

/// CG's residual does not fall in every step, so a run that was cut short can end with an r above the output's r₀.
/// The two are orthogonal, so `t x + (1 − t) x₀` with `t = 1 / (1 + r² / r₀²)` is below both. This moves the
/// iterate there, so that a solve which is resumed always advances.
fn step_back(context: &mut Context, x: &mut Iterate) -> Result<()> {
    if x.relative <= x.best {
        return Ok(());
    }
    let t = (1.0 + (x.relative / x.best).powi(2)).recip();
    let terms = [(t, x.solution), ((1.0 - t) * x.source.exact_scale(), x.output(context))];
    context.space.update(&[Update::sum(Write::Set(x.solution), &terms)]);
    evaluate(context, &mut [x])
}

/// Leaves `x + d` in the iterates, evaluated. `None` if single precision has spoiled them.
fn restart(
    context: &mut Context,
    iterates: &mut [&mut Iterate],
    speedups: Speedups,
    pool: &Pool,
) -> Result<Option<(Run, Vec<Round>)>> {
    let residual = |x: &&mut Iterate| {
        let relative_norm = x.residual_norm / x.source_norm();
        Source { index: x.source.index, field: x.residual, norm: x.residual_norm, relative_norm }
    };
    let (target, sources) =
        (iterates[0].target, &iterates.iter().map(residual).collect::<Vec<_>>());
    if std::mem::take(&mut context.owes_comparison) {
        compare_operators(
            &mut context.space,
            sources[0].unit(),
            pool.free(),
            context.findings.norm,
        )?;
    }
    let (shifts, name_shift) = (vec![target.sigma], &|_| target.name());
    let solutions = vec![iterates.iter().map(|x| x.solution).collect()];
    let job = Job { sources, shifts, solutions, weights: None, pool: pool.clone(), name_shift };
    context.space.zero(&job.solutions[0]);
    let goals = iterates.iter().map(|x| x.aim.max(speedups.restart_tolerance())).collect();
    let mut criterion = Tolerances::new(context.options, vec![(true, goals)], context.roundoff());
    iterates.iter_mut().for_each(|x| (x.relative, x.is_explained) = (f64::INFINITY, false));
    let Some(run) = run(context, &job, speedups, &mut criterion)? else { return Ok(None) };

    let (mut rounds, mut additions) = (Vec::new(), Vec::new());
    for (x, system) in iterates.iter().zip(&run.shifts[0].systems) {
        context.report.add_correction(target.index, x.source.index, system.iterations);
        rounds.push(Round::new(x.best, system));
        additions.push(x.load(Write::Add, x.output(context)));
    }
    context.space.update(&additions);
    evaluate(context, iterates)?;
    context.log(|| {
        let before = largest(rounds.iter().map(|round| round.start));
        let (name, after) = (target.name(), largest(iterates.iter().map(|x| x.relative)));
        format!("restart: {name} goes from {before:.1e} to {after:.1e} in {}", run.describe())
    });
    Ok(Some((run, rounds)))
}

/// For an output that stays above its goal.
fn note_miss(context: &mut Context, x: &Iterate) -> Result<()> {
    if !x.target.is_awaited {
        return Ok(());
    }
    let ending = context.interruption(x.source.index).unwrap_or(Ending::Finished);
    if ending == Ending::Finished {
        // Rounding may leave a zero eigenvalue just above zero, where no pivot shows it.
        let (findings, precision) = (&context.findings, context.space.precision);
        let zero = Thresholds::of(precision).singular * precision.roundoff() * findings.norm;
        // A run that broke down on it has no Ritz values to trust, but ‖(A + σ) x‖ < zero · ‖x‖ shows it too.
        let is_null_vector = 1.0 + x.relative < zero * x.solution_norm;
        let ritz_is_clear =
            findings.ritz_error.is_infinite() || findings.ritz.all_above(zero - x.target.sigma);
        ensure!(
            ritz_is_clear && !is_null_vector,
            NotPositiveDefinite,
            "A + shift is singular to working precision for {}",
            x.target.name()
        );
    }
    let is_rounding = x.best <= ROUNDING_LIMIT * x.attainable;
    let why = Shortfall::after(context.ending_past_rounding(ending, is_rounding), is_rounding);
    context.report.verdict.note_miss(why, &x.target, x.source.index, x.best);
    Ok(())
}
