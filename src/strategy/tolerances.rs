//! The stopping criterion of a solve: each system iterates to a residual of its own.

use super::context::Context;
use super::means::{Means, Modes};
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::ritz::Ritz;
use crate::algorithm::shift::Shift;
use crate::algorithm::stopping::{Rounding, StoppingCriterion};
use crate::small::largest;
use crate::thresholds::low_modes::SCHEDULE_MARGIN;
use crate::thresholds::mixed::{LEAST_SHARE_BESIDE_GAP, TYPICAL_GAP};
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
    /// While the run goes on, a system ends only at this part of its target. The joint check needs that.
    pub early_share: f64,
    /// A shift without a target ends with those of its own column, and not with the whole run.
    pub ends_by_column: bool,
    pub restart: Option<PlannedRestart>,
}

/// The run is to end early, where inexact low modes come back and must be projected out again.
pub struct PlannedRestart {
    /// The lowest eigenvalue that the modes should have left.
    floor: f64,
    reach: f64,
    /// What the run goes on to if it falls behind.
    full_targets: Vec<Vec<f64>>,
}

impl PlannedRestart {
    /// A run that takes longer than CG's bound has met low modes that the caller's do not cover. A restart
    /// would forget what it has learned of them.
    fn is_overdue(&self, shifts: &[Shift], lanczos: &Lanczos) -> bool {
        let sigma = shifts.iter().map(|shift| shift.sigma).fold(f64::INFINITY, f64::min);
        let root_of_condition = ((lanczos.norm + sigma) / (self.floor + sigma)).sqrt().max(1.0);
        let bound = 0.5 * root_of_condition * (2.0 / self.reach).ln();
        lanczos.steps as f64 > SCHEDULE_MARGIN * bound
    }
}

impl Tolerances {
    pub fn new(
        context: &Context,
        mut targets: Vec<Vec<f64>>,
        means: Means,
        is_verified: bool,
    ) -> Self {
        let restart = means.modes.map(|Modes { floor, reach, .. }| PlannedRestart {
            floor,
            reach,
            full_targets: targets.clone(),
        });
        for target in targets.iter_mut().flatten().filter(|target| **target > 0.0) {
            *target = target.max(means.reach());
        }
        let stops_at_rounding = is_verified && !context.options.iterates_past_rounding;
        Self {
            targets,
            roundoff: context.roundoff(),
            is_verified,
            stops_at_rounding,
            early_share: 1.0,
            ends_by_column: context.options.separates_sources,
            restart,
        }
    }

    /// Whether some shift is iterated far below the rounding of its solution.
    fn wants_tails(&self) -> bool {
        let is_tiny = |&target: &f64| 0.0 < target && target < self.roundoff;
        !self.stops_at_rounding && self.targets.iter().flatten().any(is_tiny)
    }

    /// The iterated residual that leaves a gap its room. The two are nearly orthogonal, but only
    /// true residuals can rely on that.
    fn beside_gap(&self, target: f64, gap: f64) -> f64 {
        if !self.is_verified || gap == 0.0 {
            return ITERATED_SHARE * target - gap;
        }
        // A larger gap is polished anyway, which lowers the iterated residual too.
        let left = (1.0 - (TYPICAL_GAP * gap / target).powi(2)).max(0.0).sqrt();
        ITERATED_SHARE * target * if left > 0.0 { left.max(LEAST_SHARE_BESIDE_GAP) } else { 1.0 }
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
        if let Some(restart) = self.restart.take_if(|restart| restart.is_overdue(shifts, lanczos)) {
            self.targets = restart.full_targets;
        }
        let wants_tails = self.wants_tails();
        let is_done = |shift: &Shift, column: usize, target: f64, share: f64| {
            let system = &shift.systems[column];
            let rounding =
                self.roundoff * (lanczos.norm + shift.sigma.abs()) * system.solution_norm;
            let floor = if self.stops_at_rounding || (target == 0.0 && !wants_tails) {
                STAGNANT_RESIDUAL * rounding
            } else {
                0.0
            };
            let wanted = self.beside_gap(target, system.gap) - system.lost;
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
        // No column leaves a block for a restart that may yet be called off.
        let pending = self.restart.as_ref().filter(|_| !is_over && !self.ends_by_column);
        let targets = pending.map_or(&self.targets, |restart| &restart.full_targets);
        for (shift, targets) in shifts.iter_mut().zip(targets) {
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
