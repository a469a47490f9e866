//! True residuals, and the correction of solutions that miss their tolerance.
//!
//! A correction solves `(A + σ) d = r` for the columns that missed. `x + d` replaces x only if its
//! own true residual is smaller, so the outputs are always the best that was found.

use super::Context;
use super::run::{Ending, Run, Start};
use super::schedule::Probation;
use super::shifted::{Tolerances, name_shift};
use super::sources::Source;
use super::window::Sink;
use crate::error::{Result, ensure};
use crate::field::{Field, Product, Update, Write};

/// A round that gains less than this has met the rounding in the residual itself.
const MIN_GAIN: f64 = 1.5;
/// The first round asks for this reduction, to find out cheaply whether it gains at all.
const PROBE_REDUCTION: f64 = 0.2;

/// One shift of one block.
pub struct Corrector<'a> {
    pub index: usize,
    pub shift: f64,
    pub tolerance: f64,
    pub sources: &'a [Source],
    pub solutions: &'a [Field],
}

/// One system, scaled by its source's `exact_scale`.
struct Trial {
    source: Source,
    output: Field,
    solution: Field,
    residual: Field,
    /// The norm of the field `residual`.
    residual_norm: f64,
    /// Relative to the source, with the rounding of its own evaluation added.
    relative: f64,
    /// The relative residual that rounding the solution alone may cause.
    attainable: f64,
    /// What the next correction is to reduce the residual by.
    reduction: f64,
}

impl Trial {
    /// Whether another round is worth it, after one that started at `before` and iterated down to
    /// `expected`. Sets its reduction.
    fn goes_on(&mut self, before: f64, expected: f64, tolerance: f64) -> bool {
        let delivered = self.relative < MIN_GAIN * expected;
        // `attainable` is a guess from norms. While rounds deliver, they may aim below it.
        let bolder = if delivered { self.reduction.powi(2) } else { PROBE_REDUCTION };
        let aim = (0.3 * self.attainable / self.relative).min(bolder);
        self.reduction = aim.max(0.3 * tolerance / self.relative);
        let is_close = self.relative < 2.0 * tolerance && 1.05 * self.relative < before;
        is_close
            || (MIN_GAIN * self.relative < before
                && (delivered || self.relative > 2.0 * self.attainable))
    }
}

impl Corrector<'_> {
    /// Forms the residuals of the trial solutions.
    fn evaluate(&self, context: &mut Context, trials: &mut [Trial]) -> Result<()> {
        let solutions: Vec<Field> = trials.iter().map(|trial| trial.solution).collect();
        let residuals: Vec<Field> = trials.iter().map(|trial| trial.residual).collect();
        context.space.apply(&solutions, &residuals);
        let subtract = |trial: &Trial| {
            let source = (trial.source.exact_scale(), trial.source.field());
            let terms = [source, (-1.0, trial.residual), (-self.shift, trial.solution)];
            Update::sum(Write::Set(trial.residual), &terms)
        };
        let updates: Vec<Update> = trials.iter().map(subtract).collect();
        let products = [Product::squared_norms(&residuals), Product::squared_norms(&solutions)];
        let squares = context.space.measure(&updates, &products)?;
        for (column, trial) in trials.iter_mut().enumerate() {
            let source_norm = trial.source.norm * trial.source.exact_scale();
            let solution_norm = squares[1][column].re.sqrt() / source_norm;
            trial.residual_norm = squares[0][column].re.sqrt();
            let rounding = context.roundoff() * (1.0 + self.shift.abs() * solution_norm);
            trial.relative = trial.residual_norm / source_norm + 2.0 * rounding;
            trial.attainable =
                2.0 * rounding + context.roundoff() * context.report.norm * solution_norm;
            ensure!(
                trial.relative.is_finite(),
                NotFinite,
                "the operator's output or the solution has NaN or infinity, in the residual of {}, \
                 right-hand side {}",
                name_shift(self.index, self.shift),
                trial.source.index
            );
        }
        Ok(())
    }

    /// Leaves `x + d` in the trial solutions, rounded as the output will hold it.
    fn correct(&self, context: &mut Context, trials: &[Trial], budget: &mut u64) -> Result<Run> {
        let solutions: Vec<Field> = trials.iter().map(|trial| trial.solution).collect();
        let mut fields: Vec<Field> = trials.iter().map(|trial| trial.residual).collect();
        let taken = [&fields[..], &solutions].concat();
        fields.extend(context.work_fields().into_iter().filter(|field| !taken.contains(field)));
        let zero = |&field: &Field| Update::sum(Write::Set(field), &[]);
        context.space.update(&solutions.iter().map(zero).collect::<Vec<_>>());

        let mut goal = Tolerances {
            targets: vec![trials.iter().map(|trial| trial.reduction).collect()],
            roundoff: context.roundoff(),
            stops_at_rounding: true,
        };
        let start = Start {
            columns: trials
                .iter()
                .map(|trial| (trial.residual_norm.recip(), trial.residual))
                .collect(),
            shifts: &[self.shift],
            fields: &fields,
            first_rhs: self.sources[0].index,
            probation: Probation::Off,
            lowest: 0.0,
        };
        let scales: Vec<f64> = trials.iter().map(|trial| trial.residual_norm).collect();
        let sink = Sink::Each { outputs: &[solutions], scales: &scales };
        let run = Run::iterate(context, &start, &mut goal, &sink, budget)?;
        run.check_definite(|_| name_shift(self.index, self.shift))?;
        context.report.corrections += trials.len() as u64;
        self.load_outputs(context, trials, Write::Add);
        Ok(run)
    }

    fn load_outputs(&self, context: &mut Context, trials: &[Trial], write: fn(Field) -> Write) {
        let load = |trial: &Trial| {
            Update::sum(write(trial.solution), &[(trial.source.exact_scale(), trial.output)])
        };
        context.space.update(&trials.iter().map(load).collect::<Vec<_>>());
    }

    /// Evaluates the outputs themselves, and records their residuals.
    fn evaluate_outputs(&self, context: &mut Context, trials: &mut [Trial]) -> Result<()> {
        self.load_outputs(context, trials, Write::Set);
        self.evaluate(context, trials)?;
        for trial in trials {
            context.report.system(self.index, trial.source.index).true_residual = trial.relative;
        }
        Ok(())
    }

    fn misses(&self, trial: &Trial) -> bool {
        self.tolerance > 0.0 && trial.relative > self.tolerance
    }

    /// Records the true residuals and corrects what it can. Returns how its last round ended.
    pub fn verify(&self, context: &mut Context, budget: &mut u64) -> Result<Ending> {
        let width = self.sources.len();
        let trial = |(column, &source): (usize, &Source)| Trial {
            source,
            output: self.solutions[column],
            solution: Field::Work(column),
            residual: Field::Work(width + column),
            residual_norm: 0.0,
            relative: 0.0,
            attainable: 0.0,
            reduction: PROBE_REDUCTION,
        };
        let mut trials: Vec<Trial> = self.sources.iter().enumerate().map(trial).collect();
        self.evaluate_outputs(context, &mut trials)?;

        loop {
            trials.retain(|trial| self.misses(trial) && trial.residual_norm > 0.0);
            if trials.is_empty() {
                break;
            } else if context.space.stopped() {
                return Ok(Ending::Stopped);
            } else if *budget == 0 {
                return Ok(Ending::IterationLimit);
            }
            let run = self.correct(context, &trials, budget)?;
            self.evaluate(context, &mut trials)?;
            let mut improved = Vec::new();
            let mut systems = run.shifts[0].systems.iter();
            let cut_short = matches!(run.ending, Ending::IterationLimit | Ending::Stopped);
            trials.retain_mut(|trial| {
                let entry = context.report.system(self.index, trial.source.index);
                let before = entry.true_residual;
                let system = systems.next().expect("one system for each trial");
                entry.iterations += system.iterations;
                let expected = before * (system.residual + system.lost);
                if trial.relative < before {
                    entry.true_residual = trial.relative;
                    entry.iterated_residual = expected;
                    let term = (trial.source.exact_scale().recip(), trial.solution);
                    improved.push(Update::sum(Write::Set(trial.output), &[term]));
                }
                trial.goes_on(before, expected, self.tolerance)
            });
            context.space.update(&improved);
            if cut_short {
                return Ok(run.ending);
            }
        }
        self.check_not_singular(context)?;
        Ok(Ending::Finished)
    }

    /// Rounding may leave a zero eigenvalue just above zero, where no pivot shows it.
    fn check_not_singular(&self, context: &mut Context) -> Result<()> {
        let report = &mut *context.report;
        let mut residuals =
            self.sources.iter().map(|b| report.system(self.index, b.index).true_residual);
        let missed = self.tolerance > 0.0 && residuals.any(|residual| residual > self.tolerance);
        let precision = context.space.precision();
        let zero = precision.choose(32.0, 2.0) * precision.roundoff() * report.norm;
        ensure!(
            !missed || report.ritz.all_above(zero - self.shift),
            NotPositiveDefinite,
            "A + shift is singular to working precision for {}",
            name_shift(self.index, self.shift)
        );
        Ok(())
    }
}
