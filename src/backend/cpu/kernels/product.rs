//! Packed fields times a small matrix.
//!
//! A complex product takes three real ones:
//! `re = (a + b)·c − b·(c + d)` and `im = (a + b)·c + a·(d − c)` for `(a + ib)(c + id)`.
//! The sum `a + b` is not packed, since an addition beside the FMAs is free and a store is not.
//! Real coefficients take two, which also keeps a copy or a scaling by a power of two exact.

use super::job::{Combination, Target};
use super::panel::{IM, PLANES, Panels, RE};
use super::prefetch::Pacer;
use super::term::{COLUMNS, ROWS, Real, Term};
use super::vector::{Vector, load_rows, store_rows};
use num_complex::Complex64;
use std::ops::Range;

/// What multiplies `a + b`, `b` and `a`.
pub fn three_factors(c: Complex64) -> [f64; 3] {
    [c.re, -(c.re + c.im), c.im - c.re]
}

/// The columns that are accumulated in registers together.
struct ColumnGroup<T> {
    columns: Range<usize>,
    /// The real products that both parts share, that give the real part, and the imaginary part.
    /// They leave out inputs with zero coefficients, which is how triangular structure is used.
    shared: Vec<Term<T>>,
    real: Vec<Term<T>>,
    imaginary: Vec<Term<T>>,
}

pub struct Product<T> {
    groups: Vec<ColumnGroup<T>>,
    /// The slot of the first target.
    pub first_slot: usize,
    pub targets: Vec<Target>,
}

impl<T: Real> Product<T> {
    pub fn plan<V: Vector>(update: &Combination, input_slots: &[usize], first_slot: usize) -> Self {
        let plane_bytes = Panels::<V>::HEIGHT * size_of::<T>();
        let is_real = update.is_real();
        let group = |columns: Range<usize>| {
            let row = |input| columns.clone().map(move |column| update.coefficient(input, column));
            let is_used = |&input: &usize| row(input).any(|value| value != Complex64::ZERO);
            let inputs: Vec<usize> = (0..input_slots.len()).filter(is_used).collect();
            let terms = |plane: usize, part: usize| {
                let factor = |c| three_factors(c)[part];
                let offset = |input: usize| (input_slots[input] * PLANES + plane) * plane_bytes;
                inputs.iter().map(|&k| Term::new(offset(k), row(k).map(factor))).collect()
            };
            let (shared, real, imaginary) = if is_real {
                (Vec::new(), terms(RE, 0), terms(IM, 0))
            } else {
                (terms(RE, 0), terms(IM, 1), terms(RE, 2))
            };
            ColumnGroup { columns, shared, real, imaginary }
        };
        let groups = update.strips(COLUMNS).map(group).collect();
        Self { groups, first_slot, targets: update.targets.clone() }
    }

    /// FMAs per panel.
    pub fn work(&self) -> usize {
        let terms = |group: &ColumnGroup<T>| group.shared.len() + 2 * group.real.len();
        self.groups.iter().map(|group| ROWS * group.columns.len() * terms(group)).sum()
    }

    /// Leaves the product in the targets' slots.
    ///
    /// # Safety
    /// The panels hold every slot of the plan, and the CPU has `V`.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(&self, panels: Panels<V>, pacer: &mut Pacer) {
        for panel in 0..panels.count {
            let inputs = panels.at(panel, RE, 0).expose_provenance();
            for group in &self.groups {
                let outputs = panels.at(panel, RE, self.first_slot + group.columns.start);
                // SAFETY: the caller's promise.
                unsafe {
                    match group.columns.len() {
                        4 => group.multiply::<V, 4>(inputs, outputs, pacer),
                        3 => group.multiply::<V, 3>(inputs, outputs, pacer),
                        2 => group.multiply::<V, 2>(inputs, outputs, pacer),
                        _ => group.multiply::<V, 1>(inputs, outputs, pacer),
                    }
                }
            }
        }
    }
}

impl<T: Real> ColumnGroup<T> {
    #[inline(always)]
    unsafe fn multiply<V: Vector<Real = T>, const N: usize>(
        &self,
        inputs: usize,
        outputs: *mut T,
        pacer: &mut Pacer,
    ) {
        let output = |column: usize, plane: usize| {
            outputs.wrapping_add((column * PLANES + plane) * Panels::<V>::HEIGHT)
        };
        // SAFETY: passed on from `Product::run`, which has matched N to the columns.
        unsafe {
            pacer.worked(ROWS * N * self.shared.len());
            let mut sums = [[V::splat(T::default()); ROWS]; N];
            V::add_terms::<N, true>(&mut sums, &self.shared, inputs);
            for (column, &sum) in sums.iter().enumerate() {
                store_rows(sum, output(column, IM));
            }
            pacer.worked(ROWS * N * self.real.len());
            V::add_terms::<N, false>(&mut sums, &self.real, inputs);
            for (column, &sum) in sums.iter().enumerate() {
                store_rows(sum, output(column, RE));
            }
            pacer.worked(ROWS * N * self.imaginary.len());
            for (column, sum) in sums.iter_mut().enumerate() {
                *sum = load_rows(output(column, IM));
            }
            V::add_terms::<N, false>(&mut sums, &self.imaginary, inputs);
            for (column, &sum) in sums.iter().enumerate() {
                store_rows(sum, output(column, IM));
            }
        }
    }
}
