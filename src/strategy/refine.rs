//! Iterative refinement of one shift's solutions, be they guesses or what a run has left:
//!
//! ```text
//! while x misses its goal, and the last round has gained:
//!     solve (A + σ) d = r, with r the true residual                    restart
//!     remove the drift of that run from x + d                          polish
//!     keep the result if its true residual is smaller
//! ```

use super::context::Context;
use super::iterate::{Iterate, evaluate, reload};
use super::polish::{Patience, polish};
use super::pool::Pool;
use super::run::{Job, Run, run};
use super::speedups::Speedups;
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use crate::algorithm::control::{Ending, Monitored};
use crate::algorithm::mixed::mismatch::compare_operators;
use crate::algorithm::shift::System;
use crate::algorithm::state::Problem;
use crate::algorithm::window::Solutions;
use crate::backend::interface::{Field, Update, Write};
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
        Self {
            start,
            iterated: start * (system.residual + system.deflated),
            drift: start * system.drift,
        }
    }
}

/// The factor by which a restart must reduce the residual to meet the goal.
fn reduction_to_goal(x: &Iterate) -> f64 {
    CORRECTION_AIM * x.target.goal / x.best
}

/// What the next restart is to reduce the residual by, after one that was `asked` for this. `None` if it has stalled.
fn next_reduction(x: &Iterate, round: &Round, asked: f64) -> Option<f64> {
    let has_delivered = x.relative < MIN_GAIN * round.iterated.max(asked * round.start);
    let is_close =
        x.relative < NEAR * x.target.goal && MIN_GAIN_WHEN_NEAR * x.relative < round.start;
    let has_room = has_delivered
        || x.relative > NEAR * x.attainable
        || x.relative < TRIAL_REDUCTION * round.start.min(x.attainable);
    // `attainable` is a guess from norms. While restarts deliver, they may aim below it, at twice the digits.
    let bolder = if has_delivered { asked.powi(2) } else { TRIAL_REDUCTION };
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
    mut speedups: Speedups,
    pool: &Pool,
) -> Result<()> {
    if let Some((run, shift)) = first {
        let rounds: Vec<Round> =
            run.shifts[shift].systems.iter().map(|x| Round::new(1.0, x)).collect();
        settle(context, &mut iterates, run, &rounds, pool)?;
    }
    // After a run, a residual that is no drift may be at rounding, which a trial shows cheaply.
    let first_aim = |x: &Iterate| {
        if first.is_none() || x.has_drift() { reduction_to_goal(x) } else { TRIAL_REDUCTION }
    };
    let mut open: Vec<_> = iterates.into_iter().map(|x| (Some(first_aim(x)), x)).collect();
    loop {
        let (mut iterates, mut reductions) = (Vec::new(), Vec::new());
        for (reduction, x) in open.drain(..).filter(|(_, x)| x.best > x.target.goal) {
            let interruption = context.interruption(x.source.index);
            if reduction.is_some() && interruption.is_none() {
                reload(context, &mut [&mut *x])?;
            }
            match reduction.filter(|_| interruption.is_none() && x.residual_norm > 0.0) {
                Some(reduction) => {
                    iterates.push(x);
                    reductions.push(reduction);
                }
                None => note_miss(context, x, interruption.unwrap_or(Ending::Finished))?,
            }
        }
        if iterates.is_empty() {
            return Ok(());
        }

        let mut next: Vec<Option<f64>> = reductions.iter().copied().map(Some).collect();
        if let Some((run, rounds)) = restart(context, &mut iterates, &reductions, speedups, pool)? {
            settle(context, &mut iterates, &run, &rounds, pool)?;
            let mut has_stalled = false;
            for (k, x) in
                iterates.iter().enumerate().filter(|(_, x)| x.misses() && x.may_go_on(context))
            {
                let reduction = next_reduction(x, &rounds[k], reductions[k]);
                has_stalled |= reduction.is_none();
                // Only a restart without speed-ups can show that nothing more is to be had.
                next[k] = reduction.or(run.has_drift().then_some(TRIAL_REDUCTION));
            }
            if has_stalled && run.has_drift() && speedups.modes.take().is_none() {
                context.give_up_single(0, "its restarts have stopped gaining");
            }
        }
        open.extend(next.into_iter().zip(iterates));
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
            open.extend(
                (restart_tolerance * round.start <= x.target.goal)
                    .then_some((f64::INFINITY, &mut **x)),
            );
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
        polish(context, &mut gaining, patience, run.speedups, pool)?;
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
fn restart<'a>(
    context: &mut Context,
    iterates: &mut [&mut Iterate],
    reductions: &[f64],
    speedups: Speedups<'a>,
    pool: &Pool,
) -> Result<Option<(Run<'a>, Vec<Round>)>> {
    let residuals: Vec<_> =
        iterates.iter().map(|x| (x.residual_norm.recip(), x.residual)).collect();
    if std::mem::take(&mut context.owes_comparison) {
        compare_operators(&mut context.space, residuals[0], pool.free(), context.findings.norm)?;
    }
    let (target, corrections): (_, Vec<Field>) =
        (iterates[0].target, iterates.iter().map(|x| x.solution).collect());
    context.space.zero(&corrections);
    let scales = vec![iterates.iter().map(|x| x.residual_norm).collect()];
    let job = Job {
        problem: Problem {
            fields: iterates
                .iter()
                .map(|x| x.residual)
                .chain(pool.free().iter().copied())
                .collect(),
            sources: residuals,
            shifts: vec![target.sigma],
            solutions: Solutions { fields: vec![corrections], scales, weights: None },
        },
        columns: iterates.iter().map(|x| x.source.index).collect(),
        is_verified: true,
        speedups,
        monitored: Monitored {
            first_rhs: context.first_rhs,
            scales: iterates.iter().map(|x| x.residual_norm / x.source_norm()).collect(),
        },
        name_shift: &|_| target.name(),
    };
    let mut criterion = Tolerances::new(context, vec![(true, reductions.to_vec())], speedups, true);
    iterates.iter_mut().for_each(|x| (x.relative, x.is_explained) = (f64::INFINITY, false));
    let Some(run) = run(context, &job, &mut criterion)? else { return Ok(None) };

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
fn note_miss(context: &mut Context, x: &Iterate, ending: Ending) -> Result<()> {
    if !x.target.is_awaited {
        return Ok(());
    }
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
