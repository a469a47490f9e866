//! Asks the operator itself why a run failed. A bad pivot alone does not tell an indefinite operator
//! from one that is not Hermitian, or from one corrupted application.

use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::small::{Matrix, cholesky};
use crate::thresholds::Thresholds;
use crate::thresholds::symmetry::{ANTI_HERMITIAN_PART, REPEATABLE};
use std::f64::consts::FRAC_1_SQRT_2;

/// For the squared norm of one image of the operator.
pub fn check_image(square: f64) -> Result<()> {
    let fault = "the operator's output has NaN or infinity, or overflows";
    ensure!(square.is_finite(), NotFinite, "{fault}: out[0]");
    Ok(())
}

/// Whether `Pᴴ (A + σ) P` is positive definite beyond rounding. It overwrites `images`.
pub fn is_definite_on(
    space: &mut Space,
    directions: &[Field],
    images: &[Field],
    sigma: f64,
    norm: f64,
) -> Result<bool> {
    space.apply(directions, images);
    let products = [Product::new(Shape::Hermitian, directions, images), Product::gram(directions)];
    let [curvature, gram] = space.measure(&[], products)?;
    let precision = space.precision_of(images[0]);
    let zero = Thresholds::of(precision).singular * precision.roundoff() * norm;
    Ok(cholesky(&(curvature + gram.scale(sigma - zero))).is_some())
}

/// Tests the symmetry on u and Au, twice. An asymmetry repeats on multiples of them, and rounding
/// does not. `u` comes with the factor that gives it about norm one, and may be among the `fields`,
/// of which four are overwritten.
pub fn check_hermitian(
    space: &mut Space,
    u: (f64, Field),
    fields: &[Field],
    norm: f64,
) -> Result<()> {
    let (vectors, images) = (&fields[..2], &fields[2..4]);
    let set = |to: Field, term| Update::sum(Write::Set(to), &[term]);
    space.update(&[set(vectors[0], u)]);
    space.apply(&vectors[..1], &images[..1]);
    let [square] = space.measure(&[], [Product::squared_norms(&images[..1])])?;
    if !square[0].re.is_normal() {
        return Ok(());
    }
    space.update(&[set(vectors[1], (square[0].re.sqrt().recip(), images[0]))]);
    let asymmetry = |space: &mut Space| -> Result<Matrix> {
        space.apply(vectors, images);
        let [both] = space.measure(&[], [Product::new(Shape::General, vectors, images)])?;
        Ok(&both - both.adjoint())
    };
    let first = asymmetry(space)?;
    space.update(&[0, 1].map(|k| set(vectors[k], (FRAC_1_SQRT_2, vectors[k]))));
    let second = asymmetry(space)?.scale(2.0);
    let matters = first.norm() * space.dimension.sqrt() > ANTI_HERMITIAN_PART * norm;
    ensure!(
        !(matters && (&first - second).norm() < REPEATABLE * first.norm()),
        NotHermitian,
        "the operator is not Hermitian: <u, Av> and <Au, v> differ by {:.1e} of its norm, and the \
         solve failed",
        first.norm() / norm
    );
    Ok(())
}
