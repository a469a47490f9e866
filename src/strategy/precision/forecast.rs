//! What the rest of a run would suffer from single precision.

use super::mismatch::Mismatch;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::State;
use crate::precision::Precision;
use crate::thresholds::mixed::RESOLVED_EIGENVALUE;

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

    /// The gap from computing a part of x, of norm `missing`, in single precision.
    pub fn gap(&self, shift: &Shift, missing: f64, norm: f64) -> f64 {
        self.mismatch.application_error(norm) * (1.0 + shift.sigma.abs() / norm) * missing
    }
}

/// Whether the run has met an eigenvalue that single precision cannot resolve.
pub fn is_beyond_single(state: &State) -> bool {
    let resolved = RESOLVED_EIGENVALUE * Precision::Single.roundoff() * state.lanczos.norm;
    state.lowest_shift().lowest_quotient < resolved
}
