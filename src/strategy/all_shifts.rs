//! One run from zero that serves all shifts of a block.

use super::context::Context;
use super::joint_check::joint_limit;
use super::run::{Evidence, Job, Run, run};
use super::sources::problem;
use super::systems::Systems;
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use super::width::{Attempt, WidthTrial};
use crate::algorithm::control::{Ending, Monitored};
use crate::algorithm::shift::System;
use crate::backend::interface::Field;
use crate::error::Result;
use crate::thresholds::joint_check::EARLY_RESIDUALS;
use crate::thresholds::residuals::UNREPORTED_GAP;

/// Writes the solutions to the zeroed `solutions`, by shift and column. They may be work fields. For
/// another try they are zeroed again.
pub fn run_all_shifts(
    context: &mut Context,
    shifts: &[Systems],
    solutions: Vec<Vec<Field>>,
    is_verified: bool,
    trial: WidthTrial,
) -> Result<Attempt<Run>> {
    let sources = shifts[0].sources;
    let sigmas: Vec<f64> = shifts.iter().map(|systems| systems.sigma).collect();
    let job = Job {
        problem: problem(context, sources, &sigmas, solutions, None),
        evidence: match (is_verified, sources.len()) {
            (true, _) => Evidence::TrueResiduals,
            (false, 1) => Evidence::IteratedResiduals,
            (false, _) => Evidence::ResidualGaps,
        },
        trial,
        monitored: Monitored::sources(sources[0].index, sources.len()),
        name_shift: &|index| shifts[index].name(),
    };
    let reach = context.modes.map_or(0.0, |(_, quality)| quality.reach());
    let target = |tolerance: f64| if tolerance > 0.0 { tolerance.max(reach) } else { 0.0 };
    let targets =
        shifts.iter().map(|systems| vec![target(systems.tolerance); sources.len()]).collect();
    let mut criterion = Tolerances::new(context, targets, is_verified);
    if is_verified && context.options.checks_jointly && context.modes.is_none() && shifts.len() > 1
    {
        let limit = joint_limit(sources.len(), context.space.dimension);
        criterion.early_share = EARLY_RESIDUALS * limit / shifts.len() as f64;
    }
    let mut attempt = run(context, &job, &mut criterion)?;
    let is_spoiled = |run: &Run| run.may_be_spoiled_by_single() && falls_short(run, shifts);
    if !is_verified && attempt.as_ref().is_ok_and(is_spoiled) {
        attempt = Err(context.give_up_single());
    }
    if attempt.is_err() {
        context.space.zero(&job.problem.solutions.fields.concat());
    }
    Ok(attempt)
}

/// What a run claims of a system that is not checked. The gap of single precision counts against it, and so
/// does that of a block which has lost far more than one source would.
fn unchecked_residual(run: &Run, system: &System) -> f64 {
    let noise = if run.was_mixed { run.lanczos.symmetry.noise() } else { 0.0 };
    let gap = run.lanczos.systematic_share.max(1.0) * system.gap + noise * system.solution_norm;
    let usual = UNREPORTED_GAP * run.lanczos.application_error() * system.solution_norm;
    let gap = if run.was_mixed || gap > usual { gap } else { 0.0 };
    if run.ending == Ending::Breakdown {
        f64::INFINITY
    } else {
        system.residual + system.lost + gap
    }
}

/// Whether the run's own claim misses a tolerance.
fn falls_short(run: &Run, shifts: &[Systems]) -> bool {
    let mut awaited = run.shifts.iter().zip(shifts).filter(|(_, systems)| systems.tolerance > 0.0);
    awaited.any(|(shift, systems)| {
        shift.systems.iter().any(|system| unchecked_residual(run, system) > systems.tolerance)
    })
}

impl Systems<'_> {
    /// Takes the run's word for the residuals. Unless they will be checked, it notes those that miss.
    pub fn record(&self, context: &mut Context, run: &Run) {
        let checks = context.options.checks();
        for (system, source) in run.shifts[self.index].systems.iter().zip(self.sources) {
            let reached = if checks {
                system.residual + system.lost
            } else {
                unchecked_residual(run, system)
            };
            let entry = context.report.system(self.index, source.index);
            entry.iterations = system.iterations;
            (entry.iterated_residual, entry.true_residual) = (reached, f64::NAN);
            if !checks && self.tolerance > 0.0 && reached > self.tolerance {
                let why = Shortfall::after(run.ending, run.ending != Ending::Breakdown);
                context.note_miss(why, &self.name(), source.index, reached, self.tolerance);
            }
        }
    }
}
