//! The caller's low modes U, with their values Λ.
//!
//! Their part of every solution is `U (Λ + σ)⁻¹ Uᴴ b`, and a run solves for the residual that this
//! leaves. Inexact modes leave a drift as well, and let low modes come back once the residual has fallen
//! to its level. So a run ends there, and corrections project again.

pub mod deflation;
pub mod inspection;
mod walk;

/// The eigenvalues Λ.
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
