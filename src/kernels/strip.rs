//! A few columns of an update, computed in registers straight from the fields.

use super::job::{Combination, Target};
use super::prefetch::Pacer;
use super::vector::{Real, Vector};
use num_complex::Complex64;
use std::ops::Range;

pub const MAX_COLUMNS: usize = 4;

struct Term<T> {
    input: *const T,
    /// (re, im) for each column.
    coefficients: [[T; 2]; MAX_COLUMNS],
}

pub struct Strip<T> {
    /// The inputs with a non-zero coefficient, which is how triangular structure is used.
    terms: Vec<Term<T>>,
    targets: Vec<Target>,
    complex: bool,
}

impl<T: Real> Strip<T> {
    pub fn plan(update: &Combination, columns: Range<usize>) -> Self {
        let mut terms = Vec::with_capacity(update.inputs.len());
        for (input, address) in update.inputs.iter().enumerate() {
            let row = columns.clone().map(|column| update.coefficient(input, column));
            if row.clone().any(|value| value != Complex64::ZERO) {
                let mut coefficients = [[T::default(); 2]; MAX_COLUMNS];
                coefficients
                    .iter_mut()
                    .zip(row)
                    .for_each(|(to, value)| *to = [value.re, value.im].map(T::narrow));
                terms.push(Term { input: address.cast_const().cast(), coefficients });
            }
        }
        Self { terms, targets: update.targets[columns].to_vec(), complex: !update.is_real() }
    }

    pub fn reads_a_target_of(&self, other: &Self) -> bool {
        let is_read =
            |target: &Target| self.terms.iter().any(|term| term.input.cast() == target.address);
        other.targets.iter().any(is_read)
    }

    /// FMAs, and as much again for each store, per register of a field.
    #[inline(always)]
    pub fn work(&self) -> usize {
        (self.terms.len() * (1 + usize::from(self.complex)) + 2) * self.targets.len()
    }

    /// Updates `scalars`, a whole number of steps of `STEP` registers.
    ///
    /// # Safety
    /// The scalars are live in every field, in (re, im) pairs if the strip is complex, and the CPU
    /// has `V`.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>, const STEP: usize, const HALF_STEP: usize>(
        &self,
        scalars: Range<usize>,
        pacer: &mut Pacer,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            match (self.targets.len(), self.complex) {
                (1, false) => self.sweep::<V, STEP, 1, false>(scalars, pacer),
                (2, false) => self.sweep::<V, STEP, 2, false>(scalars, pacer),
                (3, false) => self.sweep::<V, HALF_STEP, 3, false>(scalars, pacer),
                (_, false) => self.sweep::<V, HALF_STEP, 4, false>(scalars, pacer),
                (1, true) => self.sweep::<V, STEP, 1, true>(scalars, pacer),
                (2, true) => self.sweep::<V, HALF_STEP, 2, true>(scalars, pacer),
                (3, true) => self.sweep::<V, HALF_STEP, 3, true>(scalars, pacer),
                (_, true) => self.sweep::<V, HALF_STEP, 4, true>(scalars, pacer),
            }
        }
    }

    #[inline(always)]
    unsafe fn sweep<
        V: Vector<Real = T>,
        const ROWS: usize,
        const COLUMNS: usize,
        const COMPLEX: bool,
    >(
        &self,
        scalars: Range<usize>,
        pacer: &mut Pacer,
    ) {
        let work = ROWS * self.work();
        for offset in scalars.step_by(ROWS * V::LANES) {
            pacer.worked(work);
            // SAFETY: passed on from `run`, which has matched COLUMNS to the targets.
            unsafe {
                let zero = V::splat(T::default());
                let mut results = [[zero; ROWS]; COLUMNS];
                for term in &self.terms {
                    let (mut values, mut turned) = ([zero; ROWS], [zero; ROWS]);
                    for row in 0..ROWS {
                        values[row] = V::load(term.input.add(offset + row * V::LANES));
                        turned[row] = values[row].times_i();
                    }
                    for (part, factors) in
                        [values, turned].iter().enumerate().take(1 + usize::from(COMPLEX))
                    {
                        for (result, coefficient) in results.iter_mut().zip(&term.coefficients) {
                            let coefficient = V::splat(coefficient[part]);
                            for row in 0..ROWS {
                                result[row] = result[row].add_product(factors[row], coefficient);
                            }
                        }
                    }
                }
                for (column, result) in results.iter_mut().enumerate() {
                    let target = *self.targets.get_unchecked(column);
                    let output = target.address.cast::<T>().add(offset);
                    if target.add {
                        for (row, value) in result.iter_mut().enumerate() {
                            *value = value.add(V::load(output.add(row * V::LANES)));
                        }
                    }
                    for (row, value) in result.iter().enumerate() {
                        value.store(output.add(row * V::LANES));
                    }
                }
            }
        }
    }
}
