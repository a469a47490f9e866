//! Starts a solve from the caller's x.
//!
//! Residuals of different shifts are then no longer parallel, so each shift needs a run of its own, and each
//! of those may take as long as one run from zero for all. So a guess is corrected only where one shift misses.
//! Several are solved from zero into work fields, which replace the guesses that are worse.

use super::all_shifts::run_all_shifts;
use super::context::Context;
use super::means::{Means, wants_tails};
use super::polish::Patience;
use super::precision::mismatch::shows_outliers;
use super::sources::Source;
use super::systems::{Iterate, Systems};
use crate::algorithm::control::Ending;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::error::{Result, ensure};
use crate::small::largest;
use crate::thresholds::correction::LEAST_PROGRESS;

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
    /// The largest recorded true residual.
    fn worst(&self, context: &mut Context) -> f64 {
        largest(self.sources.iter().map(|&source| self.recorded(context, source)))
    }

    /// Evaluates the guesses, and replaces those that are worse than zero.
    fn evaluate_guesses(&self, context: &mut Context) -> Result<Vec<Iterate>> {
        let mut iterates = self.evaluate_outputs(context)?;
        let is_harmful = |x: &&Iterate| x.residual_norm > x.source_norm() && x.solution_norm > 0.0;
        let harmful: Vec<Field> = iterates.iter().filter(is_harmful).map(|x| x.output).collect();
        if !harmful.is_empty() {
            context.space.zero(&harmful);
            iterates = self.evaluate_outputs(context)?;
        }
        for x in &mut iterates {
            x.aim_at_goal();
            context.report.system(self.index, x.source.index).iterated_residual = x.relative;
        }
        Ok(iterates)
    }

    /// The choice of the precision has found that out, if it was mixed. Otherwise it takes two applications.
    fn has_outliers(&self, context: &mut Context, means: Means) -> Result<bool> {
        if let Some(single) = means.single {
            return Ok(single.has_outliers);
        }
        let powers = [0, 1, 2].map(|k| Field::Work(2 * self.sources.len() + k));
        context.space.update(&[Update::sum(Write::Set(powers[0]), &[self.sources[0].unit()])]);
        context.space.apply(&powers[..1], &powers[1..2]);
        context.space.apply(&powers[1..2], &powers[2..]);
        let [gram] = context.space.measure(&[], [Product::gram(&powers)])?;
        Ok(shows_outliers(&gram))
    }

    /// One round of polishing, whose results replace the outputs that are worse.
    fn try_polishing(
        &self,
        context: &mut Context,
        iterates: &mut [Iterate],
        patience: Patience,
        means: Means,
    ) -> Result<()> {
        self.polish_once(context, iterates, patience, means)?;
        iterates.iter().for_each(|x| self.keep_if_better(context, x, x.relative));
        Ok(())
    }

    /// A guess that was made from another solution is mostly wrong in its high modes, so polishing comes first. It is
    /// tried only where half of the digits are there, which leaves room for a restart after it.
    fn polish_good_guesses(
        &self,
        context: &mut Context,
        iterates: &mut [Iterate],
        means: Means,
    ) -> Result<()> {
        if means.modes.is_some()
            || wants_tails(context, self.goal)
            || context.interruption().is_some()
        {
            return Ok(());
        }
        let explained = iterates.iter().map(|&x| Iterate { is_explained: true, ..x });
        let mut good: Vec<Iterate> = explained
            .filter(|x| x.misses() && x.has_gap() && x.relative.powi(2) <= x.goal)
            .collect();
        // A block finds isolated high modes together, in fewer steps than each column would take to polish.
        if good.is_empty() || self.has_outliers(context, means)? {
            return Ok(());
        }
        self.try_polishing(context, &mut good, Patience::WhileFast, means)?;
        for mut x in good {
            x.aim_at_goal();
            x.replace_in(iterates);
        }
        Ok(())
    }

    /// A solve that is stopped early, and resumed, may never finish a run from zero. This makes each try advance,
    /// on one system.
    fn advance_a_little(&self, context: &mut Context, means: Means) -> Result<()> {
        let misses = |column: &usize| self.recorded(context, self.sources[*column]) > self.goal;
        let Some(column) = (0..self.sources.len()).find(misses) else { return Ok(()) };
        let one = Self {
            sources: &self.sources[column..=column],
            outputs: vec![self.outputs[column]],
            ..*self
        };
        let mut iterates = one.evaluate_outputs(context)?;
        iterates[0].goal = self.goal.max(LEAST_PROGRESS * iterates[0].relative);
        self.try_polishing(context, &mut iterates, Patience::Steps(u64::MAX), means)
    }
}

/// Solves from zero into `candidates`, and keeps what beats the guesses. Returns the means that have served.
fn start_afresh<'a>(
    context: &mut Context,
    shifts: &[Systems],
    candidates: Vec<Vec<Field>>,
    means: Means<'a>,
) -> Result<Means<'a>> {
    context.space.zero(&candidates.concat());
    // Half of the iterations are kept for the guesses, in case this does not get past them.
    let kept = context.budget / 2;
    context.budget -= kept;
    let run = run_all_shifts(context, shifts, candidates.clone(), means)?;
    context.budget += kept;
    for ((systems, fields), shift) in shifts.iter().zip(&candidates).zip(&run.shifts) {
        let mut iterates = systems.evaluate_fields(context, fields)?;
        for (x, system) in iterates.iter().zip(&shift.systems) {
            context.report.system(systems.index, x.source.index).iterations += system.iterations;
        }
        systems.settle(context, &mut iterates, &run, &shift.systems)?;
        // A finished result that loses to a guess does so by its gap. Without that it is the better start.
        iterates.retain(|x| {
            let of_guess = systems.recorded(context, x.source);
            x.misses() && x.goal < of_guess && of_guess < x.relative
        });
        if run.ending == Ending::Finished && !iterates.is_empty() {
            systems.try_polishing(context, &mut iterates, Patience::WhileFast, run.means)?;
        }
    }
    Ok(run.means)
}

/// False if the guesses are of no use and have been zeroed, so that the block is still to be solved.
pub fn solve_from_guesses(
    context: &mut Context,
    shifts: &[Systems],
    means: &mut Means,
) -> Result<bool> {
    // The lowest shift comes last, so that the work fields then hold its residuals.
    let mut order: Vec<&Systems> = shifts.iter().collect();
    order.sort_by(|a, b| b.sigma.total_cmp(&a.sigma));
    let (mut missing, mut are_useless, mut evaluated) = (Vec::new(), true, None);
    for &systems in &order {
        let iterates = systems.evaluate_guesses(context)?;
        are_useless &= iterates.iter().all(|x| x.relative >= 1.0);
        // A shift that is not waited for goes along with the others.
        if iterates.iter().any(|x| x.relative > x.goal) {
            missing.push(systems.clone());
        }
        evaluated = Some((systems.index, iterates));
    }
    let is_shared = missing.len() > 1 && missing.iter().any(|systems| systems.tolerance > 0.0);
    if is_shared && are_useless {
        context.log(|| "guesses: none is better than zero".into());
        shifts.iter().for_each(|systems| context.space.zero(&systems.outputs));
        return Ok(false);
    }
    let candidates = context.plan.candidates(missing.len(), shifts[0].sources.len());
    // Whether several shifts miss may depend on the other sources.
    if let Some(candidates) = candidates.filter(|_| is_shared && !context.options.separates_sources)
    {
        context.log(|| {
            format!(
                "guesses: {} shifts miss, which one run from zero serves for less",
                missing.len()
            )
        });
        let easiest =
            missing.iter().find(|systems| systems.goal > 0.0).expect("one has a tolerance");
        easiest.advance_a_little(context, *means)?;
        *means = start_afresh(context, &missing, candidates, *means)?;
        evaluated = None;
    } else {
        context.log(|| format!("guesses: {} of {} shifts miss", missing.len(), shifts.len()));
    }
    for systems in missing.iter().rev() {
        let iterates = evaluated.take().filter(|last| last.0 == systems.index).map(|last| last.1);
        if systems.goal > 0.0 && systems.worst(context) > systems.goal {
            let mut iterates = iterates.map_or_else(|| systems.evaluate_guesses(context), Ok)?;
            systems.polish_good_guesses(context, &mut iterates, *means)?;
            systems.improve(context, iterates, *means)?;
        }
    }
    Ok(true)
}
