//! The stopping criterion of a solve: each system iterates to a residual of its own.

use super::context::Context;
use super::means::Means;
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::ritz::Ritz;
use crate::algorithm::shift::Shift;
use crate::algorithm::stopping::{Rounding, StoppingCriterion, awaited};
use crate::small::largest;
use crate::thresholds::low_modes::MISSED_EIGENVALUE;
use crate::thresholds::residuals::{ITERATED_SHARE, LEAST_ITERATED_SHARE, STAGNANT_RESIDUAL};

pub struct Tolerances {
    /// By shift, then column. 0 is not waited for.
    pub targets: Vec<Vec<f64>>,
    /// Of the solutions' fields.
    pub roundoff: f64,
    /// True residuals follow.
    pub is_verified: bool,
    /// The run ends where those stop following the iterated ones.
    pub stops_at_rounding: bool,
    /// So does a shift without a target.
    pub retires_at_rounding: bool,
    /// While the run goes on, a system ends only at this part of its target. The joint check needs that.
    pub early_share: f64,
    /// A shift without a target ends with those of its own column, and not with the whole run.
    pub ends_by_column: bool,
    /// The run is given up if it meets an eigenvalue far below this, which the low modes should have removed.
    pub floor: Option<f64>,
    pub has_met_missed_modes: bool,
}

impl Tolerances {
    pub fn new(
        context: &Context,
        mut targets: Vec<Vec<f64>>,
        means: Means,
        is_verified: bool,
    ) -> Self {
        // The run ends where inexact low modes come back, and must be projected out again.
        for target in targets.iter_mut().flatten().filter(|target| **target > 0.0) {
            *target = target.max(means.reach());
        }
        let stops_at_rounding = is_verified && !context.options.iterates_past_rounding;
        Self {
            targets,
            roundoff: context.roundoff(),
            is_verified,
            stops_at_rounding,
            retires_at_rounding: context.options.retires_at_rounding,
            early_share: 1.0,
            ends_by_column: context.options.separates_sources,
            floor: None,
            has_met_missed_modes: false,
        }
    }

    /// Only in the first half of the digits. Later the modes themselves come back, and too much would be lost.
    fn shows_missed_modes(&self, shifts: &[Shift]) -> bool {
        let Some(floor) = self.floor else { return false };
        awaited(shifts, self).any(|(shift, accuracy)| {
            shift.residual().powi(2) > accuracy
                && shift.lowest_quotient < MISSED_EIGENVALUE * (floor + shift.sigma)
        })
    }
}

impl StoppingCriterion for Tolerances {
    fn accuracy(&self, shift: usize) -> Option<f64> {
        self.targets[shift].iter().copied().reduce(f64::min).filter(|&target| target > 0.0)
    }

    fn harm(&self, _: &[Shift], _: &Lanczos, rounding: &dyn Fn(usize, usize) -> Rounding) -> f64 {
        // A shift without a tolerance must not end worse than the others.
        let tightest = self.tightest(self.targets.len()).min(1.0);
        largest(self.targets.iter().enumerate().flat_map(|(shift, targets)| {
            let goals =
                targets.iter().map(move |&target| if target > 0.0 { target } else { tightest });
            goals.enumerate().map(move |(column, goal)| rounding(shift, column).gap / goal)
        }))
    }

    fn retire(&mut self, shifts: &mut [Shift], lanczos: &Lanczos, _: &Ritz) {
        if self.shows_missed_modes(shifts) {
            self.has_met_missed_modes = true;
            self.targets.iter_mut().for_each(|targets| targets.fill(0.0));
            return;
        }
        let is_done = |shift: &Shift, column: usize, target: f64, share: f64| {
            let system = &shift.systems[column];
            let rounding =
                self.roundoff * (lanczos.norm + shift.sigma.abs()) * system.solution_norm;
            let stops =
                if target > 0.0 { self.stops_at_rounding } else { self.retires_at_rounding };
            let floor = if stops { STAGNANT_RESIDUAL * rounding } else { 0.0 };
            // Without true residuals, nothing will remove the gap.
            let gap = if self.is_verified { 0.0 } else { system.gap };
            let wanted = ITERATED_SHARE * target - gap - system.lost;
            let wanted = wanted.max(LEAST_ITERATED_SHARE * target);
            system.residual <= (share * wanted).max(floor)
        };
        let is_over = shifts.iter().zip(&self.targets).all(|(shift, targets)| {
            let is_awaited =
                |&(column, &target): &(usize, &f64)| target > 0.0 && shift.systems[column].live;
            let mut awaited = targets.iter().enumerate().filter(is_awaited);
            awaited.all(|(column, &target)| is_done(shift, column, target, 1.0))
        });
        let share = if is_over { 1.0 } else { self.early_share };
        for (shift, targets) in shifts.iter_mut().zip(&self.targets) {
            for (column, &target) in targets.iter().enumerate() {
                if shift.systems[column].live && is_done(shift, column, target, share) {
                    shift.retire(column);
                }
            }
        }
        for column in (0..self.targets[0].len()).filter(|_| self.ends_by_column) {
            let is_awaited = |(shift, targets): (&Shift, &Vec<f64>)| {
                targets[column] > 0.0 && shift.systems[column].live
            };
            if !shifts.iter().zip(&self.targets).any(is_awaited) {
                shifts
                    .iter_mut()
                    .filter(|shift| shift.systems[column].live)
                    .for_each(|shift| shift.retire(column));
            }
        }
    }
}
