//! One run of the method, from its start to solutions that are up to date or a diagnosed failure.

use super::context::Context;
use super::width::WidthTrial;
use crate::algorithm::control::{Control, Ending};
use crate::algorithm::guards::diagnosis::{check_hermitian, is_definite_on};
use crate::algorithm::lanczos::{Lanczos, Step};
use crate::algorithm::method;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::{StoppingCriterion, awaited};
use crate::backend::space::Space;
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
    pub first_rhs: usize,
    /// The caller's words for the shift of this index.
    pub name_shift: &'a dyn Fn(usize) -> String,
}

pub struct Run {
    pub shifts: Vec<Shift>,
    pub lanczos: Lanczos,
    /// No bad pivot. After an interruption the solutions are of no use.
    pub ending: Ending,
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

/// Adds the solutions to the problem's, and takes its iterations from `budget`.
pub fn run(
    context: &mut Context,
    job: &Job,
    criterion: &mut dyn StoppingCriterion,
    budget: &mut u64,
) -> Result<Run> {
    let mut trial = job.trial.clone();
    let mut observer = |state: &State, step: &Step, criterion: &dyn StoppingCriterion| {
        let open =
            awaited(&state.shifts, criterion).map(|(shift, accuracy)| (shift.sigma, accuracy));
        // A block that deflates saves applications however short the solve.
        step.next_beta.nrows() == job.problem.sources.len() && trial.fails(step, open)
    };
    let space = &mut context.space;
    let mut control = Control {
        criterion,
        observer: &mut observer,
        findings: &mut context.report.findings,
        budget,
        is_verified: job.evidence == Evidence::TrueResiduals,
        first_rhs: job.first_rhs,
        noise_growth: 1.0,
        interrupted: false,
    };
    let accuracy = control.accuracy(job.problem.shifts.len());
    let mut state = method::start(space, job.problem.clone(), &mut control)?;
    state.lanczos.estimates_error = job.evidence == Evidence::ResidualGaps;
    let mut ending = method::iterate(space, &mut state, &mut control)?;

    let lanczos = &state.lanczos;
    if ending == Ending::Finished && (1..FULL_TEST_STEPS).contains(&lanczos.steps) {
        // A run too short to have seen ‖A‖ is blamed only for an asymmetry that matters.
        lanczos.symmetry.check(lanczos.precision(), lanczos.norm, accuracy)?;
    }
    match ending {
        Ending::Interrupted => {}
        Ending::BadPivot(_) | Ending::Breakdown => {
            diagnose(space, &mut state, ending, job)?;
            ending = Ending::Breakdown;
            control.findings.norm = state.lanczos.trusted_norm;
            control.findings.ritz_error = f64::INFINITY;
        }
        _ => state.finish_solutions(space)?,
    }
    Ok(Run { shifts: state.shifts, lanczos: state.lanczos, ending })
}
