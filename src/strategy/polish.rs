//! Removes a gap that is mostly high modes, by conjugate residuals on each column.
//!
//! That method has the least residual in the Krylov space. On such a gap it takes several times fewer
//! steps than CG, which spends its effort on the low modes, where the solution is right already.

use super::context::Context;
use super::means::Means;
use super::run::Run;
use super::systems::{Iterate, Systems};
use crate::algorithm::shift::System;
use crate::backend::engine::mixed::in_single;
use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Progress;
use crate::error::{Result, ensure};
use crate::small::largest;
use crate::thresholds::correction::{CORRECTION_AIM, MIN_GAIN, TRIAL_REDUCTION};
use crate::thresholds::polishing::*;

/// `(A + σ) d = r` for one residual of norm one. Images are those of `(A + σ) / scale`.
struct Column {
    /// Gets the correction times `weight`.
    d: Field,
    weight: f64,
    r: Field,
    p: Field,
    image_of_p: Field,
    image_of_r: Field,
    /// ⟨r, image of r⟩ in the last step, or infinity before the first.
    energy: f64,
    residual: f64,
    target: f64,
    /// The norm of the residual at the start, over that of the right-hand side.
    size: f64,
    steps: u64,
    /// The residual when the steps were last a power of two.
    reviewed: f64,
}

/// How long a round may go on before it has reached its target.
#[derive(Clone, Copy)]
pub enum Patience {
    Steps(u64),
    /// While the residual falls fast enough for the target to be in sight, as one of high modes does.
    WhileFast,
}

impl Column {
    /// To be asked once after each step.
    fn goes_on(&mut self, patience: Patience) -> bool {
        self.residual > self.target
            && match patience {
                Patience::Steps(most) => self.steps < most,
                Patience::WhileFast if self.steps.is_power_of_two() => {
                    let before = std::mem::replace(&mut self.reviewed, self.residual);
                    let doublings = (GUESS_HORIZON / self.steps).ilog2() as i32;
                    let forecast = self.residual * (self.residual / before).powi(doublings);
                    self.steps < FIRST_REVIEW || forecast <= self.target
                }
                Patience::WhileFast => true,
            }
    }
}

fn each(columns: &[&mut Column], field: fn(&Column) -> Field) -> Vec<Field> {
    columns.iter().map(|column| field(column)).collect()
}

impl Systems<'_> {
    /// One step on the open columns. One whose operator proves indefinite is left as it is.
    fn polishing_step(
        &self,
        context: &mut Context,
        open: &mut [&mut Column],
        scale: f64,
    ) -> Result<()> {
        let (space, sigma) = (&mut context.space, self.sigma);
        let (r, images) = (each(open, |c| c.r), each(open, |c| c.image_of_r));
        space.apply(&r, &images);
        let products = [Product::new(Shape::RealDiagonal, &r, &images), Product::squared_norms(&r)];
        let [energies, squares] = space.measure(&[], products)?;
        let mut updates = Vec::new();
        for (k, c) in open.iter_mut().enumerate() {
            let energy = (energies[k].re + sigma * squares[k].re) / scale;
            ensure!(
                energy.is_finite(),
                NotFinite,
                "the operator's output has NaN or infinity: out[{k}]"
            );
            let (beta, terms) = (energy / c.energy, 1 + usize::from(c.steps > 0));
            let image = [(scale.recip(), c.image_of_r), (sigma / scale, c.r), (beta, c.image_of_p)];
            updates.push(Update::sum(Write::Set(c.p), &[(1.0, c.r), (beta, c.p)][..terms]));
            updates.push(Update::sum(Write::Set(c.image_of_p), &image[..=terms]));
            c.energy = energy;
        }
        let images = each(open, |c| c.image_of_p);
        let [lengths] = space.measure(&updates, [Product::squared_norms(&images)])?;
        updates.clear();
        for (k, c) in open.iter_mut().enumerate() {
            let alpha = c.energy / lengths[k].re;
            c.steps += 1;
            if alpha.is_normal() && alpha > 0.0 {
                updates.push(Update::sum(Write::Add(c.d), &[(alpha * c.weight, c.p)]));
                updates.push(Update::sum(Write::Add(c.r), &[(-alpha, c.image_of_p)]));
                c.residual = (squares[k].re - alpha * c.energy).max(0.0).sqrt();
            } else {
                c.target = f64::INFINITY;
            }
        }
        space.update(&updates);
        Ok(())
    }

    /// Adds a correction to each iterate, in single precision if there is any.
    fn polishing_round(
        &self,
        context: &mut Context,
        iterates: &[Iterate],
        patience: Patience,
        means: Means,
    ) -> Result<()> {
        let single = means.single_in(context);
        let norm =
            context.report.findings.norm.max(single.map_or(0.0, |single| single.operator_norm));
        // Before any run the norm is not known, but only single precision needs it.
        let scale = if norm > 0.0 { norm + self.sigma.abs() } else { 1.0 };
        let is_single = single.is_some();
        let residuals: Vec<Field> = iterates.iter().map(|x| x.residual).collect();
        let normalize = |x: &Iterate| {
            // A residual of zero can miss its goal by the rounding of its evaluation. Its column ends in one step.
            let factor = if x.residual_norm > 0.0 { x.residual_norm.recip() } else { 0.0 };
            Update::sum(Write::Set(x.residual), &[(factor, x.residual)])
        };
        context.space.update(&iterates.iter().map(normalize).collect::<Vec<_>>());
        let column = |(k, x): (usize, &Iterate)| {
            let spare = |i: usize| Field::Work(2 * self.sources.len() + 3 * k + i);
            let ([d, r, p, image_of_p, image_of_r], weight) = match is_single {
                true => ([0, 1, 2, 3, 4].map(|i| Field::Single(5 * k + i)), 1.0),
                false => (
                    [x.solution, x.residual, spare(0), spare(1), spare(2)],
                    x.residual_norm / scale,
                ),
            };
            // Near rounding, only a trial shows whether anything is to be gained.
            let most = if x.has_gap() { MAX_REDUCTION } else { TRIAL_REDUCTION };
            let target = (CORRECTION_AIM * x.goal / x.relative).max(most);
            let size = x.residual_norm / x.source_norm();
            Column {
                d,
                weight,
                r,
                p,
                image_of_p,
                image_of_r,
                energy: f64::INFINITY,
                residual: 1.0,
                target,
                size,
                steps: 0,
                reviewed: 1.0,
            }
        };
        let mut columns: Vec<Column> = iterates.iter().enumerate().map(column).collect();
        let mut open: Vec<&mut Column> = columns.iter_mut().collect();
        let corrections = each(&open, |c| c.d);
        if is_single {
            context.space.convert(&residuals, &each(&open, |c| c.r));
            context.space.zero(&corrections);
        }

        while !open.is_empty() && context.interruption().is_none() {
            self.polishing_step(context, &mut open, scale)
                .map_err(|error| if is_single { in_single(error) } else { error })?;
            context.budget -= 1;
            context.space.report(|| Progress {
                first_rhs: self.sources[0].index,
                block_width: open.len(),
                live_shifts: 1,
                residual: largest(open.iter().map(|c| c.size * c.residual)),
            });
            open.retain_mut(|c| c.goes_on(patience));
        }

        if is_single {
            context.space.convert(&corrections, &residuals);
            let add = |x: &Iterate| {
                Update::sum(Write::Add(x.solution), &[(x.residual_norm / scale, x.residual)])
            };
            context.space.update(&iterates.iter().map(add).collect::<Vec<_>>());
        }
        for (x, column) in iterates.iter().zip(&columns) {
            context.report.system(self.index, x.source.index).iterations += column.steps;
        }
        context.report.corrections += iterates.len() as u64;
        Ok(())
    }

    /// One round, after which the iterates are evaluated.
    pub fn polish_once(
        &self,
        context: &mut Context,
        iterates: &mut [Iterate],
        patience: Patience,
        means: Means,
    ) -> Result<()> {
        let worst = |iterates: &[Iterate]| largest(iterates.iter().map(|x| x.relative));
        let (budget, before) = (context.budget, worst(iterates));
        self.polishing_round(context, iterates, patience, means)?;
        self.evaluate(context, iterates)?;
        context.log(|| {
            let (steps, after) = (budget - context.budget, worst(iterates));
            format!(
                "polish: {} goes from {before:.1e} to {after:.1e} in {steps} steps",
                self.name()
            )
        });
        Ok(())
    }

    /// Polishes and evaluates the iterates that miss their goal by the gap of a `run`, as long as that
    /// gains. `systems` are the run's, one for each iterate.
    pub fn polish(
        &self,
        context: &mut Context,
        iterates: &mut [Iterate],
        run: &Run,
        systems: &[System],
    ) -> Result<()> {
        for (x, system) in iterates.iter_mut().zip(systems) {
            let explained = GAP_MARGIN * x.start * (system.residual + system.lost + system.gap);
            x.is_explained = run.means.modes.is_some() || x.relative <= explained;
        }
        // Inexact low modes leave a gap on slow modes too, which takes a run that projects them out.
        let misses = |x: &Iterate| {
            x.misses()
                && (x.has_gap() || (x.is_explained && !run.has_gap()))
                && run.means.reach() * x.start <= x.goal
        };
        let mut open: Vec<Iterate> = iterates.iter().copied().filter(misses).collect();
        while !open.is_empty() && context.interruption().is_none() {
            let patience = Patience::Steps(MIN_STEPS + run.lanczos.steps);
            self.polish_once(context, &mut open, patience, run.means)?;
            open.retain(|x| {
                let before = x.replace_in(iterates).relative;
                misses(x) && MIN_GAIN * x.relative < before
            });
        }
        Ok(())
    }
}
