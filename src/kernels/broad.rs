//! Complex updates computed straight from the fields, for a CPU with 32 wide registers.
//!
//! It takes the three real products of `product`, eight columns at a time, on two registers of
//! each field. The first strip that needs an input splits it into real and imaginary parts, and
//! leaves those in the scratch for the others. So a field is read once, beside FMAs that hide it,
//! and may be overwritten afterwards.

use super::job::{Address, Combination, Target};
use super::prefetch::{LINE_BYTES, prefetch};
use super::product::three_factors;
use super::vector::{Plain, Real, Vector};
use num_complex::Complex64;
use std::collections::BTreeMap;
use std::ops::Range;

const COLUMNS: usize = 8;
/// How far ahead of a load its field is fetched. Less leaves memory's latency showing.
pub const AHEAD_BYTES: usize = 1536;
/// Two registers: a step of one field.
const STEP_BYTES: usize = 2 * LINE_BYTES;

struct Term<T> {
    field: *const T,
    /// The place of its parts in the scratch, in bytes.
    place: usize,
    factors: [[T; 3]; COLUMNS],
}

struct Strip<T> {
    /// The inputs that no earlier strip has read.
    fresh: Vec<Term<T>>,
    /// Those of them that only the right half of the columns use, as in a triangular update.
    fresh_right: Vec<Term<T>>,
    /// The inputs that are in the scratch.
    kept: Vec<Term<T>>,
    targets: Vec<Target>,
}

#[derive(Default)]
pub struct Broad<T> {
    strips: Vec<Strip<T>>,
    places: BTreeMap<Address, usize>,
}

impl<T: Real> Broad<T> {
    pub fn plan(updates: &[Combination]) -> Self {
        let mut broad = Self::default();
        for update in updates {
            update.strips(COLUMNS).for_each(|columns| broad.add_strip(update, columns));
        }
        broad
    }

    fn add_strip(&mut self, update: &Combination, columns: Range<usize>) {
        let targets = update.targets[columns.clone()].to_vec();
        let (mut fresh, mut fresh_right, mut kept) = (Vec::new(), Vec::new(), Vec::new());
        for (input, &field) in update.inputs.iter().enumerate() {
            let is_used = |column| update.coefficient(input, column) != Complex64::ZERO;
            let first_use = (columns.start..update.targets.len()).position(is_used);
            // An input that only later strips use must still be kept before this one overwrites it.
            let is_overwritten = || targets.iter().any(|target| target.address == field);
            let Some(first_use) = first_use.filter(|&at| at < columns.len() || is_overwritten())
            else {
                continue;
            };
            let mut factors = [[T::default(); 3]; COLUMNS];
            for (to, column) in factors.iter_mut().zip(columns.clone()) {
                *to = three_factors(update.coefficient(input, column)).map(T::narrow);
            }
            let next_place = self.scratch_bytes();
            let place = *self.places.entry(field).or_insert(next_place);
            let list = match (place == next_place, first_use < columns.len() / 2) {
                (true, true) => &mut fresh,
                (true, false) => &mut fresh_right,
                (false, _) => &mut kept,
            };
            list.push(Term { field: field.cast_const().cast(), place, factors });
        }
        self.strips.push(Strip { fresh, fresh_right, kept, targets });
    }

    pub fn scratch_bytes(&self) -> usize {
        self.places.len() * STEP_BYTES
    }

    /// Updates `scalars`, a whole number of pairs of registers.
    ///
    /// # Safety
    /// The scalars are live in every field, in (re, im) pairs, `scratch` holds `scratch_bytes`, and
    /// the CPU has `V`, which is no wider than a cache line.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(&self, scalars: Range<usize>, scratch: *mut T) {
        let mut at = scalars.start;
        while at < scalars.end {
            for strip in &self.strips {
                // SAFETY: the caller's promise.
                unsafe {
                    match strip.targets.len() {
                        1 => strip.step::<V, 1>(at, scratch),
                        2 => strip.step::<V, 2>(at, scratch),
                        3 => strip.step::<V, 3>(at, scratch),
                        4 => strip.step::<V, 4>(at, scratch),
                        5 => strip.step::<V, 5>(at, scratch),
                        6 => strip.step::<V, 6>(at, scratch),
                        7 => strip.step::<V, 7>(at, scratch),
                        _ => strip.step::<V, COLUMNS>(at, scratch),
                    }
                }
            }
            at += 2 * V::LANES;
        }
    }

    /// Updates any number of (re, im) pairs.
    ///
    /// # Safety
    /// As for `run`.
    #[inline(never)]
    pub unsafe fn run_on_elements(&self, scalars: Range<usize>, scratch: *mut T) {
        // SAFETY: the caller's promise.
        unsafe { self.run::<Plain<T, 1>>(scalars, scratch) }
    }
}

impl<T: Real> Strip<T> {
    #[inline(always)]
    unsafe fn step<V: Vector<Real = T>, const N: usize>(&self, at: usize, scratch: *mut T) {
        // SAFETY: passed on from `Broad::run`, which has matched N to the targets.
        unsafe {
            let mut sums = [[V::splat(T::default()); 3]; N];
            for term in &self.fresh {
                term.add_to(&mut sums, 0, term.read_and_keep(at, scratch));
            }
            for term in &self.fresh_right {
                term.add_to(&mut sums, N / 2, term.read_and_keep(at, scratch));
            }
            for term in &self.kept {
                let parts = scratch.byte_add(term.place);
                term.add_to(&mut sums, 0, (V::load(parts), V::load(parts.add(V::LANES))));
            }
            for (column, &[shared, re, im]) in sums.iter().enumerate() {
                let target = self.targets.get_unchecked(column);
                let to = target.address.cast::<T>().add(at);
                fetch_ahead(to);
                let (mut low, mut high) = V::pair(shared.add(re), shared.add(im));
                if target.add {
                    (low, high) = (low.add(V::load(to)), high.add(V::load(to.add(V::LANES))));
                }
                low.store(to);
                high.store(to.add(V::LANES));
            }
        }
    }
}

impl<T: Real> Term<T> {
    #[inline(always)]
    unsafe fn read_and_keep<V: Vector<Real = T>>(&self, at: usize, scratch: *mut T) -> (V, V) {
        // SAFETY: passed on from `Broad::run`.
        unsafe {
            let (from, parts) = (self.field.add(at), scratch.byte_add(self.place));
            fetch_ahead(from);
            let (re, im) = V::split(V::load(from), V::load(from.add(V::LANES)));
            re.store(parts);
            im.store(parts.add(V::LANES));
            (re, im)
        }
    }

    #[inline(always)]
    unsafe fn add_to<V: Vector<Real = T>, const N: usize>(
        &self,
        sums: &mut [[V; 3]; N],
        first_column: usize,
        (re, im): (V, V),
    ) {
        // SAFETY: passed on from `Broad::run`.
        unsafe {
            let values = [re.add(im), im, re];
            for (sum, factors) in sums[first_column..].iter_mut().zip(&self.factors[first_column..])
            {
                for part in 0..3 {
                    sum[part] = sum[part].add_product(values[part], V::splat(factors[part]));
                }
            }
        }
    }
}

#[inline(always)]
fn fetch_ahead<T>(step: *const T) {
    prefetch(step.cast::<u8>().wrapping_add(AHEAD_BYTES));
    prefetch(step.cast::<u8>().wrapping_add(AHEAD_BYTES + LINE_BYTES));
}
