//! `(A + σ_j) x_ij = b_i` for all shifts and right-hand sides, block by block.

use super::correction::Corrector;
use super::health::Health;
use super::recurrence::Recurrence;
use super::run::{Ending, Goal, Run, Start};
use super::schedule::{Probation, for_each_block};
use super::sources::{Source, measure_sources, zero_fields, zero_outputs};
use super::window::Sink;
use super::{Context, SystemReport};
use crate::error::{Error, Kind, Result};
use crate::field::Field;

/// Iterating slightly past the tolerance spares a correction for the small gap between the
/// iterated and the true residual.
const MARGIN: f64 = 0.98;

/// Iterates each system to a residual of its own.
pub struct Tolerances {
    /// By shift, then column. 0 is not waited for.
    pub targets: Vec<Vec<f64>>,
    pub roundoff: f64,
    /// End where the true residual stops following the iterated one.
    pub stops_at_rounding: bool,
}

impl Goal for Tolerances {
    fn accuracy(&self, shift: usize) -> Option<f64> {
        self.targets[shift].iter().copied().reduce(f64::min).filter(|&target| target > 0.0)
    }

    fn retire(&mut self, shifts: &mut [Recurrence], health: &Health) {
        for (shift, targets) in shifts.iter_mut().zip(&self.targets) {
            for (column, &target) in targets.iter().enumerate() {
                let system = &shift.systems[column];
                let floor = if self.stops_at_rounding || target == 0.0 {
                    0.1 * self.roundoff * (health.norm + shift.shift.abs()) * system.solution_norm()
                } else {
                    0.0
                };
                let wanted = (MARGIN * target - system.lost).max(0.1 * target);
                if system.live && system.residual <= wanted.max(floor) {
                    shift.retire(column);
                }
            }
        }
    }
}

pub fn name_shift(index: usize, shift: f64) -> String {
    format!("shift {index} ({shift:e})")
}

/// Returns why the block ended short, if it was not for want of precision.
fn solve_block(
    context: &mut Context,
    sources: &[Source],
    shifts: &[f64],
    tolerances: &[f64],
    probation: Probation,
) -> Result<Ending> {
    let n_rhs = context.report.n_rhs;
    let outputs: Vec<Vec<Field>> = (0..shifts.len())
        .map(|shift| {
            sources.iter().map(|source| Field::Output(shift * n_rhs + source.index)).collect()
        })
        .collect();
    let scales: Vec<f64> = sources.iter().map(|source| source.norm).collect();
    let start = Start {
        columns: sources.iter().map(|source| (source.norm.recip(), source.field())).collect(),
        shifts,
        fields: &context.work_fields(),
        first_rhs: sources[0].index,
        probation,
        lowest: context.options.lowest(),
    };
    let mut goal = Tolerances {
        targets: tolerances.iter().map(|&tolerance| vec![tolerance; sources.len()]).collect(),
        roundoff: context.roundoff(),
        stops_at_rounding: context.options.check_residuals,
    };
    let mut budget = context.options.max_iterations;
    let sink = Sink::Each { outputs: &outputs, scales: &scales };
    let run = Run::iterate(context, &start, &mut goal, &sink, &mut budget)?;
    run.check_definite(|index| name_shift(index, shifts[index]))?;

    let mut ending = run.ending;
    if ending == Ending::GivenUp {
        if probation == Probation::Single {
            zero_fields(context, &outputs.concat());
        }
        return Ok(ending);
    }
    for (index, shift) in run.shifts.iter().enumerate() {
        for (system, source) in shift.systems.iter().zip(sources) {
            let entry = context.report.system(index, source.index);
            entry.iterations = system.iterations;
            // After a disturbance the recurrence says nothing about the solution.
            let trusted = run.ending != Ending::Disturbed || context.options.check_residuals;
            entry.iterated_residual =
                if trusted { system.residual + system.lost } else { f64::INFINITY };
        }
        if context.options.check_residuals {
            let corrector = Corrector {
                index,
                shift: shift.shift,
                tolerance: tolerances[index],
                sources,
                solutions: &outputs[index],
            };
            let last = corrector.verify(context, &mut budget)?;
            if matches!(last, Ending::IterationLimit | Ending::Stopped) {
                ending = last;
            }
        }
    }
    Ok(ending)
}

impl Ending {
    /// The status of an output that missed its tolerance; `detail` says which, and by how much.
    pub fn shortfall(self, context: &Context, detail: &str) -> Error {
        let (kind, cause) = match self {
            Ending::IterationLimit => {
                let limit = context.options.max_iterations;
                (Kind::IterationLimit, format!("the limit of {limit} iterations was reached"))
            }
            Ending::Stopped => (Kind::Stopped, "the monitor stopped the solve".into()),
            Ending::Disturbed => (
                Kind::ToleranceNotReached,
                "the operator gave inconsistent results during the solve".into(),
            ),
            Ending::Finished | Ending::GivenUp | Ending::Indefinite(_) => (
                Kind::ToleranceNotReached,
                "progress ended at the accuracy of the fields or of the operator".into(),
            ),
        };
        Error { kind, message: format!("{cause}: {detail}") }
    }
}

/// An error with a positive status leaves usable solutions.
pub fn solve(context: &mut Context, shifts: &[f64], tolerances: &[f64]) -> Result<()> {
    if context.report.systems.is_empty() {
        return Ok(());
    }
    let sources = measure_sources(context)?;
    zero_outputs(context);
    let checks = context.options.check_residuals;
    let residual = |system: &SystemReport| {
        if checks { system.true_residual } else { system.iterated_residual }
    };
    let mut worst: Option<(f64, Error)> = None;
    for_each_block(context, &sources, |context, group, probation| {
        let ending = solve_block(context, group, shifts, tolerances, probation)?;
        if ending == Ending::GivenUp {
            return Ok(false);
        }
        for (index, &tolerance) in
            tolerances.iter().enumerate().filter(|(_, tolerance)| **tolerance > 0.0)
        {
            for source in group {
                let reached = residual(context.report.system(index, source.index));
                let excess = reached / tolerance;
                if reached > tolerance && worst.as_ref().is_none_or(|worst| excess > worst.0) {
                    let detail = format!(
                        "{}, right-hand side {} has residual {reached:.3e} for tolerance {tolerance:.3e}",
                        name_shift(index, shifts[index]),
                        source.index
                    );
                    worst = Some((excess, ending.shortfall(context, &detail)));
                }
            }
        }
        Ok(true)
    })?;
    match (worst, context.options.interval) {
        (Some((_, shortfall)), _) => Err(shortfall),
        (None, Some(interval)) => {
            context.report.check_interval(interval, context.space.precision())
        }
        (None, None) => Ok(()),
    }
}
