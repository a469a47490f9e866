//! Residual replacement, after H. A. van der Vorst and Q. Ye, SIAM J. Sci. Comput. 22 (2000) 835.
//!
//! A run in single precision takes its true residual for the iterated one, while their drift is still too
//! small a part of it to disturb the recurrence. A few such applications in double precision stand in
//! for both the first steps in double and the polishing.

use super::handover::Handover;
use crate::algorithm::state::State;
use crate::algorithm::stopping::StoppingCriterion;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::small::{self, Matrix};
use crate::thresholds::mixed::TYPICAL_DRIFT;
use crate::thresholds::replacement::*;

pub struct Replacement {
    /// The true residuals, in double precision, of the solutions without their sums in single precision.
    residuals: Vec<Field>,
}

impl Replacement {
    /// Just before the handover of a run with one shift and separate sources. It takes a field for each column.
    pub fn begin(space: &mut Space, state: &mut State) -> Result<Self> {
        state.update_solutions(space)?;
        let residuals = state.spare()[..state.solutions.columns()].to_vec();
        state.fields.retain(|field| !residuals.contains(field));
        let v = state.lanczos.current.fields.clone();
        space.update(&[Update::set(&residuals, v, state.residual_coefficients())]);
        Ok(Self { residuals })
    }

    /// Whether a drift that would matter at the end has become as large a part of its residual as is harmless.
    pub fn is_due(&self, state: &State, criterion: &dyn StoppingCriterion) -> bool {
        let negligible = NEGLIGIBLE_DRIFT * criterion.tightest(1);
        let mut live = state.shifts[0].systems.iter().filter(|system| system.live);
        live.any(|x| TYPICAL_DRIFT * x.drift > negligible.max(DRIFT_PER_RESIDUAL * x.residual))
    }

    /// `None` if the drift has grown too large to be replaced, now or later.
    pub fn replace(
        self,
        space: &mut Space,
        state: &mut State,
        handover: &Handover,
    ) -> Result<Option<Self>> {
        state.update_solutions(space)?;
        // Each field of V stays with its column, though the sums that it is now made from have none.
        let separation = space.separation.take();
        let (sums, images) = handover.flush(space, &state.solutions, 0);
        // R −= (A + σ) sums
        space.apply(sums, images);
        let (sigma, scales) = (state.shifts[0].sigma, &state.solutions.scales[0]);
        let subtract = |k: usize| {
            let terms = [(-scales[k].recip(), images[k]), (-sigma / scales[k], sums[k])];
            Update::sum(Write::Add(self.residuals[k]), &terms)
        };
        space.update(&(0..sums.len()).map(subtract).collect::<Vec<_>>());
        let is_replaced = self.renew_block(space, state, sums, images)?;
        space.separation = separation;
        if is_replaced {
            state.use_two_term_form(space);
            state.shifts[0].reset_drift();
        }
        Ok(is_replaced.then_some(self))
    }

    /// `V = R C⁻¹`, by way of the free fields `old` and `new`. It leaves V alone, and says so, if that would
    /// change it too much: CG can stall for good on a residual that its directions know nothing of.
    fn renew_block(
        &self,
        space: &mut Space,
        state: &State,
        old: &[Field],
        new: &[Field],
    ) -> Result<bool> {
        let (v, coefficients) = (&state.lanczos.current, state.residual_coefficients());
        let (mut rows, mut updates) = (Vec::new(), Vec::new());
        for (column, &residual) in coefficients.column_iter().zip(&self.residuals) {
            // A live column's residual is a multiple of one field of V.
            if let Some(row) = column.iter().position(|&factor| factor != 0.0.into()) {
                let factor = Matrix::from_element(1, 1, column[row].inv());
                updates.push(Update::set(&[new[rows.len()]], vec![residual], factor));
                rows.push(row);
            }
        }
        space.update(&updates);
        let stored: Vec<Field> = rows.iter().map(|&row| v.fields[row]).collect();
        let (old, new) = (&old[..rows.len()], &new[..rows.len()]);

        space.convert(&stored, old);
        let subtract = |(&old, &new)| Update::sum(Write::Add(old), &[(-1.0, new)]);
        let updates: Vec<Update> = old.iter().zip(new).map(subtract).collect();
        let [squares] = space.measure(&updates, [Product::squared_norms(old)])?;
        let step = state.lanczos.steps;
        ensure!(
            small::is_finite(&squares),
            NotFinite,
            "the operator's output has NaN or infinity, or overflows, after iteration {step}"
        );
        let mut drifts =
            squares.iter().zip(rows).map(|(square, row)| square.re.sqrt() / v.lengths[row]);
        let is_safe = drifts.all(|drift| drift <= MAX_DRIFT_PER_RESIDUAL);
        if is_safe {
            space.convert(new, &stored);
        }
        Ok(is_safe)
    }
}
