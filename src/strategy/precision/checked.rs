//! When a run that true residuals follow changes to single precision.
//!
//! In the two-term form the gap that this leaves is nearly all high modes, and polishing removes it in
//! a few steps. Each step in double shrinks the gap, so the run waits until polishing will be cheap
//! beside what it has spent. Costs are in double-precision applications.

use super::forecast::{Forecast, is_beyond_single};
use super::mismatch::colour_of_rounding;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::State;
use crate::algorithm::stopping::StoppingCriterion;
use crate::backend::space::Space;
use crate::error::Result;
use crate::precision::Precision;
use crate::thresholds::mixed::TYPICAL_GAP;
use crate::thresholds::relaxation::*;

pub struct Relaxation {
    /// For each shift, about the least residual in the Krylov space: `1 / ρ² = Σ 1 / r²`.
    least_residuals: Vec<f64>,
    /// Whether the operator's own rounding is mostly high modes too, once that has mattered.
    is_coloured: Option<bool>,
}

/// Each shift with the residual that it must reach. One without a tolerance gets the tightest, unless it lies below
/// all that have one.
fn goals<'a>(
    state: &'a State,
    criterion: &'a dyn StoppingCriterion,
) -> impl Iterator<Item = (&'a Shift, f64)> {
    let (tightest, shifts) =
        (criterion.tightest(state.shifts.len()), state.shifts.iter().enumerate());
    let held = shifts.clone().filter(|(index, _)| criterion.accuracy(*index).is_some());
    let lowest = held.map(|(_, shift)| shift.sigma).fold(f64::INFINITY, f64::min);
    shifts.map(move |(index, shift)| {
        (
            shift,
            criterion.accuracy(index).unwrap_or(if shift.sigma < lowest {
                f64::INFINITY
            } else {
                tightest
            }),
        )
    })
}

/// The steps that a shift has taken for each factor e of its residual.
fn pace(shift: &Shift) -> f64 {
    let steps = shift.systems.iter().map(|system| system.iterations).max().unwrap_or(0);
    (1.0 + steps as f64) / (1.0 - shift.residual().min(1.0).ln())
}

/// For a gap of so many tolerances: the steps, and one more check.
fn polishing_cost(excess: f64) -> f64 {
    let steps = POLISHING_STEPS * excess.powf(POLISHING_POWER);
    if excess > 1.0 { 1.0 + 0.5 * steps } else { 0.0 }
}

/// What a change to single precision would bring, as of now. Gaps are in tolerances.
#[derive(Default)]
struct Prospect {
    polishing_cost: f64,
    /// If a mode is hiding.
    worst_gap: f64,
    /// From rounding the residuals themselves.
    white_gap: f64,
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
        let goals = goals(state, criterion).zip(&mut self.least_residuals);
        for ((shift, goal), least) in goals.filter(|((shift, _), _)| shift.is_live()) {
            let residual = shift.residual();
            *least = least.recip().hypot(residual.recip()).recip();
            // What x lacks of the modes that have shown, and of one that may be hiding below them.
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

            let gap = |missing| TYPICAL_GAP * forecast.gap(shift, missing, norm) / goal;
            let white_gap = Precision::Single.roundoff() * residual * pace(shift).sqrt() / goal;
            prospect.polishing_cost += polishing_cost(gap(shown.max(HIDDEN_LIKELIHOOD * hidden)));
            prospect.worst_gap = prospect.worst_gap.max(gap(shown.max(hidden)));
            prospect.white_gap = prospect.white_gap.max(white_gap);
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
        // The part of a vector in no particular direction that lies along one mode.
        let weight = space.dimension.sqrt().recip();
        let Prospect { polishing_cost, worst_gap, white_gap } =
            self.prospect(forecast, state, criterion, weight);
        let is_block = state.lanczos.current.width() > 1 && space.separation.is_none();
        let patience = if is_block { BLOCK_PATIENCE } else { PATIENCE };
        let is_cheap = polishing_cost <= patience * state.lanczos.steps as f64;
        let spares_low_modes = worst_gap * weight <= MAX_GAP_PER_MODE
            && white_gap <= MAX_RESIDUAL_ROUNDING.min(MAX_RESIDUAL_ROUNDING_PER_MODE / weight);
        if !(is_cheap && spares_low_modes) || is_beyond_single(state) {
            return Ok(false);
        }
        Ok(worst_gap <= MAX_WHITE_GAP || self.is_coloured(space, state)?)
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
