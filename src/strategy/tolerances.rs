//! The stopping criterion of a solve: each system iterates to a residual of its own.

use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::ritz::Ritz;
use crate::algorithm::shift::Shift;
use crate::algorithm::stopping::{Rounding, StoppingCriterion};
use crate::small::largest;
use crate::thresholds::mixed::{LEAST_SHARE_BESIDE_GAP, TYPICAL_GAP};
use crate::thresholds::residuals::{ITERATED_SHARE, LEAST_ITERATED_SHARE, STAGNANT_RESIDUAL};

pub struct Tolerances {
    /// By shift, then column. 0 is not waited for.
    pub targets: Vec<Vec<f64>>,
    /// Of the solutions' fields.
    pub roundoff: f64,
    /// True residuals follow, so the run ends where they stop following the iterated ones.
    pub is_verified: bool,
}

impl Tolerances {
    /// The iterated residual that leaves a gap its room. The two are nearly orthogonal, but only
    /// true residuals can rely on that.
    fn beside_gap(&self, target: f64, gap: f64) -> f64 {
        if !self.is_verified || gap == 0.0 {
            return ITERATED_SHARE * target - gap;
        }
        let left = (1.0 - (TYPICAL_GAP * gap / target).powi(2)).max(0.0).sqrt();
        ITERATED_SHARE * target * left.max(LEAST_SHARE_BESIDE_GAP)
    }
}

impl StoppingCriterion for Tolerances {
    fn accuracy(&self, shift: usize) -> Option<f64> {
        self.targets[shift].iter().copied().reduce(f64::min).filter(|&target| target > 0.0)
    }

    fn harm(&self, _: &[Shift], _: &Lanczos, rounding: &dyn Fn(usize, usize) -> Rounding) -> f64 {
        largest(self.targets.iter().enumerate().flat_map(|(shift, targets)| {
            let awaited = targets.iter().enumerate().filter(|(_, target)| **target > 0.0);
            awaited.map(move |(column, target)| rounding(shift, column).gap / target)
        }))
    }

    fn retire(&mut self, shifts: &mut [Shift], lanczos: &Lanczos, _: &Ritz) {
        for (shift, targets) in shifts.iter_mut().zip(&self.targets) {
            for (column, &target) in targets.iter().enumerate() {
                let system = &shift.systems[column];
                let rounding =
                    self.roundoff * (lanczos.norm + shift.sigma.abs()) * system.solution_norm;
                let rounding = if target == 0.0 { rounding.max(system.gap) } else { rounding };
                let floor = if self.is_verified || target == 0.0 {
                    STAGNANT_RESIDUAL * rounding
                } else {
                    0.0
                };
                let wanted = self.beside_gap(target, system.gap) - system.lost;
                let wanted = wanted.max(LEAST_ITERATED_SHARE * target);
                if system.live && system.residual <= wanted.max(floor) {
                    shift.retire(column);
                }
            }
        }
    }
}
