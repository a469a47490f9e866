//! One run of the method, from its start to solutions that are up to date or a diagnosed failure.

use super::context::Context;
use super::modes::deflation::deflate;
use super::precision::Precisions;
use super::width::{Attempt, Retry, WidthTrial, goes_column_by_column};
use crate::algorithm::control::{Control, Ending, Monitored};
use crate::algorithm::guards::diagnosis::{check_hermitian, is_definite_on};
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::method;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::{StoppingCriterion, awaited};
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::backend::space::separation::Separation;
use crate::error::{Result, error};
use crate::thresholds::symmetry::FULL_TEST_STEPS;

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
    /// The caller's words for the shift of this index.
    pub name_shift: &'a dyn Fn(usize) -> String,
}

pub struct Run {
    pub shifts: Vec<Shift>,
    pub lanczos: Lanczos,
    /// No bad pivot.
    pub ending: Ending,
    /// A part of it ran in single precision.
    pub was_mixed: bool,
    pub used_modes: bool,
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

/// Brings the solutions up to date after a run in the caller's precision.
fn finish(
    space: &mut Space,
    state: &mut State,
    control: &mut Control,
    ending: Ending,
    job: &Job,
) -> Result<Ending> {
    if let Ending::BadPivot(_) | Ending::Breakdown = ending {
        diagnose(space, state, ending, job)?;
        control.findings.norm = state.lanczos.trusted_norm;
        control.findings.ritz_error = f64::INFINITY;
        return Ok(Ending::Breakdown);
    }
    state.finish_solutions(space)?;
    Ok(ending)
}

/// Adds the solutions to the problem's, and takes its iterations from the context's budget. A run
/// that asks for another try may have added anything.
pub fn run(
    context: &mut Context,
    job: &Job,
    criterion: &mut dyn StoppingCriterion,
) -> Result<Attempt<Run>> {
    let mut problem = job.problem.clone();
    if let Some((modes, _)) = context.modes {
        deflate(&mut context.space, modes, &mut problem)?;
        let columns: Vec<Field> = problem.sources.iter().map(|source| source.1).collect();
        let tightest = criterion.tightest(problem.shifts.len()).min(1.0);
        if goes_column_by_column(columns.len(), modes.values.len(), tightest) {
            context.space.separation = Some(Separation::new(&columns));
        }
    }
    let attempt = iterate(context, job, &problem, criterion);
    context.space.separation = None;
    attempt
}

fn iterate(
    context: &mut Context,
    job: &Job,
    problem: &Problem,
    criterion: &mut dyn StoppingCriterion,
) -> Result<Attempt<Run>> {
    let is_verified = job.evidence == Evidence::TrueResiduals;
    let mut precisions = Precisions::new(context, problem, is_verified);
    let (used_modes, lowest) = (context.modes.is_some(), context.lowest());
    let Context { space, report, budget, .. } = context;
    let mut control =
        Control::new(criterion, &mut report.findings, budget, is_verified, &job.monitored);
    let accuracy = control.accuracy(problem.shifts.len());
    let mut state = method::start(space, problem.clone(), &mut control)?;
    state.lanczos.estimates_error = job.evidence == Evidence::ResidualGaps;

    let (mut trial, mut trial_failed) = (job.trial.clone(), false);
    let ending = loop {
        if let Some(ending) = control.ending(space, &state) {
            break Some(ending);
        } else if trial_failed {
            return Ok(Err(Retry::OtherWidth));
        } else if !precisions.choose(space, &mut state, control.criterion, control.findings)? {
            break None;
        }
        let unsolved = state.unsolved_part(lowest);
        state.lanczos.symmetry.note_unsolved(unsolved);
        let step = method::step(space, &mut state, &mut control)
            .map_err(|error| precisions.explain(error))?;
        // A block that deflates saves applications however short the solve.
        let open = awaited(&state.shifts, control.criterion)
            .map(|(shift, accuracy)| (shift.sigma, accuracy));
        trial_failed = step.next_beta.nrows() == problem.sources.len() && trial.fails(&step, open);
    };

    let was_mixed = precisions.was_mixed();
    let stands = precisions.finish(space, &mut state, control.findings, ending)?;
    let ending = match ending.filter(|_| stands) {
        Some(ending) if was_mixed => ending,
        Some(ending) => finish(space, &mut state, &mut control, ending, job)?,
        None => return Ok(Err(context.give_up_single())),
    };
    let State { shifts, lanczos, .. } = state;
    if ending == Ending::Finished && (1..FULL_TEST_STEPS).contains(&lanczos.steps) {
        // A run too short to have seen ‖A‖ is blamed only for an asymmetry that matters.
        lanczos.symmetry.check(lanczos.precision(), lanczos.norm, accuracy)?;
    }
    Ok(Ok(Run { shifts, lanczos, ending, was_mixed, used_modes }))
}

impl Run {
    /// Whether its true residuals may be well above its iterated ones, with a sound operator.
    pub fn has_gap(&self) -> bool {
        self.was_mixed || self.used_modes
    }

    /// Whether double precision could do better, for a result that misses its tolerance.
    pub fn may_be_spoiled_by_single(&self) -> bool {
        self.was_mixed && self.ending == Ending::Finished
    }
}
