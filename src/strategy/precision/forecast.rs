//! Whether the rest of a run can do with single precision. That depends on what becomes of its drift:
//!
//! - Residual replacement removes it during the run, which may therefore change at once.
//! - Polishing removes it after the run, in a few steps, since in the two-term form it is nearly all high modes. Each
//!   step in double shrinks the drift, so the run waits until polishing will be cheap beside what it has spent.
//! - Without true residuals it stays, so the run waits until it will be well below the tolerance.

use crate::algorithm::control::Control;
use crate::algorithm::mixed::mismatch::{Mismatch, colour_of_rounding};
use crate::algorithm::shift::Shift;
use crate::algorithm::state::State;
use crate::algorithm::stopping::{Rounding, StoppingCriterion};
use crate::backend::space::Space;
use crate::error::Result;
use crate::precision::Precision;
use crate::thresholds::replacement::{MAX_CONDITION, MAX_MODE_NOISE, MIN_CONDITION};
use crate::thresholds::{mixed::*, relaxation::*};

pub struct Forecast {
    pub mismatch: Mismatch,
    /// The lowest eigenvalue that the run is expected to meet, or zero.
    lowest: f64,
    /// If the run's shape allows replacement: the part of all directions that the caller's low modes make up.
    mode_share: Option<f64>,
    /// For each shift, about the least residual ρ in the Krylov space: `1 / ρ² = Σ 1 / r²`.
    least_residuals: Vec<f64>,
    /// Whether the operator's own rounding is mostly high modes too, once that has mattered.
    is_coloured: Option<bool>,
}

impl Forecast {
    pub fn new(mismatch: Mismatch, lowest: f64, mode_share: Option<f64>, shifts: usize) -> Self {
        let least_residuals = vec![f64::INFINITY; shifts];
        Self { mismatch, lowest, mode_share, least_residuals, is_coloured: None }
    }

    /// To be asked before every step in double precision.
    pub fn single_suffices(
        &mut self,
        space: &mut Space,
        state: &mut State,
        control: &Control,
    ) -> Result<bool> {
        // Unless the operators were compared, only the first step shows ‖A‖.
        let is_in_range = (OPERATOR_RANGE.recip()..OPERATOR_RANGE).contains(&self.norm(state));
        // Rounding makes a run find isolated high modes again and again, and they can make it very short.
        if !is_in_range || (self.mismatch.has_outliers && state.lanczos.steps < OUTLIER_STEPS) {
            Ok(false)
        } else if let Some(noise) = self.replacement_noise(state) {
            Ok(noise * state.shifts[0].residual() <= MAX_MODE_NOISE * control.criterion.goal(0))
        } else if control.is_verified {
            self.polishing_is_cheap(space, state, control.criterion)
        } else {
            Ok(self.drift_is_harmless(state, control.criterion))
        }
    }

    /// An estimate of ‖A‖, also before the first step.
    fn norm(&self, state: &State) -> f64 {
        state.lanczos.norm.max(self.mismatch.operator_norm)
    }

    /// About u‖A + σ‖‖x − x_k‖: the drift if the rest of x is computed in single precision.
    fn drift(&self, shift: &Shift, error_norm: f64, norm: f64) -> f64 {
        self.mismatch.application_error(norm) * (1.0 + shift.sigma.abs() / norm) * error_norm
    }

    /// The part of ‖r‖ that rounding would put back into the caller's low modes. `None` if replacement does not
    /// suit the run: early rounding makes it resolve very low modes twice, so κ must show that there are none.
    pub fn replacement_noise(&self, state: &State) -> Option<f64> {
        let (share, sigma) = (self.mode_share?, state.shifts[0].sigma);
        let condition = (self.norm(state) + sigma) / (self.lowest + sigma);
        // The roundings of the √κ / 2 steps that gain one factor e add up.
        let noise = Precision::Single.roundoff() * (0.5 * condition.sqrt() * share).sqrt();
        (MIN_CONDITION..=MAX_CONDITION).contains(&condition).then_some(noise)
    }

    /// Costs are in double-precision applications, and drifts in tolerances.
    fn polishing_is_cheap(
        &mut self,
        space: &mut Space,
        state: &mut State,
        criterion: &dyn StoppingCriterion,
    ) -> Result<bool> {
        let (norm, steps) = (self.norm(state), state.lanczos.steps);
        // 1/√n of a random vector lies along any one mode.
        let weight = space.dimension.sqrt().recip();
        let (mut cost, mut worst_drift, mut white_drift) = (0.0, 0.0f64, 0.0f64);
        for (index, shift) in state.shifts.iter().enumerate().filter(|(_, shift)| shift.is_live()) {
            let (residual, goal) = (shift.residual(), criterion.goal(index));
            let least = self.least_residuals[index].recip().hypot(residual.recip()).recip();
            self.least_residuals[index] = least;
            // ‖x − x_k‖ ≈ ρ / λ: for the lowest λ that has shown, and for a mode that may lie unseen below it.
            let floor = self.lowest + shift.sigma;
            let stagnation = 1.0 + STAGNATION_GROWTH * residual.powi(2) * steps as f64;
            let slowest = shift.lowest_quotient.min(norm + shift.sigma.abs()) / stagnation;
            let shown = least / slowest.max(floor);
            let unseen = if least > FAINT_WEIGHT * weight { least.min(weight) } else { 0.0 };
            let hidden = unseen / floor.max(HIDDEN_EIGENVALUE * norm);

            let drift = |error_norm| TYPICAL_DRIFT * self.drift(shift, error_norm, norm) / goal;
            cost += polishing_cost(drift(shown.max(HIDDEN_LIKELIHOOD * hidden)));
            worst_drift = worst_drift.max(drift(shown.max(hidden)));
            // Rounding the residuals themselves leaves white noise.
            let noise = Precision::Single.roundoff() * residual * steps_per_e_fold(shift).sqrt();
            white_drift = white_drift.max(noise / goal);
        }
        let is_block = state.lanczos.current.width() > 1 && space.separation.is_none();
        let patience = if is_block { BLOCK_PATIENCE } else { PATIENCE };
        let spares_low_modes = worst_drift * weight <= MAX_DRIFT_PER_MODE
            && white_drift <= MAX_RESIDUAL_ROUNDING.min(MAX_RESIDUAL_ROUNDING_PER_MODE / weight);
        if !(cost <= patience * steps as f64 && spares_low_modes) || is_beyond_single(state) {
            return Ok(false);
        }
        if worst_drift > MAX_WHITE_DRIFT && self.is_coloured.is_none() && steps >= SMOOTHING_STEPS {
            state.update_solutions(space)?;
            let smooth = state.lowest_shift().directions[0];
            self.is_coloured =
                Some(colour_of_rounding(space, smooth, &state.spare())? >= MIN_COLOUR);
        }
        Ok(worst_drift <= MAX_WHITE_DRIFT || self.is_coloured == Some(true))
    }

    fn drift_is_harmless(&self, state: &State, criterion: &dyn StoppingCriterion) -> bool {
        let (shifts, norm) = (&state.shifts, self.norm(state));
        let tolerance_used = |error_norm: &dyn Fn(usize, usize) -> f64| {
            criterion.tolerance_used(shifts, &state.lanczos, &|j, column| {
                let error_norm = error_norm(j, column);
                Rounding { drift: self.drift(&shifts[j], error_norm, norm), error_norm }
            })
        };
        // r(A)b has a lower bound λ for the spectrum, so `‖x − x_k‖ ≤ ρ / (λ + σ)`. That also holds for light
        // quarks, whose slow convergence misleads the estimate.
        let cannot_fail = || {
            let least: Vec<Vec<f64>> = shifts.iter().map(Shift::least_residuals).collect();
            let bound =
                |j: usize, column: usize| least[j][column] / (self.lowest + shifts[j].sigma);
            tolerance_used(&bound) <= MAX_UNVERIFIED_DRIFT
        };
        tolerance_used(&|j, column| self.error_norm(&shifts[j], column, norm)) <= HARMLESS_DRIFT
            && (state.solutions.weights.is_none() || cannot_fail())
    }

    /// About ‖x − x_k‖, and at most ‖r‖ / (λ + σ). The recurrence estimates it once convergence is steady. Until then it
    /// is κ‖r‖ / ‖A‖ with an ordinary κ, unless a negative shift or a large x shows that κ is larger.
    fn error_norm(&self, shift: &Shift, column: usize, norm: f64) -> f64 {
        let (system, floor) = (&shift.systems[column], self.lowest + shift.sigma);
        let gain = match floor < 0.0 {
            true => SINGULAR_CONDITION / norm,
            false => (ORDINARY_CONDITION / norm).min(floor.recip()),
        };
        let is_extreme = norm * system.solution_norm > SINGULAR_CONDITION;
        let gain = if is_extreme { gain.max(system.solution_norm) } else { gain };
        let most = if floor > 0.0 { system.residual / floor } else { f64::INFINITY };
        if system.live { system.error_norm.max(gain * system.residual).min(most) } else { 0.0 }
    }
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

/// Whether the run has met an eigenvalue that single precision cannot resolve.
fn is_beyond_single(state: &State) -> bool {
    let resolved = RESOLVED_EIGENVALUE * Precision::Single.roundoff() * state.lanczos.norm;
    state.lowest_shift().lowest_quotient < resolved
}

/// Whether x has grown so far beyond the forecast that a run in single precision must be repeated in double.
pub fn is_outgrown(state: &State, control: &Control) -> bool {
    if control.is_verified {
        return is_beyond_single(state);
    }
    let so_far = |j: usize, column: usize| Rounding {
        drift: state.shifts[j].systems[column].drift,
        error_norm: 0.0,
    };
    control.criterion.tolerance_used(&state.shifts, &state.lanczos, &so_far) > MAX_UNVERIFIED_DRIFT
}
