//! Mixed precision. A run asks `Precisions` before each step, and nothing else changes its precision.

mod checked;
pub mod choice;
mod forecast;
mod handover;
mod interval;
pub mod mismatch;
mod replacement;
mod unchecked;

use super::context::Context;
use super::means::Means;
use crate::algorithm::control::{Ending, Findings};
use crate::algorithm::shift::Shift;
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::{StoppingCriterion, awaited};
use crate::backend::engine::mixed::in_single;
use crate::backend::space::Space;
use crate::error::{Error, Kind, Result};
use crate::small::largest;
use crate::thresholds::mixed::{OPERATOR_RANGE, OUTLIER_STEPS};
use crate::thresholds::residuals::HARMLESS_WHITE_GAP;
use crate::thresholds::symmetry::FULL_TEST_STEPS;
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
    /// Until ‖A‖ is known, which decides whether it takes the place of polishing.
    replacement: Option<Replacement>,
    /// Once the run is in single precision.
    handover: Option<Handover>,
    /// The run has fields for the two-term form.
    may_couple: bool,
}

impl Precisions {
    pub fn new(context: &Context, problem: &Problem, means: Means, is_verified: bool) -> Self {
        let single_fields = context.plan.single_fields;
        let lowest = means.modes.map_or(0.0, |modes| modes.floor).max(context.lowest());
        let may_couple = problem.fields.len() >= (problem.shifts.len() + 6) * problem.sources.len();
        let has_room =
            may_couple && Handover::fits(single_fields, &problem.solutions, problem.shifts.len());
        let forecast = means
            .single_in(context)
            .filter(|_| has_room)
            .map(|mismatch| Forecast { mismatch, lowest });
        let relaxation = Relaxation::new(problem.shifts.len());
        Self {
            forecast,
            single_fields,
            interval_start: context.lowest(),
            gap: if is_verified { Gap::Polished(relaxation) } else { Gap::Unchecked },
            replacement: Replacement::new(context, problem, means).filter(|_| is_verified),
            handover: None,
            may_couple,
        }
    }

    fn is_verified(&self) -> bool {
        !matches!(self.gap, Gap::Unchecked)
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
        if self.may_couple
            && self.is_verified()
            && state.two_term.is_none()
            && rounding_matters(state, criterion)
        {
            state.update_solutions(space)?;
            state.couple(space);
        }
        let Some(forecast) = &self.forecast else { return Ok(true) };
        if let Some(handover) = &self.handover {
            handover.rescale_sums(space, state)?;
            let fails = match &mut self.gap {
                Gap::Unchecked => unchecked::single_fails(state, criterion),
                Gap::Polished(_) => is_beyond_single(state),
                Gap::Replaced(replacement) => {
                    if replacement.is_due(state, criterion) {
                        replacement.replace(space, state, handover)?;
                    }
                    is_beyond_single(state)
                }
            };
            return Ok(!fails);
        }
        // Unless the operators were compared, only the first step shows ‖A‖.
        if !(OPERATOR_RANGE.recip()..OPERATOR_RANGE).contains(&forecast.norm(state)) {
            return Ok(true);
        }
        if let Some(replacement) = self.replacement.take()
            && Replacement::suits(forecast, state)
        {
            self.gap = Gap::Replaced(replacement);
        }
        // Rounding makes a run find isolated high modes again and again, and they can make it very short.
        if forecast.mismatch.has_outliers && state.lanczos.steps < OUTLIER_STEPS {
            return Ok(true);
        }
        let suffices = match &mut self.gap {
            Gap::Unchecked => unchecked::single_suffices(forecast, state, criterion),
            Gap::Polished(checked) => checked.single_suffices(forecast, space, state, criterion)?,
            Gap::Replaced(replacement) => replacement.single_suffices(forecast, state, criterion),
        };
        if suffices {
            if let Gap::Replaced(replacement) = &mut self.gap {
                replacement.begin(space, state)?;
            }
            let (fields, rows) = (self.single_fields, findings.ritz.rows());
            self.handover = Some(Handover::begin(space, state, fields, forecast.mismatch, rows)?);
            if self.is_verified() {
                state.couple(space);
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
                handover.end(space, state, !self.is_verified())?;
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

/// Whether the white gap of the three-term form nears a tolerance. Removing it would take a second solve.
fn rounding_matters(state: &State, criterion: &dyn StoppingCriterion) -> bool {
    let rounding = state.lanczos.precision().roundoff() * state.lanczos.norm;
    let threatens = |(shift, accuracy): (&Shift, f64)| {
        rounding * largest(shift.systems.iter().map(|system| system.solution_norm))
            > HARMLESS_WHITE_GAP * accuracy
    };
    state.lanczos.steps >= FULL_TEST_STEPS && awaited(&state.shifts, criterion).any(threatens)
}
