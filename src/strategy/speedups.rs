//! The speed-ups that a run may use. They are a value, which each stage hands to the next.

use super::context::Context;
use crate::algorithm::low_modes::values::ModeValues;
use crate::algorithm::mixed::mismatch::Mismatch;
use crate::thresholds::low_modes::{MIXED_MODES_FOR_SEPARATION, MODES_FOR_SEPARATION};
use std::f64::consts::PI;

#[derive(Clone, Copy)]
pub struct Speedups<'a> {
    /// How the single-precision operator compares, if it may be used.
    pub single: Option<Mismatch>,
    pub modes: Option<Modes<'a>>,
    /// Each source of a block has a Krylov space of its own.
    pub separate: bool,
}

/// The caller's low modes, and how they are used.
#[derive(Clone, Copy)]
pub struct Modes<'a> {
    pub values: &'a ModeValues,
    /// The lowest eigenvalue that a run is expected to meet.
    pub lowest: f64,
    /// A run ends at ‖r‖ / ‖r₀‖ = this, where inexact modes reappear in r, and restarts. With 0 it goes on.
    pub restart_tolerance: f64,
}

impl Speedups<'_> {
    pub fn restart_tolerance(&self) -> f64 {
        self.modes.map_or(0.0, |modes| modes.restart_tolerance)
    }

    /// Single precision is given up for the rest of a call once it has spoiled a run.
    pub fn single_in(&self, context: &Context) -> Option<Mismatch> {
        self.single.filter(|_| !context.single_has_failed)
    }
}

/// The low modes that each column of a block resolves by itself, if their density is flat in √λ: six at 1e-8.
pub fn modes_resolved(tolerance: f64) -> f64 {
    (2.0 / tolerance).ln() / PI
}

/// Gives the sources of a block a Krylov space each where that is called for.
pub fn choose_separation<'a>(
    context: &Context,
    tolerance: f64,
    offered: Speedups<'a>,
) -> Speedups<'a> {
    let width = context.plan.width;
    let factor =
        if offered.single.is_some() { MIXED_MODES_FOR_SEPARATION } else { MODES_FOR_SEPARATION };
    let many = factor * width as f64 * modes_resolved(tolerance);
    let has_many = |modes: Modes| {
        modes.lowest > modes.values.range().0 && modes.values.values.len() as f64 >= many
    };
    let reason = if width == 1 {
        None
    } else if offered.separate {
        Some("as asked")
    } else if context.wants_tails(tolerance) {
        Some("since a shared one would round their tails away")
    } else {
        offered.modes.is_some_and(has_many).then_some("since the low modes leave little to share")
    };
    context.log(|| match reason {
        Some(reason) => {
            format!("width: {width} sources at once, each in its own Krylov space, {reason}")
        }
        None if width == 1 => "width: one source at a time".into(),
        None => format!("width: {width} sources share a Krylov space"),
    });
    Speedups { separate: reason.is_some(), ..offered }
}
