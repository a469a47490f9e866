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
    pub gap: f64,
    /// By how much x may still grow.
    pub missing: f64,
}

pub trait StoppingCriterion {
    /// About the residual that a shift must reach, or `None` if it is not waited for.
    fn accuracy(&self, shift: usize) -> Option<f64>;

    /// The least of those for so many shifts, or infinity if none is waited for.
    fn tightest(&self, shifts: usize) -> f64 {
        (0..shifts).filter_map(|shift| self.accuracy(shift)).fold(f64::INFINITY, f64::min)
    }

    /// Retires the systems that need no more updates.
    fn retire(&mut self, shifts: &mut [Shift], lanczos: &Lanczos, ritz: &Ritz);

    /// The multiple of the tolerance that this rounding takes, given by shift and column.
    fn harm(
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

/// The live shifts that the run waits for, each with its accuracy.
pub fn awaited<'a>(
    shifts: &'a [Shift],
    criterion: &'a dyn StoppingCriterion,
) -> impl Iterator<Item = (&'a Shift, f64)> {
    let live = shifts.iter().enumerate().filter(|(_, shift)| shift.is_live());
    live.filter_map(|(index, shift)| Some((shift, criterion.accuracy(index)?)))
}
