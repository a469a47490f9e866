//! When neighbouring Lanczos blocks must be measured against each other.
//!
//! Taking α from `A V_k` alone saves memory traffic and half an inner product, but hands the overlap
//! `E_k = V_{k-1}ᴴ V_k β_k` on as `E_{k+1} = −β_k⁻ᴴ E_kᴴ β_kᴴ + rounding`. For one column that keeps
//! its size. In a block it can grow exponentially, so the recurrence is simulated, and the true
//! overlap is measured and removed whenever the simulated one has grown.

use crate::small::{Matrix, largest, solve_adjoint};
use crate::thresholds::lanczos::TOLERATED_OVERLAP;
use num_complex::Complex64;

#[derive(Default)]
pub struct OrthogonalityEstimate {
    overlap: Option<Matrix>,
    seed: u32,
}

impl OrthogonalityEstimate {
    /// Goes from E_k to E_{k+1}, and says whether to measure that. `removed` says that this step
    /// removes E_k. After the first call β_k is upper triangular.
    pub fn advance(&mut self, beta: &Matrix, removed: bool) -> bool {
        let width = beta.nrows();
        if width == 1 {
            return false;
        }
        // Pseudo-random signs stand in for rounding, the same on every rank.
        let mut next = Matrix::from_fn(width, width, |_, _| {
            self.seed = self.seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            if self.seed >> 31 == 0 { Complex64::ONE } else { -Complex64::ONE }
        });
        if let Some(overlap) = self.overlap.take().filter(|_| !removed) {
            next -= solve_adjoint(beta, (beta * overlap).adjoint());
        }
        let grown = largest(next.iter().map(|entry| entry.norm())) > TOLERATED_OVERLAP;
        self.overlap = Some(next);
        grown
    }
}
