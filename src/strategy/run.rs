//! One run of the method, from its start to solutions that are up to date or a diagnosed failure.

use super::context::Context;
use super::pool::Pool;
use super::precision::Precisions;
use super::sources::Source;
use super::speedups::Speedups;
use crate::algorithm::control::{Control, Ending, Monitored};
use crate::algorithm::guards::diagnosis::{check_hermitian, is_definite_on};
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::low_modes::deflation::deflate;
use crate::algorithm::method;
use crate::algorithm::shift::{Shift, System};
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::StoppingCriterion;
use crate::algorithm::window::Solutions;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::backend::space::separation::Separation;
use crate::error::{Result, error};
use crate::thresholds::residuals::UNREPORTED_DRIFT;
use crate::thresholds::symmetry::FULL_TEST_STEPS;

/// The systems of one block.
pub struct Job<'a> {
    /// Those in work fields are overwritten.
    pub sources: &'a [Source],
    pub shifts: Vec<f64>,
    /// By shift, then column. With `weights` they are by function instead, and get `Σ_j weights[f][j] x_j`.
    pub solutions: Vec<Vec<Field>>,
    pub weights: Option<Vec<Vec<f64>>>,
    pub pool: Pool,
    /// The caller's words for the shift of this index.
    pub name_shift: &'a dyn Fn(usize) -> String,
}

pub struct Run {
    pub shifts: Vec<Shift>,
    pub lanczos: Lanczos,
    /// No bad pivot.
    pub ending: Ending,
    pub speedups: Speedups,
    /// The steps that it made before it changed to single precision, if it did.
    pub handover: Option<u64>,
    /// It ended in the two-term form.
    pub is_two_term: bool,
}

impl Job<'_> {
    fn problem(&self) -> Problem {
        let scales = vec![self.sources.iter().map(|b| b.norm).collect(); self.shifts.len()];
        let own = self.sources.iter().map(|b| b.field).filter(|b| matches!(b, Field::Work(_)));
        let (fields, weights) = (self.solutions.clone(), self.weights.clone());
        Problem {
            sources: self.sources.iter().map(Source::unit).collect(),
            shifts: self.shifts.clone(),
            fields: own.chain(self.pool.free().iter().copied()).collect(),
            solutions: Solutions { fields, scales, weights },
        }
    }
}

/// Adds to the job's solutions, and takes its iterations from the context's budget. `None` if single
/// precision has spoiled it, and is now given up. It may then have added anything.
pub fn run(
    context: &mut Context,
    job: &Job,
    speedups: Speedups,
    criterion: &mut dyn StoppingCriterion,
) -> Result<Option<Run>> {
    let (mut problem, is_verified) =
        (job.problem(), context.options.checks() && job.weights.is_none());
    if let (Some(_), Some(values)) = (speedups.modes, &context.options.modes) {
        deflate(&mut context.space, values, &mut problem)?;
    }
    let columns: Vec<Field> = problem.sources.iter().map(|source| source.1).collect();
    context.space.separation =
        (speedups.separate && columns.len() > 1).then(|| Separation::new(&columns));
    let mut precisions = Precisions::new(context, &problem, speedups, is_verified);
    let scales = job.sources.iter().map(|b| b.relative_norm).collect();
    let (monitored, lowest) =
        (Monitored { first_rhs: context.first_rhs, scales }, context.lowest());
    let Context { space, findings, budget, .. } = context;
    let mut control = Control::new(criterion, findings, is_verified, &monitored);
    let accuracy = control.accuracy(job.shifts.len());
    let mut state = method::start(space, problem, &mut control)?;
    state.lanczos.estimates_error = !is_verified;

    let mut has_met_limit = false;
    let mut ending = loop {
        if control.ending(space, &state).is_none() {
            for (column, b) in job.sources.iter().enumerate() {
                has_met_limit |= budget.is_spent(b.index) && control.cut_off(&mut state, column);
            }
        }
        match control.ending(space, &state) {
            Some(Ending::Finished) if has_met_limit => break Ending::IterationLimit,
            Some(ending) => break ending,
            None => precisions.choose(space, &mut state, &control)?,
        }
        if precisions.is_outgrown {
            break Ending::Breakdown;
        }
        let is_live = |&column: &usize| state.shifts.iter().any(|shift| shift.systems[column].live);
        budget.spend((0..columns.len()).filter(is_live).map(|column| job.sources[column].index));
        let unsolved = state.unsolved_part(lowest);
        state.lanczos.symmetry.note_unsolved(unsolved);
        method::step(space, &mut state, &mut control)
            .map_err(|error| precisions.explain(space, &state, error))?;
    };

    let mut spoiled = None;
    if precisions.handover.is_some() {
        spoiled = precisions.finish(space, &mut state, &mut control, ending, lowest)?;
    } else if let Ending::BadPivot(_) | Ending::Breakdown = ending {
        diagnose(space, &mut state, ending, job)?;
        (findings.norm, findings.ritz_error) = (state.lanczos.trusted_norm, f64::INFINITY);
        ending = Ending::Breakdown;
    } else {
        state.finish_solutions(space)?;
    }
    space.separation = None;
    let State { shifts, lanczos, two_term, .. } = state;
    if let Some(reason) = spoiled {
        context.give_up_single(lanczos.steps, reason);
        return Ok(None);
    }
    if ending == Ending::Finished && (1..FULL_TEST_STEPS).contains(&lanczos.steps) {
        // A run too short to have seen ‖A‖ is blamed only for an asymmetry that matters.
        lanczos.symmetry.check(lanczos.precision(), lanczos.norm, accuracy)?;
    }
    let handover = precisions.handover.map(|handover| handover.steps);
    Ok(Some(Run { shifts, lanczos, ending, speedups, handover, is_two_term: two_term.is_some() }))
}

/// Names the operator's fault if it has a lasting one.
fn diagnose(space: &mut Space, state: &mut State, ending: Ending, job: &Job) -> Result<()> {
    state.update_solutions(space)?;
    let (lanczos, norm, mut indefinite) = (&state.lanczos, state.lanczos.trusted_norm, None);
    if let Ending::BadPivot(index) = ending {
        let Shift { directions, sigma, .. } = &state.shifts[index];
        let images = &[&lanczos.current.fields[..], &state.spare()].concat()[..directions.len()];
        indefinite = (!is_definite_on(space, directions, images, *sigma, norm)?).then_some(index);
    }
    let last = (lanczos.previous.lengths[0].recip(), lanczos.previous.fields[0]);
    check_hermitian(space, last, &state.fields, norm)?;
    let Some(name) = indefinite.map(job.name_shift) else { return Ok(()) };
    Err(error!(
        NotPositiveDefinite,
        "A + shift is not positive definite (indefinite or singular) for {name}"
    ))
}

impl Run {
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
