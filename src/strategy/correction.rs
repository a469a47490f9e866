//! True residuals, and the correction of solutions that miss their tolerance.
//!
//! A correction solves `(A + σ) d = r` for the columns that missed. `x + d` replaces x only if its
//! own true residual is smaller, so the outputs are always the best that was found.

use super::context::Context;
use super::run::{Evidence, Job, Run, run};
use super::sources::Source;
use super::tolerances::Tolerances;
use super::verdict::Shortfall;
use super::width::WidthTrial;
use crate::algorithm::control::Ending;
use crate::algorithm::shift::System;
use crate::algorithm::state::Problem;
use crate::algorithm::window::Solutions;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::error::{Result, ensure};
use crate::thresholds::mixed::CORRECTION_AIM;
use crate::thresholds::residuals::{EVALUATION_ROUNDINGS, ROUNDING_LIMIT};
use crate::thresholds::{Thresholds, correction::*};

pub fn name_shift(index: usize, sigma: f64) -> String {
    format!("shift {index} ({sigma:e})")
}

/// One shift of one block.
pub struct Corrector<'a> {
    pub index: usize,
    pub sigma: f64,
    pub tolerance: f64,
    pub sources: &'a [Source],
    pub solutions: &'a [Field],
}

/// One system, scaled by its source's `exact_scale`.
pub struct Iterate {
    source: Source,
    output: Field,
    solution: Field,
    residual: Field,
    /// The norm of the field `residual`.
    residual_norm: f64,
    /// ‖x‖ / ‖b‖
    solution_norm: f64,
    /// Relative to the source, with the rounding of its own evaluation added.
    pub relative: f64,
    /// The relative residual that rounding the solution alone may cause.
    attainable: f64,
    /// What the next correction is to reduce the residual by.
    reduction: f64,
}

impl Iterate {
    /// Whether another round is worth it, after one that started at `before` and iterated down to
    /// `expected`. Sets its reduction.
    fn goes_on(&mut self, before: f64, expected: f64, tolerance: f64) -> bool {
        let delivered = self.relative < MIN_GAIN * expected;
        // `attainable` is a guess from norms. While rounds deliver, they may aim below it.
        let bolder = if delivered { self.reduction.powi(2) } else { TRIAL_REDUCTION };
        let aim = (OVERSHOOT * self.attainable / self.relative).min(bolder);
        self.reduction = aim.max(OVERSHOOT * tolerance / self.relative);
        let is_close =
            self.relative < NEAR * tolerance && MIN_GAIN_WHEN_NEAR * self.relative < before;
        is_close
            || (MIN_GAIN * self.relative < before
                && (delivered || self.relative > NEAR * self.attainable))
    }
}

impl Corrector<'_> {
    fn name(&self) -> String {
        name_shift(self.index, self.sigma)
    }

    /// Forms the residuals of the iterates.
    fn evaluate(&self, context: &mut Context, iterates: &mut [Iterate]) -> Result<()> {
        let solutions: Vec<Field> = iterates.iter().map(|x| x.solution).collect();
        let residuals: Vec<Field> = iterates.iter().map(|x| x.residual).collect();
        context.space.apply(&solutions, &residuals);
        let subtract = |x: &Iterate| {
            let source = (x.source.exact_scale(), x.source.field());
            Update::sum(
                Write::Set(x.residual),
                &[source, (-1.0, x.residual), (-self.sigma, x.solution)],
            )
        };
        let updates: Vec<Update> = iterates.iter().map(subtract).collect();
        let products = [Product::squared_norms(&residuals), Product::squared_norms(&solutions)];
        let [of_residuals, of_solutions] = context.space.measure(&updates, products)?;
        let (roundoff, norm) = (context.roundoff(), context.report.findings.norm);
        for (column, x) in iterates.iter_mut().enumerate() {
            let source_norm = x.source.norm * x.source.exact_scale();
            x.solution_norm = of_solutions[column].re.sqrt() / source_norm;
            x.residual_norm = of_residuals[column].re.sqrt();
            let rounding =
                EVALUATION_ROUNDINGS * roundoff * (1.0 + self.sigma.abs() * x.solution_norm);
            x.relative = x.residual_norm / source_norm + rounding;
            x.attainable = rounding + roundoff * norm * x.solution_norm;
            ensure!(
                x.relative.is_finite(),
                NotFinite,
                "the operator's output or the solution has NaN or infinity, in the residual of {}, \
                 right-hand side {}",
                self.name(),
                x.source.index
            );
        }
        Ok(())
    }

    /// Leaves `x + d` in the iterates, rounded as the output will hold it.
    fn correct(
        &self,
        context: &mut Context,
        iterates: &[Iterate],
        budget: &mut u64,
    ) -> Result<Run> {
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
            first_rhs: self.sources[0].index,
            is_correction: true,
            name_shift: &|_| self.name(),
        };
        let targets = vec![iterates.iter().map(|x| x.reduction).collect()];
        let mut criterion = Tolerances { targets, roundoff: context.roundoff(), is_verified: true };
        let run = run(context, &job, &mut criterion, budget)?;
        context.report.corrections += iterates.len() as u64;
        self.load_outputs(context, iterates, Write::Add);
        Ok(run)
    }

    fn load_outputs(&self, context: &mut Context, iterates: &[Iterate], write: fn(Field) -> Write) {
        let load =
            |x: &Iterate| Update::sum(write(x.solution), &[(x.source.exact_scale(), x.output)]);
        context.space.update(&iterates.iter().map(load).collect::<Vec<_>>());
    }

    /// Evaluates the outputs themselves, and records their residuals.
    fn evaluate_outputs(&self, context: &mut Context) -> Result<Vec<Iterate>> {
        let iterate = |(column, &source): (usize, &Source)| Iterate {
            source,
            output: self.solutions[column],
            solution: Field::Work(column),
            residual: Field::Work(self.sources.len() + column),
            residual_norm: 0.0,
            solution_norm: 0.0,
            relative: 0.0,
            attainable: 0.0,
            reduction: TRIAL_REDUCTION,
        };
        let mut iterates: Vec<Iterate> = self.sources.iter().enumerate().map(iterate).collect();
        self.load_outputs(context, &iterates, Write::Set);
        self.evaluate(context, &mut iterates)?;
        for x in &iterates {
            context.report.system(self.index, x.source.index).true_residual = x.relative;
        }
        Ok(iterates)
    }

    /// Evaluates the caller's guesses, and replaces those that are worse than zero.
    pub fn evaluate_guesses(&self, context: &mut Context) -> Result<Vec<Iterate>> {
        let mut iterates = self.evaluate_outputs(context)?;
        let is_harmful = |x: &&Iterate| {
            x.residual_norm > x.source.norm * x.source.exact_scale() && x.solution_norm > 0.0
        };
        let harmful: Vec<Field> = iterates.iter().filter(is_harmful).map(|x| x.output).collect();
        if !harmful.is_empty() {
            context.space.zero(&harmful);
            iterates = self.evaluate_outputs(context)?;
        }
        for x in &mut iterates {
            x.reduction = CORRECTION_AIM * self.tolerance / x.relative;
            context.report.system(self.index, x.source.index).iterated_residual = x.relative;
        }
        Ok(iterates)
    }

    /// Whether a recorded true residual is above the tolerance.
    pub fn misses(&self, context: &mut Context) -> bool {
        let misses =
            |b: &Source| context.report.system(self.index, b.index).true_residual > self.tolerance;
        self.tolerance > 0.0 && self.sources.iter().any(misses)
    }

    /// Records the true residuals, corrects what it can, and notes what still misses.
    pub fn verify(
        &self,
        context: &mut Context,
        systems: &[System],
        budget: &mut u64,
    ) -> Result<()> {
        let mut iterates = self.evaluate_outputs(context)?;
        for (x, system) in iterates.iter_mut().zip(systems) {
            if system.gap > ROUNDING_LIMIT * x.attainable {
                x.reduction = CORRECTION_AIM * self.tolerance / x.relative;
            }
            let gap = x.relative - SOUND_RESIDUAL * (system.residual + system.lost + system.gap);
            if gap > ROUNDING_LIMIT * x.attainable {
                // The fault that left this gap has moved the Ritz values too.
                let error = &mut context.report.findings.ritz_error;
                *error = error.max(FAULT_PER_GAP * gap / x.solution_norm);
            }
        }
        self.refine(context, iterates, budget)
    }

    /// Corrects the evaluated iterates that miss, and notes those that still do.
    pub fn refine(
        &self,
        context: &mut Context,
        mut iterates: Vec<Iterate>,
        budget: &mut u64,
    ) -> Result<()> {
        iterates.retain(|x| self.tolerance > 0.0 && x.relative > self.tolerance);
        let mut ended = Vec::new();
        while !iterates.is_empty() {
            let stopped = context.space.stopped();
            if stopped || *budget == 0 {
                let ending = if stopped { Ending::Stopped } else { Ending::IterationLimit };
                return iterates.iter().try_for_each(|x| self.note_miss(context, x, ending));
            }
            ended.extend(iterates.extract_if(.., |x| x.residual_norm == 0.0));
            if !iterates.is_empty() {
                ended.extend(self.round(context, &mut iterates, budget)?);
            }
            ended.drain(..).try_for_each(|x| self.note_miss(context, &x, Ending::Finished))?;
        }
        Ok(())
    }

    /// One correction. Returns the iterates that need no more, or would gain nothing from more.
    fn round(
        &self,
        context: &mut Context,
        iterates: &mut Vec<Iterate>,
        budget: &mut u64,
    ) -> Result<Vec<Iterate>> {
        let run = self.correct(context, iterates, budget)?;
        self.evaluate(context, iterates)?;
        let cut_short = matches!(run.ending, Ending::IterationLimit | Ending::Stopped);
        let mut gives_up_single = false;
        let (mut improved, mut systems) = (Vec::new(), run.shifts[0].systems.iter());
        let ends = |x: &mut Iterate| {
            let entry = context.report.system(self.index, x.source.index);
            let system = systems.next().expect("one system for each iterate");
            let before = entry.true_residual;
            let expected = before * (system.residual + system.lost);
            entry.iterations += system.iterations;
            if x.relative < before {
                (entry.true_residual, entry.iterated_residual) = (x.relative, expected);
                let term = (x.source.exact_scale().recip(), x.solution);
                improved.push(Update::sum(Write::Set(x.output), &[term]));
            }
            if x.relative <= self.tolerance || cut_short {
                return x.relative <= self.tolerance;
            }
            // Only a round in double precision can show that nothing more is to be had.
            let goes_on = x.goes_on(before, expected, self.tolerance);
            gives_up_single |= run.was_mixed && !goes_on;
            !goes_on && !run.was_mixed
        };
        let ended = iterates.extract_if(.., ends).collect();
        context.space.update(&improved);
        if gives_up_single {
            context.single = None;
            self.load_outputs(context, iterates, Write::Set);
            self.evaluate(context, iterates)?;
        }
        Ok(ended)
    }

    /// Does nothing for a system that has met its tolerance.
    fn note_miss(&self, context: &mut Context, x: &Iterate, ending: Ending) -> Result<()> {
        let reached = context.report.system(self.index, x.source.index).true_residual;
        if reached <= self.tolerance {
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
        let why = Shortfall::after(ending, reached <= ROUNDING_LIMIT * x.attainable);
        context.note_miss(why, &self.name(), x.source.index, reached, self.tolerance);
        Ok(())
    }
}
