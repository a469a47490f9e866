//! Packed fields times a small matrix.
//!
//! A complex product takes three real ones, each on its own plane:
//! `re = (a + b)·c − b·(c + d)` and `im = (a + b)·c + a·(d − c)` for `(a + ib)(c + id)`.
//! Real coefficients take two, which also keeps a copy or a scaling by a power of two exact.

use super::job::{Combination, Target};
use super::panel::{IM, PLANES, Panels, RE, ROWS};
use super::prefetch::Pacer;
use super::vector::{Real, Vector};
use num_complex::Complex64;
use std::ops::Range;

const MAX_COLUMNS: usize = 4;

/// The columns that are accumulated in registers together.
struct Strip {
    columns: Range<usize>,
    /// The slots with a non-zero coefficient, which is how triangular structure is used.
    slots: Vec<Range<usize>>,
    /// FMAs per plane and panel.
    work: usize,
}

pub struct Product<T> {
    strips: Vec<Strip>,
    /// In the order of use: `[plane][strip][slot][column]`.
    coefficients: Vec<T>,
    planes: usize,
    /// The slot of the first target.
    pub first_slot: usize,
    pub targets: Vec<Target>,
}

fn on_plane(value: Complex64, plane: usize, planes: usize) -> f64 {
    match (plane, planes) {
        (RE, PLANES) => value.im - value.re,
        (IM, PLANES) => -(value.re + value.im),
        _ => value.re,
    }
}

impl<T: Real> Product<T> {
    pub fn plan(update: &Combination, input_slots: &[usize], first_slot: usize) -> Self {
        let width = update.targets.len();
        let planes = if update.is_real() { 2 } else { PLANES };
        let count = width.div_ceil(MAX_COLUMNS);
        let mut strips = Vec::with_capacity(count);
        let mut used = Vec::with_capacity(update.coefficients.len());
        for strip in 0..count {
            let columns = strip * width / count..(strip + 1) * width / count;
            let mut slots: Vec<Range<usize>> = Vec::new();
            let before = used.len();
            for (input, &slot) in input_slots.iter().enumerate() {
                let row = columns.clone().map(|column| update.coefficient(input, column));
                if row.clone().all(|value| value == Complex64::ZERO) {
                    continue;
                }
                used.extend(row);
                match slots.last_mut() {
                    Some(last) if last.end == slot => last.end += 1,
                    _ => slots.push(slot..slot + 1),
                }
            }
            strips.push(Strip { columns, slots, work: ROWS * (used.len() - before) });
        }
        let mut coefficients = Vec::with_capacity(planes * used.len());
        for plane in 0..planes {
            coefficients
                .extend(used.iter().map(|&value| T::narrow(on_plane(value, plane, planes))));
        }
        Self { strips, coefficients, planes, first_slot, targets: update.targets.clone() }
    }

    pub fn is_complex(&self) -> bool {
        self.planes == PLANES
    }

    /// FMAs per panel.
    pub fn work(&self) -> usize {
        ROWS * self.coefficients.len()
    }

    /// Leaves the real products in the targets' slots.
    ///
    /// # Safety
    /// The panels hold every slot of the plan, and the CPU has `V`.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(&self, panels: Panels<V>, pacer: &mut Pacer) {
        for panel in 0..panels.count {
            let mut next = self.coefficients.as_ptr();
            for plane in 0..self.planes {
                let inputs = panels.at(panel, plane, 0);
                for strip in &self.strips {
                    pacer.worked(strip.work);
                    let to = panels.at(panel, plane, self.first_slot + strip.columns.start);
                    // SAFETY: the strips consume the coefficients in the order of `plan`.
                    next = unsafe {
                        match strip.columns.len() {
                            4 => multiply::<V, 4>(inputs, &strip.slots, next, to),
                            3 => multiply::<V, 3>(inputs, &strip.slots, next, to),
                            2 => multiply::<V, 2>(inputs, &strip.slots, next, to),
                            _ => multiply::<V, 1>(inputs, &strip.slots, next, to),
                        }
                    };
                }
            }
        }
    }
}

/// The register tile. Returns the first coefficient that it did not use.
#[inline(always)]
unsafe fn multiply<V: Vector, const COLUMNS: usize>(
    inputs: *const V::Real,
    slots: &[Range<usize>],
    mut coefficients: *const V::Real,
    outputs: *mut V::Real,
) -> *const V::Real {
    let height = Panels::<V>::HEIGHT;
    // SAFETY: passed on from `Product::run`.
    unsafe {
        let zero = V::splat(V::Real::default());
        let mut results = [[zero; ROWS]; COLUMNS];
        for range in slots {
            let mut input = inputs.add(range.start * height);
            let end = inputs.add(range.end * height);
            while input != end {
                let mut values = [zero; ROWS];
                for (row, value) in values.iter_mut().enumerate() {
                    *value = V::load(input.add(row * V::LANES));
                }
                macro_rules! columns {
                    ($($column:literal)*) => {$(
                        if let Some(result) = results.get_mut($column) {
                            *result = V::add_multiples::<$column>(*result, values, coefficients);
                        }
                    )*};
                }
                columns!(0 1 2 3);
                input = input.add(height);
                coefficients = coefficients.add(COLUMNS);
            }
        }
        for (column, result) in results.iter().enumerate() {
            for (row, value) in result.iter().enumerate() {
                value.store(outputs.add(column * height + row * V::LANES));
            }
        }
    }
    coefficients
}
