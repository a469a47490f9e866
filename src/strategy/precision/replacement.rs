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
    /// The part of all directions that the caller's low modes make up.
    mode_share: f64,
    /// The true residuals, in double precision, of the solutions without their sums in single precision.
    /// There are none before the handover, or once a gap has got out of hand.
    residuals: Vec<Field>,
}

/// Of A + σ, for a run with one shift.
fn condition(forecast: &Forecast, state: &State) -> f64 {
    let sigma = state.shifts[0].sigma;
    (forecast.norm(state) + sigma) / (forecast.lowest + sigma)
}

impl Replacement {
    /// For a run that true residuals follow, if its shape allows replacement.
    pub fn new(context: &Context, problem: &Problem, means: Means) -> Option<Self> {
        // Where columns share a Krylov space, C⁻¹ would magnify the gap.
        let are_apart = problem.sources.len() == 1 || means.apart;
        let modes = means.modes.map_or(0, |modes| modes.values.values.len());
        // Other shifts' residuals would no longer be collinear with the replaced one. And a replacement moves the
        // Ritz values by more than an interval's check allows for.
        (are_apart && problem.shifts.len() == 1 && context.intervals.is_empty()).then(|| Self {
            mode_share: modes as f64 / context.space.dimension,
            residuals: Vec::new(),
        })
    }

    /// Early rounding makes a run resolve very low modes twice, so there must be none.
    pub fn suits(forecast: &Forecast, state: &State) -> bool {
        (MIN_CONDITION..=MAX_CONDITION).contains(&condition(forecast, state))
    }

    /// To be asked before every step in double precision. It waits while rounding would bring the caller's
    /// low modes back, since the run would then have to resolve them.
    pub fn single_suffices(
        &self,
        forecast: &Forecast,
        state: &State,
        criterion: &dyn StoppingCriterion,
    ) -> bool {
        // The roundings of the √κ / 2 steps that gain one factor e add up, and all directions get their share.
        let variance = 0.5 * condition(forecast, state).sqrt() * self.mode_share;
        let noise = Precision::Single.roundoff() * variance.sqrt() * state.shifts[0].residual();
        noise <= MAX_MODE_NOISE * criterion.tightest(1)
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
