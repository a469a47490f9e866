//! What all stages of one call share.

use super::modes::inspection::{Quality, inspect};
use super::options::{ModeValues, Options};
use super::plan::Plan;
use super::precision::mismatch::{Mismatch, compare_operators, is_symmetric};
use super::report::{Report, check_intervals, check_mode_values};
use super::verdict::Shortfall;
use crate::algorithm::control::Ending;
use crate::algorithm::guards::diagnosis::check_hermitian;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::error::Result;
use crate::thresholds::mixed::MIN_LIMIT;

pub struct Context<'a> {
    pub space: Space<'a>,
    pub options: &'a Options,
    pub report: &'a mut Report,
    pub plan: Plan,
    /// Where the caller has said that the spectrum lies.
    pub intervals: Vec<(f64, f64)>,
    /// How the single-precision operator compares, as long as it is to be used.
    pub single: Option<Mismatch>,
    /// The caller's low modes, if this call uses them.
    pub modes: Option<(&'a ModeValues, Quality)>,
    /// The iterations that the present block may still make, in all its attempts and corrections.
    pub budget: u64,
    /// Some rank has a monitor.
    pub may_be_stopped: bool,
}

impl<'a> Context<'a> {
    pub fn new(space: Space<'a>, options: &'a Options, report: &'a mut Report, plan: Plan) -> Self {
        Self {
            space,
            options,
            report,
            plan,
            intervals: options.interval.into_iter().collect(),
            single: None,
            modes: None,
            budget: options.max_iterations,
            may_be_stopped: false,
        }
    }

    /// The lowest eigenvalue that the caller expects, or zero.
    pub fn lowest(&self) -> f64 {
        self.intervals.iter().map(|interval| interval.0).reduce(f64::max).unwrap_or(0.0)
    }

    /// The same for what a run has to solve, which lacks the low modes if there are any.
    pub fn lowest_left(&self) -> f64 {
        self.modes.map_or(self.lowest(), |(_, quality)| quality.edge.max(self.lowest()))
    }

    /// Before the first block: checks the caller's low modes, and takes them if they pay. `systems` has
    /// each shift with its tolerance, and `source` is as for `prepare`.
    pub fn adopt_modes(
        &mut self,
        systems: &[(f64, f64)],
        source: Option<(f64, Field)>,
    ) -> Result<()> {
        let (Some(modes), Some(source)) = (&self.options.modes, source) else { return Ok(()) };
        let (sigma, fields) = (
            systems.iter().map(|system| system.0).fold(f64::INFINITY, f64::min),
            self.work_fields(),
        );
        let quality = inspect(&mut self.space, modes, sigma, source, &fields)?;
        // A source that lies within the modes leaves a run without steps, which would not learn ‖A‖.
        self.report.findings.norm = quality.operator_norm;
        // The modes' own rounding would bury a tail.
        let wants_tails = self.options.iterates_past_rounding
            && systems.iter().any(|system| system.1 < self.roundoff());
        self.modes = (!wants_tails && quality.pay(modes, systems)).then_some((modes, quality));
        check_mode_values(modes.range(), &self.intervals, &mut self.report.verdict);
        Ok(())
    }

    /// Before the first block: tries the single-precision operator, if the plan has one. `source` is
    /// any right-hand side with the factor that gives it norm one.
    pub fn prepare(&mut self, source: Option<(f64, Field)>) -> Result<()> {
        if let Some(source) = source.filter(|_| self.plan.is_mixed() && self.budget >= MIN_LIMIT) {
            let fields = self.work_fields();
            self.single = compare_operators(&mut self.space, source, &fields, 0.0)?;
            // A run in double precision will name the fault.
            if self.single.is_some() && !is_symmetric(&mut self.space, &fields)? {
                self.single = None;
            }
        }
        Ok(())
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
    pub fn review(&mut self, source: Option<(f64, Field)>) -> Result<()> {
        let Report { verdict, findings, .. } = &*self.report;
        let is_suspect = verdict.has(Shortfall::InconsistentOperator)
            || (verdict.has(Shortfall::IterationLimit) && findings.suspects_asymmetry);
        if let Some(source) = source.filter(|_| is_suspect) {
            let fields = self.work_fields();
            check_hermitian(&mut self.space, source, &fields, findings.norm)?;
        }
        check_intervals(&self.report.findings, &self.intervals, &mut self.report.verdict);
        Ok(())
    }
}
