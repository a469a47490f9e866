//! The block Lanczos process `A V_k = V_{k−1} β_kᴴ + V_k α_k + V_{k+1} β_{k+1} + F_k`, where F_k is
//! what rounding and deflation leave.
//!
//! An ordinary step makes two passes over memory and two global sums: `project` only reads and gives
//! α, and `subtract` forms Z and its Gram matrix.

use super::guards::orthogonality::OrthogonalityEstimate;
use super::guards::symmetry::SymmetryTest;
use super::qr::{Block, Columns, Factored};
use crate::backend::interface::{Field, Product, Shape, Update};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::precision::Precision;
use crate::small::{self, Matrix, hermitian_part, largest, largest_column_norm, scale_rows};
use crate::thresholds::Thresholds;
use crate::thresholds::lanczos::{DIRECTED_ERROR, MAX_GROWTH, MAX_NORM_JUMP};
use crate::thresholds::symmetry::FULL_TEST_STEPS;

pub struct Step {
    pub alpha: Matrix,
    pub beta: Matrix,
    /// Has fewer rows than columns after deflation, and none when the space is exhausted.
    pub next_beta: Matrix,
    /// An estimate of `F_kᴴ F_k`, if it was asked for.
    pub error_gram: Option<Matrix>,
    /// The relative error with which this step enters X, if that is in a lower precision than X.
    pub solution_rounding: f64,
}

/// Z is stored as `Z S / ‖A‖`, which spans the same space for any regular S. Dividing by ‖A‖ keeps
/// the fields near norm one. S is chosen so that the operator's output enters only scaled, which
/// saves a sixth of the arithmetic, as long as the stored blocks stay well conditioned.
struct Basis {
    /// S and S⁻¹, both upper triangular.
    s: Matrix,
    inverse: Matrix,
    /// `W S` in terms of the operator's output.
    of_image: Matrix,
    /// By how much S⁻¹ can magnify a column.
    growth: f64,
}

impl Basis {
    fn after(block: &Block) -> Self {
        let (growth, identity) = (block.growth(), Matrix::identity(block.width(), block.width()));
        if growth > MAX_GROWTH {
            let of_image = block.normalizer.clone();
            return Self { s: identity.clone(), inverse: identity, of_image, growth: 1.0 };
        }
        let inverse = block.normalizer_of_unit_fields();
        let of_image = scale_rows(identity.clone(), block.lengths.iter().map(|norm| norm.recip()));
        Self { s: small::solve_upper(&inverse, identity), inverse, of_image, growth }
    }
}

/// Z, with what its pass has measured.
pub struct Remainder {
    fields: Vec<Field>,
    basis: Basis,
    /// As it was subtracted, which may not be Hermitian.
    alpha: Matrix,
    coefficients: Matrix,
    gram: Matrix,
    forward: Matrix,
    overlap: Matrix,
}

pub struct Lanczos {
    pub previous: Block,
    pub current: Block,
    beta: Matrix,
    pub steps: u64,
    /// The columns of all blocks that the operator was applied to.
    pub vectors: usize,
    /// An estimate of ‖A‖.
    pub norm: f64,
    /// The same, without a jump that a corrupted application may have caused.
    pub trusted_norm: f64,
    /// The norms of the directions that were dropped, added in quadrature.
    pub dropped: f64,
    /// Whether to estimate F_k.
    pub estimates_error: bool,
    /// What is known of an application's error besides the fields' rounding.
    pub least_application_error: f64,
    /// The multiple of an application's error that is the same in all of them.
    pub systematic_share: f64,
    pub symmetry: SymmetryTest,
    /// The two-term form has met a D_k that is not positive definite, or far too large.
    pub has_broken_down: bool,
    /// `Re ⟨A u, v⟩` for each stored field u of the previous block and its successor v.
    forward: Option<Matrix>,
    orthogonality: OrthogonalityEstimate,
    /// `V_{k−1}ᴴ V_k`, if the last step measured it.
    overlap: Option<Matrix>,
}

impl Lanczos {
    pub fn new(first: Block) -> Self {
        Self {
            previous: Block::empty(first.precision),
            beta: Matrix::zeros(first.width(), 0),
            current: first,
            steps: 0,
            vectors: 0,
            norm: 0.0,
            trusted_norm: 0.0,
            dropped: 0.0,
            estimates_error: false,
            least_application_error: 0.0,
            systematic_share: 0.0,
            symmetry: SymmetryTest::default(),
            has_broken_down: false,
            forward: None,
            orthogonality: OrthogonalityEstimate::default(),
            overlap: None,
        }
    }

    pub fn precision(&self) -> Precision {
        self.current.precision
    }

    /// ‖A‖, or one for an operator that has been zero so far.
    pub fn scale(&self) -> f64 {
        if self.norm > 0.0 { self.norm } else { 1.0 }
    }

    /// `α_k = V_kᴴ W`. `image` is the operator's output for the stored fields.
    pub fn project(&mut self, space: &mut Space, image: &[Field]) -> Result<Matrix> {
        let (previous, current) = (&self.previous, &self.current);
        let in_full = self.symmetry.tests_in_full(self.steps);
        let shape = if in_full { Shape::General } else { Shape::Hermitian };
        let products = [
            Product::new(shape, &current.fields, image),
            Product::when(in_full, Shape::General, &previous.fields, image),
            Product::when(in_full, Shape::RealDiagonal, image, image),
        ];
        let [on_current, on_previous, squares] = space.measure(&[], products)?;
        for column in 0..image.len() {
            ensure!(
                on_current[(column, column)].is_finite()
                    && (!in_full || squares[column].is_finite()),
                NotFinite,
                "the operator's output has NaN or infinity, or overflows: out[{column}] in iteration {}",
                self.steps + 1
            );
        }
        let raw = current.normalizer.ad_mul(&on_current) * &current.normalizer;
        let alpha = hermitian_part(&raw);
        let gains = squares.iter().zip(&current.lengths).map(|(out, norm)| out.re.sqrt() / norm);
        self.note_norm(&alpha, largest(gains));
        if in_full {
            let (previous, current) = (&self.previous, &self.current);
            let back = previous.normalizer.ad_mul(&on_previous) * &current.normalizer;
            let mismatches = [(raw - &alpha).scale(2.0), back - self.beta.adjoint()];
            let [within, across] = mismatches.map(|part| largest(part.iter().map(|z| z.norm())));
            self.symmetry.record_full_test(
                within,
                across - self.dropped,
                self.vectors as u64 > self.steps || image.len() > 1,
                self.precision(),
                self.norm,
            );
        }
        Ok(alpha)
    }

    /// `Z = W − V_k α_k − V_{k−1} β_kᴴ`, in `fields`, which may be `image`.
    pub fn subtract(
        &mut self,
        space: &mut Space,
        image: &[Field],
        mut alpha: Matrix,
        fields: Vec<Field>,
    ) -> Result<Remainder> {
        // This makes the step that of modified Gram–Schmidt, which forgets the overlap.
        let removed = self.overlap.take().map(|overlap| alpha -= (&self.beta * overlap).adjoint());
        let measures_overlap = self.orthogonality.advance(&self.beta, removed.is_some());

        let (previous, current) = (&self.previous, &self.current);
        let basis = Basis::after(current);
        let parts = [
            &-(&previous.normalizer * self.beta.adjoint() * &basis.s),
            &-(&current.normalizer * &alpha * &basis.s),
            &basis.of_image,
        ];
        let coefficients = small::stack(&parts, fields.len()).unscale(self.scale());
        let inputs = [&previous.fields[..], &current.fields, image].concat();
        let update = Update::set(&fields, inputs, coefficients.clone());
        let products = [
            Product::gram(&fields),
            Product::when(self.symmetry.tests_pairs(), Shape::RealDiagonal, image, &fields),
            Product::when(self.forward.is_some(), Shape::RealDiagonal, image, &previous.fields),
            Product::when(measures_overlap, Shape::General, &current.fields, &fields),
        ];
        let [gram, forward, backward, overlap] = space.measure(&[update], products)?;
        let step = self.steps + 1;
        ensure!(
            small::is_finite(&gram),
            NotFinite,
            "the operator's output overflows in iteration {step}"
        );
        if let Some(earlier) = self.forward.take() {
            let lengths = previous.lengths.iter().zip(&current.lengths).map(|(u, v)| u * v);
            let differences = earlier - backward;
            let pairs = differences.iter().zip(lengths).map(|(one, length)| one.norm() / length);
            self.symmetry.record_pair_test(largest(pairs), self.precision(), self.norm);
        }
        Ok(Remainder { fields, basis, alpha, coefficients, gram, forward, overlap })
    }

    /// `V_{k+1} β_{k+1} = Z`, without the directions of norm up to `negligible`.
    pub fn orthonormalize(
        &mut self,
        space: &mut Space,
        z: Remainder,
        negligible: f64,
    ) -> Result<Step> {
        let scale = self.scale();
        let next = Columns {
            fields: z.fields.clone(),
            gram: z.gram.clone(),
            earlier: &[&self.previous, &self.current],
            origin: (largest_column_norm(&z.alpha) + largest_column_norm(&self.beta)) / scale,
            negligible: negligible / scale / z.basis.growth,
        }
        .orthonormalize(space)?;
        let error_gram = self.estimates_error.then(|| self.error_gram(&z, &next));
        let dropped = scale * largest(next.deflated) * z.basis.growth;
        if next.rebuilt {
            self.orthogonality = OrthogonalityEstimate::default();
        } else {
            self.forward = (!z.forward.is_empty()).then_some(z.forward);
            self.overlap = (!z.overlap.is_empty())
                .then(|| self.current.normalizer.ad_mul(&z.overlap) * &next.block.normalizer);
        }
        let next_beta = (next.factor * z.basis.inverse).scale(scale);
        Ok(self.accept(space, hermitian_part(&z.alpha), next.block, next_beta, dropped, error_gram))
    }

    /// Raises the estimate of ‖A‖ by this step's α, and by the `gain` that the operator has shown.
    pub fn note_norm(&mut self, alpha: &Matrix, gain: f64) {
        let from_coefficients = largest_column_norm(alpha) + largest_column_norm(&self.beta);
        self.norm = self.norm.max(from_coefficients).max(gain);
        if self.steps < FULL_TEST_STEPS || self.norm <= MAX_NORM_JUMP * self.trusted_norm {
            self.trusted_norm = self.norm;
        }
    }

    /// Ends a step of either form, with V_{k+1} as the `next` block.
    pub fn accept(
        &mut self,
        space: &Space,
        alpha: Matrix,
        next: Block,
        next_beta: Matrix,
        dropped: f64,
        error_gram: Option<Matrix>,
    ) -> Step {
        self.steps += 1;
        self.vectors += self.current.width();
        self.dropped = self.dropped.hypot(dropped);
        self.previous = std::mem::replace(&mut self.current, next);
        let beta = std::mem::replace(&mut self.beta, next_beta.clone());
        let precision = self.precision();
        let solution_rounding = if precision == space.precision {
            0.0
        } else {
            Thresholds::of(precision).sum_rounding * precision.roundoff()
        };
        Step { alpha, beta, next_beta, error_gram, solution_rounding }
    }

    /// The blocks have been rounded to another precision, which spoils what was measured of them.
    pub fn note_conversion(&mut self, precision: Precision) {
        (self.previous.precision, self.current.precision) = (precision, precision);
        (self.forward, self.estimates_error) = (None, true);
    }

    /// The error of one application to a vector of norm one.
    pub fn application_error(&self) -> f64 {
        let precision = self.precision();
        let usual = Thresholds::of(precision).application_rounding * precision.roundoff();
        self.least_application_error.max(usual * self.norm)
    }

    /// `F_kᴴ F_k`, with each rounding taken as independent of the others.
    fn error_gram(&self, z: &Remainder, next: &Factored) -> Matrix {
        let (previous, current) = (&self.previous.lengths, &self.current.lengths);
        let image = current.iter().map(|length| length * self.norm);
        let lengths = previous.iter().chain(current).copied().chain(image);
        let terms = scale_rows(z.coefficients.clone(), lengths);
        let roundings = terms.column_iter().map(|terms| self.precision().roundoff() * terms.norm());
        let stored =
            roundings.zip(&next.deflated).map(|(rounding, &dropped)| rounding.hypot(dropped));
        let to_z = z.basis.inverse.scale(self.scale());
        let parts = [
            self.current.normalizer_of_unit_fields().scale(self.application_error()),
            scale_rows(to_z.clone(), stored),
            (&next.removed * to_z).scale(DIRECTED_ERROR),
            (&z.alpha - hermitian_part(&z.alpha)).scale(DIRECTED_ERROR),
        ];
        let error = small::stack(&parts.each_ref(), current.len());
        error.ad_mul(&error)
    }
}
