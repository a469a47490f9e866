//! What all stages of one call share.

use super::options::Options;
use super::plan::Plan;
use super::report::{Report, check_intervals};
use super::verdict::Shortfall;
use crate::algorithm::control::Ending;
use crate::algorithm::guards::diagnosis::check_hermitian;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::callbacks::{Callback, dsbcg_log_fn};
use crate::error::Result;
use crate::precision::Precision;

pub struct Context<'a> {
    pub space: Space<'a>,
    pub options: &'a Options,
    pub report: &'a mut Report,
    pub plan: Plan,
    /// Where the caller has said that the spectrum lies.
    pub intervals: Vec<(f64, f64)>,
    /// The single-precision operator is in use, and has not been compared with the other yet.
    pub owes_comparison: bool,
    /// Single precision has spoiled a run, so the rest of the call does without it.
    pub single_has_failed: bool,
    /// The iterations that the present block may still make, in all its attempts and corrections.
    pub budget: u64,
    pub logger: Callback<dsbcg_log_fn>,
}

impl<'a> Context<'a> {
    pub fn new(space: Space<'a>, options: &'a Options, report: &'a mut Report, plan: Plan) -> Self {
        Self {
            space,
            options,
            report,
            plan,
            intervals: options.interval.into_iter().collect(),
            owes_comparison: false,
            single_has_failed: false,
            budget: options.max_iterations,
            logger: Callback::default(),
        }
    }

    /// The lowest eigenvalue that the caller expects, or zero.
    pub fn lowest(&self) -> f64 {
        self.intervals.iter().map(|interval| interval.0).reduce(f64::max).unwrap_or(0.0)
    }

    /// The line is made only if someone listens.
    pub fn log(&self, line: impl FnOnce() -> String) {
        self.logger.write(line);
    }

    pub fn give_up_single(&mut self, reason: &str) {
        self.single_has_failed = true;
        self.log(|| format!("precision: double from here on, since {reason}"));
    }

    /// Why no more iterations may be made.
    pub fn interruption(&self) -> Option<Ending> {
        let limit = (self.budget == 0).then_some(Ending::IterationLimit);
        if self.space.stopped() { Some(Ending::Stopped) } else { limit }
    }

    pub fn work_fields(&self) -> Vec<Field> {
        (0..self.plan.fields).map(Field::Work).collect()
    }

    /// Of the caller's fields.
    pub fn roundoff(&self) -> f64 {
        self.space.precision.roundoff()
    }

    /// A run that is told to iterate past rounding may meet its limit there. Its result is then as
    /// good as that of a run which had ended by itself.
    pub fn ending_past_rounding(&self, ending: Ending, is_at_rounding: bool) -> Ending {
        let is_excused = self.options.iterates_past_rounding && is_at_rounding;
        if is_excused && ending == Ending::IterationLimit { Ending::Finished } else { ending }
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
    /// the intervals.
    pub fn review(&mut self, probe: (f64, Field)) -> Result<()> {
        let Report { verdict, findings, systems, .. } = &*self.report;
        // Single precision's rounding can hide from a run an asymmetry that ruins it.
        let is_ruined = self.space.precision == Precision::Single
            && findings.norm > 0.0
            && systems.iter().any(|system| system.iterated_residual > 1.0);
        let is_suspect = verdict.has(Shortfall::InconsistentOperator)
            || (verdict.has(Shortfall::IterationLimit)
                && (findings.suspects_asymmetry || is_ruined));
        if is_suspect {
            let fields = self.work_fields();
            check_hermitian(&mut self.space, probe, &fields, findings.norm)?;
        }
        check_intervals(&self.report.findings, &self.intervals, &mut self.report.verdict);
        Ok(())
    }
}
