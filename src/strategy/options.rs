//! What the caller has chosen.

use crate::algorithm::low_modes::ModeValues;

#[derive(Clone, Debug)]
pub struct Options {
    pub max_iterations: u64,
    pub check_residuals: bool,
    /// One application may check many shifts.
    pub checks_jointly: bool,
    /// A checked solve compares the two precisions' operators only if something goes wrong.
    pub compares_once: bool,
    /// A solve starts from the contents of its outputs.
    pub has_guesses: bool,
    /// A run goes on to its tolerance even where only the iterated residual still falls.
    pub iterates_past_rounding: bool,
    /// A shift of tolerance 0 ends where rounding stops its true residual, and gets no far tail.
    pub retires_at_rounding: bool,
    /// The solution for a source does not depend on the other sources.
    pub separates_sources: bool,
    /// Each complex element is two real ones, and A is real symmetric.
    pub is_real: bool,
    /// `None` lets the cost model choose.
    pub block_width: Option<usize>,
    /// One application, in out-of-cache complex axpys.
    pub operator_cost: f64,
    /// Where the caller expects the spectrum of A.
    pub interval: Option<(f64, f64)>,
    pub modes: Option<ModeValues>,
}

impl Options {
    /// Whether a solve computes true residuals. It must with guesses, and with modes, which may be inexact.
    pub fn checks(&self) -> bool {
        self.check_residuals || self.has_guesses || self.modes.is_some()
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_iterations: 1_000_000,
            check_residuals: true,
            checks_jointly: false,
            compares_once: false,
            has_guesses: false,
            iterates_past_rounding: false,
            retires_at_rounding: false,
            separates_sources: false,
            is_real: false,
            block_width: None,
            operator_cost: 10.0,
            interval: None,
            modes: None,
        }
    }
}

/// The size of a call.
#[derive(Clone, Copy)]
pub struct Task {
    pub n_rhs: usize,
    pub n_shifts: usize,
    /// Only sums over the shifts are wanted.
    pub summed: bool,
}

impl Task {
    pub fn new(n_rhs: usize, n_shifts: usize, summed: bool) -> Self {
        Self { n_rhs, n_shifts, summed }
    }
}
