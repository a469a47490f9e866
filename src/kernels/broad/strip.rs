//! Up to eight columns of an update, summed in registers one step at a time.

use super::{AHEAD_BYTES, Room};
use crate::kernels::prefetch::{LINE_BYTES, prefetch};
use crate::kernels::vector::{Real, Vector};
use std::ops::Range;
use std::ptr::with_exposed_provenance;
use std::slice::Iter;

/// How a strip runs: on the fields, on the fields and with its columns' comparisons, or on the
/// copies in the scratch.
pub const DIRECT: u8 = 0;
pub const COMPARING: u8 = 1;
pub const PACKED: u8 = 2;

pub const COLUMNS: usize = 8;
/// The f64 registers that two of single precision make.
const MAX_WIDE_PARTS: usize = 4;

pub struct Term<T> {
    /// The exposed address of the field, or the place of its copy within a step.
    pub offset: usize,
    pub factors: [[T; 3]; COLUMNS],
}

pub struct Column<T> {
    pub field: *mut T,
    /// The factor of its own old value, which is added without being split.
    pub own: Option<T>,
    /// Its old value has real inner products with its new one, and with this field.
    pub other: *const T,
    /// Where those two stand among the job's sums, if they are wanted.
    pub comparisons: [Option<usize>; 2],
}

pub struct Strip<T> {
    /// The inputs of both halves of the columns, of the left half alone, and of the right.
    pub terms: [Vec<Term<T>>; 3],
    pub columns: Vec<Column<T>>,
    /// Its share of the steps to fetch, as seen from the first tile.
    pub fetches: Vec<*const u8>,
    pub fetches_per_step: usize,
}

/// What one step reads, and what it asks for. A request goes with each term, because a burst of
/// them stalls the core.
struct Step<'a> {
    /// Added to a term's offset, it gives the exposed address of the input.
    base: usize,
    fetches: Iter<'a, *const u8>,
    tile_offset: usize,
}

impl<T: Real> Strip<T> {
    /// A step of all copies takes `packed_bytes`.
    ///
    /// # Safety
    /// That of `Broad::run`, as for every function below.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>, const MODE: u8>(
        &self,
        scalars: Range<usize>,
        room: Room<T>,
        packed_bytes: usize,
    ) {
        if const { V::LANES == 1 } {
            // SAFETY: the caller's promise.
            return unsafe { self.run_on_element::<V, MODE>(scalars.start, room) };
        }
        let enter = match self.columns.len() {
            1 => Self::enter::<V, MODE, 1>,
            2 => Self::enter::<V, MODE, 2>,
            3 => Self::enter::<V, MODE, 3>,
            4 => Self::enter::<V, MODE, 4>,
            5 => Self::enter::<V, MODE, 5>,
            6 => Self::enter::<V, MODE, 6>,
            7 => Self::enter::<V, MODE, 7>,
            _ => Self::enter::<V, MODE, COLUMNS>,
        };
        // SAFETY: the caller's promise.
        unsafe { enter(self, scalars, room, packed_bytes) }
    }

    /// Unrolled like `sweep`, this scalar code can hang LLVM's vectoriser.
    #[inline(always)]
    unsafe fn run_on_element<V: Vector<Real = T>, const MODE: u8>(&self, at: usize, room: Room<T>) {
        let base =
            if MODE == PACKED { room.scratch.expose_provenance() } else { at * size_of::<T>() };
        // SAFETY: the caller's promise.
        unsafe {
            let mut sums = [[V::splat(T::default()); 3]; COLUMNS];
            for term in self.terms.iter().flatten() {
                term.add_to(&mut sums, 0..self.columns.len(), term.read::<V, MODE>(base));
            }
            for (column, sum) in self.columns.iter().zip(sums) {
                let mut totals = [V::Wide::splat(0.0); 2];
                column.write_and_compare(sum, at, &mut totals);
                column.add_comparisons(totals, room);
            }
        }
    }

    /// As one function, all widths together take minutes to compile.
    #[inline(never)]
    unsafe fn enter<V: Vector<Real = T>, const MODE: u8, const N: usize>(
        &self,
        scalars: Range<usize>,
        room: Room<T>,
        packed_bytes: usize,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            V::enter(
                #[inline(always)]
                || self.sweep::<V, MODE, N>(scalars, room, packed_bytes),
            )
        }
    }

    #[inline(always)]
    unsafe fn sweep<V: Vector<Real = T>, const MODE: u8, const N: usize>(
        &self,
        scalars: Range<usize>,
        room: Room<T>,
        packed_bytes: usize,
    ) {
        // A constant index keeps the sums in registers, which a loop left rolled would not.
        macro_rules! for_each_column {
            ($column:ident => $body:expr) => {
                for_each_column!($column in 0 1 2 3 4 5 6 7 => $body)
            };
            ($column:ident in $($index:literal)* => $body:expr) => {
                $(let $column: usize = $index; if $column < N { $body })*
            };
        }
        let [both, left, right] = self.terms.each_ref().map(Vec::as_slice);
        let Some(columns) = self.columns.first_chunk::<N>() else { return };
        let mut fetches = self.fetches.as_slice();
        let (mut at, mut copies) = (scalars.start, room.scratch.expose_provenance());
        // SAFETY: the caller's promise.
        let mut totals = [[unsafe { V::Wide::splat(0.0) }; 2]; N];
        while at < scalars.end {
            let mut step = Step {
                base: if MODE == PACKED { copies } else { at * size_of::<T>() },
                fetches: fetches.split_off(..self.fetches_per_step).unwrap_or_default().iter(),
                tile_offset: scalars.start * size_of::<T>(),
            };
            // SAFETY: the caller's promise.
            unsafe {
                let mut sums = [[V::splat(T::default()); 3]; N];
                step.add::<V, MODE, N>(both, &mut sums, 0..N);
                step.add::<V, MODE, N>(left, &mut sums, 0..N / 2);
                step.add::<V, MODE, N>(right, &mut sums, N / 2..N);
                while MODE == PACKED && step.fetch() {}
                for_each_column!(column => {
                    if MODE != PACKED {
                        fetch_ahead(columns[column].field.add(at));
                    }
                    if MODE == COMPARING {
                        columns[column].write_and_compare(sums[column], at, &mut totals[column]);
                    } else {
                        columns[column].write(sums[column], at);
                    }
                });
            }
            at += 2 * V::LANES;
            copies += packed_bytes;
        }
        if MODE == COMPARING {
            // SAFETY: the caller's promise.
            unsafe {
                for_each_column!(column => columns[column].add_comparisons(totals[column], room));
            }
        }
    }
}

impl Step<'_> {
    /// False if nothing is left to fetch.
    #[inline(always)]
    fn fetch(&mut self) -> bool {
        let Some(start) = self.fetches.next() else { return false };
        fetch_ahead(start.wrapping_add(self.tile_offset));
        true
    }

    #[inline(always)]
    unsafe fn add<V: Vector, const MODE: u8, const N: usize>(
        &mut self,
        terms: &[Term<V::Real>],
        sums: &mut [[V; 3]; N],
        columns: Range<usize>,
    ) {
        let [first, later @ ..] = terms else { return };
        // SAFETY: the caller's promise.
        unsafe {
            // Each input is read a term early, so that no FMA waits for it.
            let mut values = first.read::<V, MODE>(self.base);
            for (term, next) in terms.iter().zip(later) {
                if MODE == PACKED {
                    self.fetch();
                }
                let next = next.read::<V, MODE>(self.base);
                term.add_to(sums, columns.clone(), std::mem::replace(&mut values, next));
            }
            later.last().unwrap_or(first).add_to(sums, columns, values);
        }
    }
}

impl<T: Real> Term<T> {
    /// What the three factors multiply.
    #[inline(always)]
    unsafe fn read<V: Vector<Real = T>, const MODE: u8>(&self, base: usize) -> [V; 3] {
        let from = with_exposed_provenance::<T>(base + self.offset);
        if MODE != PACKED {
            fetch_ahead(from);
        }
        // SAFETY: the caller's promise.
        unsafe {
            let (first, second) = (V::load(from), V::load(from.add(V::LANES)));
            let (re, im) = if MODE == PACKED { (first, second) } else { V::split(first, second) };
            [re.add(im), im, re]
        }
    }

    #[inline(always)]
    unsafe fn add_to<V: Vector<Real = T>, const N: usize>(
        &self,
        sums: &mut [[V; 3]; N],
        columns: Range<usize>,
        values: [V; 3],
    ) {
        for (sum, factors) in sums[columns.clone()].iter_mut().zip(&self.factors[columns]) {
            for part in 0..3 {
                // SAFETY: the caller's promise.
                sum[part] = unsafe { sum[part].add_product(values[part], V::splat(factors[part])) };
            }
        }
    }
}

impl<T: Real> Column<T> {
    #[inline(always)]
    unsafe fn write<V: Vector<Real = T>>(&self, [shared, re, im]: [V; 3], at: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            let to = self.field.add(at);
            let (mut low, mut high) = V::pair(shared.add(re), shared.add(im));
            if let Some(own) = self.own {
                low = low.add_product(V::load(to), V::splat(own));
                high = high.add_product(V::load(to.add(V::LANES)), V::splat(own));
            }
            low.store(to);
            high.store(to.add(V::LANES));
        }
    }

    #[inline(always)]
    unsafe fn write_and_compare<V: Vector<Real = T>>(
        &self,
        sum: [V; 3],
        at: usize,
        totals: &mut [V::Wide; 2],
    ) {
        let (lanes, parts) = (V::Wide::LANES, 2 * V::LANES / V::Wide::LANES);
        // SAFETY: the caller's promise.
        unsafe {
            let fields = [self.field.add(at).cast_const(), self.other.add(at)];
            let mut before = [V::Wide::splat(0.0); MAX_WIDE_PARTS];
            for (part, before) in before[..parts].iter_mut().enumerate() {
                *before = V::load_wide(fields[0].add(part * lanes));
            }
            self.write(sum, at);
            for (total, field) in totals.iter_mut().zip(fields) {
                for (part, &before) in before[..parts].iter().enumerate() {
                    *total = total.add_product(before, V::load_wide(field.add(part * lanes)));
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn add_comparisons<W: Vector<Real = f64>>(&self, totals: [W; 2], room: Room<T>) {
        for (position, total) in self.comparisons.into_iter().zip(totals) {
            let Some(position) = position else { continue };
            // SAFETY: the caller's promise.
            unsafe {
                let sum = room.sums.add(position * room.stride);
                total.add(W::load(sum)).store(sum);
            }
        }
    }
}

#[inline(always)]
fn fetch_ahead<T>(step: *const T) {
    prefetch(step.cast::<u8>().wrapping_add(AHEAD_BYTES));
    prefetch(step.cast::<u8>().wrapping_add(AHEAD_BYTES + LINE_BYTES));
}
