//! The stopping criterion of a solve: each system iterates to a residual of its own.

use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::ritz::Ritz;
use crate::algorithm::shift::Shift;
use crate::algorithm::stopping::StoppingCriterion;
use crate::thresholds::residuals::{LEAST_SHARE, MARGIN, STAGNATION};

pub struct Tolerances {
    /// By shift, then column. 0 is not waited for.
    pub targets: Vec<Vec<f64>>,
    /// Of the solutions' fields.
    pub roundoff: f64,
    /// True residuals follow, so the run ends where they stop following the iterated ones.
    pub is_verified: bool,
}

impl StoppingCriterion for Tolerances {
    fn accuracy(&self, shift: usize) -> Option<f64> {
        self.targets[shift].iter().copied().reduce(f64::min).filter(|&target| target > 0.0)
    }

    fn retire(&mut self, shifts: &mut [Shift], lanczos: &Lanczos, _: &Ritz) {
        for (shift, targets) in shifts.iter_mut().zip(&self.targets) {
            for (column, &target) in targets.iter().enumerate() {
                let system = &shift.systems[column];
                let rounding =
                    self.roundoff * (lanczos.norm + shift.sigma.abs()) * system.solution_norm;
                let floor =
                    if self.is_verified || target == 0.0 { STAGNATION * rounding } else { 0.0 };
                let wanted = (MARGIN * target - system.lost).max(LEAST_SHARE * target);
                if system.live && system.residual <= wanted.max(floor) {
                    shift.retire(column);
                }
            }
        }
    }
}
