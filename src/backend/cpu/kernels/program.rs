//! A job compiled for one register type.

use super::choice::{Kernel, choose};
use super::in_place::{InPlace, has_wide_registers};
use super::job::Job;
use super::packed::Packed;
use super::vector::Vector;
use crate::backend::fields::geometry::{Geometry, Piece};
use std::collections::TryReserveError;
use std::ops::Range;

/// Every tile length divides this many elements.
pub(crate) const TILE_MULTIPLE: usize = 768;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line {
    _bytes: [u8; 64],
}

/// One thread's working memory.
#[derive(Default)]
pub struct Scratch {
    lines: Vec<Line>,
    pieces: Vec<Piece>,
}

impl Scratch {
    pub fn fit(&mut self, program: &dyn Program) -> Result<(), TryReserveError> {
        let lines = program.scratch_bytes().div_ceil(size_of::<Line>());
        if let Some(missing) = lines.checked_sub(self.lines.len()) {
            self.lines.try_reserve_exact(missing)?;
            self.lines.resize(lines, Line { _bytes: [0; 64] });
        }
        Ok(())
    }
}

pub trait Program: Sync {
    fn scratch_bytes(&self) -> usize;

    /// Runs the job on `elements` and stores their share of its sums.
    ///
    /// # Safety
    /// Every address of the job is a field of the geometry, no other thread touches `elements` of
    /// its targets, `scratch` was fitted to this program, and `sums` has the job's length.
    unsafe fn run(&self, elements: Range<usize>, scratch: &mut Scratch, sums: &mut [f64]);
}

enum Method<T> {
    InPlace(InPlace<T>),
    Packed(Packed<T>),
}

pub struct Compiled<'a, V: Vector> {
    method: Method<V::Real>,
    geometry: &'a Geometry,
    /// A register for each sum, at the start of the scratch.
    sum_bytes: usize,
}

// SAFETY: the plan is only read, and `Program::run` makes the caller keep threads' elements apart.
unsafe impl<V: Vector> Sync for Compiled<'_, V> {}

impl<'a, V: Vector + 'a> Compiled<'a, V> {
    pub fn boxed(job: &Job, geometry: &'a Geometry) -> Box<dyn Program + 'a> {
        let in_place = match choose(job, geometry, has_wide_registers::<V>()) {
            Kernel::Strips => InPlace::plan::<V>(job, geometry, false),
            Kernel::Wide => InPlace::plan::<V>(job, geometry, true),
            Kernel::Packed => None,
        };
        let method =
            in_place.map_or_else(|| Method::Packed(Packed::plan::<V>(job)), Method::InPlace);
        let sum_bytes = (job.sums() * size_of::<V::Wide>()).next_multiple_of(size_of::<Line>());
        Box::new(Self { method, geometry, sum_bytes })
    }

    /// # Safety
    /// That of `Program::run`, and the CPU has `V`.
    #[inline(always)]
    unsafe fn run_inline(&self, elements: Range<usize>, scratch: &mut Scratch, sums: &mut [f64]) {
        let base = scratch.lines.as_mut_ptr().cast::<u8>();
        let registers = base.cast::<f64>();
        // SAFETY: the scratch holds `sum_bytes` and then what the method asked for.
        let lanes = unsafe {
            base.write_bytes(0, self.sum_bytes);
            let rest = base.add(self.sum_bytes).cast();
            match &self.method {
                Method::InPlace(plan) => plan.run::<V>(elements, rest, registers),
                Method::Packed(plan) => {
                    plan.run::<V>(self.geometry, elements, rest, &mut scratch.pieces, registers);
                }
            }
            std::slice::from_raw_parts(registers, sums.len() * V::Wide::LANES)
        };
        for (sum, register) in sums.iter_mut().zip(lanes.chunks_exact(V::Wide::LANES)) {
            *sum = register.iter().sum();
        }
    }
}

impl<V: Vector> Program for Compiled<'_, V> {
    fn scratch_bytes(&self) -> usize {
        match &self.method {
            Method::InPlace(plan) => self.sum_bytes + plan.scratch_bytes(),
            Method::Packed(plan) => self.sum_bytes + plan.scratch_bytes::<V>(),
        }
    }

    unsafe fn run(&self, elements: Range<usize>, scratch: &mut Scratch, sums: &mut [f64]) {
        // SAFETY: the caller's promise, and `InstructionSet::compile` checked the CPU.
        unsafe {
            V::enter(
                #[inline(always)]
                || self.run_inline(elements, scratch, sums),
            )
        }
    }
}
