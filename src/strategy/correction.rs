//! The correction of solutions whose true residuals miss their goal.
//!
//! A correction solves `(A + σ) d = r` for the columns that missed. `x + d` replaces x only if its
//! own true residual is smaller, so the outputs are always the best that was found.

use super::context::Context;
use super::run::{Evidence, Job, Run, run};
use super::systems::{Iterate, Systems};
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use super::width::{Attempt, WidthTrial};
use crate::algorithm::control::{Ending, Monitored};
use crate::algorithm::state::Problem;
use crate::algorithm::window::Solutions;
use crate::backend::interface::{Field, Write};
use crate::error::{Result, ensure};
use crate::thresholds::residuals::ROUNDING_LIMIT;
use crate::thresholds::{Thresholds, correction::*};

impl Iterate {
    pub fn aim_at_goal(&mut self) {
        self.reduction = CORRECTION_AIM * self.goal / self.relative;
    }

    /// Whether another round is worth it, after one that started at `before` and iterated down to
    /// `expected`. Sets its reduction.
    fn goes_on(&mut self, before: f64, expected: f64) -> bool {
        let delivered = self.relative < MIN_GAIN * expected;
        // `attainable` is a guess from norms. While rounds deliver, they may aim below it.
        let bolder = if delivered { self.reduction.powi(2) } else { TRIAL_REDUCTION };
        let aim = (OVERSHOOT * self.attainable / self.relative).min(bolder);
        self.reduction = aim.max(OVERSHOOT * self.goal / self.relative);
        let is_close =
            self.relative < NEAR * self.goal && MIN_GAIN_WHEN_NEAR * self.relative < before;
        is_close
            || (MIN_GAIN * self.relative < before
                && (delivered || self.relative > NEAR * self.attainable))
    }
}

impl Systems<'_> {
    /// Corrects the evaluated iterates that miss, and notes those that still do.
    pub fn refine(&self, context: &mut Context, mut iterates: Vec<Iterate>) -> Result<()> {
        iterates.retain(|x| x.goal > 0.0 && x.relative > x.goal);
        // Rounds that give up the low modes do so only for these systems.
        let modes = context.modes;
        self.rounds(context, iterates).map(|()| context.modes = modes)
    }

    fn rounds(&self, context: &mut Context, mut iterates: Vec<Iterate>) -> Result<()> {
        let mut ended = Vec::new();
        while !iterates.is_empty() {
            let stopped = context.space.stopped();
            if stopped || context.budget == 0 {
                let ending = if stopped { Ending::Stopped } else { Ending::IterationLimit };
                return iterates.iter().try_for_each(|x| self.note_miss(context, x, ending));
            }
            ended.extend(iterates.extract_if(.., |x| x.residual_norm == 0.0));
            if !iterates.is_empty() {
                ended.extend(self.round(context, &mut iterates)?);
            }
            ended.drain(..).try_for_each(|x| self.note_miss(context, &x, Ending::Finished))?;
        }
        Ok(())
    }

    /// One correction. Returns the iterates that need no more, or would gain nothing from more.
    fn round(&self, context: &mut Context, iterates: &mut Vec<Iterate>) -> Result<Vec<Iterate>> {
        iterates.iter_mut().for_each(|x| (x.start, x.is_explained) = (x.relative, false));
        let Ok(run) = self.correct(context, iterates)? else {
            return self.reload(context, iterates).map(|()| Vec::new());
        };
        self.evaluate(context, iterates)?;
        let cut_short = run.ending.is_cut_short();
        if cut_short {
            self.step_back(context, iterates)?;
        } else if run.has_gap() {
            self.polish(context, iterates, &run, &run.shifts[0].systems)?;
        }
        let (mut has_stalled, mut systems) = (false, run.shifts[0].systems.iter());
        let ends = |x: &mut Iterate| {
            let system = systems.next().expect("one system for each iterate");
            let before = self.recorded(context, x.source);
            let expected = before * (system.residual + system.lost);
            context.report.system(self.index, x.source.index).iterations += system.iterations;
            // A tail is too small to show in the true residual.
            let adds_tail = context.options.iterates_past_rounding
                && expected <= x.goal
                && x.relative <= NEAR * x.attainable;
            if x.relative < before || adds_tail {
                self.store(context, x, expected);
            }
            if x.relative <= x.goal || cut_short {
                return x.relative <= x.goal;
            }
            let goes_on = x.goes_on(before, expected);
            if x.has_gap() {
                x.aim_at_goal();
            }
            // Only a round in double precision and without modes can show that nothing more is to be had.
            has_stalled |= run.has_gap() && !goes_on;
            !goes_on && !run.has_gap()
        };
        let ended = iterates.extract_if(.., ends).collect();
        if has_stalled {
            if context.modes.take().is_none() {
                context.give_up_single();
            }
            self.reload(context, iterates)?;
        }
        Ok(ended)
    }

    /// Leaves `x + d` in the iterates, rounded as the output will hold it.
    fn correct(&self, context: &mut Context, iterates: &[Iterate]) -> Result<Attempt<Run>> {
        let solutions: Vec<Field> = iterates.iter().map(|x| x.solution).collect();
        let mut fields: Vec<Field> = iterates.iter().map(|x| x.residual).collect();
        let taken = [&fields[..], &solutions].concat();
        fields.extend(context.work_fields().into_iter().filter(|field| !taken.contains(field)));
        context.space.zero(&solutions);
        let scales = iterates.iter().map(|x| x.residual_norm).collect();
        let job = Job {
            problem: Problem {
                sources: iterates.iter().map(|x| (x.residual_norm.recip(), x.residual)).collect(),
                shifts: vec![self.sigma],
                fields,
                solutions: Solutions { fields: vec![solutions], scales, weights: None },
            },
            evidence: Evidence::TrueResiduals,
            trial: WidthTrial::None,
            monitored: Monitored {
                first_rhs: self.sources[0].index,
                scales: iterates.iter().map(|x| x.residual_norm / x.source_norm()).collect(),
            },
            name_shift: &|_| self.name(),
        };
        let restarts = context.modes.filter(|(_, quality)| quality.are_worth_restarts());
        let reach = restarts.map_or(0.0, |(_, quality)| quality.reach());
        let targets = vec![iterates.iter().map(|x| x.reduction.max(reach)).collect()];
        let mut criterion = Tolerances::new(context, targets, true);
        let run = run(context, &job, &mut criterion)?;
        context.report.corrections += iterates.len() as u64;
        context
            .space
            .update(&iterates.iter().map(|x| x.load(Write::Add, x.output)).collect::<Vec<_>>());
        Ok(run)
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
            ensure!(
                findings.ritz_error.is_infinite() || findings.ritz.all_above(zero - self.sigma),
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
