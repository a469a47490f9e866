//! What the rest of a run would suffer from single precision.

use crate::algorithm::mixed::mismatch::Mismatch;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::State;
use crate::algorithm::stopping::StoppingCriterion;
use crate::precision::Precision;
use crate::thresholds::mixed::RESOLVED_EIGENVALUE;
use crate::thresholds::replacement::{MAX_CONDITION, MAX_MODE_NOISE, MIN_CONDITION};

#[derive(Clone, Copy)]
pub struct Forecast {
    pub mismatch: Mismatch,
    /// The lowest eigenvalue that the run is expected to meet, or zero.
    pub lowest: f64,
}

impl Forecast {
    /// An estimate of ‖A‖, also before the first step.
    pub fn norm(&self, state: &State) -> f64 {
        state.lanczos.norm.max(self.mismatch.operator_norm)
    }

    /// About u‖A + σ‖‖x − x_k‖: the drift if the rest of x is computed in single precision.
    pub fn drift(&self, shift: &Shift, error_norm: f64, norm: f64) -> f64 {
        self.mismatch.application_error(norm) * (1.0 + shift.sigma.abs() / norm) * error_norm
    }

    /// `None` if residual replacement does not suit this run with one shift: early rounding makes a run resolve very
    /// low modes twice, so κ must show that there are none. Otherwise, whether rounding can no longer bring back the
    /// caller's low modes, which are the `mode_share` of all directions.
    pub fn replacement_suffices(
        &self,
        mode_share: f64,
        state: &State,
        criterion: &dyn StoppingCriterion,
    ) -> Option<bool> {
        let shift = &state.shifts[0];
        let condition = (self.norm(state) + shift.sigma) / (self.lowest + shift.sigma);
        // The roundings of the √κ / 2 steps that gain one factor e add up.
        let noise = Precision::Single.roundoff() * (0.5 * condition.sqrt() * mode_share).sqrt();
        (MIN_CONDITION..=MAX_CONDITION)
            .contains(&condition)
            .then(|| noise * shift.residual() <= MAX_MODE_NOISE * criterion.goal(0))
    }
}

/// Whether the run has met an eigenvalue that single precision cannot resolve.
pub fn is_beyond_single(state: &State) -> bool {
    let resolved = RESOLVED_EIGENVALUE * Precision::Single.roundoff() * state.lanczos.norm;
    state.lowest_shift().lowest_quotient < resolved
}
