//! Starts a solve from the caller's x.
//!
//! Residuals of different shifts are then no longer parallel, so each shift is corrected on its own.
//! Where all shifts together from zero are expected to cost less, they are solved into work fields
//! first, and replace only the guesses that are worse.

use super::all_shifts::run_all_shifts;
use super::context::Context;
use super::sources::Source;
use super::systems::{Iterate, Systems, tightest_tolerance};
use super::width::{Attempt, WidthTrial};
use crate::backend::interface::{Field, Product, Update, Write};
use crate::error::{Result, ensure};
use crate::small::largest;

/// Refuses a guess that is not finite, before any output is written.
pub fn check_guesses(context: &mut Context, sources: &[Source]) -> Result<()> {
    let (n_rhs, copy) = (context.report.n_rhs, [Field::Work(0)]);
    for source in sources {
        for index in (source.index..context.report.systems.len()).step_by(n_rhs) {
            let update =
                Update::sum(Write::Set(copy[0]), &[(source.exact_scale(), Field::Output(index))]);
            let [square] = context.space.measure(&[update], [Product::squared_norms(&copy)])?;
            ensure!(
                square[0].is_finite(),
                NotFinite,
                "the initial guess x[{index}] has NaN or infinity, or is far too large"
            );
        }
    }
    Ok(())
}

impl Systems<'_> {
    /// A shift without a tolerance is held to the `tightest` of the others.
    fn goal(&self, tightest: f64) -> f64 {
        if self.tolerance > 0.0 { self.tolerance } else { tightest }
    }

    /// The largest recorded true residual.
    fn worst(&self, context: &mut Context) -> f64 {
        largest(self.sources.iter().map(|&source| self.recorded(context, source)))
    }

    /// Evaluates the guesses, and replaces those that are worse than zero.
    fn evaluate_guesses(&self, context: &mut Context, tightest: f64) -> Result<Vec<Iterate>> {
        let mut iterates = self.evaluate_outputs(context)?;
        let is_harmful = |x: &&Iterate| x.residual_norm > x.source_norm() && x.solution_norm > 0.0;
        let harmful: Vec<Field> = iterates.iter().filter(is_harmful).map(|x| x.output).collect();
        if !harmful.is_empty() {
            context.space.zero(&harmful);
            iterates = self.evaluate_outputs(context)?;
        }
        for x in &mut iterates {
            x.goal = self.goal(tightest);
            x.aim_at_goal();
            context.report.system(self.index, x.source.index).iterated_residual = x.relative;
        }
        Ok(iterates)
    }
}

/// Whether all shifts together from zero should take fewer iterations than each from its guess.
fn zero_is_cheaper(context: &mut Context, shifts: &[Systems], tightest: f64) -> bool {
    let lowest = context.lowest_left();
    let hardest = shifts.iter().map(|systems| lowest + systems.sigma).fold(f64::INFINITY, f64::min);
    let (mut from_zero, mut from_guesses) = (0.0f64, 0.0);
    for systems in shifts {
        // CG's iterations go with the root of the condition number, which only an interval tells.
        let is_known = lowest > 0.0 && hardest > 0.0;
        let pace = if is_known { (hardest / (lowest + systems.sigma)).sqrt() } else { 1.0 };
        let goal = systems.goal(tightest).max(context.roundoff());
        let digits = |residual: f64| pace * (residual.min(1.0) / goal).ln().max(0.0);
        from_zero = from_zero.max(digits(1.0));
        from_guesses += digits(systems.worst(context));
    }
    shifts.len() > 1 && from_guesses > from_zero
}

/// Solves from zero into `candidates`, within `budget` iterations, and keeps what beats the guesses.
fn start_afresh(
    context: &mut Context,
    shifts: &[Systems],
    candidates: Vec<Vec<Field>>,
    budget: u64,
) -> Result<Attempt> {
    context.space.zero(&candidates.concat());
    let saved = std::mem::replace(&mut context.budget, budget) - budget;
    let attempt = run_all_shifts(context, shifts, candidates.clone(), true, WidthTrial::None)?;
    context.budget += saved;
    let run = match attempt {
        Ok(run) => run,
        Err(retry) => return Ok(Err(retry)),
    };
    for (systems, fields) in shifts.iter().zip(&candidates) {
        let mut iterates = systems.evaluate_fields(context, fields)?;
        if run.ending.is_cut_short() {
            systems.step_back(context, &mut iterates)?;
        } else if run.has_gap() {
            iterates.iter_mut().for_each(|x| x.goal = systems.goal(tightest_tolerance(shifts)));
            systems.polish(context, &mut iterates, &run, &run.shifts[systems.index].systems)?;
        }
        for (x, system) in iterates.iter().zip(&run.shifts[systems.index].systems) {
            context.report.system(systems.index, x.source.index).iterations += system.iterations;
            if x.relative < systems.recorded(context, x.source) {
                systems.store(context, x, system.residual + system.lost);
            }
        }
    }
    Ok(Ok(()))
}

/// `None` if the guesses are of no use and have been zeroed, so that the block is still to be solved.
pub fn solve_from_guesses(context: &mut Context, shifts: &[Systems]) -> Result<Option<Attempt>> {
    let tightest = tightest_tolerance(shifts);
    // The work fields hold the residuals of the last shift that was evaluated.
    let (mut evaluated, mut are_useless) = (None, true);
    for systems in shifts {
        let iterates = evaluated.insert(systems.evaluate_guesses(context, tightest)?);
        are_useless &= iterates.iter().all(|x| x.relative >= 1.0);
    }
    // A solve that is stopped or runs out, and is then resumed, must not lose its time on a fresh
    // start again and again. So that gets half of the iterations, and none beside a monitor.
    if zero_is_cheaper(context, shifts, tightest) && (are_useless || !context.may_be_stopped) {
        let budget = if are_useless { context.budget } else { context.budget / 2 };
        if let Some(candidates) = context.plan.candidates(shifts.len(), shifts[0].sources.len()) {
            if let Err(retry) = start_afresh(context, shifts, candidates, budget)? {
                return Ok(Some(Err(retry)));
            }
            evaluated = None;
        } else if are_useless {
            shifts.iter().for_each(|systems| context.space.zero(&systems.outputs));
            return Ok(None);
        }
    }
    for systems in shifts.iter().rev() {
        let iterates = evaluated.take();
        if systems.worst(context) > systems.goal(tightest) {
            let iterates =
                iterates.map_or_else(|| systems.evaluate_guesses(context, tightest), Ok)?;
            systems.refine(context, iterates)?;
        }
    }
    Ok(Some(Ok(())))
}
