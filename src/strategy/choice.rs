//! Whether a call uses the single-precision operator, and whether its sources share a Krylov space.

use super::context::Context;
use super::modes::modes_resolved;
use super::sources::Source;
use crate::algorithm::mixed::mismatch::{Mismatch, compare_operators, second_look};
use crate::error::Result;
use crate::thresholds::low_modes::{MIXED_MODES_FOR_SEPARATION, MODES_FOR_SEPARATION};
use crate::thresholds::mixed::MIN_LIMIT;

/// Tries the two operators on `probe`. With `defers` that is left until true residuals show that something is wrong.
pub fn choose_precision(context: &mut Context, probe: &Source, defers: bool) -> Result<()> {
    let choice = if !context.plan.is_mixed() {
        Err("there is no single-precision operator, or no memory for it")
    } else if context.options.max_iterations < MIN_LIMIT {
        Err("the iteration limit is too low for single precision to pay")
    } else if defers {
        context.owes_comparison = true;
        Ok(Mismatch::default())
    } else {
        let pool = context.pool();
        match compare_operators(&mut context.space, probe.unit(), pool.free(), 0.0)? {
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
    context.speedups.single = choice.ok();
    Ok(())
}

/// Follows the choice of the precision and of the modes.
pub fn choose_separation(context: &mut Context, tolerance: f64, is_asked: bool) {
    let (width, speedups) = (context.plan.width, context.speedups);
    let factor =
        if speedups.single.is_some() { MIXED_MODES_FOR_SEPARATION } else { MODES_FOR_SEPARATION };
    let many = factor * width as f64 * modes_resolved(tolerance);
    let has_many =
        speedups.modes.zip(context.options.modes.as_ref()).is_some_and(|(used, given)| {
            used.lowest > given.range().0 && given.values.len() as f64 >= many
        });
    let reason = if width == 1 {
        None
    } else if is_asked {
        Some("as asked")
    } else if context.wants_tails(tolerance) {
        Some("since a shared one would round their tails away")
    } else {
        has_many.then_some("since the low modes leave little to share")
    };
    context.log(|| match reason {
        Some(reason) => {
            format!("width: {width} sources at once, each in its own Krylov space, {reason}")
        }
        None if width == 1 => "width: one source at a time".into(),
        None => format!("width: {width} sources share a Krylov space"),
    });
    context.speedups.separate = reason.is_some();
}
