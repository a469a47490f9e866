//! Takes the modes' part out of a problem.

use super::ModeValues;
use super::walk::for_each_group;
use crate::algorithm::state::Problem;
use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::Result;
use crate::small::Matrix;

/// Adds `U (Λ + σ)⁻¹ Uᴴ b` to the solutions of all shifts, in one pass over the modes. The problem's
/// sources become the true residuals of its highest shift, which therefore has no drift.
pub fn deflate(space: &mut Space, modes: &ModeValues, problem: &mut Problem) -> Result<()> {
    let Problem { sources, shifts, fields, solutions } = problem;
    let width = sources.len();
    let (residuals, highest, spare) =
        (&fields[..width], &fields[width..2 * width], &fields[2 * width..]);
    let sigma = shifts.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let copy = |(&term, &to): (&(f64, Field), &Field)| Update::sum(Write::Set(to), &[term]);
    space.update(&sources.iter().zip(residuals).map(copy).collect::<Vec<_>>());
    space.zero(highest);

    let outputs: Vec<Write> =
        solutions.fields.iter().flatten().chain(highest).map(|&field| Write::Add(field)).collect();
    for_each_group(space, modes, spare, |space, group, u| {
        let [overlaps] = space.measure(&[], [Product::new(Shape::General, u, residuals)])?;
        let coefficients = Matrix::from_fn(u.len(), outputs.len(), |mode, output| {
            let (shift, column) = (shifts.get(output / width), output % width);
            let scale = shift.map_or(1.0, |_| solutions.scales[output / width][column]);
            overlaps[(mode, column)] / (modes.values[group.start + mode] + shift.unwrap_or(&sigma))
                * scale
        });
        space.update(&[Update { inputs: u.to_vec(), coefficients, outputs: outputs.clone() }]);
        Ok(())
    })?;

    space.apply(highest, &spare[..width]);
    let subtract =
        |k: usize| Update::sum(Write::Add(residuals[k]), &[(-1.0, spare[k]), (-sigma, highest[k])]);
    space.update(&(0..width).map(subtract).collect::<Vec<_>>());
    *sources = residuals.iter().map(|&field| (1.0, field)).collect();
    Ok(())
}
