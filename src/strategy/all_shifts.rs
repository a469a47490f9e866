//! One run from zero that serves all shifts of a block.

use super::context::Context;
use super::joint_check::joint_limit;
use super::means::{Means, tightest};
use super::modes::choice::give_up_modes;
use super::run::{Job, Run, run};
use super::sources::problem;
use super::systems::Systems;
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use crate::algorithm::control::{Ending, Monitored};
use crate::algorithm::shift::System;
use crate::backend::interface::Field;
use crate::error::Result;
use crate::thresholds::joint_check::EARLY_RESIDUALS;

/// Writes the solutions to the zeroed `solutions`, by shift and column. They may be work fields.
pub fn run_all_shifts<'a>(
    context: &mut Context,
    shifts: &[Systems],
    solutions: Vec<Vec<Field>>,
    means: Means<'a>,
) -> Result<Run<'a>> {
    let is_verified = context.options.checks();
    let sources = shifts[0].sources;
    let sigmas: Vec<f64> = shifts.iter().map(|systems| systems.sigma).collect();
    let job = Job {
        problem: problem(context, sources, &sigmas, solutions, None),
        is_verified,
        means,
        monitored: Monitored::sources(sources[0].index, sources.len()),
        name_shift: &|index| shifts[index].name(),
    };
    let targets = shifts.iter().map(|systems| vec![systems.tolerance; sources.len()]).collect();
    let mut criterion = Tolerances::new(context, targets, means, is_verified);
    if is_verified
        && context.options.checks_jointly
        && means.modes.is_none()
        && shifts.len() > 1
        && !context.options.separates_sources
    {
        let limit = joint_limit(sources.len(), context.space.dimension);
        criterion.early_share = EARLY_RESIDUALS * limit / shifts.len() as f64;
    }
    // Eigenvalues that the modes lack would slow down the restart of every shift. One source's solution must not
    // depend on what the others show.
    let tolerance = tightest(shifts.iter().map(|systems| systems.tolerance));
    if shifts.len() > 1 && means.reach() > tolerance && !context.options.separates_sources {
        criterion.floor = means.modes.map(|modes| modes.floor);
    }
    loop {
        if let Some(run) = run(context, &job, &mut criterion)? {
            if criterion.has_met_missed_modes {
                let solutions = job.problem.solutions.fields;
                context.space.zero(&solutions.concat());
                let means = give_up_modes(context, means, run.lanczos.steps);
                return run_all_shifts(context, shifts, solutions, means);
            }
            if is_verified || !run.may_be_spoiled_by_single() || !falls_short(&run, shifts) {
                context.log(|| {
                    format!(
                        "run: {} sources and {} shifts in {}",
                        sources.len(),
                        shifts.len(),
                        run.describe()
                    )
                });
                return Ok(run);
            }
            context.give_up_single("its rounding misses a tolerance, and no check follows");
        }
        context.space.zero(&job.problem.solutions.fields.concat());
    }
}

/// What a run claims of a system that is not checked. The gap of single precision counts against it, and so
/// does any gap that is far above the usual.
fn unchecked_residual(run: &Run, system: &System) -> f64 {
    let noise = if run.was_mixed() { run.lanczos.symmetry.noise() } else { 0.0 };
    let gap = run.lanczos.systematic_share.max(1.0) * system.gap + noise * system.solution_norm;
    let gap = if run.was_mixed() || run.has_lost_much(system) { gap } else { 0.0 };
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
