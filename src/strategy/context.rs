//! What all stages of one call share.

use super::budget::Budget;
use super::options::Options;
use super::plan::Plan;
use super::pool::Pool;
use super::report::Report;
use super::speedups::Speedups;
use crate::algorithm::control::{Ending, Findings};
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::callbacks::{Callback, dsbcg_log_fn};
use crate::thresholds::residuals::TAIL_TOLERANCE;

pub struct Context<'a> {
    pub space: Space<'a>,
    pub options: &'a Options,
    /// For the caller. No decision on what to compute depends on it.
    pub report: &'a mut Report,
    pub findings: Findings,
    pub plan: Plan,
    /// Where the caller has said that the spectrum lies.
    pub intervals: Vec<(f64, f64)>,
    /// Those that were chosen, less any that has spoiled a run since.
    pub speedups: Speedups,
    /// The single-precision operator is in use, and has not been compared with the other yet.
    pub owes_comparison: bool,
    /// Of the present block.
    pub first_rhs: usize,
    pub budget: Budget,
    pub logger: Callback<dsbcg_log_fn>,
}

impl<'a> Context<'a> {
    pub fn new(space: Space<'a>, options: &'a Options, report: &'a mut Report, plan: Plan) -> Self {
        let (limit, is_shared) = (options.max_iterations, !options.separates_sources);
        Self {
            space,
            options,
            report,
            findings: Findings::default(),
            plan,
            intervals: options.interval.into_iter().collect(),
            speedups: Speedups::default(),
            owes_comparison: false,
            first_rhs: 0,
            budget: Budget { limit, is_shared, spent: Default::default() },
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

    /// `discarded` are the steps of a run that must be made again.
    pub fn give_up_single(&mut self, discarded: u64, reason: &str) {
        self.speedups.single = None;
        let cost = format!("with {discarded} steps discarded");
        self.log(|| format!("precision: double from here on, {cost}, since {reason}"));
    }

    /// Why no more iterations may be made for a right-hand side.
    pub fn interruption(&self, rhs: usize) -> Option<Ending> {
        let limit = self.budget.is_spent(rhs).then_some(Ending::IterationLimit);
        if self.space.stopped() { Some(Ending::Stopped) } else { limit }
    }

    /// All work fields in the caller's precision.
    pub fn pool(&self) -> Pool {
        Pool::new(Field::Work, self.plan.fields)
    }

    /// The field for the result of one shift or function, and one right-hand side.
    pub fn output(&self, row: usize, rhs: usize) -> Field {
        let index = row * self.report.n_rhs + rhs;
        if self.plan.staged_outputs > 0 {
            Field::Work(self.plan.fields + index)
        } else {
            Field::Output(index)
        }
    }

    /// u, of the caller's fields.
    pub fn roundoff(&self) -> f64 {
        self.space.precision.roundoff()
    }

    /// Whether a tolerance asks for the parts of a solution that are far below its rounding.
    pub fn wants_tails(&self, tolerance: f64) -> bool {
        self.options.iterates_past_rounding && tolerance < TAIL_TOLERANCE * self.roundoff()
    }

    /// A run that is told to iterate past rounding may meet its limit there. Its result is then as
    /// good as that of a run which had ended by itself.
    pub fn ending_past_rounding(&self, ending: Ending, is_at_rounding: bool) -> Ending {
        let is_excused = self.options.iterates_past_rounding && is_at_rounding;
        if is_excused && ending == Ending::IterationLimit { Ending::Finished } else { ending }
    }
}
