//! Mixed precision. A run asks `Precisions` before each step, and nothing else changes its precision.

mod checked;
mod forecast;
mod handover;
pub mod mismatch;
mod replacement;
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
use forecast::{Forecast, is_beyond_single};
use handover::Handover;
use replacement::Replacement;

/// What becomes of the gap that single precision leaves between the true and the iterated residual.
enum Gap {
    /// It stays, since no true residuals follow.
    Unchecked,
    /// After the run.
    Polished(Relaxation),
    /// During the run.
    Replaced(Replacement),
}

/// The precisions of one run.
pub struct Precisions {
    /// `None` keeps the run in the caller's precision.
    forecast: Option<Forecast>,
    single_fields: usize,
    /// The lowest eigenvalue that the caller expects, or zero.
    interval_start: f64,
    gap: Gap,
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
        let forecast =
            context.single.filter(|_| has_room).map(|mismatch| Forecast { mismatch, lowest });
        let gap = if !is_verified {
            Gap::Unchecked
        } else {
            let replacement =
                forecast.and_then(|forecast| Replacement::new(context, problem, &forecast));
            replacement
                .map_or_else(|| Gap::Polished(Relaxation::new(problem.shifts.len())), Gap::Replaced)
        };
        Self {
            forecast,
            single_fields,
            interval_start: context.lowest(),
            gap,
            handover: None,
            sound_ritz_rows: 0,
        }
    }

    fn is_verified(&self) -> bool {
        !matches!(self.gap, Gap::Unchecked)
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
        if let Some(handover) = &self.handover {
            let fails = match &mut self.gap {
                Gap::Unchecked => unchecked::single_fails(state, criterion),
                Gap::Polished(_) => checked::single_fails(state, criterion),
                Gap::Replaced(replacement) => {
                    if replacement.is_due(state, criterion) {
                        replacement.replace(space, state, handover)?;
                    }
                    is_beyond_single(state)
                }
            };
            return Ok(!fails);
        }
        let suffices = match &mut self.gap {
            Gap::Unchecked => unchecked::single_suffices(forecast, state, criterion),
            Gap::Polished(checked) => checked.single_suffices(forecast, space, state, criterion)?,
            Gap::Replaced(replacement) => replacement.single_suffices(state, criterion),
        };
        if suffices {
            self.sound_ritz_rows = findings.ritz.rows();
            if let Gap::Replaced(replacement) = &mut self.gap {
                replacement.begin(space, state)?;
            }
            self.handover =
                Some(Handover::begin(space, state, self.single_fields, forecast.mismatch)?);
            if self.is_verified() {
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
                return handover.end(space, state, !self.is_verified()).map(|()| true);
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
