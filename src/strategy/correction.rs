//! The one loop that improves solutions from their true residuals, be they guesses or what a run has left.
//!
//! A restart solves `(A + σ) d = r` for the columns that miss. `x + d` replaces x only if its own true
//! residual is smaller, so the outputs are always the best that was found.

use super::context::Context;
use super::means::Means;
use super::precision::mismatch::compare_operators;
use super::run::{Job, Run, run};
use super::systems::{Iterate, Systems};
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use crate::algorithm::control::{Ending, Monitored};
use crate::algorithm::shift::System;
use crate::algorithm::state::Problem;
use crate::algorithm::window::Solutions;
use crate::backend::interface::{Field, Write};
use crate::error::{Result, ensure};
use crate::small::largest;
use crate::thresholds::residuals::ROUNDING_LIMIT;
use crate::thresholds::{Thresholds, correction::*};

impl Iterate {
    /// Whether another restart is worth it, after one that iterated down to `expected`. Sets its reduction.
    fn goes_on(&mut self, expected: f64) -> bool {
        let delivered = self.relative < MIN_GAIN * expected.max(self.reduction * self.start);
        // `attainable` is a guess from norms. While restarts deliver, they may aim below it.
        let bolder = if delivered { self.reduction.powi(2) } else { TRIAL_REDUCTION };
        let aim = (OVERSHOOT * self.attainable / self.relative).min(bolder);
        self.reduction = aim.max(OVERSHOOT * self.goal / self.relative);
        if self.has_gap() {
            self.aim_at_goal();
        }
        let is_close =
            self.relative < NEAR * self.goal && MIN_GAIN_WHEN_NEAR * self.relative < self.start;
        let has_room = delivered
            || self.relative > NEAR * self.attainable
            || self.relative < TRIAL_REDUCTION * self.start.min(self.attainable);
        is_close || (MIN_GAIN * self.relative < self.start && has_room)
    }
}

impl Systems<'_> {
    /// Corrects the evaluated iterates that miss, and notes those that still do.
    pub fn improve(
        &self,
        context: &mut Context,
        mut open: Vec<Iterate>,
        mut means: Means,
    ) -> Result<()> {
        loop {
            // The outputs are the best so far, and each restart begins there.
            for x in &mut open {
                if x.relative > self.recorded(context, x.source) {
                    self.reload(context, std::slice::from_mut(x))?;
                }
            }
            open.retain(Iterate::misses);
            if let Some(ending) = context.interruption() {
                return open.iter().try_for_each(|x| self.note_miss(context, x, ending));
            }
            for x in open.extract_if(.., |x| x.residual_norm == 0.0) {
                self.note_miss(context, &x, Ending::Finished)?;
            }
            if open.is_empty() {
                return Ok(());
            }

            let Some(run) = self.restart(context, &mut open, means)? else {
                self.reload(context, &mut open)?;
                continue;
            };
            let found = &run.shifts[0].systems;
            self.settle(context, &mut open, &run, found)?;
            if run.ending.is_cut_short() {
                continue;
            }

            // Only a restart without speed-ups can show that nothing more is to be had.
            let mut expected = found.iter().map(|system| system.residual + system.lost);
            let mut has_stalled = |x: &mut Iterate| {
                let expected = x.start * expected.next().expect("one system for each iterate");
                x.misses() && !x.goes_on(expected)
            };
            if !run.has_gap() {
                for x in open.extract_if(.., has_stalled) {
                    self.note_miss(context, &x, Ending::Finished)?;
                }
            } else if open.iter_mut().fold(false, |any, x| has_stalled(x) | any) {
                if means.modes.is_none() {
                    context.give_up_single("its restarts have stopped gaining");
                }
                means = Means { modes: None, ..means };
            }
        }
    }

    /// Makes the best of the evaluated results of a `run`, and of what the outputs hold. `found` has the run's
    /// system for each iterate.
    pub fn settle(
        &self,
        context: &mut Context,
        iterates: &mut [Iterate],
        run: &Run,
        found: &[System],
    ) -> Result<()> {
        if run.ending.is_cut_short() {
            self.step_back(context, iterates)?;
        } else if run.has_gap() || run.is_coupled {
            self.polish(context, iterates, run, found)?;
        }
        for (x, system) in iterates.iter().zip(found) {
            let expected = x.start * (system.residual + system.lost);
            // A tail is too small to show in the true residual.
            let adds_tail = context.options.iterates_past_rounding
                && expected <= x.goal
                && x.relative <= NEAR * x.attainable;
            if adds_tail {
                self.store(context, x, expected);
            } else {
                self.keep_if_better(context, x, expected);
            }
        }
        Ok(())
    }

    /// Leaves `x + d` in the iterates, evaluated. `None` if single precision has spoiled them.
    fn restart<'a>(
        &self,
        context: &mut Context,
        iterates: &mut [Iterate],
        means: Means<'a>,
    ) -> Result<Option<Run<'a>>> {
        if std::mem::take(&mut context.owes_comparison) {
            let (free, norm) = (context.work_fields(), context.report.findings.norm);
            let residual = (iterates[0].residual_norm.recip(), iterates[0].residual);
            compare_operators(&mut context.space, residual, &free[2 * self.sources.len()..], norm)?;
        }
        iterates.iter_mut().for_each(|x| (x.start, x.is_explained) = (x.relative, false));
        let solutions: Vec<Field> = iterates.iter().map(|x| x.solution).collect();
        let mut fields: Vec<Field> = iterates.iter().map(|x| x.residual).collect();
        let taken = [&fields[..], &solutions].concat();
        fields.extend(context.work_fields().into_iter().filter(|field| !taken.contains(field)));
        context.space.zero(&solutions);
        let scales = vec![iterates.iter().map(|x| x.residual_norm).collect()];
        let job = Job {
            problem: Problem {
                sources: iterates.iter().map(|x| (x.residual_norm.recip(), x.residual)).collect(),
                shifts: vec![self.sigma],
                fields,
                solutions: Solutions { fields: vec![solutions], scales, weights: None },
            },
            is_verified: true,
            means,
            monitored: Monitored {
                first_rhs: self.sources[0].index,
                scales: iterates.iter().map(|x| x.residual_norm / x.source_norm()).collect(),
            },
            name_shift: &|_| self.name(),
        };
        let targets = vec![iterates.iter().map(|x| x.reduction).collect()];
        let mut criterion = Tolerances::new(context, targets, means, true);
        let Some(run) = run(context, &job, &mut criterion)? else { return Ok(None) };
        context.report.corrections += iterates.len() as u64;
        context
            .space
            .update(&iterates.iter().map(|x| x.load(Write::Add, x.output)).collect::<Vec<_>>());
        self.evaluate(context, iterates)?;
        for (x, system) in iterates.iter().zip(&run.shifts[0].systems) {
            context.report.system(self.index, x.source.index).iterations += system.iterations;
        }
        context.log(|| {
            let [before, after] = [|x: &Iterate| x.start, |x: &Iterate| x.relative]
                .map(|of| largest(iterates.iter().map(of)));
            format!(
                "restart: {} goes from {before:.1e} to {after:.1e} in {}",
                self.name(),
                run.describe()
            )
        });
        Ok(Some(run))
    }

    /// Does nothing for a system that has met its tolerance, or has none.
    fn note_miss(&self, context: &mut Context, x: &Iterate, ending: Ending) -> Result<()> {
        let reached = self.recorded(context, x.source);
        if reached <= self.tolerance || self.tolerance == 0.0 {
            return Ok(());
        }
        if ending == Ending::Finished {
            // Rounding may leave a zero eigenvalue just above zero, where no pivot shows it.
            let (findings, precision) = (&context.report.findings, context.space.precision);
            let zero = Thresholds::of(precision).singular * precision.roundoff() * findings.norm;
            // A run that broke down on it has no Ritz values to trust, but its x is nearly a null vector.
            let is_null_vector = 1.0 + x.relative < zero * x.solution_norm;
            let ritz_is_clear =
                findings.ritz_error.is_infinite() || findings.ritz.all_above(zero - self.sigma);
            ensure!(
                ritz_is_clear && !is_null_vector,
                NotPositiveDefinite,
                "A + shift is singular to working precision for {}",
                self.name()
            );
        }
        let is_rounding = reached <= ROUNDING_LIMIT * x.attainable;
        let why = Shortfall::after(context.ending_past_rounding(ending, is_rounding), is_rounding);
        context.note_miss(why, &self.name(), x.source.index, reached, self.tolerance);
        Ok(())
    }
}
