//! Residual replacement, after H. A. van der Vorst and Q. Ye, SIAM J. Sci. Comput. 22 (2000) 835.
//!
//! A run in single precision takes its true residual for the iterated one, while their gap is still too
//! small a part of it to disturb the recurrence. A few such applications in double precision stand in
//! for both the first steps in double and the polishing.

use super::forecast::Forecast;
use super::handover::Handover;
use crate::algorithm::state::{Problem, State};
use crate::algorithm::stopping::StoppingCriterion;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::precision::Precision;
use crate::small::{self, Matrix};
use crate::strategy::context::Context;
use crate::strategy::means::Means;
use crate::thresholds::mixed::TYPICAL_GAP;
use crate::thresholds::replacement::*;

pub struct Replacement {
    /// What rounding to single precision puts back into the caller's low modes, for a residual of one.
    mode_noise: f64,
    /// The true residuals, in double precision, of the solutions without their sums in single precision.
    /// There are none before the handover, or once a gap has got out of hand.
    residuals: Vec<Field>,
}

impl Replacement {
    /// For a run that true residuals follow, if replacement suits it.
    pub fn new(
        context: &Context,
        problem: &Problem,
        means: Means,
        forecast: &Forecast,
    ) -> Option<Self> {
        // Other shifts' residuals would no longer be collinear with the replaced one.
        let &[sigma] = &problem.shifts[..] else { return None };
        // Where columns share a Krylov space, C⁻¹ would magnify the gap.
        let are_apart = problem.sources.len() == 1 || means.apart;
        // Early rounding makes a run resolve very low modes twice, so there must be none.
        let condition = (forecast.mismatch.operator_norm + sigma) / (forecast.lowest + sigma);
        let is_suited = (MIN_CONDITION..=MAX_CONDITION).contains(&condition);
        // A replacement moves the Ritz values by more than an interval's check allows for.
        (are_apart && is_suited && context.intervals.is_empty()).then(|| {
            let modes = means.modes.map_or(0, |modes| modes.values.values.len());
            // The roundings of the steps that gain one factor e add up, and all directions get their share.
            let variance = 0.5 * condition.sqrt() * modes as f64 / context.space.dimension;
            Self {
                mode_noise: Precision::Single.roundoff() * variance.sqrt(),
                residuals: Vec::new(),
            }
        })
    }

    /// To be asked before every step in double precision. It waits while rounding would bring the caller's
    /// low modes back, since the run would then have to resolve them.
    pub fn single_suffices(&self, state: &State, criterion: &dyn StoppingCriterion) -> bool {
        self.mode_noise * state.shifts[0].residual() <= MAX_MODE_NOISE * criterion.tightest(1)
    }

    /// Just before the handover. It takes a field for each column from the run.
    pub fn begin(&mut self, space: &mut Space, state: &mut State) -> Result<()> {
        state.update_solutions(space)?;
        self.residuals = state.spare()[..state.solutions.columns()].to_vec();
        state.fields.retain(|field| !self.residuals.contains(field));
        let v = state.lanczos.current.fields.clone();
        space.update(&[Update::set(&self.residuals, v, state.residual_coefficients())]);
        Ok(())
    }

    /// Whether a gap that would matter at the end has become as large a part of its residual as is harmless.
    pub fn is_due(&self, state: &State, criterion: &dyn StoppingCriterion) -> bool {
        let negligible = NEGLIGIBLE_GAP * criterion.tightest(1);
        let mut live = state.shifts[0].systems.iter().filter(|system| system.live);
        !self.residuals.is_empty()
            && live.any(|x| TYPICAL_GAP * x.gap > negligible.max(GAP_PER_RESIDUAL * x.residual))
    }

    pub fn replace(
        &mut self,
        space: &mut Space,
        state: &mut State,
        handover: &Handover,
    ) -> Result<()> {
        state.update_solutions(space)?;
        // Each field of V stays with its column, though the sums that it is now made from have none.
        let separation = space.separation.take();
        let (sums, images) = handover.flush(space, &state.solutions, 0);
        self.subtract_sums(space, state, sums, images);
        let is_replaced = self.renew_block(space, state, sums, images)?;
        space.separation = separation;
        if is_replaced {
            state.couple(space);
            state.shifts[0].close_gap();
        } else {
            self.residuals.clear();
        }
        Ok(())
    }

    /// `R −= (A + σ) sums`
    fn subtract_sums(&self, space: &mut Space, state: &State, sums: &[Field], images: &[Field]) {
        space.apply(sums, images);
        let sigma = state.shifts[0].sigma;
        let subtract = |(column, scale): (usize, &f64)| {
            let terms = [(-scale.recip(), images[column]), (-sigma / scale, sums[column])];
            Update::sum(Write::Add(self.residuals[column]), &terms)
        };
        space.update(
            &state.solutions.scales[0].iter().enumerate().map(subtract).collect::<Vec<_>>(),
        );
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
        let mut gaps =
            squares.iter().zip(rows).map(|(square, row)| square.re.sqrt() / v.lengths[row]);
        let is_safe = gaps.all(|gap| gap <= MAX_GAP_PER_RESIDUAL);
        if is_safe {
            space.convert(new, &stored);
        }
        Ok(is_safe)
    }
}
