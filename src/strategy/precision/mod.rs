//! Mixed precision. A run asks `Precisions` before each step, and nothing else changes its precision.

mod checked;
mod forecast;
mod handover;
pub mod mismatch;
mod unchecked;

use super::context::Context;
use crate::algorithm::control::{Ending, Findings};
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::StoppingCriterion;
use crate::backend::engine::mixed::in_single;
use crate::backend::space::Space;
use crate::error::{Error, Result};
use crate::precision::Precision;
use crate::thresholds::mixed::{INTERVAL_MARGIN, TYPICAL_RITZ_ERROR};
use checked::Relaxation;
use forecast::Forecast;
use handover::Handover;

/// The precisions of one run.
pub struct Precisions {
    /// `None` keeps the run in the caller's precision.
    forecast: Option<Forecast>,
    single_fields: usize,
    /// The lowest eigenvalue that the caller expects, or zero.
    interval_start: f64,
    /// If true residuals follow.
    relaxation: Option<Relaxation>,
    /// Once the run is in single precision.
    handover: Option<Handover>,
    /// The Ritz values that there were before the first step in single precision.
    sound_ritz_rows: usize,
}

impl Precisions {
    pub fn new(context: &Context, problem: &Problem, is_verified: bool) -> Self {
        let (single_fields, lowest) = (context.plan.single_fields, context.lowest_left());
        let has_room = Handover::fits(single_fields, &problem.solutions, problem.shifts.len())
            && problem.fields.len() >= (problem.shifts.len() + 6) * problem.sources.len();
        Self {
            forecast: context
                .single
                .filter(|_| has_room)
                .map(|mismatch| Forecast { mismatch, lowest }),
            single_fields,
            interval_start: context.lowest(),
            relaxation: is_verified.then(|| Relaxation::new(problem.shifts.len())),
            handover: None,
            sound_ritz_rows: 0,
        }
    }

    /// Some step has been in single precision.
    pub fn was_mixed(&self) -> bool {
        self.handover.is_some()
    }

    /// Says so in an error of a step in single precision.
    pub fn explain(&self, error: Error) -> Error {
        if self.handover.is_some() { in_single(error) } else { error }
    }

    /// Puts the run into the precision of its next step. False if single precision has spoiled it.
    pub fn choose(
        &mut self,
        space: &mut Space,
        state: &mut State,
        criterion: &dyn StoppingCriterion,
        findings: &Findings,
    ) -> Result<bool> {
        let Some(forecast) = &self.forecast else { return Ok(true) };
        let suffices = match (&mut self.relaxation, &self.handover) {
            (Some(checked), None) => checked.single_suffices(forecast, space, state, criterion)?,
            (None, None) => unchecked::single_suffices(forecast, state, criterion),
            (Some(_), Some(_)) => return Ok(!checked::single_fails(state, criterion)),
            (None, Some(_)) => return Ok(!unchecked::single_fails(state, criterion)),
        };
        if suffices {
            self.sound_ritz_rows = findings.ritz.rows();
            self.handover =
                Some(Handover::begin(space, state, self.single_fields, forecast.mismatch)?);
            if self.relaxation.is_some() {
                state.couple(space);
            }
        }
        Ok(true)
    }

    /// Ends a run in single precision, which has come to its `ending` unless it was spoiled. False if it must
    /// be repeated in double precision, which is also how a fault of the operator gets its name.
    pub fn finish(
        &self,
        space: &mut Space,
        state: &mut State,
        findings: &mut Findings,
        ending: Option<Ending>,
    ) -> Result<bool> {
        let Some(handover) = &self.handover else { return Ok(true) };
        match ending {
            Some(Ending::BadPivot(_) | Ending::Breakdown) => {
                handover.examine(space, &state.lanczos)?
            }
            Some(ending) if ending.is_cut_short() || self.has_settled_the_interval(findings) => {
                return handover.end(space, state, self.relaxation.is_none()).map(|()| true);
            }
            _ => {}
        }
        findings.ritz.truncate(self.sound_ritz_rows);
        findings.norm = state.lanczos.trusted_norm;
        Ok(false)
    }

    /// Whether the Ritz values are clearly above the interval's lower end, or clearly below it. On a
    /// wide interval, rounding in single precision can move them by more than that end's own size.
    fn has_settled_the_interval(&self, findings: &Findings) -> bool {
        let lowest = self.interval_start;
        let blur = TYPICAL_RITZ_ERROR * Precision::Single.roundoff() * findings.norm;
        let inside = ((1.0 - INTERVAL_MARGIN) * lowest).max(0.5 * lowest + blur);
        lowest <= 0.0
            || findings.ritz.all_above(inside)
            || !findings.ritz.all_above(lowest - findings.single_ritz_error - findings.ritz_error)
    }
}
