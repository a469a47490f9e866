//! The precision of a run that no true residuals follow. Nothing can be corrected afterwards, so it
//! changes to single only once the drift that it will gain is well below the tolerance.

use super::forecast::Forecast;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::State;
use crate::algorithm::stopping::{Rounding, StoppingCriterion};
use crate::thresholds::mixed::*;

/// About ‖x − x_k‖, and at most ‖r‖ / (λ + σ). The recurrence estimates it once convergence is steady. Until then it
/// is κ‖r‖ / ‖A‖ with an ordinary κ, unless a negative shift or a large x shows that κ is larger.
fn error_norm(forecast: &Forecast, shift: &Shift, column: usize, norm: f64) -> f64 {
    let (system, floor) = (&shift.systems[column], forecast.lowest + shift.sigma);
    let gain = match floor < 0.0 {
        true => SINGULAR_CONDITION / norm,
        false => (ORDINARY_CONDITION / norm).min(floor.recip()),
    };
    let is_extreme = norm * system.solution_norm > SINGULAR_CONDITION;
    let gain = if is_extreme { gain.max(system.solution_norm) } else { gain };
    let most = if floor > 0.0 { system.residual / floor } else { f64::INFINITY };
    if system.live { system.error_norm.max(gain * system.residual).min(most) } else { 0.0 }
}

pub fn single_suffices(
    forecast: &Forecast,
    state: &State,
    criterion: &dyn StoppingCriterion,
) -> bool {
    let norm = forecast.norm(state);
    let rounding = |index: usize, column| {
        let error_norm = error_norm(forecast, &state.shifts[index], column, norm);
        Rounding { drift: forecast.drift(&state.shifts[index], error_norm, norm), error_norm }
    };
    criterion.tolerance_used(&state.shifts, &state.lanczos, &rounding) <= HARMLESS_DRIFT
        && (state.solutions.weights.is_none() || cannot_fail(forecast, state, criterion))
}

/// r(A)b has a lower bound λ for the spectrum, so `‖x − x_k‖ ≤ ρ / (λ + σ)`, with ρ the least residual in the
/// Krylov space. That also holds for light quarks, whose slow convergence misleads the estimate.
fn cannot_fail(forecast: &Forecast, state: &State, criterion: &dyn StoppingCriterion) -> bool {
    let least: Vec<Vec<f64>> = state.shifts.iter().map(Shift::least_residuals).collect();
    let rounding = |index: usize, column: usize| {
        let shift = &state.shifts[index];
        let error_norm = least[index][column] / (forecast.lowest + shift.sigma);
        Rounding { drift: forecast.drift(shift, error_norm, forecast.norm(state)), error_norm }
    };
    criterion.tolerance_used(&state.shifts, &state.lanczos, &rounding) <= MAX_UNVERIFIED_DRIFT
}

/// Whether x has grown so far beyond the forecast that the run must be repeated in double.
pub fn single_fails(state: &State, criterion: &dyn StoppingCriterion) -> bool {
    let rounding = |index: usize, column: usize| Rounding {
        drift: state.shifts[index].systems[column].drift,
        error_norm: 0.0,
    };
    criterion.tolerance_used(&state.shifts, &state.lanczos, &rounding) > MAX_UNVERIFIED_DRIFT
}
