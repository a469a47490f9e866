//! Tests all modes at once on sums of them with random phases, before any output is written: whether
//! they are what they are said to be, and how exact. It takes two passes and two to four applications.

use super::ModeValues;
use super::walk::for_each_group;
use crate::algorithm::guards::diagnosis::check_image;
use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::small::{Matrix, largest};
use crate::thresholds::low_modes::*;
use num_complex::Complex64;
use std::f64::consts::TAU;

/// What the modes are good for in one call.
#[derive(Clone, Copy)]
pub struct Quality {
    /// A lower bound for ‖A‖.
    pub operator_norm: f64,
    /// The Rayleigh quotient of a source, or infinity. Some eigenvalue is at least as low.
    pub source_quotient: f64,
    /// The relative residual that the modes leave in the lowest shift, by being inexact.
    pub drift: f64,
    /// The residual, relative to its start, at which a run would meet the part of that drift on slow modes.
    pub restart_tolerance: f64,
    /// The drift comes from the values, and not from the vectors.
    pub has_wrong_values: bool,
    /// A mode proves an eigenvalue only to within its residual. If that exceeds the highest value, nothing says
    /// where the spectrum without the modes begins.
    pub shows_edge: bool,
}

/// Scattered round the circle, or a sign for real fields. It is the same on every rank.
fn phase(mode: usize, is_real: bool) -> Complex64 {
    let mixed = (mode as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let phase = Complex64::cis(
        TAU * ((mixed ^ (mixed >> 29)).wrapping_mul(0xBF58_476D_1CE4_E5B9) as f64
            / u64::MAX as f64),
    );
    if is_real { phase.re.signum().into() } else { phase }
}

/// `Σ phase · weight · mode`, with the weights 1, `(λ + σ) / scale` and its inverse. It checks each mode's norm on the way.
fn form_sums(space: &mut Space, modes: &ModeValues, fields: &[Field], sigma: f64) -> Result<()> {
    let scale = modes.range().1 + sigma;
    let weights = |value: f64| [1.0, (value + sigma) / scale, scale / (value + sigma)];
    let (sums, staging) = fields.split_at(3);
    space.zero(sums);
    for_each_group(space, modes, staging, |space, group, u| {
        let coefficients = Matrix::from_fn(u.len(), 3, |row, sum| {
            phase(group.start + row, space.is_real) * weights(modes.values[group.start + row])[sum]
        });
        let outputs = sums.iter().copied().map(Write::Add).collect();
        let [squares] = space.measure(
            &[Update { inputs: u.to_vec(), coefficients, outputs }],
            [Product::squared_norms(u)],
        )?;
        for (mode, norm) in group.zip(squares.iter().map(|square| square.re.sqrt())) {
            ensure!(norm.is_finite(), NotFinite, "modes[{mode}] has NaN or infinity");
            ensure!(
                (norm - 1.0).abs() <= MAX_OVERLAP,
                InvalidArgument,
                "the low modes are not orthonormal: modes[{mode}] has norm {norm:.4e}"
            );
        }
        Ok(())
    })
}

/// The mode with the largest overlap with the others, and the one whose value is most wrong, each
/// with that size; and the square of the part of `residual` that lies within the modes. `sum` has the
/// weights one, and `residual` is its eigen-residual.
fn worst_modes(
    space: &mut Space,
    modes: &ModeValues,
    sum: Field,
    residual: Field,
    staging: &[Field],
) -> Result<([(usize, f64); 2], f64)> {
    let (mut worst, mut within) = ([(0, 0.0); 2], 0.0);
    for_each_group(space, modes, staging, |space, group, u| {
        let [overlaps] = space.measure(&[], [Product::new(Shape::General, u, &[sum, residual])])?;
        for (row, mode) in group.enumerate() {
            let with_others = overlaps[(row, 0)] - phase(mode, space.is_real);
            let sizes = [with_others.norm(), overlaps[(row, 1)].norm()];
            within += sizes[1] * sizes[1];
            for (worst, size) in worst.iter_mut().zip(sizes) {
                *worst = if size > worst.1 { (mode, size) } else { *worst };
            }
        }
        Ok(())
    })?;
    Ok((worst, within))
}

/// `‖A v‖ / ‖v‖` and the Rayleigh quotient, which are NaN for a zero.
fn moments(space: &mut Space, v: Field, image: Field) -> Result<[f64; 2]> {
    space.apply(&[v], &[image]);
    let [gram] = space.measure(&[], [Product::gram(&[v, image])])?;
    check_image(gram[(1, 1)].re)?;
    Ok([(gram[(1, 1)].re / gram[(0, 0)].re).sqrt(), gram[(0, 1)].re / gram[(0, 0)].re])
}

/// `sigma` is the lowest shift, and `source` any right-hand side with the factor that gives it norm
/// one. It overwrites at least five `fields`.
pub fn inspect(
    space: &mut Space,
    modes: &ModeValues,
    sigma: f64,
    source: (f64, Field),
    fields: &[Field],
) -> Result<Quality> {
    let (count, (lowest, edge)) = (modes.values.len() as f64, modes.range());
    ensure!(
        lowest + sigma > 0.0,
        NotPositiveDefinite,
        "A + shift is not positive definite: a low mode has the value {lowest:e}, and the lowest shift is {sigma:e}"
    );
    // Residuals are in units of `scale`.
    let scale = edge + sigma;
    let largest_value = largest([edge.abs(), lowest.abs()]) / scale;
    form_sums(space, modes, fields, sigma)?;
    let &[sum, residual, drift, image, copy, ..] = fields else { unreachable!("a solve has five") };

    // (A + σ) U z − U (Λ + σ) z for z / (Λ + σ), which is what a solution has. If that is tiny, all is well.
    let eigen_residual = |space: &mut Space, v, expected, to| {
        space.apply(&[v], &[image]);
        let terms = [(scale.recip(), image), (sigma / scale, v), (-1.0, expected)];
        let [square] = space
            .measure(&[Update::sum(Write::Set(to), &terms)], [Product::squared_norms(&[to])])?;
        check_image(square[0].re).map(|()| square[0].re.sqrt())
    };
    let drift_norm = eigen_residual(space, drift, sum, drift)?;
    let is_suspect = drift_norm > MAX_VALUE_ERROR * largest_value;
    let residual_norm =
        if is_suspect { eigen_residual(space, sum, residual, residual)? } else { 0.0 };
    let [gain, quotient] = moments(space, drift, image)?;
    // The drift of sound low modes lies above them, and shows ‖A‖. If it does not, a source must tell.
    let [source_gain, source_quotient] = if quotient > edge && !is_suspect {
        [0.0, f64::INFINITY]
    } else {
        space.update(&[Update::sum(Write::Set(copy), &[source])]);
        moments(space, copy, image)?
    };
    let operator_norm = largest([source_gain, gain, largest_value * scale]);
    let examined = if is_suspect { residual } else { drift };
    let ([overlap, value_error], within) = worst_modes(space, modes, sum, examined, &fields[3..])?;
    ensure!(
        overlap.1 <= MAX_OVERLAP,
        InvalidArgument,
        "the low modes are not orthonormal: modes[{}] overlaps the others by {:.1e}",
        overlap.0,
        overlap.1
    );

    // A residual that lies within the modes comes from their values.
    if is_suspect {
        let norm = operator_norm / scale;
        let mean_residual = ((residual_norm * residual_norm - within).max(0.0) / count).sqrt();
        ensure!(
            mean_residual <= MAX_RESIDUAL * norm,
            InvalidArgument,
            "the low modes are not eigenvectors of this operator: their residuals are {:.1e} of its norm; check the gauge field, the mass and the checkerboard",
            mean_residual / norm
        );
        ensure!(
            value_error.1 <= (MAX_VALUE_ERROR * largest_value).max(TOLERATED_RESIDUAL * norm),
            InvalidArgument,
            "values[{0}] is not the eigenvalue of modes[{0}]: it is {1:.3e}, and off by {2:.1e}. The values are those of A, without a shift; or are the low modes those of another operator?",
            value_error.0,
            modes.values[value_error.0],
            value_error.1 * scale
        );
    }
    let slow_part = (scale / (quotient + sigma)).min(1.0).powf(SLOW_PART_POWER);
    let drift = drift_norm / space.dimension.sqrt();
    let has_wrong_values =
        within > 0.5 * if is_suspect { residual_norm } else { drift_norm }.powi(2);
    Ok(Quality {
        operator_norm,
        source_quotient,
        drift,
        restart_tolerance: RUN_MARGIN * drift * slow_part,
        has_wrong_values,
        shows_edge: residual_norm < count.sqrt(),
    })
}
