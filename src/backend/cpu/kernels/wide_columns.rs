//! Up to eight columns of a wide update, summed in registers one step at a time.

use super::prefetch::{AHEAD_BYTES, LINE_BYTES, prefetch};
use super::term::Real;
use super::vector::Vector;
use std::ops::Range;
use std::ptr::with_exposed_provenance;
use std::slice::Iter;

pub(crate) const COLUMNS: usize = 8;

pub struct Input<T> {
    /// The place of the field's copy within a step.
    pub offset: usize,
    pub factors: [[T; 3]; COLUMNS],
}

pub struct Columns<T> {
    /// The inputs of both halves of the columns, of the left half alone, and of the right.
    pub inputs: [Vec<Input<T>>; 3],
    /// Each field, and whether to add to it.
    pub outputs: Vec<(*mut T, bool)>,
    /// Its share of the steps to fetch, as seen from the first tile.
    pub fetches: Vec<*const u8>,
    pub fetches_per_step: usize,
}

/// What one step reads, and what it asks for. A request goes with each input, because a burst of
/// them stalls the core.
struct Step<'a> {
    /// The exposed address of the step's copies.
    base: usize,
    fetches: Iter<'a, *const u8>,
    tile_offset: usize,
}

impl<T: Real> Columns<T> {
    /// FMAs per step.
    pub fn work(&self) -> usize {
        let [both, left, right] = self.inputs.each_ref().map(Vec::len);
        let (all, half) = (self.outputs.len(), self.outputs.len() / 2);
        3 * (both * all + left * half + right * (all - half)) + 2 * all
    }

    /// A step of all copies takes `step_bytes`.
    ///
    /// # Safety
    /// That of `WideUpdates::run`, as for every function below, and the copies are made.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(
        &self,
        scalars: Range<usize>,
        copies: *mut T,
        step_bytes: usize,
    ) {
        if const { V::LANES == 1 } {
            // SAFETY: the caller's promise.
            return unsafe { self.run_on_element::<V>(scalars.start, copies) };
        }
        let enter = match self.outputs.len() {
            1 => Self::enter::<V, 1>,
            2 => Self::enter::<V, 2>,
            3 => Self::enter::<V, 3>,
            4 => Self::enter::<V, 4>,
            5 => Self::enter::<V, 5>,
            6 => Self::enter::<V, 6>,
            7 => Self::enter::<V, 7>,
            _ => Self::enter::<V, COLUMNS>,
        };
        // SAFETY: the caller's promise.
        unsafe { enter(self, scalars, copies, step_bytes) }
    }

    /// Unrolled like `sweep`, this scalar code can hang LLVM's vectoriser.
    #[inline(always)]
    unsafe fn run_on_element<V: Vector<Real = T>>(&self, at: usize, copies: *mut T) {
        // SAFETY: the caller's promise.
        unsafe {
            let mut sums = [[V::splat(T::default()); 3]; COLUMNS];
            for input in self.inputs.iter().flatten() {
                let values = input.read::<V>(copies.expose_provenance());
                input.add_to(&mut sums, 0..self.outputs.len(), values);
            }
            for (&output, sum) in self.outputs.iter().zip(sums) {
                write(output, sum, at);
            }
        }
    }

    /// As one function, all widths together take minutes to compile.
    #[inline(never)]
    unsafe fn enter<V: Vector<Real = T>, const N: usize>(
        &self,
        scalars: Range<usize>,
        copies: *mut T,
        step_bytes: usize,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            V::enter(
                #[inline(always)]
                || self.sweep::<V, N>(scalars, copies, step_bytes),
            )
        }
    }

    #[inline(always)]
    unsafe fn sweep<V: Vector<Real = T>, const N: usize>(
        &self,
        scalars: Range<usize>,
        copies: *mut T,
        step_bytes: usize,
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
        let [both, left, right] = self.inputs.each_ref().map(Vec::as_slice);
        let Some(outputs) = self.outputs.first_chunk::<N>() else { return };
        let mut fetches = self.fetches.as_slice();
        let (mut at, mut base) = (scalars.start, copies.expose_provenance());
        while at < scalars.end {
            let mut step = Step {
                base,
                fetches: fetches.split_off(..self.fetches_per_step).unwrap_or_default().iter(),
                tile_offset: scalars.start * size_of::<T>(),
            };
            // SAFETY: the caller's promise.
            unsafe {
                let mut sums = [[V::splat(T::default()); 3]; N];
                step.add::<V, N>(both, &mut sums, 0..N);
                step.add::<V, N>(left, &mut sums, 0..N / 2);
                step.add::<V, N>(right, &mut sums, N / 2..N);
                while step.fetch() {}
                for_each_column!(column => write(outputs[column], sums[column], at));
            }
            at += 2 * V::LANES;
            base += step_bytes;
        }
    }
}

impl Step<'_> {
    /// False if nothing is left to fetch.
    #[inline(always)]
    fn fetch(&mut self) -> bool {
        let Some(start) = self.fetches.next() else { return false };
        prefetch(start.wrapping_add(self.tile_offset + AHEAD_BYTES));
        prefetch(start.wrapping_add(self.tile_offset + AHEAD_BYTES + LINE_BYTES));
        true
    }

    #[inline(always)]
    unsafe fn add<V: Vector, const N: usize>(
        &mut self,
        inputs: &[Input<V::Real>],
        sums: &mut [[V; 3]; N],
        columns: Range<usize>,
    ) {
        let [first, later @ ..] = inputs else { return };
        // SAFETY: the caller's promise.
        unsafe {
            // Each input is read a turn early, so that no FMA waits for it.
            let mut values = first.read::<V>(self.base);
            for (input, next) in inputs.iter().zip(later) {
                self.fetch();
                let next = next.read::<V>(self.base);
                input.add_to(sums, columns.clone(), std::mem::replace(&mut values, next));
            }
            later.last().unwrap_or(first).add_to(sums, columns, values);
        }
    }
}

impl<T: Real> Input<T> {
    /// What the three factors multiply.
    #[inline(always)]
    unsafe fn read<V: Vector<Real = T>>(&self, base: usize) -> [V; 3] {
        let from = with_exposed_provenance::<T>(base + self.offset);
        // SAFETY: the caller's promise.
        unsafe {
            let (re, im) = (V::load(from), V::load(from.add(V::LANES)));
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

#[inline(always)]
unsafe fn write<V: Vector>(
    (field, add): (*mut V::Real, bool),
    [shared, re, im]: [V; 3],
    at: usize,
) {
    // SAFETY: the caller's promise.
    unsafe {
        let to = field.add(at);
        let (mut low, mut high) = V::pair(shared.add(re), shared.add(im));
        if add {
            (low, high) = (low.add(V::load(to)), high.add(V::load(to.add(V::LANES))));
        }
        low.store(to);
        high.store(to.add(V::LANES));
    }
}
