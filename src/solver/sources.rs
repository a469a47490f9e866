//! The right-hand sides: their norms, and the clearing of their outputs.

use super::Context;
use crate::error::{Result, ensure};
use crate::field::{Field, Product, Update, Write};

/// Squares beyond this power of ten are measured again after scaling.
const SAFE_SQUARE: f64 = 1e250;
const RESCALE: f64 = 1e200;
/// Columns per pass, which bounds the streams that it walks.
const COLUMNS_PER_PASS: usize = 64;

/// A right-hand side that is not zero.
#[derive(Clone, Copy)]
pub struct Source {
    pub index: usize,
    pub norm: f64,
}

impl Source {
    pub fn field(&self) -> Field {
        Field::Source(self.index)
    }

    /// A power of two near `1 / norm`. Scaling by it is exact.
    pub fn exact_scale(&self) -> f64 {
        const EXPONENT_BITS: u64 = 0x7FF << 52;
        f64::from_bits(self.norm.to_bits() & EXPONENT_BITS).recip()
    }
}

/// The norm of a source whose plain sum of squares overflowed or may have underflowed.
fn rescaled_norm(context: &mut Context, source: Field, square: f64) -> Result<f64> {
    let scale = if square < 1.0 { RESCALE } else { RESCALE.recip() };
    let copy = [Field::Work(0)];
    let update = Update::sum(Write::Set(copy[0]), &[(scale, source)]);
    let scaled = context.space.measure(&[update], &[Product::squared_norms(&copy)])?;
    Ok(scaled[0][0].re.sqrt() / scale)
}

/// The right-hand sides that are not zero. Checks them all, and writes no output.
pub fn measure_sources(context: &mut Context) -> Result<Vec<Source>> {
    let precision = context.space.precision();
    let limit = precision.choose(1e290, 1e34);
    let fields: Vec<Field> = (0..context.report.n_rhs).map(Field::Source).collect();
    let mut squares = Vec::new();
    for part in fields.chunks(COLUMNS_PER_PASS) {
        let measured = context.space.measure(&[], &[Product::squared_norms(part)])?;
        squares.extend(measured[0].iter().map(|square| square.re));
    }
    let mut sources = Vec::new();
    for (index, square) in squares.into_iter().enumerate() {
        // The square of a float always fits the double in which it is formed.
        let safe = precision.choose((SAFE_SQUARE.recip()..SAFE_SQUARE).contains(&square), true);
        let norm =
            if safe { square.sqrt() } else { rescaled_norm(context, fields[index], square)? };
        ensure!(norm.is_finite(), NotFinite, "b[{index}] (column {index}) has NaN or infinity");
        ensure!(
            norm == 0.0 || (1.0 / limit..limit).contains(&norm),
            InvalidArgument,
            "b[{index}] has norm {norm:.1e}, beyond the {:.0e} to {limit:.0e} that its precision can solve",
            1.0 / limit
        );
        if norm > 0.0 {
            sources.push(Source { index, norm });
        } else {
            context.report.record_zero_source(index);
        }
    }
    Ok(sources)
}

pub fn zero_fields(context: &mut Context, fields: &[Field]) {
    for part in fields.chunks(COLUMNS_PER_PASS) {
        let zero = |&field| Update::sum(Write::Set(field), &[]);
        context.space.update(&part.iter().map(zero).collect::<Vec<_>>());
    }
}

pub fn zero_outputs(context: &mut Context) {
    let outputs: Vec<Field> = (0..context.report.systems.len()).map(Field::Output).collect();
    zero_fields(context, &outputs);
}
