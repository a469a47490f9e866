//! The ways in which a call can fall short, ranked by severity, and the status that follows.

use super::targets::Target;
use crate::algorithm::control::{Ending, Findings};
use crate::error::{Error, Kind, Result};
use std::collections::BTreeMap;

/// From the mildest to the worst. The worst of a call decides its status, and any error is worse.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Shortfall {
    /// The outputs are what was asked for.
    OutsideInterval,
    /// They are as good as the fields allow.
    Rounding,
    /// They are as good as the operator allows, which may be far from right.
    InconsistentOperator,
    /// They are unfinished.
    IterationLimit,
    /// Some may not even be started.
    Stopped,
}

impl Shortfall {
    /// Why an output missed its tolerance. `is_rounding` says that rounding alone explains it.
    pub fn after(ending: Ending, is_rounding: bool) -> Self {
        match ending {
            Ending::Stopped => Self::Stopped,
            Ending::IterationLimit => Self::IterationLimit,
            _ if is_rounding => Self::Rounding,
            _ => Self::InconsistentOperator,
        }
    }

    fn describe(self, limit: u64, detail: &str) -> Error {
        let (kind, cause) = match self {
            Self::OutsideInterval => {
                (Kind::OutsideInterval, "the spectrum is not where it was said to be")
            }
            Self::Rounding => {
                (Kind::ToleranceNotReached, "progress ended at the accuracy of the fields")
            }
            Self::InconsistentOperator => (
                Kind::ToleranceNotReached,
                "the operator gave inconsistent results, or has less accuracy than the fields",
            ),
            Self::IterationLimit => {
                (Kind::IterationLimit, &*format!("the limit of {limit} iterations was reached"))
            }
            Self::Stopped => (Kind::Stopped, "the monitor stopped the solve"),
        };
        Error { kind, message: format!("{cause}: {detail}"), code: 0 }
    }
}

/// The worst case of each shortfall in a call: by what factor it missed, and its description.
#[derive(Default)]
pub struct Verdict(BTreeMap<Shortfall, (f64, String)>);

impl Verdict {
    pub fn note(&mut self, shortfall: Shortfall, excess: f64, detail: impl FnOnce() -> String) {
        if self.0.get(&shortfall).is_none_or(|worst| excess > worst.0) {
            self.0.insert(shortfall, (excess, detail()));
        }
    }

    /// For a system whose residual misses its tolerance.
    pub fn note_miss(&mut self, why: Shortfall, target: &Target, rhs: usize, reached: f64) {
        let (shift, tolerance) = (target.name(), target.goal);
        self.note(why, reached / tolerance, || {
            format!("{shift}, right-hand side {rhs} has residual {reached:.3e} for tolerance {tolerance:.3e}")
        });
    }

    /// For estimates of eigenvalues, which are named by `what`.
    pub fn note_outside(
        &mut self,
        what: &str,
        (lowest, highest): (f64, f64),
        (low, high): (f64, f64),
    ) {
        self.note(Shortfall::OutsideInterval, -lowest, || {
            format!("the {what} span [{lowest:.6e}, {highest:.6e}], which leaves the interval [{low:.6e}, {high:.6e}]")
        });
    }

    pub fn has(&self, shortfall: Shortfall) -> bool {
        self.0.contains_key(&shortfall)
    }

    /// The error if there is one, else the worst shortfall. The message names the others too.
    pub fn conclude(&self, outcome: Result<()>, iteration_limit: u64) -> Result<()> {
        let own =
            self.0.iter().rev().map(|(why, (_, detail))| why.describe(iteration_limit, detail));
        let all = outcome.err().into_iter().chain(own);
        let joined = all.reduce(|worst, other| {
            let name = other.kind.name().to_string_lossy();
            Error { message: format!("{worst}; also {name}: {other}"), ..worst }
        });
        joined.map_or(Ok(()), Err)
    }
}

/// Ritz values lie inside the spectrum, so one outside an interval proves an eigenvalue there.
pub fn check_ritz_values(findings: &Findings, intervals: &[(f64, f64)], verdict: &mut Verdict) {
    let (ritz, slack) = (&findings.ritz, findings.ritz_error + f64::MIN_POSITIVE);
    let is_cut_short = verdict.has(Shortfall::IterationLimit) || verdict.has(Shortfall::Stopped);
    let holds = |(low, high): (f64, f64)| {
        // A whole run that single precision left in doubt about a positive end was repeated in double.
        let doubt = if low > 0.0 && !is_cut_short { 0.0 } else { findings.single_ritz_error };
        ritz.all_above(low - slack - doubt)
            && (high.is_infinite() || ritz.all_below(high + slack + findings.single_ritz_error))
    };
    if let Some(&interval) =
        intervals.iter().find(|&&interval| slack.is_finite() && !holds(interval))
        && let Some(range) = ritz.range()
    {
        verdict.note_outside("Ritz values", range, interval);
    }
}
