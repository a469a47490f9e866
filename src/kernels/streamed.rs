//! The pass for gapless fields and little arithmetic: the Lanczos steps, and all of a solve at
//! block width one. Packing would cost more than it saves, so it works on the fields in place.

use super::geometry::Geometry;
use super::gram::{GramBlock, Tile};
use super::job::{Address, Job};
use super::prefetch::Schedule;
use super::strip::{MAX_COLUMNS, Strip};
use super::vector::{Plain, Real, Vector};
use std::ops::Range;

/// All updates and sums visit one tile before the next, so that it is read from memory once.
const TILE_BYTES: usize = 768;
/// With more complex coefficients than the Lanczos step of width 16 has, packing pays.
const MAX_LANCZOS_COEFFICIENTS: usize = 48 * 16;

#[derive(Clone, Copy)]
enum Operand<T> {
    Field(*const T),
    /// The copy of a field's tile from before the updates, by its place in the scratch.
    Saved(usize),
}

pub struct Streamed<T> {
    strips: Vec<Strip<T>>,
    operands: Vec<Operand<T>>,
    grams: Vec<GramBlock>,
    saved: Vec<*const T>,
    schedule: Schedule,
    /// The offset of the first live scalar.
    start: usize,
}

/// The halves are two consecutive registers of the field.
#[derive(Clone, Copy)]
struct InPlace<'a, T> {
    operands: &'a [Operand<T>],
    at: usize,
    scalars: usize,
    scratch: *const T,
}

impl<V: Vector> Tile<V> for InPlace<'_, V::Real> {
    #[inline(always)]
    fn steps(&self) -> usize {
        self.scalars.div_ceil(2 * V::Wide::LANES)
    }
    #[inline(always)]
    fn offset(&self, step: usize) -> usize {
        step * 2 * V::Wide::LANES
    }
    #[inline(always)]
    unsafe fn operand(&self, index: usize) -> *const V::Real {
        // SAFETY: the trait's contract.
        match *unsafe { self.operands.get_unchecked(index) } {
            Operand::Field(field) => field.wrapping_add(self.at),
            Operand::Saved(place) => self.scratch.wrapping_add(place * self.scalars),
        }
    }
    #[inline(always)]
    unsafe fn halves(&self, from: *const V::Real) -> [V::Wide; 2] {
        let lanes = V::Wide::LANES;
        // SAFETY: the trait's contract. A lone last element fills only the first half.
        unsafe {
            let second = if self.scalars > lanes {
                V::load_wide(from.add(lanes))
            } else {
                V::Wide::splat(0.0)
            };
            [V::load_wide(from), second]
        }
    }
    #[inline(always)]
    unsafe fn add_imaginary(sum: V::Wide, a: [V::Wide; 2], b: [V::Wide; 2]) -> V::Wide {
        // SAFETY: the trait's contract.
        unsafe { sum.sub_product(a[0], b[0].times_i()).sub_product(a[1], b[1].times_i()) }
    }
}

impl<T: Real> Streamed<T> {
    /// `None` if the job is not of this kind.
    pub fn plan<V: Vector>(job: &Job, geometry: &Geometry) -> Option<Self> {
        let start = geometry.gapless_start()?;
        let complex = job.updates.iter().filter(|update| !update.is_real());
        let coefficients: usize = complex.map(|update| update.coefficients.len()).sum();
        let allowed = if job.products.is_empty() { 0 } else { MAX_LANCZOS_COEFFICIENTS };
        // Real coefficients and real sums do not care which scalars are imaginary parts.
        let is_real = coefficients == 0 && job.products.iter().all(|both| both.is_real_diagonal());
        if coefficients > allowed || (geometry.split_run > 1 && !is_real) {
            return None;
        }

        let mut strips: Vec<Strip<T>> = Vec::new();
        let mut touched: Vec<Address> = Vec::new();
        for update in &job.updates {
            let (first, width) = (strips.len(), update.targets.len());
            let count = width.div_ceil(MAX_COLUMNS);
            // From the right, so that an upper triangular update can overwrite its inputs.
            for index in (0..count).rev() {
                let strip = Strip::plan(update, index * width / count..(index + 1) * width / count);
                if strips[first..].iter().any(|earlier| strip.reads_a_target_of(earlier)) {
                    return None;
                }
                strips.push(strip);
            }
            touched.extend(
                update.inputs.iter().copied().chain(update.targets.iter().map(|to| to.address)),
            );
        }

        let (mut operands, mut grams, mut saved) = (Vec::new(), Vec::new(), Vec::new());
        let mut first_sum = 0;
        for both in &job.products {
            let mut enlist = |field: &Address, before: bool| {
                let field = field.cast_const().cast();
                if before && !saved.contains(&field) {
                    saved.push(field);
                }
                let place = saved.iter().position(|&other| before && other == field);
                operands.push(place.map_or(Operand::Field(field), Operand::Saved));
                operands.len() - 1
            };
            let left: Vec<usize> =
                both.left.iter().map(|field| enlist(field, both.left_before)).collect();
            let right: Vec<usize> = both.right.iter().map(|field| enlist(field, false)).collect();
            grams.extend(GramBlock::cover(both.shape, &left, &right, first_sum));
            first_sum += both.reals();
            touched.extend(both.left.iter().chain(&both.right));
        }

        touched.sort_unstable();
        touched.dedup();
        let scalars = TILE_BYTES / size_of::<T>();
        let work = strips.iter().map(Strip::work).sum::<usize>() * scalars / V::LANES
            + grams.iter().map(GramBlock::work).sum::<usize>() * scalars / (2 * V::Wide::LANES);
        let schedule = Schedule::new(&touched, TILE_BYTES, work);
        Some(Self { strips, operands, grams, saved, schedule, start })
    }

    pub fn scratch_bytes(&self) -> usize {
        self.saved.len() * TILE_BYTES
    }

    /// Runs the pass on `elements`, adding to one register of `sums` for each sum.
    ///
    /// # Safety
    /// That of `Program::run`; `scratch` holds `scratch_bytes`.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(
        &self,
        elements: Range<usize>,
        scratch: *mut T,
        sums: *mut f64,
    ) {
        let tile = TILE_BYTES / size_of::<T>();
        let mut at = self.start + 2 * elements.start;
        let end = self.start + 2 * elements.end;
        // SAFETY: every tile is within the live scalars, and a whole number of steps.
        unsafe {
            while at + tile <= end {
                self.tile::<V, 4, 2>(at, tile, scratch, sums, V::Wide::LANES);
                at += tile;
            }
            for element in (at..end).step_by(2) {
                self.tile::<Plain<T, 2>, 1, 1>(element, 2, scratch, sums, V::Wide::LANES);
            }
        }
    }

    #[inline(always)]
    unsafe fn tile<V: Vector<Real = T>, const STEP: usize, const HALF_STEP: usize>(
        &self,
        at: usize,
        scalars: usize,
        scratch: *mut T,
        sums: *mut f64,
        sum_stride: usize,
    ) {
        let mut pacer = self.schedule.pacer(at * size_of::<T>() + TILE_BYTES);
        let tile = InPlace { operands: &self.operands, at, scalars, scratch };
        // SAFETY: passed on from `run`.
        unsafe {
            for (place, field) in self.saved.iter().enumerate() {
                for offset in (0..scalars).step_by(V::LANES) {
                    V::load(field.add(at + offset)).store(scratch.add(place * scalars + offset));
                }
            }
            for strip in &self.strips {
                strip.run::<V, STEP, HALF_STEP>(at..at + scalars, &mut pacer);
            }
            for gram in &self.grams {
                pacer.worked(Tile::<V>::steps(&tile) * gram.work());
                gram.run::<V>(tile, sums, sum_stride);
            }
        }
    }
}
