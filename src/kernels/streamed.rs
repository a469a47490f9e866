//! The pass that works on gapless fields in place, where packing would cost more than it saves.
//! With wide registers that is nearly always. With others it takes little arithmetic: inner
//! products, the Lanczos step of a narrow block, and all of a solve at width one.

use super::broad::{AHEAD_BYTES, Broad, Room};
use super::geometry::Geometry;
use super::gram::{GramBlock, Tile};
use super::job::{Address, Combination, Job};
use super::prefetch::{LINE_BYTES, Schedule};
use super::strip::Strip;
use super::vector::{Plain, Real, Vector};
use std::ops::Range;

/// All updates and sums visit one tile before the next, so that it is read from memory once.
/// It divides every tile of `Broad`.
const TILE_BYTES: usize = 768;
/// From the Lanczos step of width four on, complex `Strip`s are slower than packing.
const MAX_COMPLEX_INPUTS: usize = 9;
/// A pass of inner products alone, or of updates with few inputs alone, takes a few fields at a
/// time through a run of tiles. On CPUs with narrow registers, the hardware prefetches that
/// better than `Schedule` can.
const PRODUCTS_RUN: usize = 16;
const UPDATES_RUN: usize = 4;
const MAX_RUN_INPUTS: usize = 12;
/// Up to this width, tall blocks of inner products are too few to spread the prefetching over.
const MAX_PACED_WIDTH: usize = 8;

/// AVX-512, which has 32 registers of a cache line each.
const fn is_wide<V>() -> bool {
    size_of::<V>() == LINE_BYTES
}

#[derive(Clone, Copy, PartialEq)]
enum Operand {
    Field(Address),
    /// The copy of a field's tile from before the updates, by its place in the scratch.
    Saved(usize),
}

pub struct Streamed<T> {
    /// The updates are either these or `broad`.
    strips: Vec<Strip<T>>,
    broad: Option<Broad<T>>,
    operands: Vec<Operand>,
    grams: Vec<GramBlock>,
    saved: Vec<Address>,
    schedule: Schedule,
    /// The tiles that are taken as one.
    run: usize,
    /// The offset of the first live scalar.
    start: usize,
}

/// The halves are two consecutive registers of the field.
#[derive(Clone, Copy)]
struct InPlace<'a, T> {
    operands: &'a [Operand],
    at: usize,
    scalars: usize,
    scratch: *const T,
}

impl<V: Vector> Tile<V> for InPlace<'_, V::Real> {
    const GROUP: usize = 1;
    /// The last elements of a field go through the same blocks, in the narrowest register.
    const TAKES_TALL: bool = is_wide::<V>() || V::LANES == 2;
    #[inline(always)]
    fn groups(&self) -> usize {
        self.scalars.div_ceil(2 * V::Wide::LANES)
    }
    #[inline(always)]
    fn offset(&self, group: usize, _step: usize) -> usize {
        group * 2 * V::Wide::LANES
    }
    #[inline(always)]
    unsafe fn operand(&self, index: usize) -> *const V::Real {
        // SAFETY: the trait's contract.
        match *unsafe { self.operands.get_unchecked(index) } {
            Operand::Field(field) => field.cast::<V::Real>().wrapping_add(self.at),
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
        unsafe { sum.sub_product(a[0], b[0].swapped()).sub_product(a[1], b[1].swapped()) }
    }
    #[inline(always)]
    unsafe fn imaginary_signs() -> V::Wide {
        // SAFETY: the trait's contract.
        unsafe { V::Wide::signs_of_i() }
    }
}

impl<T: Real> Streamed<T> {
    /// `None` if the job is not of this kind.
    pub fn plan<V: Vector>(job: &Job, geometry: &Geometry) -> Option<Self> {
        let start = geometry.gapless_start()?;
        let inputs = job.updates.iter().map(|update| update.inputs.len()).max().unwrap_or(0);
        let is_complex = job.updates.iter().any(|update| !update.is_real());
        // Real coefficients and real sums do not care which scalars are imaginary parts.
        let needs_pairs = is_complex || job.products.iter().any(|both| !both.is_real_diagonal());
        // Three products would round a real update that two keep exact.
        let is_broad =
            is_wide::<V>() && is_complex && !job.updates.iter().any(Combination::is_real);
        let gains_by_packing =
            is_complex && (inputs > MAX_COMPLEX_INPUTS || job.products.is_empty());
        if (gains_by_packing && !is_broad) || (needs_pairs && geometry.split_run > 1) {
            return None;
        }

        let mut broad = is_broad.then(|| Broad::plan(&job.updates));
        let mut strips: Vec<Strip<T>> = Vec::new();
        let mut touched: Vec<Address> = Vec::new();
        for update in &job.updates {
            if !is_broad {
                strips.extend(Strip::cover(update)?);
            }
            touched.extend(
                update.inputs.iter().copied().chain(update.targets.iter().map(|to| to.address)),
            );
        }

        let (mut operands, mut grams, mut saved) = (Vec::new(), Vec::new(), Vec::new());
        let mut sums = 0;
        for both in &job.products {
            let first_sum = sums;
            sums += both.reals();
            touched.extend(both.left.iter().chain(&both.right));
            if broad.as_mut().is_some_and(|broad| broad.adopt(both, first_sum)) {
                continue;
            }
            let mut enlist = |&field: &Address, before: bool| {
                if before && !saved.contains(&field) {
                    saved.push(field);
                }
                let place = saved.iter().position(|&other| before && other == field);
                let operand = place.map_or(Operand::Field(field), Operand::Saved);
                operands.iter().position(|&known| known == operand).unwrap_or_else(|| {
                    operands.push(operand);
                    operands.len() - 1
                })
            };
            let left: Vec<usize> =
                both.left.iter().map(|field| enlist(field, both.left_before)).collect();
            let right: Vec<usize> = both.right.iter().map(|field| enlist(field, false)).collect();
            let tall = is_wide::<V>() && (is_broad || left.len() > MAX_PACED_WIDTH);
            grams.extend(GramBlock::cover(both.shape, &left, &right, first_sum, tall));
        }

        let run = if is_wide::<V>() {
            broad.as_ref().map_or(1, |broad| broad.tile_bytes() / TILE_BYTES)
        } else if strips.is_empty() && saved.is_empty() {
            PRODUCTS_RUN
        } else if grams.is_empty() && inputs <= MAX_RUN_INPUTS {
            UPDATES_RUN
        } else {
            1
        };
        touched.sort_unstable();
        touched.dedup();
        touched.retain(|&field| broad.as_ref().map_or(run == 1, |broad| !broad.fetches(field)));
        let scalars = run * TILE_BYTES / size_of::<T>();
        let work = strips.iter().map(Strip::work).sum::<usize>() * scalars / V::LANES
            + grams.iter().map(GramBlock::work).sum::<usize>() * scalars / (2 * V::Wide::LANES);
        let schedule = Schedule::new(&touched, run * TILE_BYTES, work);
        Some(Self { strips, broad, operands, grams, saved, schedule, run, start })
    }

    fn saved_bytes(&self) -> usize {
        self.saved.len() * self.run * TILE_BYTES
    }

    pub fn scratch_bytes(&self) -> usize {
        self.saved_bytes() + self.broad.as_ref().map_or(0, Broad::scratch_bytes)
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
                let tiles = self.run.min((end - at) / tile);
                // A constant length lets the short loops unroll.
                if tiles == 1 {
                    self.tile::<V>(at, tile, scratch, sums, V::Wide::LANES);
                } else {
                    self.tile::<V>(at, tiles * tile, scratch, sums, V::Wide::LANES);
                }
                at += tiles * tile;
            }
            for element in (at..end).step_by(2) {
                self.tile::<Plain<T, 2>>(element, 2, scratch, sums, V::Wide::LANES);
            }
        }
    }

    #[inline(always)]
    unsafe fn tile<V: Vector<Real = T>>(
        &self,
        at: usize,
        scalars: usize,
        scratch: *mut T,
        sums: *mut f64,
        sum_stride: usize,
    ) {
        let ahead = if is_wide::<V>() { AHEAD_BYTES } else { TILE_BYTES };
        let mut pacer = self.schedule.pacer(at * size_of::<T>() + ahead);
        let tile = InPlace { operands: &self.operands, at, scalars, scratch };
        // SAFETY: passed on from `run`.
        unsafe {
            for (place, field) in self.saved.iter().enumerate() {
                for offset in (0..scalars).step_by(V::LANES) {
                    V::load(field.cast::<T>().add(at + offset))
                        .store(scratch.add(place * scalars + offset));
                }
            }
            if let Some(broad) = &self.broad {
                let scratch = scratch.byte_add(self.saved_bytes());
                let room = Room { scratch, sums, stride: sum_stride };
                if const { is_wide::<V>() } {
                    broad.run::<V>(at..at + scalars, room);
                } else {
                    broad.run_on_element(at, room);
                }
            }
            for strip in &self.strips {
                if scalars == 2 {
                    strip.run_on_element(at);
                } else {
                    strip.run::<V>(at..at + scalars, &mut pacer);
                }
            }
            for gram in &self.grams {
                pacer.worked(Tile::<V>::groups(&tile) * gram.work());
                gram.run::<V, _>(tile, sums, sum_stride);
            }
        }
    }
}
