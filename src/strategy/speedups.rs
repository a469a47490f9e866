//! The speed-ups that a run may use. `choice.rs` and `modes.rs` choose them.

use crate::algorithm::mixed::mismatch::Mismatch;

#[derive(Clone, Copy, Default)]
pub struct Speedups {
    /// How the single-precision operator compares, if it may be used.
    pub single: Option<Mismatch>,
    pub modes: Option<Modes>,
    /// Each source of a block has a Krylov space of its own.
    pub separate: bool,
}

/// How the caller's low modes are used.
#[derive(Clone, Copy)]
pub struct Modes {
    /// The lowest eigenvalue that a run is expected to meet.
    pub lowest: f64,
    /// A run ends at ‖r‖ / ‖r₀‖ = this, where inexact modes reappear in r, and restarts. With 0 it goes on.
    pub restart_tolerance: f64,
}

impl Speedups {
    pub fn restart_tolerance(&self) -> f64 {
        self.modes.map_or(0.0, |modes| modes.restart_tolerance)
    }
}
