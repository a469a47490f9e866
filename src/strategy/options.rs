//! What the caller has chosen.

#[derive(Clone, Debug)]
pub struct Options {
    pub max_iterations: u64,
    pub check_residuals: bool,
    /// A solve starts from the contents of its outputs.
    pub has_guesses: bool,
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
}
