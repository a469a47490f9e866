//! The pass that works on gapless fields where they are.

use super::gram::{GramBlock, Tile};
use super::job::{Address, Job};
use super::prefetch::{AHEAD_BYTES, LINE_BYTES, Schedule};
use super::strip::Strip;
use super::term::{ROWS, Real};
use super::vector::{Plain, Vector};
use super::wide::WideUpdates;
use crate::backend::fields::geometry::Geometry;
use std::ops::Range;

/// All updates and sums visit one tile before the next, so that it is read from memory once.
/// It divides every tile of `WideUpdates`.
const TILE_BYTES: usize = 768;
/// Beyond this many sums, adding a tile's share to them takes longer than forming it.
const MANY_SUMS: usize = 2048;
const TILES_FOR_MANY_SUMS: usize = 8;

/// AVX-512, which has 32 registers of a cache line each.
pub const fn has_wide_registers<V>() -> bool {
    size_of::<V>() == LINE_BYTES
}

pub struct InPlace<T> {
    /// The updates are either these or `wide`.
    strips: Vec<Strip<T>>,
    wide: Option<WideUpdates<T>>,
    operands: Vec<Address>,
    grams: Vec<GramBlock>,
    schedule: Schedule,
    /// The tiles that are taken as one.
    run: usize,
    /// The offset of the first live scalar.
    start: usize,
}

/// The halves are two consecutive registers of the field.
#[derive(Clone, Copy)]
struct FieldTile<'a> {
    operands: &'a [Address],
    at: usize,
    scalars: usize,
}

impl<V: Vector> Tile<V> for FieldTile<'_> {
    const GROUP: usize = 1;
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
        unsafe { self.operands.get_unchecked(index) }.cast::<V::Real>().wrapping_add(self.at)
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

impl<T: Real> InPlace<T> {
    /// `None` if the fields have gaps, or a strip would read what an earlier one wrote.
    pub fn plan<V: Vector>(job: &Job, geometry: &Geometry, is_wide: bool) -> Option<Self> {
        let start = geometry.gapless_start()?;
        let wide = is_wide.then(|| WideUpdates::plan(&job.updates));
        let mut strips: Vec<Strip<T>> = Vec::new();
        let mut touched: Vec<Address> = Vec::new();
        for update in &job.updates {
            if !is_wide {
                strips.extend(Strip::cover(update)?);
            }
            touched.extend(
                update.inputs.iter().copied().chain(update.targets.iter().map(|to| to.address)),
            );
        }

        let (mut operands, mut grams) = (Vec::new(), Vec::new());
        let mut sums = 0;
        for both in &job.products {
            let first_sum = sums;
            sums += both.reals();
            touched.extend(both.left.iter().chain(&both.right));
            let mut enlist = |&field: &Address| {
                operands.iter().position(|&known| known == field).unwrap_or_else(|| {
                    operands.push(field);
                    operands.len() - 1
                })
            };
            let left: Vec<usize> = both.left.iter().map(&mut enlist).collect();
            let right: Vec<usize> = both.right.iter().map(&mut enlist).collect();
            grams.extend(GramBlock::cover(both.shape, &left, &right, first_sum));
        }

        let run = match &wide {
            Some(wide) => wide.tile_bytes() / TILE_BYTES,
            None if sums > MANY_SUMS => TILES_FOR_MANY_SUMS,
            None => 1,
        };
        touched.sort_unstable();
        touched.dedup();
        touched.retain(|&field| wide.as_ref().is_none_or(|wide| !wide.fetches(field)));
        let scalars = run * TILE_BYTES / size_of::<T>();
        let work = strips.iter().map(Strip::work).sum::<usize>() * scalars / V::LANES
            + grams.iter().map(GramBlock::work).sum::<usize>() * scalars / (2 * V::Wide::LANES);
        let schedule = Schedule::new(&touched, run * TILE_BYTES, work);
        Some(Self { strips, wide, operands, grams, schedule, run, start })
    }

    pub fn scratch_bytes(&self) -> usize {
        self.wide.as_ref().map_or(0, WideUpdates::scratch_bytes)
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
            // The shortest stretch that both the strips and the sums take in registers.
            let step = 2 * ROWS * V::LANES;
            let rest = if self.wide.is_none() { (end - at) / step * step } else { 0 };
            if rest > 0 {
                self.tile::<V>(at, rest, scratch, sums, V::Wide::LANES);
            }
            for element in (at + rest..end).step_by(2) {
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
        let ahead = if has_wide_registers::<V>() { AHEAD_BYTES } else { TILE_BYTES };
        let mut pacer = self.schedule.pacer(at * size_of::<T>() + ahead);
        let tile = FieldTile { operands: &self.operands, at, scalars };
        // SAFETY: passed on from `run`.
        unsafe {
            if let Some(wide) = &self.wide {
                if const { has_wide_registers::<V>() } {
                    wide.run::<V>(at..at + scalars, scratch);
                } else {
                    wide.run_on_element(at, scratch);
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
