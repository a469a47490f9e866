//! The right-hand sides: their norms, and a block of them as a problem for the method.

use super::context::Context;
use super::pool::Pool;
use crate::algorithm::state::Problem;
use crate::algorithm::window::Solutions;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::backend::space::COLUMNS_PER_PASS;
use crate::error::{Result, ensure};
use crate::thresholds::Thresholds;
use crate::thresholds::residuals::{RESCALE, SAFE_SQUARE};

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

    /// With the factor that gives it norm one.
    pub fn unit(&self) -> (f64, Field) {
        (self.norm.recip(), self.field())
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
    let copy = context.pool().take(1);
    let update = Update::sum(Write::Set(copy[0]), &[(scale, source)]);
    let [scaled] = context.space.measure(&[update], [Product::squared_norms(&copy)])?;
    Ok(scaled[0].re.sqrt() / scale)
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

/// Zeroes the outputs of all right-hand sides but the `kept`, which are in order.
pub fn zero_outputs_besides(context: &mut Context, kept: &[Source]) {
    let report = &*context.report;
    let is_zeroed =
        |index: &usize| kept.binary_search_by_key(&(index % report.n_rhs), |b| b.index).is_err();
    let outputs = (0..report.systems.len())
        .filter(is_zeroed)
        .map(|index| context.output(index / report.n_rhs, index % report.n_rhs));
    context.space.zero(&outputs.collect::<Vec<_>>());
}

/// Its solutions go to `fields`, summed with the `weights` if there are any.
pub fn problem(
    sources: &[Source],
    shifts: &[f64],
    fields: Vec<Vec<Field>>,
    weights: Option<Vec<Vec<f64>>>,
    pool: &Pool,
) -> Problem {
    let scales = vec![sources.iter().map(|source| source.norm).collect(); shifts.len()];
    Problem {
        sources: sources.iter().map(Source::unit).collect(),
        shifts: shifts.to_vec(),
        fields: pool.free().to_vec(),
        solutions: Solutions { fields, scales, weights },
    }
}
