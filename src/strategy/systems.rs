//! The systems of one shift and one block of right-hand sides, and their true residuals.

use super::context::Context;
use super::means::tightest;
use super::sources::Source;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::error::{Result, ensure};
use crate::thresholds::correction::CORRECTION_AIM;
use crate::thresholds::residuals::{EVALUATION_ROUNDINGS, ROUNDING_LIMIT};

#[derive(Clone)]
pub struct Systems<'a> {
    pub index: usize,
    pub sigma: f64,
    pub tolerance: f64,
    /// The tolerance. For one of 0, the tightest of the others if a lower shift has one, since one run for all
    /// would then get there. Otherwise 0.
    pub goal: f64,
    pub sources: &'a [Source],
    pub outputs: Vec<Field>,
}

/// One system in work fields, scaled by its source's `exact_scale`.
#[derive(Clone, Copy)]
pub struct Iterate {
    pub source: Source,
    pub output: Field,
    pub solution: Field,
    pub residual: Field,
    /// The norm of the field `residual`.
    pub residual_norm: f64,
    /// ‖x‖ / ‖b‖
    pub solution_norm: f64,
    /// Relative to the source, with the rounding of its own evaluation added.
    pub relative: f64,
    /// The relative residual that rounding the solution alone may cause.
    pub attainable: f64,
    /// The relative residual to reach, or 0.
    pub goal: f64,
    /// The relative residual from which the last run started.
    pub start: f64,
    /// The gap of that run explains the residual, so the operator is not in doubt.
    pub is_explained: bool,
    /// What the next correction is to reduce the residual by.
    pub reduction: f64,
}

impl Iterate {
    pub fn source_norm(&self) -> f64 {
        self.source.norm * self.source.exact_scale()
    }

    pub fn misses(&self) -> bool {
        self.goal > 0.0 && self.relative > self.goal
    }

    pub fn aim_at_goal(&mut self) {
        self.reduction = CORRECTION_AIM * self.goal / self.relative;
    }

    /// Whether the residual is a gap far above rounding, which can be solved for in one go.
    pub fn has_gap(&self) -> bool {
        self.is_explained && self.relative > ROUNDING_LIMIT * self.attainable
    }

    /// Takes the place of its earlier self, and returns that.
    pub fn replace_in(self, iterates: &mut [Self]) -> Self {
        let same = iterates.iter_mut().find(|other| other.output == self.output);
        std::mem::replace(same.expect("one of the iterates"), self)
    }

    /// Writes a field of the caller's scale to the solution.
    pub fn load(&self, write: fn(Field) -> Write, field: Field) -> Update {
        Update::sum(write(self.solution), &[(self.source.exact_scale(), field)])
    }
}

impl<'a> Systems<'a> {
    pub fn of_all_shifts(
        context: &Context,
        sources: &'a [Source],
        shifts: &[f64],
        tolerances: &[f64],
    ) -> Vec<Self> {
        let awaited = shifts.iter().zip(tolerances).filter(|(_, tolerance)| **tolerance > 0.0);
        let lowest = awaited.map(|(&sigma, _)| sigma).fold(f64::INFINITY, f64::min);
        let tightest = tightest(tolerances.iter().copied());
        let one = |(index, (&sigma, &tolerance))| {
            let goal = if tolerance == 0.0 && sigma >= lowest { tightest } else { tolerance };
            Self {
                index,
                sigma,
                tolerance,
                goal,
                sources,
                outputs: context.outputs(index, sources),
            }
        };
        shifts.iter().zip(tolerances).enumerate().map(one).collect()
    }

    pub fn name(&self) -> String {
        format!("shift {} ({:e})", self.index, self.sigma)
    }

    /// The true residual of what the output holds.
    pub fn recorded(&self, context: &mut Context, source: Source) -> f64 {
        context.report.system(self.index, source.index).true_residual
    }

    /// Forms the residuals of the iterates.
    pub fn evaluate(&self, context: &mut Context, iterates: &mut [Iterate]) -> Result<()> {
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
            x.solution_norm = of_solutions[column].re.sqrt() / x.source_norm();
            x.residual_norm = of_residuals[column].re.sqrt();
            let rounding =
                EVALUATION_ROUNDINGS * roundoff * (1.0 + self.sigma.abs() * x.solution_norm);
            x.relative = x.residual_norm / x.source_norm() + rounding;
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

    /// Sets the iterates back to what the outputs hold.
    pub fn reload(&self, context: &mut Context, iterates: &mut [Iterate]) -> Result<()> {
        let loads = iterates.iter().map(|x| x.load(Write::Set, x.output));
        context.space.update(&loads.collect::<Vec<_>>());
        self.evaluate(context, iterates)
    }

    /// Evaluates one solution for each source, in the first two blocks of the work fields.
    pub fn evaluate_fields(&self, context: &mut Context, fields: &[Field]) -> Result<Vec<Iterate>> {
        let iterate = |(column, &source): (usize, &Source)| Iterate {
            source,
            output: self.outputs[column],
            solution: Field::Work(column),
            residual: Field::Work(self.sources.len() + column),
            residual_norm: 0.0,
            solution_norm: 0.0,
            relative: 0.0,
            attainable: 0.0,
            goal: self.goal,
            start: 1.0,
            is_explained: false,
            reduction: 1.0,
        };
        let mut iterates: Vec<Iterate> = self.sources.iter().enumerate().map(iterate).collect();
        let loads = iterates.iter().zip(fields).map(|(x, &field)| x.load(Write::Set, field));
        context.space.update(&loads.collect::<Vec<_>>());
        self.evaluate(context, &mut iterates)?;
        Ok(iterates)
    }

    /// Evaluates the outputs themselves, and records their residuals.
    pub fn evaluate_outputs(&self, context: &mut Context) -> Result<Vec<Iterate>> {
        let iterates = self.evaluate_fields(context, &self.outputs)?;
        for x in &iterates {
            context.report.system(self.index, x.source.index).true_residual = x.relative;
        }
        Ok(iterates)
    }

    /// Makes an iterate the output.
    pub fn store(&self, context: &mut Context, x: &Iterate, iterated_residual: f64) {
        let entry = context.report.system(self.index, x.source.index);
        (entry.true_residual, entry.iterated_residual) = (x.relative, iterated_residual);
        let term = (x.source.exact_scale().recip(), x.solution);
        context.space.update(&[Update::sum(Write::Set(x.output), &[term])]);
    }

    pub fn keep_if_better(&self, context: &mut Context, x: &Iterate, iterated_residual: f64) {
        if x.relative < self.recorded(context, x.source) {
            self.store(context, x, iterated_residual);
        }
    }

    /// Sets the iterate's output to zero.
    pub fn forget(&self, context: &mut Context, x: &Iterate) {
        context.space.zero(&[x.output]);
        let entry = context.report.system(self.index, x.source.index);
        (entry.true_residual, entry.iterated_residual) = (1.0, 1.0);
    }

    /// CG's residual does not fall in every step, so a run that was cut short can end above the
    /// output's. The two residuals are orthogonal, so a point between them is below both. This moves
    /// such an iterate there, so that a solve which is resumed always advances.
    pub fn step_back(&self, context: &mut Context, iterates: &mut [Iterate]) -> Result<()> {
        for x in iterates {
            let before = self.recorded(context, x.source);
            if x.relative >= before {
                let part = (1.0 + (x.relative / before).powi(2)).recip();
                let terms = [(part, x.solution), ((1.0 - part) * x.source.exact_scale(), x.output)];
                context.space.update(&[Update::sum(Write::Set(x.solution), &terms)]);
                self.evaluate(context, std::slice::from_mut(x))?;
            }
        }
        Ok(())
    }
}
