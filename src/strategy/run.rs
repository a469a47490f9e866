//! One run of the method, from its start to solutions that are up to date or a diagnosed failure.

use super::context::Context;
use super::precision::Precisions;
use super::speedups::Speedups;
use crate::algorithm::control::{Control, Ending, Monitored};
use crate::algorithm::guards::diagnosis::{check_hermitian, is_definite_on};
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::low_modes::deflation::deflate;
use crate::algorithm::method;
use crate::algorithm::shift::{Shift, System};
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::StoppingCriterion;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::backend::space::separation::Separation;
use crate::error::{Result, error};
use crate::thresholds::residuals::UNREPORTED_DRIFT;
use crate::thresholds::symmetry::FULL_TEST_STEPS;

pub struct Job<'a, 'm> {
    pub problem: Problem,
    /// The right-hand side that each column belongs to.
    pub columns: Vec<usize>,
    /// The caller computes true residuals afterwards. Otherwise the run estimates their drift to the iterated ones.
    pub is_verified: bool,
    pub speedups: Speedups<'m>,
    pub monitored: Monitored,
    /// The caller's words for the shift of this index.
    pub name_shift: &'a dyn Fn(usize) -> String,
}

pub struct Run<'m> {
    pub shifts: Vec<Shift>,
    pub lanczos: Lanczos,
    /// No bad pivot.
    pub ending: Ending,
    pub speedups: Speedups<'m>,
    /// The steps that it made before it changed to single precision, if it did.
    pub handover: Option<u64>,
    /// It ended in the two-term form.
    pub is_two_term: bool,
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

/// Adds the solutions to the problem's, and takes its iterations from the context's budget. `None` if single
/// precision has spoiled it, and is now given up. It may then have added anything.
pub fn run<'m>(
    context: &mut Context,
    job: &Job<'_, 'm>,
    criterion: &mut dyn StoppingCriterion,
) -> Result<Option<Run<'m>>> {
    let mut problem = job.problem.clone();
    if let Some(modes) = job.speedups.modes {
        deflate(&mut context.space, modes.values, &mut problem)?;
    }
    let columns: Vec<Field> = problem.sources.iter().map(|source| source.1).collect();
    context.space.separation =
        (job.speedups.separate && columns.len() > 1).then(|| Separation::new(&columns));
    let run = iterate(context, job, &problem, criterion);
    context.space.separation = None;
    run
}

fn iterate<'m>(
    context: &mut Context,
    job: &Job<'_, 'm>,
    problem: &Problem,
    criterion: &mut dyn StoppingCriterion,
) -> Result<Option<Run<'m>>> {
    let is_verified = job.is_verified;
    let mut precisions = Precisions::new(context, problem, job.speedups, is_verified);
    let lowest = context.lowest();
    let Context { space, findings, budget, .. } = context;
    let mut control = Control::new(criterion, findings, is_verified, &job.monitored);
    let accuracy = control.accuracy(problem.shifts.len());
    let mut state = method::start(space, problem.clone(), &mut control)?;
    state.lanczos.estimates_error = !is_verified;

    let mut has_met_limit = false;
    let ending = loop {
        if control.ending(space, &state).is_none() {
            for (column, &rhs) in job.columns.iter().enumerate() {
                has_met_limit |= budget.is_spent(rhs) && control.cut_off(&mut state, column);
            }
        }
        if let Some(ending) = control.ending(space, &state) {
            let is_cut_off = has_met_limit && ending == Ending::Finished;
            break Some(if is_cut_off { Ending::IterationLimit } else { ending });
        } else if !precisions.choose(space, &mut state, control.criterion, control.findings)? {
            break None;
        }
        let is_live = |&column: &usize| state.shifts.iter().any(|shift| shift.systems[column].live);
        budget.spend((0..job.columns.len()).filter(is_live).map(|column| job.columns[column]));
        let unsolved = state.unsolved_part(lowest);
        state.lanczos.symmetry.note_unsolved(unsolved);
        method::step(space, &mut state, &mut control)
            .map_err(|error| precisions.explain(space, &state, error))?;
    };

    let handover = precisions.handover_step();
    let ending = match precisions.finish(space, &mut state, control.findings, ending)? {
        Ok(ending) if handover.is_some() => ending,
        Ok(ending) => finish(space, &mut state, &mut control, ending, job)?,
        Err(reason) => {
            context.give_up_single(state.lanczos.steps, reason);
            return Ok(None);
        }
    };
    let State { shifts, lanczos, two_term, .. } = state;
    if ending == Ending::Finished && (1..FULL_TEST_STEPS).contains(&lanczos.steps) {
        // A run too short to have seen ‖A‖ is blamed only for an asymmetry that matters.
        lanczos.symmetry.check(lanczos.precision(), lanczos.norm, accuracy)?;
    }
    Ok(Some(Run {
        shifts,
        lanczos,
        ending,
        speedups: job.speedups,
        handover,
        is_two_term: two_term.is_some(),
    }))
}

impl Run<'_> {
    pub fn was_mixed(&self) -> bool {
        self.handover.is_some()
    }

    /// Whether its true residuals may be well above its iterated ones, with a sound operator.
    pub fn has_drift(&self) -> bool {
        self.was_mixed() || self.speedups.modes.is_some()
    }

    /// Whether double precision could do better, for a result that misses its tolerance.
    pub fn may_be_spoiled_by_single(&self) -> bool {
        self.was_mixed() && self.ending == Ending::Finished
    }

    /// Whether a system's drift is far above u‖A‖‖x‖, as where the Krylov space runs out.
    pub fn has_unusual_drift(&self, system: &System) -> bool {
        system.drift > UNREPORTED_DRIFT * self.lanczos.application_error() * system.solution_norm
    }

    /// For the log.
    pub fn describe(&self) -> String {
        let steps = self.lanczos.steps;
        let single = self.handover.map_or(String::new(), |step| {
            format!(", the last {} in single precision", steps - step)
        });
        let ending = match self.ending {
            Ending::Finished => "",
            Ending::IterationLimit => ", up to the iteration limit",
            Ending::Stopped => ", until the monitor stopped it",
            Ending::Breakdown | Ending::BadPivot(_) => {
                ", until the operator's results contradicted each other"
            }
        };
        format!("{steps} steps{single}{ending}")
    }
}
