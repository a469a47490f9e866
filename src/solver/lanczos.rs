//! The block Lanczos process `A V_k = V_{k-1} β_kᴴ + V_k α_k + V_{k+1} β_{k+1}`.
//!
//! An ordinary step makes two passes over memory and two global sums: the first only reads and
//! gives α, the second forms the next block and its Gram matrix.

use super::block::{Block, Candidates};
use super::health::Health;
use super::orthogonality::Forecast;
use super::skew::Skew;
use super::small::{self, hermitian_part, largest, largest_column_norm};
use crate::error::{Result, ensure};
use crate::field::{Field, Matrix, Product, Shape, Space, Update, Write};

/// The first steps form full products, whose symmetry tests that of the operator.
pub const CHECKED_STEPS: u64 = 3;

pub struct Step {
    pub alpha: Matrix,
    pub beta: Matrix,
    /// Has fewer rows than columns after deflation, and none when the space is exhausted.
    pub next_beta: Matrix,
}

pub struct Lanczos {
    pub previous: Block,
    pub current: Block,
    beta: Matrix,
    /// `Re <A u, v>` for each stored field u of the previous block and its successor v.
    forward: Option<Matrix>,
    /// `V_{k-1}ᴴ V_k`, if the last step measured it.
    overlap: Option<Matrix>,
    forecast: Forecast,
    /// Whether to watch for inconsistent applications.
    guarded: bool,
    pub steps: u64,
    pub health: Health,
}

impl Lanczos {
    pub fn new(first: Block, norm: f64, guarded: bool) -> Self {
        let beta = Matrix::zeros(first.width(), 0);
        let health = Health { norm, ..Health::default() };
        Self {
            previous: Block::empty(),
            current: first,
            beta,
            forward: None,
            overlap: None,
            forecast: Forecast::default(),
            guarded,
            steps: 0,
            health,
        }
    }

    /// The first pass: α from the image `A U_k`.
    fn project(&mut self, space: &mut dyn Space, image: &[Field]) -> Result<Matrix> {
        let (previous, current) = (&self.previous, &self.current);
        let checked = self.steps < CHECKED_STEPS;
        let products = if checked {
            vec![
                Product::new(Shape::General, &current.fields, image),
                Product::new(Shape::General, &previous.fields, image),
                Product::squared_norms(image),
            ]
        } else {
            vec![Product::new(Shape::Hermitian, &current.fields, image)]
        };
        let measured = space.measure(&[], &products)?;
        for (column, field) in measured[0].column_iter().enumerate() {
            ensure!(
                field[column].is_finite() && (!checked || measured[2][column].is_finite()),
                NotFinite,
                "the operator's output has NaN or infinity, or overflows: out[{column}] in iteration {}",
                self.steps + 1
            );
        }
        let raw = current.normalizer.ad_mul(&measured[0]) * &current.normalizer;
        let alpha = hermitian_part(&raw);
        let health = &mut self.health;
        health.norm =
            health.norm.max(largest_column_norm(&alpha) + largest_column_norm(&self.beta));
        if checked {
            let back = previous.normalizer.ad_mul(&measured[1]) * &current.normalizer;
            let mismatches = [(raw - &alpha).scale(2.0), back - self.beta.adjoint()];
            let entries = mismatches.iter().flatten().map(|value| value.norm());
            health.asymmetry = health.asymmetry.max(largest(entries));
            let gains = measured[2].iter().zip(&current.lengths);
            health.norm =
                health.norm.max(largest(gains.map(|(out, length)| out.re.sqrt() / length)));
        }
        Ok(alpha)
    }

    /// Advances by one block, which it builds in `image`. `negligible` gives the norm up to which
    /// a direction is dropped, from that of the operator.
    pub fn step(
        &mut self,
        space: &mut dyn Space,
        image: Vec<Field>,
        negligible: impl Fn(f64) -> f64,
    ) -> Result<Step> {
        space.apply(&self.current.fields, &image);
        let mut alpha = self.project(space, &image)?;
        // This makes the step that of modified Gram–Schmidt, which forgets the overlap.
        let overlap = self.overlap.take();
        let mut removed = 0.0;
        if let Some(overlap) = &overlap {
            let correction = (&self.beta * overlap).adjoint();
            removed = largest_column_norm(&correction);
            alpha -= correction;
        }

        // Dividing by ‖A‖ keeps the stored fields near norm one, whatever the operator's scale.
        let (previous, current) = (&self.previous, &self.current);
        let norm = if self.health.norm > 0.0 { self.health.norm } else { 1.0 };
        let skew = Skew::after(current);
        let parts = [
            &-(&previous.normalizer * self.beta.adjoint() * &skew.factor),
            &-(&current.normalizer * &alpha * &skew.factor),
            &skew.of_image,
        ];
        let update = Update {
            inputs: [&previous.fields[..], &current.fields, &image].concat(),
            coefficients: small::stack(&parts, image.len()).unscale(norm),
            outputs: image.iter().copied().map(Write::Set).collect(),
        };
        let guarded = if self.guarded { image.len() } else { 0 };
        let paired = if self.forward.is_some() { guarded } else { 0 };
        let mut products = vec![
            Product::new(Shape::Hermitian, &image, &image),
            Product::new(Shape::RealDiagonal, &image[..guarded], &image[..guarded])
                .with_left_before(),
            Product::new(Shape::RealDiagonal, &image[..paired], &previous.fields[..paired])
                .with_left_before(),
        ];
        if self.forecast.advance(&self.beta, overlap.is_some()) {
            products.push(Product::new(Shape::General, &current.fields, &image));
        }
        let mut measured = space.measure(&[update], &products)?;
        self.steps += 1;
        ensure!(
            small::is_finite(&measured[0]),
            NotFinite,
            "the operator's output overflows in iteration {}",
            self.steps
        );
        if let Some(forward) = &self.forward {
            let mismatch = |i: usize| {
                (forward[i].re - measured[2][i].re).abs()
                    / (previous.lengths[i] * current.lengths[i])
            };
            self.health.drift = self.health.drift.max(largest((0..paired).map(mismatch)));
        }

        let next = Candidates {
            fields: image,
            gram: measured.remove(0),
            earlier: &[previous, current],
            origin: (largest_column_norm(&alpha) + largest_column_norm(&self.beta)) / norm,
            negligible: negligible(norm) / norm / skew.growth,
        }
        .orthonormalize(space)?;
        let lost = largest(next.lost) * skew.growth;
        let rounding = space.precision().roundoff() * current.growth().max(previous.growth());
        let perturbation = removed + norm * (rounding + next.perturbation * skew.growth + lost);
        self.health.perturbation = self.health.perturbation.max(perturbation);
        if next.rebuilt {
            (self.forward, self.forecast) = Default::default();
        } else {
            self.overlap =
                measured.get(2).map(|raw| current.normalizer.ad_mul(raw) * &next.block.normalizer);
            self.forward = Some(measured.swap_remove(0));
        }
        self.health.dropped = self.health.dropped.hypot(norm * lost);
        let next_beta = (next.factor * skew.inverse).scale(norm);
        self.previous = std::mem::replace(&mut self.current, next.block);
        let beta = std::mem::replace(&mut self.beta, next_beta.clone());
        Ok(Step { alpha: hermitian_part(&alpha), beta, next_beta })
    }
}
