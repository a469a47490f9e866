//! Whether a run in single precision can tell on which side of the interval's lower end the spectrum begins.
//!
//! Rounding moves a Ritz value by a part of u‖A‖, which on a wide interval may exceed that end itself. Staggered
//! fermions often have an eigenvalue just above it, and a run that is left in doubt is repeated in double. So the
//! doubt is kept small: only the steps in single precision count, and their error is measured where that can be done.

use crate::algorithm::control::Findings;
use crate::algorithm::mixed::handover::Handover;
use crate::algorithm::mixed::mismatch::apply_both;
use crate::algorithm::state::State;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::error::Result;
use crate::precision::Precision;
use crate::thresholds::mixed::{MEASURED_RITZ_MARGIN, TYPICAL_RITZ_ERROR};

/// How far single precision may have moved a Ritz value near `lowest` in the two-term form. There the rounded
/// coefficients change it only by a part of its own size. The rest is the operator's error, of which two applications
/// show how much lies along the low modes: a solution of the lowest shift is mostly made of them.
fn measure_ritz_error(
    space: &mut Space,
    state: &State,
    handover: &Handover,
    lowest: f64,
) -> Result<f64> {
    let shifts = state.shifts.iter().enumerate();
    let (row, shift) = shifts.min_by(|a, b| a.1.sigma.total_cmp(&b.1.sigma)).expect("a shift");
    let norms = shift.systems.iter().map(|system| system.solution_norm).enumerate();
    let (column, norm) = norms.max_by(|a, b| a.1.total_cmp(&b.1)).expect("a column");
    let (scale, solution) = handover.solution(row, column);
    // The joint check still needs the last block.
    let is_free = |field: &Field| !state.lanczos.current.fields.contains(field);
    let single: Vec<Field> = state.fields.iter().copied().filter(is_free).collect();
    let found = apply_both(space, (scale.recip() / norm, solution), &handover.work, &single)?;
    let of_operator = found.map_or(f64::INFINITY, |found| found.along_a_mode(space.dimension));
    let of_coefficients = Precision::Single.roundoff()
        * (lowest + shift.sigma.abs())
        * (state.lanczos.steps as f64).sqrt();
    Ok(MEASURED_RITZ_MARGIN * (of_operator + of_coefficients))
}

/// Whether the Ritz values are clearly above `lowest`, or clearly below it. The `handover` has ended.
pub fn is_settled(
    space: &mut Space,
    state: &State,
    handover: &Handover,
    findings: &Findings,
    lowest: f64,
) -> Result<bool> {
    let ritz = &findings.ritz;
    let clears = |error| ritz.all_above_with_margin(lowest, handover.sound_ritz_rows, error);
    let typical = TYPICAL_RITZ_ERROR * Precision::Single.roundoff() * state.rounded_norm();
    if lowest <= 0.0 || clears(typical) {
        Ok(true)
    } else if !ritz.all_above(lowest) {
        Ok(!ritz.all_above(lowest - findings.single_ritz_error - findings.ritz_error))
    } else {
        Ok(state.two_term.is_some() && clears(measure_ritz_error(space, state, handover, lowest)?))
    }
}
