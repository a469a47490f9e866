//! What a call found out, for the getters.

use super::verdict::{Shortfall, Verdict};
use crate::algorithm::control::Findings;
use crate::error::{Result, try_vec};
use std::ffi::CStr;

#[derive(Clone, Copy, Default)]
pub struct SystemReport {
    pub iterations: u64,
    pub iterated_residual: f64,
    /// NaN where none was computed.
    pub true_residual: f64,
}

#[derive(Default)]
pub struct Report {
    pub n_rhs: usize,
    /// One for each output: by shift, or by rational function, then by right-hand side.
    pub systems: Vec<SystemReport>,
    pub corrections: u64,
    /// The low modes that were used, and the cause if the caller's were not.
    pub modes: usize,
    pub why_no_modes: Option<&'static CStr>,
    pub findings: Findings,
    pub verdict: Verdict,
}

impl Report {
    pub fn new(n_rhs: usize, outputs: usize) -> Result<Self> {
        let mut systems = try_vec(outputs, "the results of the systems")?;
        let unknown =
            SystemReport { iterations: 0, iterated_residual: f64::NAN, true_residual: f64::NAN };
        systems.resize(outputs, unknown);
        Ok(Self { n_rhs, systems, ..Self::default() })
    }

    pub fn system(&mut self, shift: usize, rhs: usize) -> &mut SystemReport {
        &mut self.systems[shift * self.n_rhs + rhs]
    }

    /// The output of a zero right-hand side is exact.
    pub fn record_zero_source(&mut self, rhs: usize) {
        let column = self.systems.iter_mut().skip(rhs).step_by(self.n_rhs);
        column.for_each(|system| *system = SystemReport::default());
    }
}

/// Ritz values lie inside the spectrum, so one outside an interval proves an eigenvalue there.
pub fn check_intervals(findings: &Findings, intervals: &[(f64, f64)], verdict: &mut Verdict) {
    let (ritz, slack) = (&findings.ritz, findings.ritz_error + f64::MIN_POSITIVE);
    let is_cut_short = verdict.has(Shortfall::IterationLimit) || verdict.has(Shortfall::Stopped);
    let is_left = |&&(low, high): &&(f64, f64)| {
        // A whole run that single precision left in doubt about a positive end was repeated in double.
        let doubt = if low > 0.0 && !is_cut_short { 0.0 } else { findings.single_ritz_error };
        slack.is_finite()
            && !(ritz.all_above(low - slack - doubt)
                && (high.is_infinite()
                    || ritz.all_below(high + slack + findings.single_ritz_error)))
    };
    if let Some((low, high)) = intervals.iter().find(is_left)
        && let Some((lowest, highest)) = ritz.range()
    {
        verdict.note(Shortfall::OutsideInterval, highest - lowest, || {
            format!(
                "the Ritz values span [{lowest:.6e}, {highest:.6e}], which leaves the \
                 approximation's interval [{low:.6e}, {high:.6e}]"
            )
        });
    }
}

/// Low modes never show among the Ritz values, so their own values are held to the intervals.
pub fn check_mode_values(
    (lowest, highest): (f64, f64),
    intervals: &[(f64, f64)],
    verdict: &mut Verdict,
) {
    if let Some((low, high)) = intervals.iter().find(|&&(low, high)| lowest < low || highest > high)
    {
        verdict.note(Shortfall::OutsideInterval, f64::INFINITY, || {
            format!("the values of the low modes span [{lowest:.6e}, {highest:.6e}], which leaves the interval [{low:.6e}, {high:.6e}]")
        });
    }
}
