//! The precision of a run that no true residuals follow. Nothing can be corrected afterwards, so it
//! changes to single only once the gap that it will gain is well below the tolerance.

use super::forecast::Forecast;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::State;
use crate::algorithm::stopping::{Rounding, StoppingCriterion};
use crate::thresholds::mixed::*;

/// About ‖x − x_k‖. The recurrence knows it once convergence is steady. Until then it takes an
/// ordinary condition number, unless a negative shift or a large x says that it is worse.
fn missing(forecast: &Forecast, shift: &Shift, column: usize, norm: f64) -> f64 {
    let (system, floor) = (&shift.systems[column], forecast.lowest + shift.sigma);
    let gain = match floor < 0.0 {
        true => SINGULAR_CONDITION / norm,
        false => (ORDINARY_CONDITION / norm).min(floor.recip()),
    };
    let is_extreme = norm * system.solution_norm > SINGULAR_CONDITION;
    let gain = if is_extreme { gain.max(system.solution_norm) } else { gain };
    let most = if floor > 0.0 { system.residual / floor } else { f64::INFINITY };
    if system.live { system.missing.max(gain * system.residual).min(most) } else { 0.0 }
}

pub fn single_suffices(
    forecast: &Forecast,
    state: &State,
    criterion: &dyn StoppingCriterion,
) -> bool {
    let norm = forecast.norm(state);
    let rounding = |index: usize, column| {
        let missing = missing(forecast, &state.shifts[index], column, norm);
        Rounding { gap: forecast.gap(&state.shifts[index], missing, norm), missing }
    };
    criterion.harm(&state.shifts, &state.lanczos, &rounding) <= HARMLESS_GAP
}

/// Whether x has grown so far beyond the forecast that the run must be repeated in double.
pub fn single_fails(state: &State, criterion: &dyn StoppingCriterion) -> bool {
    let rounding = |index: usize, column: usize| Rounding {
        gap: state.shifts[index].systems[column].gap,
        missing: 0.0,
    };
    criterion.harm(&state.shifts, &state.lanczos, &rounding) > MAX_UNVERIFIED_GAP
}
