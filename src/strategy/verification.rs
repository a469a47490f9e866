//! The true residuals after a run for all shifts, and what is done where they miss.

use super::context::Context;
use super::joint_check::check_jointly;
use super::run::Run;
use super::systems::{Iterate, Systems, tightest_tolerance};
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
fn goal_beside(
    context: &mut Context,
    shifts: &[Systems],
    x: &Iterate,
    system: &System,
    run: &Run,
) -> f64 {
    let held = shifts.iter().filter(|systems| systems.tolerance > 0.0);
    let reached = largest(held.map(|systems| systems.recorded(context, x.source)));
    let tightest = tightest_tolerance(shifts);
    let own = SOUND_RESIDUAL * (system.residual + system.lost);
    let goal = reached.clamp(LEAST_ITERATED_SHARE * tightest, tightest);
    // A run with low modes may have ended early. Otherwise this shift is lower than those, and slower.
    if system.residual + system.lost > tightest && !run.used_modes { own } else { goal }
}

/// Records the true residuals, corrects what it can, and notes what still misses.
pub fn verify(context: &mut Context, shifts: &[Systems], run: &Run) -> Result<()> {
    // What double precision has missed is beyond single, so its corrections stay in double.
    let set_aside = context.single.take_if(|_| !run.has_gap());
    let (held, others): (Vec<_>, Vec<_>) = check_jointly(context, shifts, run)?
        .into_iter()
        .partition(|systems| systems.tolerance > 0.0);
    for systems in held.into_iter().chain(others) {
        let mut iterates = systems.evaluate_outputs(context)?;
        for (x, system) in iterates.iter_mut().zip(&run.shifts[systems.index].systems) {
            if !run.used_modes {
                note_fault(context, x, system);
            }
            if run.has_gap() && systems.tolerance == 0.0 {
                x.goal = goal_beside(context, shifts, x, system, run);
            }
            x.reduction = TRIAL_REDUCTION;
        }
        if run.has_gap() {
            systems.polish_outputs(context, &mut iterates, run)?;
        }
        systems.refine(context, iterates)?;
    }
    context.single = context.single.or(set_aside);
    Ok(())
}
