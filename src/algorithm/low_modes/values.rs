//! The eigenvalues Λ of the caller's low modes.

#[derive(Clone, Debug)]
pub struct ModeValues {
    /// Not empty.
    pub values: Vec<f64>,
    /// The fields are those of the second, single-precision layout.
    pub in_single: bool,
}

impl ModeValues {
    pub fn range(&self) -> (f64, f64) {
        self.values
            .iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| (low.min(x), high.max(x)))
    }
}
