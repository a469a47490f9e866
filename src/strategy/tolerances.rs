//! The stopping criterion of a solve: each system iterates to a residual of its own.

use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::ritz::Ritz;
use crate::algorithm::shift::Shift;
use crate::algorithm::stopping::{Rounding, StoppingCriterion, awaited};
use crate::small::largest;
use crate::strategy::context::Context;
use crate::strategy::speedups::Speedups;
use crate::thresholds::low_modes::MISSED_EIGENVALUE;
use crate::thresholds::residuals::{ITERATED_SHARE, LEAST_ITERATED_SHARE, STAGNANT_RESIDUAL};

#[derive(Default)]
pub struct Tolerances {
    /// For each shift: whether it is awaited, and the goal of each column.
    pub shifts: Vec<(bool, Vec<f64>)>,
    /// u, of the solutions' fields.
    pub roundoff: f64,
    /// True residuals follow.
    pub is_verified: bool,
    /// Whether a system ends where ‖r‖ is far below u‖A + σ‖‖x‖: if it is awaited, and if it is not.
    pub stops_at_rounding: bool,
    pub retires_at_rounding: bool,
    /// While the run goes on, a system ends only at this part of its goal. The joint check needs that.
    pub early_share: Option<f64>,
    /// A shift that is not awaited ends with those of its own column, and not with the whole run.
    pub ends_by_column: bool,
    /// The run is given up if it meets an eigenvalue far below this, which the low modes should have removed.
    pub lowest: Option<f64>,
    pub has_met_missed_modes: bool,
}

impl Tolerances {
    pub fn new(
        context: &Context,
        mut shifts: Vec<(bool, Vec<f64>)>,
        speedups: Speedups,
        is_verified: bool,
    ) -> Self {
        for goal in shifts.iter_mut().flat_map(|shift| &mut shift.1) {
            *goal = goal.max(speedups.restart_tolerance());
        }
        Self {
            shifts,
            roundoff: context.roundoff(),
            is_verified,
            stops_at_rounding: is_verified && !context.options.iterates_past_rounding,
            retires_at_rounding: context.options.retires_at_rounding,
            ends_by_column: context.options.separates_sources,
            ..Self::default()
        }
    }

    /// Tests only while ‖r‖ > √goal. Later the deflated modes come back anyway, and a new start would lose too much.
    fn shows_missed_modes(&self, shifts: &[Shift]) -> bool {
        let Some(lowest) = self.lowest else { return false };
        awaited(shifts, self).any(|(shift, goal)| {
            shift.residual().powi(2) > goal
                && shift.lowest_quotient < MISSED_EIGENVALUE * (lowest + shift.sigma)
        })
    }
}

impl StoppingCriterion for Tolerances {
    fn goal(&self, shift: usize) -> f64 {
        self.shifts[shift].1.iter().copied().fold(f64::INFINITY, f64::min)
    }

    fn is_awaited(&self, shift: usize) -> bool {
        self.shifts[shift].0 && !self.has_met_missed_modes
    }

    fn tolerance_used(
        &self,
        _: &[Shift],
        _: &Lanczos,
        of: &dyn Fn(usize, usize) -> Rounding,
    ) -> f64 {
        largest(self.shifts.iter().enumerate().flat_map(|(shift, (_, goals))| {
            goals.iter().enumerate().map(move |(column, goal)| of(shift, column).drift / goal)
        }))
    }

    fn retire(&mut self, shifts: &mut [Shift], lanczos: &Lanczos, _: &Ritz) {
        self.has_met_missed_modes |= self.shows_missed_modes(shifts);
        let is_done = |index: usize, shift: &Shift, column: usize, share: f64| {
            let (system, (is_awaited, goals)) = (&shift.systems[column], &self.shifts[index]);
            let rounding =
                self.roundoff * (lanczos.norm + shift.sigma.abs()) * system.solution_norm;
            let stops = if *is_awaited { self.stops_at_rounding } else { self.retires_at_rounding };
            let floor = if stops { STAGNANT_RESIDUAL * rounding } else { 0.0 };
            // Without true residuals, nothing will remove the drift.
            let drift = if self.is_verified { 0.0 } else { system.drift };
            let goal = if *is_awaited { goals[column] } else { 0.0 };
            let wanted = ITERATED_SHARE * goal - drift - system.deflated;
            system.residual <= (share * wanted.max(LEAST_ITERATED_SHARE * goal)).max(floor)
        };
        let has_converged = |column: usize| {
            shifts.iter().enumerate().all(|(index, shift)| {
                !(self.is_awaited(index) && shift.systems[column].live)
                    || is_done(index, shift, column, 1.0)
            })
        };
        let converged: Vec<bool> = (0..self.shifts[0].1.len()).map(has_converged).collect();
        let share = self.early_share.filter(|_| converged.contains(&false)).unwrap_or(1.0);
        for (index, shift) in shifts.iter_mut().enumerate() {
            for (column, &has_converged) in converged.iter().enumerate() {
                let ends = self.ends_by_column && has_converged;
                if shift.systems[column].live && (ends || is_done(index, shift, column, share)) {
                    shift.retire(column);
                }
            }
        }
    }
}
