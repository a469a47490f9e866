//! The stopping criterion of a solve: each system iterates to a residual of its own.

use super::options::Options;
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::ritz::Ritz;
use crate::algorithm::shift::Shift;
use crate::algorithm::stopping::{Rounding, StoppingCriterion, awaited};
use crate::small::largest;
use crate::thresholds::low_modes::MISSED_EIGENVALUE;
use crate::thresholds::residuals::{ITERATED_SHARE, LEAST_ITERATED_SHARE, STAGNANT_RESIDUAL};

pub struct Tolerances<'a> {
    options: &'a Options,
    /// For each shift: whether it is awaited, and the goal of each column.
    shifts: Vec<(bool, Vec<f64>)>,
    /// u, of the solutions' fields.
    roundoff: f64,
    /// While the run goes on, a system ends only at this part of its goal. The joint check needs that.
    pub early_share: Option<f64>,
    /// The run is given up if it meets an eigenvalue far below this, which the low modes should have removed.
    pub lowest: Option<f64>,
    pub has_met_missed_modes: bool,
}

impl<'a> Tolerances<'a> {
    pub fn new(options: &'a Options, shifts: Vec<(bool, Vec<f64>)>, roundoff: f64) -> Self {
        let (early_share, lowest, has_met_missed_modes) = Default::default();
        Self { options, shifts, roundoff, early_share, lowest, has_met_missed_modes }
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

impl StoppingCriterion for Tolerances<'_> {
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
        let (options, is_verified) = (self.options, self.options.checks());
        let stops_at_rounding = is_verified && !options.iterates_past_rounding;
        let is_done = |index: usize, shift: &Shift, column: usize, share: f64| {
            let (system, (is_awaited, goals)) = (&shift.systems[column], &self.shifts[index]);
            let rounding =
                self.roundoff * (lanczos.norm + shift.sigma.abs()) * system.solution_norm;
            let stops = if *is_awaited { stops_at_rounding } else { options.retires_at_rounding };
            let floor = if stops { STAGNANT_RESIDUAL * rounding } else { 0.0 };
            // Without true residuals, nothing will remove the drift.
            let drift = if is_verified { 0.0 } else { system.drift };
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
                // With separate sources, a shift that is not awaited ends with its own column.
                let ends = options.separates_sources && has_converged;
                if shift.systems[column].live && (ends || is_done(index, shift, column, share)) {
                    shift.retire(column);
                }
            }
        }
    }
}
