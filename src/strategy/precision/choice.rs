//! Whether a call uses the single-precision operator at all.

use crate::algorithm::mixed::mismatch::{Mismatch, compare_operators, second_look};
use crate::backend::interface::Field;
use crate::error::Result;
use crate::strategy::context::Context;
use crate::thresholds::mixed::MIN_LIMIT;

/// Tries the two operators on `probe`, which is any right-hand side with the factor that gives it norm one.
/// With `defers` that is left until something goes wrong, which only true residuals would show.
pub fn choose_precision(
    context: &mut Context,
    probe: (f64, Field),
    defers: bool,
) -> Result<Option<Mismatch>> {
    let choice = if !context.plan.is_mixed() {
        Err("there is no single-precision operator, or no memory for it")
    } else if context.options.max_iterations < MIN_LIMIT {
        Err("the iteration limit is too low for single precision to pay")
    } else if defers {
        context.owes_comparison = true;
        Ok(Mismatch::default())
    } else {
        let pool = context.pool();
        match compare_operators(&mut context.space, probe, pool.free(), 0.0)? {
            None => Err("the operator's norm is beyond the range of single precision"),
            // A run in double precision will name the fault.
            Some(mismatch) => second_look(&mut context.space, pool.free(), mismatch)?
                .ok_or("the operator does not look Hermitian"),
        }
    };
    context.log(|| match choice {
        Ok(_) => "precision: mixed".into(),
        Err(reason) => format!("precision: that of the fields alone, since {reason}"),
    });
    Ok(choice.ok())
}
