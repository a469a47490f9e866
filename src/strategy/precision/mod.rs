//! Mixed precision. A run asks `Precisions` before each step, and nothing else changes its precision.

mod checked;
pub mod choice;
mod forecast;
mod interval;
mod unchecked;

use super::context::Context;
use super::pool::Pool;
use super::speedups::Speedups;
use crate::algorithm::control::{Ending, Findings};
use crate::algorithm::mixed::handover::Handover;
use crate::algorithm::mixed::replacement::Replacement;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::{StoppingCriterion, awaited};
use crate::backend::engine::mixed::in_single;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::error::{Error, Kind, Result};
use crate::small::largest;
use crate::thresholds::mixed::{OPERATOR_RANGE, OUTLIER_STEPS};
use crate::thresholds::residuals::HARMLESS_WHITE_DRIFT;
use crate::thresholds::symmetry::FULL_TEST_STEPS;
use checked::Relaxation;
use forecast::{Forecast, is_beyond_single};

/// The precisions of one run. The drift that single precision leaves is removed during the run by residual
/// replacement, or after it by polishing, or stays if no true residuals follow.
pub struct Precisions {
    /// `None` keeps the run in the caller's precision.
    forecast: Option<Forecast>,
    singles: Pool,
    /// The lowest eigenvalue that the caller expects, or zero.
    interval_start: f64,
    is_verified: bool,
    relaxation: Relaxation,
    /// If the run's shape allows replacement: the part of all directions that the caller's low modes make up.
    mode_share: Option<f64>,
    /// The run has fields for the two-term form.
    has_two_term_room: bool,
    /// Once the run is in single precision.
    handover: Option<Handover>,
    replacement: Option<Replacement>,
}

impl Precisions {
    pub fn new(
        context: &Context,
        problem: &Problem,
        speedups: Speedups,
        is_verified: bool,
    ) -> Self {
        let (shifts, width, singles) =
            (problem.shifts.len(), problem.sources.len(), context.plan.single_fields);
        let lowest = speedups.modes.map_or(0.0, |modes| modes.lowest).max(context.lowest());
        let has_two_term_room = problem.fields.len() >= (shifts + 6) * width;
        let has_room = has_two_term_room && Handover::fits(singles, &problem.solutions, shifts);
        // Other shifts' residuals would no longer be collinear with a replaced one. In a shared Krylov space, C⁻¹ would
        // magnify the drift. And a replacement moves the Ritz values by more than an interval's check allows for.
        let may_replace =
            shifts == 1 && (width == 1 || speedups.separate) && context.intervals.is_empty();
        let modes = speedups.modes.map_or(0, |modes| modes.values.values.len());
        let single = speedups.single_in(context).filter(|_| has_room);
        Self {
            forecast: single.map(|mismatch| Forecast { mismatch, lowest }),
            singles: Pool::new(Field::Single, singles),
            interval_start: context.lowest(),
            is_verified,
            relaxation: Relaxation::new(shifts),
            mode_share: (is_verified && may_replace)
                .then(|| modes as f64 / context.space.dimension),
            has_two_term_room,
            handover: None,
            replacement: None,
        }
    }

    /// The steps that the run made before it changed to single precision, if it has.
    pub fn handover_step(&self) -> Option<u64> {
        self.handover.as_ref().map(|handover| handover.steps)
    }

    /// Says so in an error of a step in single precision. A change to another operator looks like an asymmetry.
    pub fn explain(&self, space: &mut Space, state: &State, error: Error) -> Error {
        let Some(handover) = &self.handover else { return error };
        let is_asymmetry = error.kind == Kind::NotHermitian;
        let mismatch = is_asymmetry.then(|| handover.examine(space, &state.lanczos).err());
        mismatch.flatten().unwrap_or_else(|| in_single(error))
    }

    /// Puts the run into the precision of its next step. False if single precision has spoiled it.
    pub fn choose(
        &mut self,
        space: &mut Space,
        state: &mut State,
        criterion: &dyn StoppingCriterion,
        findings: &Findings,
    ) -> Result<bool> {
        if self.has_two_term_room
            && self.is_verified
            && state.two_term.is_none()
            && rounding_matters(state, criterion)
        {
            state.update_solutions(space)?;
            state.use_two_term_form(space);
        }
        let Some(forecast) = &self.forecast else { return Ok(true) };
        if let Some(handover) = &self.handover {
            handover.rescale_sums(space, state)?;
            if let Some(replacement) =
                self.replacement.as_mut().filter(|it| it.is_due(state, criterion))
            {
                replacement.replace(space, state, handover)?;
            }
            let fails = if self.is_verified {
                is_beyond_single(state)
            } else {
                unchecked::single_fails(state, criterion)
            };
            return Ok(!fails);
        }
        // Unless the operators were compared, only the first step shows ‖A‖.
        let is_in_range = (OPERATOR_RANGE.recip()..OPERATOR_RANGE).contains(&forecast.norm(state));
        // Rounding makes a run find isolated high modes again and again, and they can make it very short.
        if !is_in_range || (forecast.mismatch.has_outliers && state.lanczos.steps < OUTLIER_STEPS) {
            return Ok(true);
        }
        let replaced = self
            .mode_share
            .and_then(|share| forecast.replacement_suffices(share, state, criterion));
        let suffices = match replaced {
            Some(suffices) => suffices,
            None if self.is_verified => {
                self.relaxation.single_suffices(forecast, space, state, criterion)?
            }
            None => unchecked::single_suffices(forecast, state, criterion),
        };
        if suffices {
            self.replacement = replaced.map(|_| Replacement::begin(space, state)).transpose()?;
            let (fields, rows) = (self.singles.free(), findings.ritz.rows());
            self.handover = Some(Handover::begin(space, state, fields, forecast.mismatch, rows)?);
            if self.is_verified {
                state.use_two_term_form(space);
            }
        }
        Ok(true)
    }

    /// Ends a run, which has come to its `ending` unless single precision has spoiled it. Returns that, or the reason
    /// to repeat it in double precision, which is also how a fault of the operator gets its name.
    pub fn finish(
        &self,
        space: &mut Space,
        state: &mut State,
        findings: &mut Findings,
        ending: Option<Ending>,
    ) -> Result<std::result::Result<Ending, &'static str>> {
        let Some(handover) = &self.handover else {
            return Ok(Ok(ending.expect("only single precision spoils a run")));
        };
        let reason = match ending {
            None => "the solution has grown beyond what single precision resolves",
            Some(Ending::BadPivot(_) | Ending::Breakdown) => {
                handover.examine(space, &state.lanczos)?;
                "it broke down in single"
            }
            Some(ending) => {
                handover.end(space, state, !self.is_verified)?;
                if ending.is_cut_short()
                    || interval::is_settled(space, state, handover, findings, self.interval_start)?
                {
                    return Ok(Ok(ending));
                }
                "a Ritz value is too close to the interval's end for single precision to tell its side"
            }
        };
        findings.ritz.truncate(handover.sound_ritz_rows);
        findings.norm = state.lanczos.trusted_norm;
        Ok(Err(reason))
    }
}

/// Whether u‖A‖‖x‖ nears a tolerance. The three-term form leaves that as white noise, which takes a second solve to remove.
fn rounding_matters(state: &State, criterion: &dyn StoppingCriterion) -> bool {
    let rounding = state.lanczos.precision().roundoff() * state.lanczos.norm;
    let threatens = |(shift, accuracy): (&Shift, f64)| {
        rounding * largest(shift.systems.iter().map(|system| system.solution_norm))
            > HARMLESS_WHITE_DRIFT * accuracy
    };
    state.lanczos.steps >= FULL_TEST_STEPS && awaited(&state.shifts, criterion).any(threatens)
}
