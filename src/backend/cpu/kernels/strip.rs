//! A few columns of an update, computed in registers straight from the fields.
//!
//! A complex column takes two real ones, for `x·Re c` and `x·Im c`. They are combined at the end,
//! so the inner loop has no shuffles.

use super::job::{Combination, Target};
use super::prefetch::Pacer;
use super::term::{COLUMNS, ROWS, Real, Term};
use super::vector::{Vector, add_rows, load_rows, store_rows};
use num_complex::Complex64;
use std::ops::Range;

pub struct Strip<T> {
    /// The inputs with a non-zero coefficient, which is how triangular structure is used.
    terms: Vec<Term<T>>,
    targets: Vec<Target>,
    /// Real columns for each target.
    parts: usize,
}

impl<T: Real> Strip<T> {
    /// From the right, so that an upper triangular update can overwrite its inputs. `None` if a
    /// strip would still read what an earlier one wrote.
    pub fn cover(update: &Combination) -> Option<Vec<Self>> {
        let parts = if update.is_real() { 1 } else { 2 };
        let mut strips: Vec<Self> = Vec::new();
        for columns in update.strips(COLUMNS / parts).rev() {
            let strip = Self::plan(update, columns, parts);
            if strips.iter().any(|earlier| strip.reads_a_target_of(earlier)) {
                return None;
            }
            strips.push(strip);
        }
        Some(strips)
    }

    fn plan(update: &Combination, columns: Range<usize>, parts: usize) -> Self {
        let mut terms = Vec::with_capacity(update.inputs.len());
        for (input, address) in update.inputs.iter().enumerate() {
            let row = columns.clone().map(|column| update.coefficient(input, column));
            if row.clone().any(|value| value != Complex64::ZERO) {
                let values = row.flat_map(|value| [value.re, value.im].into_iter().take(parts));
                terms.push(Term::new(address.expose_provenance(), values));
            }
        }
        Self { terms, targets: update.targets[columns].to_vec(), parts }
    }

    fn reads_a_target_of(&self, other: &Self) -> bool {
        let is_read =
            |target: &Target| self.terms.iter().any(|term| term.offset == target.address.addr());
        other.targets.iter().any(is_read)
    }

    /// FMAs, and as much again for each store, per register of a field.
    #[inline(always)]
    pub fn work(&self) -> usize {
        (self.terms.len() * self.parts + 2) * self.targets.len()
    }

    /// Updates `scalars`, a whole number of `ROWS` registers.
    ///
    /// # Safety
    /// The scalars are live in every field, in (re, im) pairs if the strip is complex, and the CPU
    /// has `V`.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(&self, scalars: Range<usize>, pacer: &mut Pacer) {
        // SAFETY: the caller's promise.
        unsafe {
            match (self.targets.len(), self.parts) {
                (1, 1) => self.sweep::<V, 1, 1>(scalars, pacer),
                (2, 1) => self.sweep::<V, 2, 1>(scalars, pacer),
                (3, 1) => self.sweep::<V, 3, 1>(scalars, pacer),
                (_, 1) => self.sweep::<V, 4, 1>(scalars, pacer),
                (1, _) => self.sweep::<V, 2, 2>(scalars, pacer),
                (_, _) => self.sweep::<V, 4, 2>(scalars, pacer),
            }
        }
    }

    #[inline(always)]
    unsafe fn sweep<V: Vector<Real = T>, const N: usize, const PARTS: usize>(
        &self,
        scalars: Range<usize>,
        pacer: &mut Pacer,
    ) {
        let work = ROWS * self.work();
        let mut offset = scalars.start;
        while offset < scalars.end {
            pacer.worked(work);
            // SAFETY: passed on from `run`, which has matched N to the targets.
            unsafe {
                let mut sums = [[V::splat(T::default()); ROWS]; N];
                V::add_terms::<N, false>(&mut sums, &self.terms, offset * size_of::<T>());
                for column in 0..N / PARTS {
                    let mut result = sums[PARTS * column];
                    if PARTS == 2 {
                        for (sum, other) in result.iter_mut().zip(sums[PARTS * column + 1]) {
                            *sum = sum.add_product(other.swapped(), V::signs_of_i());
                        }
                    }
                    let target = *self.targets.get_unchecked(column);
                    let output = target.address.cast::<T>().add(offset);
                    if target.add {
                        result = add_rows(result, load_rows(output));
                    }
                    store_rows(result, output);
                }
            }
            offset += ROWS * V::LANES;
        }
    }

    /// Updates the one (re, im) pair at `offset`.
    ///
    /// # Safety
    /// As for `run`.
    pub unsafe fn run_on_element(&self, offset: usize) {
        let zero = T::default();
        // SAFETY: the caller's promise.
        unsafe {
            let mut sums = [[zero; 2]; COLUMNS];
            for term in &self.terms {
                let [re, im] = term.input(offset * size_of::<T>()).cast::<[T; 2]>().read();
                for (sum, &factor) in sums.iter_mut().zip(&term.factors) {
                    *sum = [sum[0] + re * factor, sum[1] + im * factor];
                }
            }
            for (target, parts) in self.targets.iter().zip(sums.chunks(self.parts)) {
                let turned = parts.get(1).map_or([zero; 2], |&[re, im]| [zero - im, re]);
                let output = target.address.cast::<T>().add(offset).cast::<[T; 2]>();
                let old = if target.add { output.read() } else { [zero; 2] };
                output.write([0, 1].map(|part| parts[0][part] + turned[part] + old[part]));
            }
        }
    }
}
