//! Orthonormal blocks: Cholesky QR, and a rank-revealing QR that deflates dependent directions.

use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::Result;
use crate::precision::Precision;
use crate::small::{self, Matrix, cholesky, largest, lengths, scale_rows, solve_upper};
use crate::thresholds::{Thresholds, qr::*};

/// The orthonormal block `V = U · normalizer`. Only U is stored, which saves a pass over memory.
#[derive(Clone)]
pub struct Block {
    pub fields: Vec<Field>,
    pub normalizer: Matrix,
    /// The norms of the stored fields.
    pub lengths: Vec<f64>,
    pub precision: Precision,
}

impl Block {
    pub fn empty(precision: Precision) -> Self {
        Self { fields: Vec::new(), normalizer: Matrix::zeros(0, 0), lengths: Vec::new(), precision }
    }

    /// The normalizer that the stored fields would have at norm one.
    pub fn normalizer_of_unit_fields(&self) -> Matrix {
        scale_rows(self.normalizer.clone(), self.lengths.iter().copied())
    }

    /// By how much normalising magnifies the rounding in the stored fields.
    pub fn growth(&self) -> f64 {
        largest(self.normalizer.column_iter().map(|column| {
            column.iter().zip(&self.lengths).map(|(value, length)| value.norm() * length).sum()
        }))
    }

    pub fn width(&self) -> usize {
        self.fields.len()
    }
}

/// `W = block · factor`, but for what was dropped.
pub struct Factored {
    pub block: Block,
    pub factor: Matrix,
    /// The norm of what was dropped from each column of W.
    pub deflated: Vec<f64>,
    /// What reorthogonalisation took from W, in an orthonormal basis.
    pub removed: Matrix,
    /// The fields are no longer W, and are freshly orthogonal to the earlier blocks.
    pub rebuilt: bool,
}

/// Fields W that are to become a block.
pub struct Columns<'a> {
    pub fields: Vec<Field>,
    pub gram: Matrix,
    /// None or two blocks, to which W is orthogonal but for rounding.
    pub earlier: &'a [&'a Block],
    /// The size of the terms from which W was computed, to judge cancellation by.
    pub origin: f64,
    /// Directions up to this norm are dropped.
    pub negligible: f64,
}

/// Cholesky QR, which loses the square of the condition number in orthogonality.
fn cholesky_qr(fields: &[Field], gram: &Matrix, precision: Precision) -> Option<(Block, Matrix)> {
    let factor = cholesky(gram)?;
    let normalizer = solve_upper(&factor, Matrix::identity(fields.len(), fields.len()));
    let block = Block { fields: fields.to_vec(), normalizer, lengths: lengths(gram), precision };
    (block.growth() <= Thresholds::of(precision).cholesky_growth).then_some((block, factor))
}

/// One step of pivoted Gram–Schmidt, carried out on the Gram matrix. Returns T, and replaces
/// `factor` by `T⁻¹ factor`. It stops where the Gram matrix cannot resolve what is left; the next
/// round sees those remainders at their own scale.
fn separate(mut gram: Matrix, lengths: &[f64], factor: &mut Matrix, resolution: f64) -> Matrix {
    let size = lengths.len();
    let mut transform = Matrix::identity(size, size);
    let mut open: Vec<usize> = (0..size).collect();
    let remainder = |gram: &Matrix, j: usize| gram[(j, j)].re.max(0.0).sqrt();
    loop {
        let weight =
            |j: usize| remainder(&gram, j).max(resolution * lengths[j]) * factor.row(j).norm();
        let Some(&pivot) = open.iter().max_by(|&&a, &&b| weight(a).total_cmp(&weight(b))) else {
            break;
        };
        let length = remainder(&gram, pivot);
        if length <= resolution * lengths[pivot] {
            break;
        }
        open.retain(|&j| j != pivot);
        let direction = transform.column(pivot).unscale(length);
        let overlaps = gram.row(pivot).unscale(length);
        let mut row = factor.row(pivot).scale(length);
        for &j in &open {
            transform.column_mut(j).axpy(-overlaps[j], &direction, 1.0.into());
            row += factor.row(j) * overlaps[j];
        }
        gram -= overlaps.adjoint() * &overlaps;
        transform.set_column(pivot, &direction);
        factor.set_row(pivot, &row);
    }
    for j in open {
        let length = remainder(&gram, j).max(resolution * lengths[j]);
        transform.column_mut(j).unscale_mut(length);
        factor.row_mut(j).scale_mut(length);
    }
    transform
}

impl Columns<'_> {
    /// No pass over memory in the usual case, where W is well conditioned and nothing cancelled.
    pub fn orthonormalize(self, space: &mut Space) -> Result<Factored> {
        let precision = space.precision_of(self.fields[0]);
        let cancelled = Thresholds::of(precision).cancellation * self.origin;
        let safe = cancelled.max(DEFLATION_MARGIN * self.negligible);
        if let Some((block, factor)) = cholesky_qr(&self.fields, &self.gram, precision)
            && small::largest_column_norm(&block.normalizer) * safe < 1.0
        {
            return Ok(Factored {
                block,
                factor,
                deflated: vec![0.0; self.fields.len()],
                removed: Matrix::zeros(0, self.fields.len()),
                rebuilt: false,
            });
        }
        self.reveal_rank(space)
    }

    /// Applies `updates`, renews the Gram matrix, and returns `Vᴴ W` for each earlier block V.
    fn remeasure(&mut self, space: &mut Space, updates: &[Update]) -> Result<Vec<Matrix>> {
        let overlap = |index: usize| {
            let earlier = self.earlier.get(index).map_or(&[][..], |block| &block.fields);
            Product::new(Shape::General, earlier, &self.fields)
        };
        let [gram, overlaps @ ..] =
            space.measure(updates, [Product::gram(&self.fields), overlap(0), overlap(1)])?;
        self.gram = gram;
        Ok(self
            .earlier
            .iter()
            .zip(overlaps)
            .map(|(block, raw)| block.normalizer.ad_mul(&raw))
            .collect())
    }

    fn reveal_rank(mut self, space: &mut Space) -> Result<Factored> {
        let precision = space.precision_of(self.fields[0]);
        let columns = self.fields.len();
        let mut factor = Matrix::identity(columns, columns);
        let mut deflated = vec![0.0f64; columns];
        let mut overlaps =
            if self.earlier.is_empty() { Vec::new() } else { self.remeasure(space, &[])? };
        let mut removed = Matrix::zeros(0, columns);
        for round in 0..=MAX_ROUNDS {
            let mut kept = Vec::new();
            for (j, length) in lengths(&self.gram).into_iter().enumerate() {
                if round < MAX_ROUNDS && length * factor.row(j).norm() > self.negligible {
                    kept.push(j);
                } else {
                    let parts = deflated.iter_mut().zip(factor.row(j));
                    parts.for_each(|(deflated, share)| {
                        *deflated = deflated.hypot(length * share.norm())
                    });
                }
            }
            self.fields = kept.iter().map(|&j| self.fields[j]).collect();
            self.gram = self.gram.select_rows(&kept).select_columns(&kept);
            factor = factor.select_rows(&kept);
            overlaps = overlaps.iter().map(|overlap| overlap.select_columns(&kept)).collect();
            if kept.is_empty() {
                break;
            }

            let lengths = lengths(&self.gram);
            let relative = |overlap: &Matrix| {
                largest(
                    overlap.column_iter().zip(&lengths).map(|(part, whole)| part.norm() / whole),
                )
            };
            // Rounding in the earlier blocks themselves sets a floor, which later rounds accept.
            let clean =
                precision.roundoff() * CLEAN_OVERLAP * f64::from(1 << round.min(MAX_DOUBLINGS));
            if largest(overlaps.iter().map(relative)) <= clean
                && let Some((block, last)) = cholesky_qr(&self.fields, &self.gram, precision)
            {
                return Ok(Factored {
                    block,
                    factor: last * factor,
                    deflated,
                    removed,
                    rebuilt: true,
                });
            }

            for overlap in &overlaps {
                removed = small::stack(&[&removed, &(overlap * &factor)], columns);
            }
            let projected =
                overlaps.iter().fold(self.gram.clone(), |gram, part| gram - part.ad_mul(part));
            let transform = separate(
                projected,
                &lengths,
                &mut factor,
                Thresholds::of(precision).gram_resolution,
            );
            let earlier = self.earlier.iter().zip(&overlaps);
            let mut parts: Vec<Matrix> = earlier
                .map(|(block, overlap)| -(&block.normalizer * overlap * &transform))
                .collect();
            parts.push(transform);
            let inputs = self.earlier.iter().flat_map(|block| &block.fields).chain(&self.fields);
            let coefficients = small::stack(&parts.iter().collect::<Vec<_>>(), kept.len());
            let update = Update::set(&self.fields, inputs.copied().collect(), coefficients);
            overlaps = self.remeasure(space, &[update])?;
        }
        Ok(Factored { block: Block::empty(precision), factor, deflated, removed, rebuilt: true })
    }
}

/// The QR factorisation of the sources, each times its factor, in the first of the `fields`.
pub fn orthonormalize_sources(
    space: &mut Space,
    sources: &[(f64, Field)],
    fields: &[Field],
    negligible: f64,
) -> Result<Factored> {
    let fields = &fields[..sources.len()];
    let copy = |(&term, &to): (&(f64, Field), &Field)| Update::sum(Write::Set(to), &[term]);
    let copies: Vec<Update> = sources.iter().zip(fields).map(copy).collect();
    let [gram] = space.measure(&copies, [Product::gram(fields)])?;
    Columns { fields: fields.to_vec(), gram, earlier: &[], origin: 0.0, negligible }
        .orthonormalize(space)
}
