//! The true residuals after a run for all shifts, and what is done where they miss.

use super::context::Context;
use super::joint_check::check_jointly;
use super::means::Means;
use super::run::Run;
use super::systems::{Iterate, Systems};
use crate::algorithm::shift::System;
use crate::error::Result;
use crate::small::largest;
use crate::thresholds::correction::{FAULT_PER_GAP, SOUND_RESIDUAL, TRIAL_REDUCTION};
use crate::thresholds::residuals::{LEAST_ITERATED_SHARE, ROUNDING_LIMIT};

/// A true residual that the run cannot explain comes from a fault, which has moved the Ritz values too.
fn note_fault(context: &mut Context, x: &Iterate, system: &System) {
    let gap = x.relative - SOUND_RESIDUAL * (system.residual + system.lost + system.gap);
    if gap > ROUNDING_LIMIT * x.attainable {
        let error = &mut context.report.findings.ritz_error;
        *error = error.max(FAULT_PER_GAP * gap / x.solution_norm);
    }
}

/// For a shift without a tolerance, whose gap must not leave it worse than the shifts that have one.
fn goal_beside(context: &mut Context, shifts: &[Systems], x: &Iterate) -> f64 {
    let held = shifts.iter().filter(|systems| systems.tolerance > 0.0);
    let reached = largest(held.map(|systems| systems.recorded(context, x.source)));
    reached.clamp(LEAST_ITERATED_SHARE * x.goal, x.goal)
}

/// Records the true residuals, corrects what it can, and notes what still misses.
pub fn verify(context: &mut Context, shifts: &[Systems], run: &Run) -> Result<()> {
    // What double precision has missed is beyond single, so its corrections stay in double.
    let means = Means { single: run.means.single.filter(|_| run.has_gap()), ..run.means };
    let left = check_jointly(context, shifts, run)?;
    context.log(|| {
        format!("check: {} of {} shifts take an application of their own", left.len(), shifts.len())
    });
    let (held, others): (Vec<_>, Vec<_>) =
        left.into_iter().partition(|systems| systems.tolerance > 0.0);
    for systems in held.into_iter().chain(others) {
        let (mut iterates, found) =
            (systems.evaluate_outputs(context)?, &run.shifts[systems.index].systems);
        for (x, system) in iterates.iter_mut().zip(found) {
            if run.means.modes.is_none() {
                note_fault(context, x, system);
            }
            if systems.tolerance == 0.0 {
                x.goal = if run.has_gap() { goal_beside(context, shifts, x) } else { 0.0 };
            }
        }
        let (has_guesses, is_cut_short) = (context.options.has_guesses, run.ending.is_cut_short());
        // The guesses were zero, and nothing may come back worse.
        for x in iterates.iter().filter(|x| has_guesses && (is_cut_short || x.relative > 1.0)) {
            systems.forget(context, x);
        }
        if has_guesses || !is_cut_short {
            systems.settle(context, &mut iterates, run, found)?;
        }
        for x in &mut iterates {
            x.reduction = TRIAL_REDUCTION;
            if x.has_gap() {
                x.aim_at_goal();
            }
        }
        systems.improve(context, iterates, means)?;
    }
    Ok(())
}
