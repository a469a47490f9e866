//! The right-hand sides, and their norms.

use super::context::Context;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::backend::space::COLUMNS_PER_PASS;
use crate::error::{Result, ensure};
use crate::thresholds::Thresholds;
use crate::thresholds::residuals::{RESCALE, SAFE_SQUARE};

/// A right-hand side b that is not zero, or in a restart its residual.
#[derive(Clone, Copy)]
pub struct Source {
    pub index: usize,
    pub field: Field,
    pub norm: f64,
    /// `norm / ‖b‖`
    pub relative_norm: f64,
}

impl Source {
    /// With the factor that gives it norm one.
    pub fn unit(&self) -> (f64, Field) {
        (self.norm.recip(), self.field)
    }

    /// A power of two near `1 / norm`. Scaling by it is exact.
    pub fn exact_scale(&self) -> f64 {
        const EXPONENT_BITS: u64 = 0x7FF << 52;
        f64::from_bits(self.norm.to_bits() & EXPONENT_BITS).recip()
    }
}

/// `‖scale · field‖`
pub fn scaled_norm(context: &mut Context, scale: f64, field: Field) -> Result<f64> {
    let copy = context.pool().take(1);
    let update = Update::sum(Write::Set(copy[0]), &[(scale, field)]);
    let [square] = context.space.measure(&[update], [Product::squared_norms(&copy)])?;
    Ok(square[0].re.sqrt())
}

/// The right-hand sides that are not zero. Checks them all, and writes no output.
pub fn measure_sources(context: &mut Context) -> Result<Vec<Source>> {
    let precision = context.space.precision;
    let limit = Thresholds::of(precision).source_range;
    let fields: Vec<Field> = (0..context.report.n_rhs).map(Field::Source).collect();
    let mut squares = Vec::new();
    for part in fields.chunks(COLUMNS_PER_PASS) {
        let [measured] = context.space.measure(&[], [Product::squared_norms(part)])?;
        squares.extend(measured.iter().map(|square| square.re));
    }
    let mut sources = Vec::new();
    for (index, square) in squares.into_iter().enumerate() {
        // The square of a float always fits the double in which it is formed.
        let safe = precision.choose((SAFE_SQUARE.recip()..SAFE_SQUARE).contains(&square), true);
        let scale = if square < 1.0 { RESCALE } else { RESCALE.recip() };
        let field = fields[index];
        let norm = if safe { square.sqrt() } else { scaled_norm(context, scale, field)? / scale };
        ensure!(norm.is_finite(), NotFinite, "b[{index}] (column {index}) has NaN or infinity");
        ensure!(
            norm == 0.0 || (1.0 / limit..limit).contains(&norm),
            InvalidArgument,
            "b[{index}] has norm {norm:.1e}, beyond the {:.0e} to {limit:.0e} that its precision can solve",
            1.0 / limit
        );
        if norm > 0.0 {
            sources.push(Source { index, field, norm, relative_norm: 1.0 });
        }
    }
    Ok(sources)
}

/// The fields for the results of one shift or function.
pub fn outputs(context: &Context, row: usize, sources: &[Source]) -> Vec<Field> {
    sources.iter().map(|b| context.output(row, b.index)).collect()
}
