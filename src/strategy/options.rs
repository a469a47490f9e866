//! What the caller has chosen.

#[derive(Clone, Debug)]
pub struct Options {
    pub max_iterations: u64,
    pub check_residuals: bool,
    /// A solve starts from the contents of its outputs.
    pub has_guesses: bool,
    /// A run goes on to its tolerance even where only the iterated residual still falls.
    pub iterates_past_rounding: bool,
    /// `None` lets the cost model choose.
    pub block_width: Option<usize>,
    /// One application, in out-of-cache complex axpys.
    pub operator_cost: f64,
    /// Where the caller expects the spectrum of A.
    pub interval: Option<(f64, f64)>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_iterations: 1_000_000,
            check_residuals: true,
            has_guesses: false,
            iterates_past_rounding: false,
            block_width: None,
            operator_cost: 10.0,
            interval: None,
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
    /// A tolerance is below the unit roundoff of the fields.
    pub is_below_rounding: bool,
}

impl Task {
    pub fn new(n_rhs: usize, n_shifts: usize, summed: bool) -> Self {
        Self { n_rhs, n_shifts, summed, is_below_rounding: false }
    }
}
