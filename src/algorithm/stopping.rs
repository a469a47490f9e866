//! What the method asks of a stopping criterion.

use super::lanczos::Lanczos;
use super::ritz::Ritz;
use super::shift::Shift;
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::error::Result;

/// What rounding does, or would do, to one system.
pub struct Rounding {
    /// Between its true and its iterated residual.
    pub drift: f64,
    /// By how much x may still grow.
    pub error_norm: f64,
}

pub trait StoppingCriterion {
    /// About the residual that a shift should reach. It may be infinite.
    fn goal(&self, shift: usize) -> f64;

    /// Whether the run goes on until the shift is retired.
    fn is_awaited(&self, _shift: usize) -> bool {
        true
    }

    /// The least goal of so many shifts.
    fn tightest(&self, shifts: usize) -> f64 {
        (0..shifts).map(|shift| self.goal(shift)).fold(f64::INFINITY, f64::min)
    }

    /// Retires the systems that need no more updates.
    fn retire(&mut self, shifts: &mut [Shift], lanczos: &Lanczos, ritz: &Ritz);

    /// The multiple of the tolerance that this rounding takes, given by shift and column.
    fn tolerance_used(
        &self,
        shifts: &[Shift],
        lanczos: &Lanczos,
        rounding: &dyn Fn(usize, usize) -> Rounding,
    ) -> f64;

    /// The solutions are up to date, and the run goes on. There is a spare field for each column.
    fn solutions_updated(
        &mut self,
        _: &mut Space,
        _spare: &[Field],
        _: &[Shift],
        _: &Lanczos,
    ) -> Result<()> {
        Ok(())
    }
}

/// The live shifts that the run waits for, each with its goal.
pub fn awaited<'a>(
    shifts: &'a [Shift],
    criterion: &'a dyn StoppingCriterion,
) -> impl Iterator<Item = (&'a Shift, f64)> {
    let live = shifts.iter().enumerate().filter(|(_, shift)| shift.is_live());
    live.filter(|(index, _)| criterion.is_awaited(*index))
        .map(|(index, shift)| (shift, criterion.goal(index)))
}
