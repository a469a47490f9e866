//! What all stages of one call share.

use super::options::Options;
use super::plan::Plan;
use super::report::Report;
use super::verdict::Shortfall;
use crate::algorithm::guards::diagnosis::check_hermitian;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::error::Result;

pub struct Context<'a> {
    pub space: Space<'a>,
    pub options: &'a Options,
    pub report: &'a mut Report,
    pub plan: Plan,
}

impl Context<'_> {
    pub fn work_fields(&self) -> Vec<Field> {
        (0..self.plan.fields).map(Field::Work).collect()
    }

    /// Of the caller's fields.
    pub fn roundoff(&self) -> f64 {
        self.space.precision.roundoff()
    }

    pub fn zero_outputs(&mut self) {
        self.space.zero(&(0..self.report.systems.len()).map(Field::Output).collect::<Vec<_>>());
    }

    /// Notes a system whose residual misses its tolerance.
    pub fn note_miss(
        &mut self,
        why: Shortfall,
        shift: &str,
        rhs: usize,
        reached: f64,
        tolerance: f64,
    ) {
        self.report.verdict.note(why, reached / tolerance, || {
            format!("{shift}, right-hand side {rhs} has residual {reached:.3e} for tolerance {tolerance:.3e}")
        });
    }

    /// After the last block: looks for a cause behind the shortfalls, and holds the Ritz values to
    /// the intervals. `source` is any right-hand side with the factor that gives it norm one.
    pub fn review(&mut self, source: Option<(f64, Field)>, intervals: &[(f64, f64)]) -> Result<()> {
        let Report { verdict, findings, .. } = &*self.report;
        let is_suspect = verdict.has(Shortfall::InconsistentOperator)
            || (verdict.has(Shortfall::IterationLimit) && findings.suspects_asymmetry);
        if let Some(source) = source.filter(|_| is_suspect) {
            let fields = self.work_fields();
            check_hermitian(&mut self.space, source, &fields, findings.norm)?;
        }
        intervals.iter().for_each(|&interval| self.report.check_interval(interval));
        Ok(())
    }
}
