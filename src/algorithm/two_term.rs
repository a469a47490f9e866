//! The Lanczos process in its two-term form, which is block CG for the lowest shift σ:
//!
//! ```text
//! D_k = P_kᴴ (A + σ) P_k                   V_{k+1} β_{k+1} = (A + σ) P_k − V_k D_k
//! α_k = D_k − σ + β_k L_k                  P_{k+1} = V_{k+1} − P_k L_{k+1}
//! ```
//!
//! It takes one more pass than the three-term form, and is the same but for rounding. There, rounding
//! leaves white noise of u‖A‖‖x‖ in the residual, whose low modes take a new solve to remove. Here
//! nearly all of it has passed through the operator, and so consists of high modes. Still less is left
//! if the lowest shift's X is made from the very P that the operator saw, as in plain CG.

use super::lanczos::{Lanczos, Step};
use super::qr::{Block, Columns};
use super::shift::Shift;
use super::window::{Solutions, without_idle_columns};
use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::small::{self, Matrix, add_to_diagonal, cholesky, solve_adjoint, solve_upper};
use crate::thresholds::lanczos::{MAX_PREDICTED_CANCELLATION, PREDICTABLE_NORM};

pub struct TwoTerm {
    pub sigma: f64,
    /// The index of the lowest shift, if its X is updated here in each step, and not from the window.
    pub direct: Option<usize>,
    /// Room for P_k, which takes as many fields as V_k.
    pub directions: Vec<Field>,
    /// `β_k L_k`
    eliminated: Matrix,
}

/// Z over ‖A‖, with what its passes have measured.
pub struct Remainder {
    fields: Vec<Field>,
    gram: Matrix,
    d: Matrix,
    alpha: Matrix,
}

/// `P = V − earlier · L`, in the first of the fields of `room`.
fn next_directions(v: &Block, earlier: &[Field], l: &Matrix, room: &[Field]) -> Update {
    let coefficients = small::stack(&[&v.normalizer, &-l], v.width());
    Update::set(&room[..v.width()], [&v.fields, earlier].concat(), coefficients)
}

/// ‖Z‖² from the Gram matrix of its terms, which spares a step its second global sum. That matrix is measured anew in
/// each step, so no error builds up. `None` if the terms cancel, or their squares may have left the range.
fn predict(of_terms: &Matrix, coefficients: &Matrix, norm: f64) -> Option<Matrix> {
    let square = coefficients.ad_mul(&(of_terms * coefficients));
    let terms = coefficients.iter().zip(small::lengths(of_terms));
    let size: f64 = terms.map(|(coefficient, length)| coefficient.norm() * length).sum();
    let is_accurate = coefficients.iter().all(|coefficient| coefficient.im == 0.0)
        && (PREDICTABLE_NORM.recip()..PREDICTABLE_NORM).contains(&norm)
        && size.powi(2) < MAX_PREDICTED_CANCELLATION * square[0].re;
    is_accurate.then_some(square)
}

impl TwoTerm {
    /// Takes over from the three-term form. The window is empty, and `seed` is the lowest live shift.
    pub fn new(space: &mut Space, lanczos: &Lanczos, seed: &Shift, room: Vec<Field>) -> Self {
        let earlier = &seed.directions[..seed.stored_directions];
        space.update(&[next_directions(&lanczos.current, earlier, &seed.l, &room)]);
        Self {
            sigma: seed.sigma,
            direct: None,
            directions: room,
            eliminated: seed.eliminated.clone(),
        }
    }

    /// D_k, from the `inputs` V_k, P_k and A P_k. For one column, also the real part of their Gram matrix.
    fn measure_image(
        &self,
        space: &mut Space,
        inputs: &[Field],
    ) -> Result<(Matrix, Option<Matrix>)> {
        if let (&[v, p, image], None) = (inputs, &space.separation) {
            let (left, right) = ([v, v, v, p, p, image], [v, p, image, p, image, image]);
            let [upper] = space.measure(&[], [Product::new(Shape::RealDiagonal, &left, &right)])?;
            let gram = Matrix::from_iterator(3, 3, [0, 1, 2, 1, 3, 4, 2, 4, 5].map(|k| upper[k]));
            let d = gram[(1, 2)] + self.sigma * gram[(1, 1)];
            return Ok((Matrix::from_element(1, 1, d), Some(gram)));
        }
        let (p, image) = inputs[inputs.len() / 3..].split_at(inputs.len() / 3);
        let products = [
            Product::new(Shape::Hermitian, p, image),
            Product::when(self.sigma != 0.0, Shape::Hermitian, p, p),
        ];
        let [d, gram] = space.measure(&[], products)?;
        Ok((if gram.is_empty() { d } else { d + gram.scale(self.sigma) }, None))
    }

    /// `Z = (A + σ) P_k − V_k D_k`, in `fields`.
    pub fn remainder(
        &self,
        space: &mut Space,
        lanczos: &mut Lanczos,
        fields: Vec<Field>,
    ) -> Result<Remainder> {
        let p = &self.directions[..fields.len()];
        space.apply(p, &fields);
        let inputs = [&lanczos.current.fields[..], p, &fields].concat();
        let (d, of_inputs) = self.measure_image(space, &inputs)?;
        let step = lanczos.steps + 1;
        for column in 0..fields.len() {
            ensure!(
                d[(column, column)].is_finite(),
                NotFinite,
                "the operator's output has NaN or infinity, or overflows: out[{column}] in iteration {step}"
            );
        }
        let alpha = add_to_diagonal(&d + &self.eliminated, -self.sigma);
        let known = lanczos.norm;
        lanczos.note_norm(&alpha, 0.0);
        // No pivot of this form shows a corrupted application.
        lanczos.has_broken_down |= lanczos.norm > known.max(lanczos.trusted_norm);

        let (v, identity) = (&lanczos.current, Matrix::identity(fields.len(), fields.len()));
        let parts = [&-(&v.normalizer * &d), &identity.scale(self.sigma), &identity];
        let coefficients = small::stack(&parts, fields.len()).unscale(lanczos.scale());
        let predicted = of_inputs.and_then(|gram| predict(&gram, &coefficients, lanczos.scale()));
        let update = [Update::set(&fields, inputs, coefficients)];
        let gram = if let Some(gram) = predicted {
            space.update(&update);
            gram
        } else {
            let [gram] = space.measure(&update, [Product::gram(&fields)])?;
            gram
        };
        ensure!(
            small::is_finite(&gram),
            NotFinite,
            "the operator's output overflows in iteration {step}"
        );
        Ok(Remainder { fields, gram, d, alpha })
    }

    /// `X += P_k D_k⁻¹ C_k` for the `direct` shift, which is told D_k.
    pub fn update_seed(
        &self,
        space: &mut Space,
        z: &Remainder,
        shifts: &mut [Shift],
        solutions: &Solutions,
    ) {
        let Some(index) = self.direct.filter(|&index| shifts[index].is_live()) else { return };
        let Some(d) = cholesky(&z.d) else { return };
        let mut coefficients = solve_upper(&d, solve_adjoint(&d, shifts[index].c.clone()));
        for (mut column, &scale) in coefficients.column_iter_mut().zip(&solutions.scales[index]) {
            column.scale_mut(scale);
        }
        let outputs: Vec<Write> = solutions.fields[index].iter().copied().map(Write::Add).collect();
        let update =
            without_idle_columns(self.directions[..d.nrows()].to_vec(), &coefficients, &outputs);
        space.update(update.as_slice());
        shifts[index].direct_pivot = Some(d);
    }

    /// `V_{k+1} β_{k+1} = Z` without the directions of norm up to `negligible`, and P_{k+1}.
    pub fn advance(
        &mut self,
        space: &mut Space,
        lanczos: &mut Lanczos,
        z: Remainder,
        negligible: f64,
    ) -> Result<Step> {
        let (scale, width) = (lanczos.scale(), z.fields.len());
        let next = Columns {
            fields: z.fields,
            gram: z.gram,
            earlier: &[],
            origin: 0.0,
            negligible: negligible / scale,
        }
        .orthonormalize(space)?;
        let next_beta = next.factor.scale(scale);
        match cholesky(&z.d) {
            Some(d) if next.block.width() > 0 => {
                let half = solve_adjoint(&d, next_beta.adjoint());
                self.eliminated = half.ad_mul(&half);
                let (p, l) = (&self.directions, solve_upper(&d, half));
                space.update(&[next_directions(&next.block, &p[..width], &l, p)]);
            }
            Some(_) => {}
            None => lanczos.has_broken_down = true,
        }
        // Roundings of the stored P and V reach the residual through the operator.
        let error_gram = Matrix::identity(width, width).scale(lanczos.application_error().powi(2));
        let dropped = scale * small::largest(next.deflated);
        Ok(lanczos.accept(space, z.alpha, next.block, next_beta, dropped, Some(error_gram)))
    }
}
