//! One run of the method, from its start to solutions that are up to date or a diagnosed failure.

use super::context::Context;
use super::precision::{Handover, Policy};
use super::report::{Report, check_intervals};
use super::width::{BlockOutcome, WidthTrial};
use crate::algorithm::control::{Control, Ending, Monitored};
use crate::algorithm::guards::diagnosis::{check_hermitian, is_definite_on};
use crate::algorithm::lanczos::{Lanczos, Step};
use crate::algorithm::method;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::{StoppingCriterion, awaited};
use crate::backend::engine::mixed::in_single;
use crate::backend::space::Space;
use crate::error::{Result, error};
use crate::precision::Precision;
use crate::thresholds::symmetry::FULL_TEST_STEPS;
use std::cell::Cell;

/// What is to be known about the solutions afterwards.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Evidence {
    /// The caller computes true residuals.
    TrueResiduals,
    IteratedResiduals,
    /// Those, and an estimate of their gap.
    ResidualGaps,
}

pub struct Job<'a> {
    pub problem: Problem,
    pub evidence: Evidence,
    pub trial: WidthTrial,
    pub monitored: Monitored,
    /// It corrects solutions whose own run has compared the two operators already.
    pub is_correction: bool,
    /// The caller's words for the shift of this index.
    pub name_shift: &'a dyn Fn(usize) -> String,
}

pub struct Run {
    pub shifts: Vec<Shift>,
    pub lanczos: Lanczos,
    /// No bad pivot. After an interruption the solutions are of no use.
    pub ending: Ending,
    /// A part of it ran in single precision. If it was interrupted, that is why.
    pub was_mixed: bool,
}

/// Names the operator's fault if it has a lasting one.
fn diagnose(space: &mut Space, state: &mut State, ending: Ending, job: &Job) -> Result<()> {
    state.update_solutions(space)?;
    let (lanczos, mut indefinite) = (&state.lanczos, None);
    if let Ending::BadPivot(index) = ending {
        let Shift { directions, sigma, .. } = &state.shifts[index];
        let free = [&lanczos.current.fields[..], &state.spare()].concat();
        let is_definite = is_definite_on(
            space,
            directions,
            &free[..directions.len()],
            *sigma,
            lanczos.trusted_norm,
        )?;
        indefinite = (!is_definite).then_some(index);
    }
    let last = (lanczos.previous.lengths[0].recip(), lanczos.previous.fields[0]);
    check_hermitian(space, last, &state.fields, lanczos.trusted_norm)?;
    indefinite.map_or(Ok(()), |index| {
        let name = (job.name_shift)(index);
        Err(error!(
            NotPositiveDefinite,
            "A + shift is not positive definite (indefinite or singular) for {name}"
        ))
    })
}

/// Brings the solutions up to date after the last step in the caller's precision.
fn finish(
    space: &mut Space,
    state: &mut State,
    control: &mut Control,
    ending: Ending,
    job: &Job,
) -> Result<Ending> {
    match ending {
        Ending::Interrupted => {}
        Ending::BadPivot(_) | Ending::Breakdown => {
            diagnose(space, state, ending, job)?;
            control.findings.norm = state.lanczos.trusted_norm;
            control.findings.ritz_error = f64::INFINITY;
            return Ok(Ending::Breakdown);
        }
        _ => state.finish_solutions(space)?,
    }
    Ok(ending)
}

/// The rest of a run, in single precision. Whatever goes wrong there interrupts it.
fn finish_in_single(
    space: &mut Space,
    state: &mut State,
    control: &mut Control,
    handover: Handover,
    job: &Job,
) -> Result<Ending> {
    let (rows, ritz_error) = (control.findings.ritz.rows(), control.findings.ritz_error);
    let ending = method::iterate(space, state, control).map_err(in_single)?;
    if matches!(ending, Ending::Finished | Ending::IterationLimit | Ending::Stopped) {
        handover.end(space, state, !job.is_correction)?;
        return Ok(ending);
    }
    if ending != Ending::Interrupted {
        handover.examine(space, &state.lanczos)?;
    }
    control.findings.ritz.truncate(rows);
    (control.findings.norm, control.findings.ritz_error) = (state.lanczos.trusted_norm, ritz_error);
    Ok(Ending::Interrupted)
}

/// Adds the solutions to the problem's, and takes its iterations from the context's budget.
pub fn run(context: &mut Context, job: &Job, criterion: &mut dyn StoppingCriterion) -> Result<Run> {
    let (problem, is_verified) = (&job.problem, job.evidence == Evidence::TrueResiduals);
    let single_fields = context.plan.single_fields;
    let has_room = Handover::fits(single_fields, &problem.solutions, problem.shifts.len());
    let policy = context.single.filter(|_| has_room);
    let policy = policy.map(|mismatch| Policy { mismatch, is_verified, lowest: context.lowest() });
    let (mut trial, trial_failed) = (job.trial.clone(), Cell::new(false));
    let mut observer = |state: &State, step: &Step, criterion: &dyn StoppingCriterion| {
        let open =
            awaited(&state.shifts, criterion).map(|(shift, accuracy)| (shift.sigma, accuracy));
        // A block that deflates saves applications however short the solve.
        trial_failed
            .set(step.next_beta.nrows() == problem.sources.len() && trial.fails(step, open));
        trial_failed.get()
            || policy.is_some_and(|policy| match state.lanczos.precision() {
                Precision::Double => policy.single_suffices(state, criterion),
                Precision::Single => policy.single_fails(state, criterion),
            })
    };
    let Context { space, report: Report { findings, verdict, .. }, intervals, budget, .. } =
        context;
    let mut control =
        Control::new(criterion, &mut observer, findings, budget, is_verified, &job.monitored);
    let accuracy = control.accuracy(problem.shifts.len());
    let mut state = method::start(space, problem.clone(), &mut control)?;
    state.lanczos.estimates_error = job.evidence == Evidence::ResidualGaps;
    control.interrupted =
        policy.is_some_and(|policy| policy.single_suffices(&state, control.criterion));

    let ending = method::iterate(space, &mut state, &mut control)?;
    let policy = policy.filter(|_| ending == Ending::Interrupted && !trial_failed.get());
    let ending = match policy {
        None => finish(space, &mut state, &mut control, ending, job)?,
        Some(policy) => {
            // From here on the Ritz values have the rounding of single precision.
            check_intervals(control.findings, intervals, verdict);
            let handover = Handover::begin(space, &mut state, single_fields, policy.mismatch)?;
            finish_in_single(space, &mut state, &mut control, handover, job)?
        }
    };
    let State { shifts, lanczos, .. } = state;
    if ending == Ending::Finished && (1..FULL_TEST_STEPS).contains(&lanczos.steps) {
        // A run too short to have seen ‖A‖ is blamed only for an asymmetry that matters.
        lanczos.symmetry.check(lanczos.precision(), lanczos.norm, accuracy)?;
    }
    let was_mixed = policy.is_some() && !(ending == Ending::Interrupted && trial_failed.get());
    Ok(Run { shifts, lanczos, ending, was_mixed })
}

impl Run {
    /// Whether the block must be solved again, and how. `missed` says that what is known of the
    /// outputs does not meet the tolerance. After a failure, single precision stays off for the call.
    pub fn outcome(&self, context: &mut Context, missed: bool) -> BlockOutcome {
        let failed =
            self.ending == Ending::Interrupted || (missed && self.ending == Ending::Finished);
        if self.was_mixed && failed {
            context.single = None;
            BlockOutcome::Again
        } else if self.ending == Ending::Interrupted {
            BlockOutcome::GivenUp
        } else {
            BlockOutcome::Solved
        }
    }
}
