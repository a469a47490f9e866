//! How the single-precision operator compares with the one in double.

use crate::algorithm::guards::diagnosis::check_image;
use crate::backend::engine::mixed::in_single;
use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::precision::Precision;
use crate::small::Matrix;
use crate::thresholds::symmetry::ANTI_HERMITIAN_PART;
use crate::thresholds::{Thresholds, mixed::*};

/// `A_single v − A v` for a vector of norm one. The default assumes the usual rounding, and knows nothing of ‖A‖.
#[derive(Clone, Copy, Default)]
pub struct Mismatch {
    norm: f64,
    /// Its part along v, which moves eigenvalues.
    along: f64,
    /// An estimate of ‖A‖.
    pub operator_norm: f64,
    /// A few high modes may stand far above the rest of the spectrum.
    pub has_outliers: bool,
}

/// Overwrites two `single` fields and three `work` fields, and leaves the difference in the last. `None` if `v` is
/// zero, or its image is beyond the range of single precision.
pub fn apply_both(
    space: &mut Space,
    v: (f64, Field),
    work: &[Field],
    single: &[Field],
) -> Result<Option<Mismatch>> {
    let (unit, image, difference) = (&work[..1], &work[1..2], &work[2..3]);
    let [square] =
        space.measure(&[Update::sum(Write::Set(unit[0]), &[v])], [Product::squared_norms(unit)])?;
    let length = square[0].re.sqrt();
    space.apply(unit, image);
    let [square] = space.measure(&[], [Product::squared_norms(image)])?;
    let operator_norm = square[0].re.sqrt() / length;
    check_image(square[0].re)?;
    if !(OPERATOR_RANGE.recip()..OPERATOR_RANGE).contains(&operator_norm) {
        return Ok(None);
    }
    space.convert(unit, &single[..1]);
    space.apply(&single[..1], &single[1..2]);
    space.convert(&single[1..2], difference);
    let subtract =
        Update::sum(Write::Set(difference[0]), &[(1.0, difference[0]), (-1.0, image[0])]);
    let products =
        [Product::squared_norms(difference), Product::new(Shape::RealDiagonal, unit, difference)];
    let [square, along] = space.measure(&[subtract], products)?;
    check_image(square[0].re).map_err(in_single)?;
    let (norm, along) = (square[0].re.sqrt() / length, along[0].re.abs() / (length * length));
    Ok(Some(Mismatch { norm, along, operator_norm, has_outliers: false }))
}

/// Refuses a single-precision operator that is another operator on `v`. It overwrites three `work`
/// fields, of which `v` may be the first. `known_norm` is ‖A‖ as far as it is known.
pub fn compare_operators(
    space: &mut Space,
    v: (f64, Field),
    work: &[Field],
    known_norm: f64,
) -> Result<Option<Mismatch>> {
    let single = [0, 1].map(Field::Single);
    let Some(mut found) = apply_both(space, v, work, &single)? else { return Ok(None) };
    found.operator_norm = found.operator_norm.max(known_norm);
    if found.norm > MAX_MISMATCH * found.operator_norm {
        // Rounding is relative to ‖A‖, which a low mode does not show. The rounding itself does.
        let noise = apply_both(space, (found.norm.recip(), work[2]), work, &single)?;
        found.operator_norm =
            found.operator_norm.max(noise.map_or(0.0, |noise| noise.operator_norm));
    }
    ensure!(
        found.norm <= MAX_MISMATCH * found.operator_norm,
        PrecisionMismatch,
        "the single-precision operator is not the same operator: the two differ by {:.1e} of their \
         norm; check its gauge field, its parameters and the conversion",
        found.norm / found.operator_norm
    );
    Ok(Some(found))
}

/// Whether a few high modes stand far above the rest of the spectrum, by the Gram matrix of v, A v and A² v.
fn shows_outliers(gram: &Matrix) -> bool {
    gram[(0, 0)].re.sqrt() * gram[(2, 2)].re.sqrt() > OUTLIER_GROWTH * gram[(1, 1)].re
}

/// The same from two applications, on a `v` of norm one. It overwrites three `work` fields.
pub fn has_outliers(space: &mut Space, v: (f64, Field), work: &[Field]) -> Result<bool> {
    space.update(&[Update::sum(Write::Set(work[0]), &[v])]);
    space.apply(&work[..1], &work[1..2]);
    space.apply(&work[1..2], &work[2..3]);
    let [gram] = space.measure(&[], [Product::gram(&work[..3])])?;
    Ok(shows_outliers(&gram))
}

/// One more application, on what `compare_operators` left. `None` if the operator fails a finer test of symmetry
/// than single precision allows.
pub fn second_look(space: &mut Space, work: &[Field], found: Mismatch) -> Result<Option<Mismatch>> {
    space.apply(&work[1..2], &work[2..3]);
    // Of v, A v and A² v.
    let [gram] = space.measure(&[], [Product::gram(&work[..3])])?;
    check_image(gram[(2, 2)].re)?;
    let size = gram[(0, 0)].re.sqrt() * gram[(2, 2)].re.sqrt();
    let asymmetry = (gram[(0, 2)] - gram[(1, 1)]).norm() * space.dimension.sqrt();
    let has_outliers = shows_outliers(&gram);
    Ok((asymmetry <= ANTI_HERMITIAN_PART * size).then_some(Mismatch { has_outliers, ..found }))
}

impl Mismatch {
    /// The error of one application in single precision.
    pub fn application_error(&self, norm: f64) -> f64 {
        let usual =
            Thresholds::of(Precision::Single).application_rounding * Precision::Single.roundoff();
        self.norm.max(usual * norm.max(self.operator_norm))
    }

    /// The part of it along a mode that resembles v: what v shows, and what any direction gets by chance.
    pub fn along_a_mode(&self, dimension: f64) -> f64 {
        self.along + self.norm / dimension.sqrt()
    }

    /// The part of it that is the same in every application, and so may lie along the low modes.
    pub fn systematic(&self, norm: f64) -> f64 {
        self.along.max(self.norm - USUAL_MISMATCH * Precision::Single.roundoff() * norm)
    }
}

/// How far the single-precision operator's error on the smooth field `v` leans to the high modes: 0 for
/// white noise, and 1 for white noise that has passed through M† in M†M. It overwrites three `work` fields,
/// which is what a run in the two-term form has to spare under the least memory.
pub fn colour_of_rounding(space: &mut Space, v: Field, work: &[Field]) -> Result<f64> {
    let (rounded, image, errors) = (&work[1..2], &work[2..3], &work[..2]);
    let single = [0, 1, 2, 3].map(Field::Single);
    space.convert(&[v], &single[..1]);
    space.apply(&single[..1], &single[1..2]);
    space.convert(&single[..2], &[rounded[0], errors[0]]);
    space.apply(rounded, image);
    // The rounding of v itself is white, and serves for comparison.
    let unit = Precision::Single.roundoff().recip();
    let difference = |to, a, b| Update::sum(Write::Set(to), &[(unit, a), (-unit, b)]);
    space.update(&[
        difference(errors[0], errors[0], image[0]),
        difference(errors[1], rounded[0], v),
    ]);
    let (noises, images) = single.split_at(2);
    space.convert(errors, noises);
    space.apply(noises, images);
    let products = [
        Product::squared_norms(noises),
        Product::new(Shape::RealDiagonal, noises, images),
        Product::squared_norms(images),
    ];
    let [zeroth, first, second] = space.measure(&[], products)?;
    let [of_error, mean] = [0, 1].map(|k| first[k].re / zeroth[k].re);
    let variance = second[1].re / zeroth[1].re - mean * mean;
    Ok((of_error - mean) * mean / variance)
}
