//! When a run that true residuals follow changes to single precision.
//!
//! In the two-term form the drift that this leaves is nearly all high modes, and polishing removes it in
//! a few steps. Each step in double shrinks the drift, so the run waits until polishing will be cheap
//! beside what it has spent. Costs are in double-precision applications.

use super::forecast::{Forecast, is_beyond_single};
use crate::algorithm::mixed::mismatch::colour_of_rounding;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::State;
use crate::algorithm::stopping::StoppingCriterion;
use crate::backend::space::Space;
use crate::error::Result;
use crate::precision::Precision;
use crate::thresholds::mixed::TYPICAL_DRIFT;
use crate::thresholds::relaxation::*;

pub struct Relaxation {
    /// For each shift, about the least residual in the Krylov space: `1 / ρ² = Σ 1 / r²`.
    least_residuals: Vec<f64>,
    /// Whether the operator's own rounding is mostly high modes too, once that has mattered.
    is_coloured: Option<bool>,
}

/// The steps that a shift has taken for each factor e of its residual.
fn steps_per_e_fold(shift: &Shift) -> f64 {
    let steps = shift.systems.iter().map(|system| system.iterations).max().unwrap_or(0);
    (1.0 + steps as f64) / (1.0 - shift.residual().min(1.0).ln())
}

/// In applications, for a drift of `excess` tolerances: the steps in single precision, and one more check.
fn polishing_cost(excess: f64) -> f64 {
    let steps = POLISHING_STEPS * excess.powf(POLISHING_POWER);
    if excess > 1.0 { 1.0 + 0.5 * steps } else { 0.0 }
}

/// What a change to single precision would bring, as of now. Drifts are in tolerances.
#[derive(Default)]
struct Prospect {
    polishing_cost: f64,
    /// If there is a low mode that has not shown yet.
    worst_drift: f64,
    /// From rounding the residuals themselves.
    white_drift: f64,
}

impl Relaxation {
    pub fn new(shifts: usize) -> Self {
        Self { least_residuals: vec![f64::INFINITY; shifts], is_coloured: None }
    }

    fn prospect(
        &mut self,
        forecast: &Forecast,
        state: &State,
        criterion: &dyn StoppingCriterion,
        weight: f64,
    ) -> Prospect {
        let (norm, mut prospect) = (forecast.norm(state), Prospect::default());
        let shifts = state.shifts.iter().zip(&mut self.least_residuals).enumerate();
        for (index, (shift, least)) in shifts.filter(|(_, (shift, _))| shift.is_live()) {
            let (residual, goal) = (shift.residual(), criterion.goal(index));
            *least = least.recip().hypot(residual.recip()).recip();
            // ‖x − x_k‖ ≈ ρ / λ: for the lowest λ that has shown, and for a mode that may lie unseen below it.
            let floor = forecast.lowest + shift.sigma;
            let stagnation =
                1.0 + STAGNATION_GROWTH * residual.powi(2) * state.lanczos.steps as f64;
            let slowest = shift.lowest_quotient.min(norm + shift.sigma.abs()) / stagnation;
            let shown = *least / slowest.max(floor);
            let hidden = if *least > FAINT_WEIGHT * weight {
                least.min(weight) / floor.max(HIDDEN_EIGENVALUE * norm)
            } else {
                0.0
            };

            let drift = |error_norm| TYPICAL_DRIFT * forecast.drift(shift, error_norm, norm) / goal;
            let white_drift =
                Precision::Single.roundoff() * residual * steps_per_e_fold(shift).sqrt() / goal;
            prospect.polishing_cost += polishing_cost(drift(shown.max(HIDDEN_LIKELIHOOD * hidden)));
            prospect.worst_drift = prospect.worst_drift.max(drift(shown.max(hidden)));
            prospect.white_drift = prospect.white_drift.max(white_drift);
        }
        prospect
    }

    /// To be asked before every step in double precision.
    pub fn single_suffices(
        &mut self,
        forecast: &Forecast,
        space: &mut Space,
        state: &mut State,
        criterion: &dyn StoppingCriterion,
    ) -> Result<bool> {
        // 1/√n of a random vector lies along any one mode.
        let weight = space.dimension.sqrt().recip();
        let Prospect { polishing_cost, worst_drift, white_drift } =
            self.prospect(forecast, state, criterion, weight);
        let is_block = state.lanczos.current.width() > 1 && space.separation.is_none();
        let patience = if is_block { BLOCK_PATIENCE } else { PATIENCE };
        let is_cheap = polishing_cost <= patience * state.lanczos.steps as f64;
        let spares_low_modes = worst_drift * weight <= MAX_DRIFT_PER_MODE
            && white_drift <= MAX_RESIDUAL_ROUNDING.min(MAX_RESIDUAL_ROUNDING_PER_MODE / weight);
        if !(is_cheap && spares_low_modes) || is_beyond_single(state) {
            return Ok(false);
        }
        Ok(worst_drift <= MAX_WHITE_DRIFT || self.is_coloured(space, state)?)
    }

    fn is_coloured(&mut self, space: &mut Space, state: &mut State) -> Result<bool> {
        if self.is_coloured.is_none() && state.lanczos.steps >= SMOOTHING_STEPS {
            state.update_solutions(space)?;
            let colour =
                colour_of_rounding(space, state.lowest_shift().directions[0], &state.spare())?;
            self.is_coloured = Some(colour >= MIN_COLOUR);
        }
        Ok(self.is_coloured == Some(true))
    }
}
