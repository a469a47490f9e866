//! What the Lanczos process learns about the operator in passing.

use crate::error::{Result, ensure};
use crate::field::Precision;

#[derive(Clone, Copy, Default)]
pub struct Health {
    /// An estimate of ‖A‖.
    pub norm: f64,
    /// The largest `|uᴴAv − conj(vᴴAu)|` among the Lanczos vectors of the checked steps.
    pub asymmetry: f64,
    /// The same for one pair per column in every step, which shows a corrupted application.
    pub drift: f64,
    /// The norms of the directions that were dropped, added in quadrature.
    pub dropped: f64,
    /// The largest error of one step in the Lanczos relation, from rounding, reorthogonalising
    /// and deflation.
    pub perturbation: f64,
}

impl Health {
    /// `allowed` is a relative asymmetry that is known to do no harm.
    pub fn check_hermitian(&self, precision: Precision, allowed: f64) -> Result<()> {
        // Even with double fields this passes an operator that works in single precision.
        let rounding = precision.choose(2e-6, 1e-4);
        let excess = self.asymmetry - self.dropped;
        ensure!(
            excess <= self.norm * allowed.max(rounding),
            NotHermitian,
            "the operator is not Hermitian: <u, Av> and <Au, v> differ by {:.1e} of its norm",
            excess / self.norm
        );
        Ok(())
    }

    /// True if the three-term recurrence has broken, so that going on would be in vain.
    pub fn is_disturbed(&self, precision: Precision) -> bool {
        self.drift > self.norm * precision.choose(1e-4, 1e-3)
    }

    /// The relative error of one application, as far as it is above the fields' own rounding.
    /// An inner product sees about `1/√dimension` of an error in a random direction.
    pub fn operator_noise(&self, precision: Precision, dimension: f64) -> f64 {
        let rounding = self.norm * precision.roundoff();
        let early = self.asymmetry - self.dropped - precision.choose(1e4, 1e3) * rounding;
        let excess = early.max(self.drift - precision.choose(100.0, 8.0) * rounding);
        if excess > 0.0 { (4.0 * excess / self.norm * dimension.sqrt()).min(1.0) } else { 0.0 }
    }
}
