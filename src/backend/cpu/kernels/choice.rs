//! Which kernel runs a job. A variant belongs here only if it gains 3% of a whole solve somewhere.

use super::job::{Combination, Job};
use crate::backend::fields::geometry::Geometry;

/// From the Lanczos step of width four on, complex `Strip`s are slower than packing.
const MAX_COMPLEX_INPUTS: usize = 9;

pub enum Kernel {
    /// `InPlace` with `Strip`s: for little arithmetic, where packing costs more than it saves.
    Strips,
    /// `InPlace` with `WideUpdates`.
    Wide,
    /// `Packed`, which can run any job.
    Packed,
}

enum Storage {
    /// One stretch of (re, im) pairs.
    Pairs,
    /// One stretch, with runs of real and of imaginary parts.
    Split,
    Scattered,
}

enum Arithmetic {
    /// Real coefficients and real sums do not care which scalars are imaginary parts.
    Real,
    ComplexProducts,
    /// The Lanczos step of a narrow block.
    ShortUpdates,
    LongUpdates,
}

fn arithmetic(job: &Job) -> Arithmetic {
    let is_short = job.updates.iter().all(|update| update.inputs.len() <= MAX_COMPLEX_INPUTS);
    match job.updates.iter().all(Combination::is_real) {
        true if job.products.iter().all(|both| both.is_real_diagonal()) => Arithmetic::Real,
        true => Arithmetic::ComplexProducts,
        false if is_short && !job.products.is_empty() => Arithmetic::ShortUpdates,
        false => Arithmetic::LongUpdates,
    }
}

pub fn choose(job: &Job, geometry: &Geometry, has_wide_registers: bool) -> Kernel {
    use {Arithmetic::*, Storage::*};
    let storage = match geometry.gapless_start() {
        Some(_) if geometry.split_run == 1 => Pairs,
        Some(_) => Split,
        None => Scattered,
    };
    // Its three products would round a real update that two keep exact.
    let can_be_wide = has_wide_registers && !job.updates.iter().any(Combination::is_real);
    match (storage, arithmetic(job), can_be_wide) {
        (Pairs | Split, Real, _) => Kernel::Strips,
        (Pairs, ComplexProducts, _) => Kernel::Strips,
        (Pairs, ShortUpdates | LongUpdates, true) => Kernel::Wide,
        (Pairs, ShortUpdates, false) => Kernel::Strips,
        (Pairs, LongUpdates, false) | (Split | Scattered, _, _) => Kernel::Packed,
    }
}
