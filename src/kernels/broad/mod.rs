//! Complex updates computed straight from the fields, for a CPU with 32 wide registers.
//!
//! It takes the three real products of `product`, eight columns at a time, on two registers of
//! each field. The first strip that needs an input splits it into real and imaginary parts, and
//! leaves those in the scratch for the others. So a field is read once, beside FMAs that hide it,
//! and may be overwritten afterwards.

mod plan;

use super::job::Address;
use super::prefetch::{LINE_BYTES, open_pages, prefetch};
use super::vector::{Plain, Real, Vector};
use std::collections::BTreeMap;
use std::mem::replace;
use std::ops::Range;

const COLUMNS: usize = 8;
/// How far ahead of a load its field is fetched. Less leaves memory's latency showing.
pub const AHEAD_BYTES: usize = 1536;
/// Two registers: a step of one field.
const STEP_BYTES: usize = 2 * LINE_BYTES;
/// The f64 registers that two of single precision make.
const MAX_WIDE_PARTS: usize = 4;

struct Term<T> {
    field: *const T,
    /// The place of its parts in the scratch, in bytes.
    place: usize,
    factors: [[T; 3]; COLUMNS],
}

/// The real inner product of a column, as it was before the update, with another field.
struct Comparison<T> {
    with: *const T,
    /// Its position among the job's sums.
    sum: usize,
}

struct Column<T> {
    field: *mut T,
    add: bool,
    comparisons: Vec<Comparison<T>>,
}

struct Strip<T> {
    /// The inputs that no earlier strip has read.
    fresh: Vec<Term<T>>,
    /// They end in one for each column, which no column before it uses.
    is_triangular: bool,
    /// The inputs that are in the scratch.
    kept: Vec<Term<T>>,
    columns: Vec<Column<T>>,
    /// The targets that no term fetches.
    unread: Vec<*const T>,
}

#[derive(Default)]
pub struct Broad<T> {
    strips: Vec<Strip<T>>,
    places: BTreeMap<Address, usize>,
}

/// One thread's working memory. `sums` has a register every `stride` values.
#[derive(Clone, Copy)]
pub struct Room<T> {
    pub scratch: *mut T,
    pub sums: *mut f64,
    pub stride: usize,
}

impl<T: Real> Broad<T> {
    pub fn scratch_bytes(&self) -> usize {
        self.places.len() * STEP_BYTES
    }

    /// Updates `scalars`, a whole number of pairs of registers.
    ///
    /// # Safety
    /// The scalars are live in every field, in (re, im) pairs, the room holds `scratch_bytes` and
    /// the job's sums, and the CPU has `V`, which is no wider than a cache line.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(&self, scalars: Range<usize>, room: Room<T>) {
        let step = 2 * V::LANES;
        open_pages(
            self.places.keys(),
            size_of::<T>() * scalars.start..size_of::<T>() * scalars.end,
        );
        // SAFETY: the caller's promise.
        unsafe {
            match self.strips.as_slice() {
                [only] if only.kept.is_empty() => only.run::<V, false>(scalars, room),
                strips => {
                    for at in scalars.step_by(step) {
                        for strip in strips {
                            strip.run::<V, true>(at..at + step, room);
                        }
                    }
                }
            }
        }
    }

    /// Updates any number of (re, im) pairs.
    ///
    /// # Safety
    /// As for `run`.
    #[inline(never)]
    pub unsafe fn run_on_elements(&self, scalars: Range<usize>, room: Room<T>) {
        // SAFETY: the caller's promise.
        unsafe { self.run::<Plain<T, 1>>(scalars, room) }
    }
}

impl<T: Real> Strip<T> {
    /// `KEEP` says that later terms need the fresh inputs. Storing them is not free.
    #[inline(always)]
    unsafe fn run<V: Vector<Real = T>, const KEEP: bool>(
        &self,
        scalars: Range<usize>,
        room: Room<T>,
    ) {
        // SAFETY: passed on from `Broad::run`.
        unsafe {
            match self.columns.len() {
                1 => self.enter::<V, KEEP, 1>(scalars, room),
                2 => self.enter::<V, KEEP, 2>(scalars, room),
                3 => self.enter::<V, KEEP, 3>(scalars, room),
                4 => self.enter::<V, KEEP, 4>(scalars, room),
                5 => self.enter::<V, KEEP, 5>(scalars, room),
                6 => self.enter::<V, KEEP, 6>(scalars, room),
                7 => self.enter::<V, KEEP, 7>(scalars, room),
                _ => self.enter::<V, KEEP, COLUMNS>(scalars, room),
            }
        }
    }

    /// As one function, all widths together take minutes to compile.
    #[inline(never)]
    unsafe fn enter<V: Vector<Real = T>, const KEEP: bool, const N: usize>(
        &self,
        scalars: Range<usize>,
        room: Room<T>,
    ) {
        // SAFETY: passed on from `Broad::run`.
        unsafe {
            V::enter(
                #[inline(always)]
                || self.sweep::<V, KEEP, N>(scalars, room),
            )
        }
    }

    #[inline(always)]
    unsafe fn sweep<V: Vector<Real = T>, const KEEP: bool, const N: usize>(
        &self,
        scalars: Range<usize>,
        room: Room<T>,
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
        let (fresh, kept) = (&self.fresh[..], &self.kept[..]);
        let (dense, stairs) = match fresh.split_last_chunk::<N>() {
            Some((dense, stairs)) if self.is_triangular => (dense, Some(stairs)),
            _ => (fresh, None),
        };
        let Some(columns) = self.columns.first_chunk::<N>() else { return };
        let mut at = scalars.start;
        while at < scalars.end {
            // SAFETY: passed on from `Broad::run`.
            unsafe {
                let mut sums = [[V::splat(T::default()); 3]; N];
                if let [first, later @ ..] = fresh {
                    // Each input is read a term early, so that no FMA waits for it.
                    let mut values = first.read::<V, KEEP>(at, room.scratch);
                    for (term, next) in dense.iter().zip(later) {
                        let next = next.read::<V, KEEP>(at, room.scratch);
                        term.add_to(&mut sums, 0, replace(&mut values, next));
                    }
                    if let Some(stairs) = stairs {
                        for_each_column!(column => {
                            let own = values;
                            if let Some(next) = stairs.get(column + 1) {
                                values = next.read::<V, KEEP>(at, room.scratch);
                            }
                            stairs[column].add_to(&mut sums, column, own);
                        });
                    } else {
                        later.last().unwrap_or(first).add_to(&mut sums, 0, values);
                    }
                }
                for term in if KEEP { kept } else { &[] } {
                    let parts = room.scratch.byte_add(term.place);
                    term.add_to(
                        &mut sums,
                        0,
                        with_sum(V::load(parts), V::load(parts.add(V::LANES))),
                    );
                }
                for field in &self.unread {
                    fetch_ahead(field.add(at));
                }
                for_each_column!(column => columns[column].write(sums[column], at, room));
            }
            at += 2 * V::LANES;
        }
    }
}

impl<T: Real> Term<T> {
    #[inline(always)]
    unsafe fn read<V: Vector<Real = T>, const KEEP: bool>(
        &self,
        at: usize,
        scratch: *mut T,
    ) -> [V; 3] {
        // SAFETY: passed on from `Broad::run`.
        unsafe {
            let from = self.field.add(at);
            fetch_ahead(from);
            let (re, im) = V::split(V::load(from), V::load(from.add(V::LANES)));
            if KEEP {
                let parts = scratch.byte_add(self.place);
                re.store(parts);
                im.store(parts.add(V::LANES));
            }
            with_sum(re, im)
        }
    }

    #[inline(always)]
    unsafe fn add_to<V: Vector<Real = T>, const N: usize>(
        &self,
        sums: &mut [[V; 3]; N],
        first_column: usize,
        values: [V; 3],
    ) {
        // SAFETY: passed on from `Broad::run`.
        unsafe {
            for (sum, factors) in sums[first_column..].iter_mut().zip(&self.factors[first_column..])
            {
                for part in 0..3 {
                    sum[part] = sum[part].add_product(values[part], V::splat(factors[part]));
                }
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
        let (lanes, parts) = (V::Wide::LANES, 2 * V::LANES / V::Wide::LANES);
        // SAFETY: passed on from `Broad::run`.
        unsafe {
            let to = self.field.add(at);
            let (mut low, mut high) = V::pair(shared.add(re), shared.add(im));
            if self.add {
                (low, high) = (low.add(V::load(to)), high.add(V::load(to.add(V::LANES))));
            }
            let mut before = [V::Wide::splat(0.0); MAX_WIDE_PARTS];
            if !self.comparisons.is_empty() {
                (0..parts).for_each(|part| before[part] = V::load_wide(to.add(part * lanes)));
            }
            low.store(to);
            high.store(to.add(V::LANES));
            for comparison in &self.comparisons {
                let sum = room.sums.add(comparison.sum * room.stride);
                let mut total = V::Wide::load(sum);
                for (part, &before) in before[..parts].iter().enumerate() {
                    let other = V::load_wide(comparison.with.add(at + part * lanes));
                    total = total.add_product(before, other);
                }
                total.store(sum);
            }
        }
    }
}

/// What the three factors multiply.
#[inline(always)]
unsafe fn with_sum<V: Vector>(re: V, im: V) -> [V; 3] {
    // SAFETY: passed on from `Broad::run`.
    [unsafe { re.add(im) }, im, re]
}

#[inline(always)]
fn fetch_ahead<T>(step: *const T) {
    prefetch(step.cast::<u8>().wrapping_add(AHEAD_BYTES));
    prefetch(step.cast::<u8>().wrapping_add(AHEAD_BYTES + LINE_BYTES));
}
