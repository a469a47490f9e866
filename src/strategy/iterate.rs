//! A solution that is being refined, and its true residual.

use super::context::Context;
use super::pool::Pool;
use super::sources::Source;
use super::targets::Target;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::error::{Result, ensure};
use crate::thresholds::residuals::{EVALUATION_ROUNDINGS, ROUNDING_LIMIT};

/// One system in work fields, scaled by its source's `exact_scale`. Its output holds the best x so far.
#[derive(Clone, Copy)]
pub struct Iterate {
    pub target: Target,
    pub source: Source,
    pub solution: Field,
    pub residual: Field,
    /// The norm of the field `residual`.
    pub residual_norm: f64,
    /// ‖x‖ / ‖b‖
    pub solution_norm: f64,
    /// ‖b − (A + σ) x‖ / ‖b‖, with the rounding of its evaluation added. Infinite if the fields hold something else.
    pub relative: f64,
    /// The same for the output.
    pub best: f64,
    /// About u‖A + σ‖‖x‖ / ‖b‖, the relative residual that rounding x alone may cause.
    pub attainable: f64,
    /// The last run's estimate of its drift explains the residual, so the operator is not in doubt.
    pub is_explained: bool,
    /// The factor by which the next restart is to reduce the residual. It is one once restarts have stalled.
    pub aim: f64,
}

/// What forming a residual rounds, relative to the source.
pub fn evaluation_rounding(context: &Context, sigma: f64, solution_norm: f64) -> f64 {
    EVALUATION_ROUNDINGS * context.roundoff() * (1.0 + sigma.abs() * solution_norm)
}

impl Iterate {
    /// Evaluates the `solutions` of one shift, in two fields each from the pool.
    pub fn of_all(
        context: &mut Context,
        target: Target,
        sources: &[Source],
        solutions: &[Field],
        pool: &mut Pool,
    ) -> Result<Vec<Self>> {
        let iterate = |&source: &Source| {
            let [solution, residual] = pool.take_array();
            Self {
                target,
                source,
                solution,
                residual,
                residual_norm: 0.0,
                solution_norm: 0.0,
                relative: f64::INFINITY,
                best: f64::INFINITY,
                attainable: 0.0,
                is_explained: false,
                aim: 1.0,
            }
        };
        let mut iterates: Vec<Self> = sources.iter().map(iterate).collect();
        let loads = iterates.iter().zip(solutions).map(|(x, &field)| x.load(Write::Set, field));
        context.space.update(&loads.collect::<Vec<_>>());
        evaluate(context, &mut iterates.iter_mut().collect::<Vec<_>>())?;
        Ok(iterates)
    }

    pub fn output(&self, context: &Context) -> Field {
        context.output(self.target.index, self.source.index)
    }

    /// ‖b‖, as it is scaled here.
    pub fn source_norm(&self) -> f64 {
        self.source.norm * self.source.exact_scale()
    }

    pub fn misses(&self) -> bool {
        self.relative > self.target.goal
    }

    pub fn may_go_on(&self, context: &Context) -> bool {
        context.interruption(self.source.index).is_none()
    }

    /// Whether the residual is a drift far above rounding, which one correction can remove.
    pub fn has_drift(&self) -> bool {
        self.is_explained && self.relative > ROUNDING_LIMIT * self.attainable
    }

    /// Writes a field of the caller's scale to the solution.
    pub fn load(&self, write: fn(Field) -> Write, field: Field) -> Update {
        Update::sum(write(self.solution), &[(self.source.exact_scale(), field)])
    }

    /// Takes note that the output holds this iterate.
    pub fn note_as_best(&mut self, context: &mut Context, iterated: f64) {
        self.best = self.relative;
        context.report.set_residuals(self.target.index, self.source.index, self.best, iterated);
    }

    /// Makes it the output.
    pub fn store(&mut self, context: &mut Context, iterated_residual: f64) {
        let term = (self.source.exact_scale().recip(), self.solution);
        context.space.update(&[Update::sum(Write::Set(self.output(context)), &[term])]);
        self.note_as_best(context, iterated_residual);
    }

    /// Sets the output to zero, whose residual is b.
    pub fn zero_output(&mut self, context: &mut Context) {
        context.space.zero(&[self.output(context)]);
        self.best = 1.0;
        context.report.set_residuals(self.target.index, self.source.index, 1.0, 1.0);
    }
}

/// Forms the true residuals, in one application of the operator to all iterates.
pub fn evaluate(context: &mut Context, iterates: &mut [&mut Iterate]) -> Result<()> {
    if iterates.is_empty() {
        return Ok(());
    }
    let (solutions, residuals): (Vec<Field>, Vec<Field>) =
        iterates.iter().map(|x| (x.solution, x.residual)).unzip();
    context.space.apply(&solutions, &residuals);
    let subtract = |x: &&mut Iterate| {
        let b = (x.source.exact_scale(), x.source.field);
        Update::sum(Write::Set(x.residual), &[b, (-1.0, x.residual), (-x.target.sigma, x.solution)])
    };
    let updates: Vec<Update> = iterates.iter().map(subtract).collect();
    let products = [Product::squared_norms(&residuals), Product::squared_norms(&solutions)];
    let [of_residuals, of_solutions] = context.space.measure(&updates, products)?;
    for (column, x) in iterates.iter_mut().enumerate() {
        x.solution_norm = of_solutions[column].re.sqrt() / x.source_norm();
        x.residual_norm = of_residuals[column].re.sqrt();
        let rounding = evaluation_rounding(context, x.target.sigma, x.solution_norm);
        x.relative = x.residual_norm / x.source_norm() + rounding;
        x.attainable = rounding + context.roundoff() * context.findings.norm * x.solution_norm;
        ensure!(
            x.relative.is_finite(),
            NotFinite,
            "the operator's output or the solution has NaN or infinity, in the residual of {}, \
             right-hand side {}",
            x.target.name(),
            x.source.index
        );
    }
    Ok(())
}

/// Sets the iterates that are worse than their outputs back to those.
pub fn reload(context: &mut Context, iterates: &mut [&mut Iterate]) -> Result<()> {
    let mut worse = those(iterates, |x| x.relative > x.best);
    let loads: Vec<Update> = worse.iter().map(|x| x.load(Write::Set, x.output(context))).collect();
    context.space.update(&loads);
    evaluate(context, &mut worse)?;
    worse.into_iter().for_each(|x| x.best = x.relative);
    Ok(())
}

pub fn those<'a>(
    all: &'a mut [&mut Iterate],
    test: impl Fn(&Iterate) -> bool,
) -> Vec<&'a mut Iterate> {
    all.iter_mut().map(|x| &mut **x).filter(|x| test(x)).collect()
}
