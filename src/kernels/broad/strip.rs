//! Up to eight columns of an update, summed in registers one step at a time.

use super::{AHEAD_BYTES, Room};
use crate::kernels::prefetch::{LINE_BYTES, prefetch};
use crate::kernels::vector::{Real, Vector};
use std::ops::Range;
use std::ptr::with_exposed_provenance;
use std::slice::Iter;

pub const COLUMNS: usize = 8;
/// The f64 registers that two of single precision make.
const MAX_WIDE_PARTS: usize = 4;

pub struct Term<T> {
    /// The exposed address of the field, or the place of its copy within a step.
    pub offset: usize,
    pub factors: [[T; 3]; COLUMNS],
}

/// The real inner product of a column, as it was before the update, with another field.
pub struct Comparison<T> {
    pub with: *const T,
    /// Its position among the job's sums.
    pub sum: usize,
}

pub struct Column<T> {
    pub field: *mut T,
    /// The factor of its own old value, which is added without being split.
    pub own: Option<T>,
    /// The sum that takes the real inner product of its old and new values.
    pub with_itself: Option<usize>,
    pub with_other: Option<Comparison<T>>,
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
    /// `PACKED` says that the inputs are in the scratch, where a step takes `packed_bytes`.
    ///
    /// # Safety
    /// That of `Broad::run`, as for every function below.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>, const PACKED: bool>(
        &self,
        scalars: Range<usize>,
        room: Room<T>,
        packed_bytes: usize,
    ) {
        if const { V::LANES == 1 } {
            // SAFETY: the caller's promise.
            return unsafe { self.run_on_element::<V, PACKED>(scalars.start, room) };
        }
        let enter = match self.columns.len() {
            1 => Self::enter::<V, PACKED, 1>,
            2 => Self::enter::<V, PACKED, 2>,
            3 => Self::enter::<V, PACKED, 3>,
            4 => Self::enter::<V, PACKED, 4>,
            5 => Self::enter::<V, PACKED, 5>,
            6 => Self::enter::<V, PACKED, 6>,
            7 => Self::enter::<V, PACKED, 7>,
            _ => Self::enter::<V, PACKED, COLUMNS>,
        };
        // SAFETY: the caller's promise.
        unsafe { enter(self, scalars, room, packed_bytes) }
    }

    /// Unrolled like `sweep`, this scalar code can hang LLVM's vectoriser.
    #[inline(always)]
    unsafe fn run_on_element<V: Vector<Real = T>, const PACKED: bool>(
        &self,
        at: usize,
        room: Room<T>,
    ) {
        let base = if PACKED { room.scratch.expose_provenance() } else { at * size_of::<T>() };
        // SAFETY: the caller's promise.
        unsafe {
            let mut sums = [[V::splat(T::default()); 3]; COLUMNS];
            for term in self.terms.iter().flatten() {
                term.add_to(&mut sums, 0..self.columns.len(), term.read::<V, PACKED>(base));
            }
            for (column, sum) in self.columns.iter().zip(sums) {
                column.write(sum, at, room);
            }
        }
    }

    /// As one function, all widths together take minutes to compile.
    #[inline(never)]
    unsafe fn enter<V: Vector<Real = T>, const PACKED: bool, const N: usize>(
        &self,
        scalars: Range<usize>,
        room: Room<T>,
        packed_bytes: usize,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            V::enter(
                #[inline(always)]
                || self.sweep::<V, PACKED, N>(scalars, room, packed_bytes),
            )
        }
    }

    #[inline(always)]
    unsafe fn sweep<V: Vector<Real = T>, const PACKED: bool, const N: usize>(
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
        while at < scalars.end {
            let mut step = Step {
                base: if PACKED { copies } else { at * size_of::<T>() },
                fetches: fetches.split_off(..self.fetches_per_step).unwrap_or_default().iter(),
                tile_offset: scalars.start * size_of::<T>(),
            };
            // SAFETY: the caller's promise.
            unsafe {
                let mut sums = [[V::splat(T::default()); 3]; N];
                step.add::<V, PACKED, N>(both, &mut sums, 0..N);
                step.add::<V, PACKED, N>(left, &mut sums, 0..N / 2);
                step.add::<V, PACKED, N>(right, &mut sums, N / 2..N);
                while PACKED && step.fetch() {}
                for_each_column!(column => {
                    if !PACKED {
                        fetch_ahead(columns[column].field.add(at));
                    }
                    columns[column].write(sums[column], at, room);
                });
            }
            at += 2 * V::LANES;
            copies += packed_bytes;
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
    unsafe fn add<V: Vector, const PACKED: bool, const N: usize>(
        &mut self,
        terms: &[Term<V::Real>],
        sums: &mut [[V; 3]; N],
        columns: Range<usize>,
    ) {
        let [first, later @ ..] = terms else { return };
        // SAFETY: the caller's promise.
        unsafe {
            // Each input is read a term early, so that no FMA waits for it.
            let mut values = first.read::<V, PACKED>(self.base);
            for (term, next) in terms.iter().zip(later) {
                if PACKED {
                    self.fetch();
                }
                let next = next.read::<V, PACKED>(self.base);
                term.add_to(sums, columns.clone(), std::mem::replace(&mut values, next));
            }
            later.last().unwrap_or(first).add_to(sums, columns, values);
        }
    }
}

impl<T: Real> Term<T> {
    /// What the three factors multiply.
    #[inline(always)]
    unsafe fn read<V: Vector<Real = T>, const PACKED: bool>(&self, base: usize) -> [V; 3] {
        let from = with_exposed_provenance::<T>(base + self.offset);
        if !PACKED {
            fetch_ahead(from);
        }
        // SAFETY: the caller's promise.
        unsafe {
            let (first, second) = (V::load(from), V::load(from.add(V::LANES)));
            let (re, im) = if PACKED { (first, second) } else { V::split(first, second) };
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
    unsafe fn write<V: Vector<Real = T>>(
        &self,
        [shared, re, im]: [V; 3],
        at: usize,
        room: Room<T>,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            let to = self.field.add(at);
            let (mut low, mut high) = V::pair(shared.add(re), shared.add(im));
            if let Some(own) = self.own {
                low = low.add_product(V::load(to), V::splat(own));
                high = high.add_product(V::load(to.add(V::LANES)), V::splat(own));
            }
            if self.with_itself.is_none() && self.with_other.is_none() {
                low.store(to);
                return high.store(to.add(V::LANES));
            }
            let before = widened::<V>(to);
            low.store(to);
            high.store(to.add(V::LANES));
            if let Some(sum) = self.with_itself {
                add_products::<V>(before, widened::<V>(to), room.sums.add(sum * room.stride));
            }
            if let Some(Comparison { with, sum }) = self.with_other {
                let other = widened::<V>(with.add(at));
                add_products::<V>(before, other, room.sums.add(sum * room.stride));
            }
        }
    }
}

#[inline(always)]
fn fetch_ahead<T>(step: *const T) {
    prefetch(step.cast::<u8>().wrapping_add(AHEAD_BYTES));
    prefetch(step.cast::<u8>().wrapping_add(AHEAD_BYTES + LINE_BYTES));
}

const fn wide_parts<V: Vector>() -> usize {
    2 * V::LANES / V::Wide::LANES
}

/// A step of a field, in f64.
#[inline(always)]
unsafe fn widened<V: Vector>(from: *const V::Real) -> [V::Wide; MAX_WIDE_PARTS] {
    // SAFETY: the caller's promise.
    unsafe {
        let mut parts = [V::Wide::splat(0.0); MAX_WIDE_PARTS];
        for (index, part) in parts[..wide_parts::<V>()].iter_mut().enumerate() {
            *part = V::load_wide(from.add(index * V::Wide::LANES));
        }
        parts
    }
}

#[inline(always)]
unsafe fn add_products<V: Vector>(
    left: [V::Wide; MAX_WIDE_PARTS],
    right: [V::Wide; MAX_WIDE_PARTS],
    sum: *mut f64,
) {
    // SAFETY: the caller's promise.
    unsafe {
        let mut total = V::Wide::load(sum);
        for part in 0..wide_parts::<V>() {
            total = total.add_product(left[part], right[part]);
        }
        total.store(sum);
    }
}
