//! Mixed precision. A run asks `Precisions` before each step, and nothing else changes its precision.

mod forecast;
mod interval;

use super::context::Context;
use super::pool::Pool;
use super::speedups::Speedups;
use crate::algorithm::control::{Control, Ending};
use crate::algorithm::mixed::handover::Handover;
use crate::algorithm::mixed::replacement::Replacement;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::awaited;
use crate::backend::engine::mixed::in_single;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::error::{Error, Kind, Result};
use crate::small::largest;
use crate::thresholds::residuals::HARMLESS_WHITE_DRIFT;
use crate::thresholds::symmetry::FULL_TEST_STEPS;
use forecast::{Forecast, is_outgrown};

/// The precisions of one run.
pub struct Precisions {
    /// `None` keeps the run in the caller's precision.
    forecast: Option<Forecast>,
    singles: Pool,
    /// True residuals follow, and the run has fields for the two-term form.
    may_use_two_terms: bool,
    /// Once the run is in single precision.
    pub handover: Option<Handover>,
    replacement: Option<Replacement>,
    /// Single precision has spoiled the run, which must end.
    pub is_outgrown: bool,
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
        let modes = speedups.modes.and(context.options.modes.as_ref());
        let share = modes.map_or(0, |modes| modes.values.len()) as f64 / context.space.dimension;
        let mode_share = (is_verified && may_replace).then_some(share);
        let single = speedups.single.and(context.speedups.single).filter(|_| has_room);
        Self {
            forecast: single.map(|mismatch| Forecast::new(mismatch, lowest, mode_share, shifts)),
            singles: Pool::new(Field::Single, singles),
            may_use_two_terms: is_verified && has_two_term_room,
            handover: None,
            replacement: None,
            is_outgrown: false,
        }
    }

    /// Says so in an error of a step in single precision. A change to another operator looks like an asymmetry.
    pub fn explain(&self, space: &mut Space, state: &State, error: Error) -> Error {
        let Some(handover) = &self.handover else { return error };
        let is_asymmetry = error.kind == Kind::NotHermitian;
        let mismatch = is_asymmetry.then(|| handover.examine(space, &state.lanczos).err());
        mismatch.flatten().unwrap_or_else(|| in_single(error))
    }

    /// Puts the run into the precision and the form of its next step.
    pub fn choose(
        &mut self,
        space: &mut Space,
        state: &mut State,
        control: &Control,
    ) -> Result<()> {
        if self.may_use_two_terms && state.two_term.is_none() && rounding_matters(state, control) {
            state.update_solutions(space)?;
            state.use_two_term_form(space);
        }
        if let Some(handover) = &self.handover {
            handover.rescale_sums(space, state)?;
            if let Some(due) = self.replacement.take_if(|it| it.is_due(state, control.criterion)) {
                self.replacement = due.replace(space, state, handover)?;
            }
            self.is_outgrown = is_outgrown(state, control);
        } else if let Some(forecast) = &mut self.forecast
            && forecast.single_suffices(space, state, control)?
        {
            if forecast.replacement_noise(state).is_some() {
                self.replacement = Some(Replacement::begin(space, state)?);
            }
            let (fields, rows) = (self.singles.free(), control.findings.ritz.rows());
            self.handover = Some(Handover::begin(space, state, fields, forecast.mismatch, rows)?);
            if self.may_use_two_terms {
                state.use_two_term_form(space);
            }
        }
        Ok(())
    }

    /// Ends a run in single precision, whose spectrum is said to begin at `lowest`. Returns any reason to repeat it
    /// in double precision, which is also how a fault of the operator gets its name.
    pub fn finish(
        &self,
        space: &mut Space,
        state: &mut State,
        control: &mut Control,
        ending: Ending,
        lowest: f64,
    ) -> Result<Option<&'static str>> {
        let handover = self.handover.as_ref().expect("a run in single precision");
        let findings = &mut *control.findings;
        let reason = if self.is_outgrown {
            "the solution has grown beyond what single precision resolves"
        } else if let Ending::BadPivot(_) | Ending::Breakdown = ending {
            handover.examine(space, &state.lanczos)?;
            "it broke down in single"
        } else {
            handover.end(space, state, !control.is_verified)?;
            if ending.is_cut_short()
                || interval::is_settled(space, state, handover, findings, lowest)?
            {
                return Ok(None);
            }
            "a Ritz value is too close to the interval's end for single precision to tell its side"
        };
        findings.ritz.truncate(handover.sound_ritz_rows);
        findings.norm = state.lanczos.trusted_norm;
        Ok(Some(reason))
    }
}

/// Whether u‖A‖‖x‖ nears a tolerance. The three-term form leaves that as white noise, which takes a second solve to remove.
fn rounding_matters(state: &State, control: &Control) -> bool {
    let rounding = state.lanczos.precision().roundoff() * state.lanczos.norm;
    let threatens = |(shift, accuracy): (&Shift, f64)| {
        rounding * largest(shift.systems.iter().map(|system| system.solution_norm))
            > HARMLESS_WHITE_DRIFT * accuracy
    };
    state.lanczos.steps >= FULL_TEST_STEPS
        && awaited(&state.shifts, control.criterion).any(threatens)
}
