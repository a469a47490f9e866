//! The speed-ups that a run may use. They are a value, which each stage hands to the next.

use super::context::Context;
use super::options::ModeValues;
use super::precision::mismatch::Mismatch;
use crate::thresholds::low_modes::{MIXED_MODES_FOR_SEPARATION, MODES_FOR_SEPARATION};
use crate::thresholds::residuals::TAIL_TOLERANCE;
use std::f64::consts::PI;

#[derive(Clone, Copy)]
pub struct Means<'a> {
    /// How the single-precision operator compares, if it may be used.
    pub single: Option<Mismatch>,
    pub modes: Option<Modes<'a>>,
    /// Each source of a block has a Krylov space of its own.
    pub apart: bool,
}

/// The caller's low modes, and how they are used.
#[derive(Clone, Copy)]
pub struct Modes<'a> {
    pub values: &'a ModeValues,
    /// The lowest eigenvalue that a run is expected to meet.
    pub floor: f64,
    /// A run ends when its residual has fallen to this part, where the modes come back. With 0 it goes on.
    pub reach: f64,
}

impl Means<'_> {
    pub fn reach(&self) -> f64 {
        self.modes.map_or(0.0, |modes| modes.reach)
    }

    /// Single precision is given up for the rest of a call once it has spoiled a run.
    pub fn single_in(&self, context: &Context) -> Option<Mismatch> {
        self.single.filter(|_| !context.single_has_failed)
    }
}

/// Of those that are not 0, and at most one.
pub fn tightest(tolerances: impl IntoIterator<Item = f64>) -> f64 {
    tolerances.into_iter().filter(|&tolerance| tolerance > 0.0).fold(1.0, f64::min)
}

/// Whether the caller is after the parts of a solution that are far below its rounding.
pub fn wants_tails(context: &Context, tolerance: f64) -> bool {
    context.options.iterates_past_rounding && tolerance < TAIL_TOLERANCE * context.roundoff()
}

/// The low modes that each column of a block resolves by itself, if their density is flat in √λ: six at 1e-8.
pub fn modes_resolved(tolerance: f64) -> f64 {
    (2.0 / tolerance).ln() / PI
}

/// Gives the sources of a block a Krylov space each where that is called for.
pub fn choose_separation<'a>(context: &Context, tolerances: &[f64], means: Means<'a>) -> Means<'a> {
    let (width, tolerance) = (context.plan.width, tightest(tolerances.iter().copied()));
    let factor =
        if means.single.is_some() { MIXED_MODES_FOR_SEPARATION } else { MODES_FOR_SEPARATION };
    let many = factor * width as f64 * modes_resolved(tolerance);
    let has_many = |modes: Modes| {
        modes.floor > modes.values.range().0 && modes.values.values.len() as f64 >= many
    };
    let reason = if width == 1 {
        None
    } else if means.apart {
        Some("as asked")
    } else if wants_tails(context, tolerance) {
        Some("since a shared one would round their tails away")
    } else {
        means.modes.is_some_and(has_many).then_some("since the low modes leave little to share")
    };
    context.log(|| match reason {
        Some(reason) => {
            format!("width: {width} sources at once, each in its own Krylov space, {reason}")
        }
        None if width == 1 => "width: one source at a time".into(),
        None => format!("width: {width} sources share a Krylov space"),
    });
    Means { apart: reason.is_some(), ..means }
}
