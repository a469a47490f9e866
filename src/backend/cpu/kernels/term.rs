//! Scalars, and the terms of a sum of outer products.

use std::ops::{Add, Mul, Sub};

/// The scalar type of a field.
pub trait Real:
    Copy + Default + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + 'static
{
    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
}

impl Real for f64 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }
    #[inline(always)]
    fn widen(self) -> f64 {
        self
    }
}

impl Real for f32 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }
    #[inline(always)]
    fn widen(self) -> f64 {
        f64::from(self)
    }
}

/// The register tile. With its operands it fills the sixteen registers of AVX2.
pub(crate) const ROWS: usize = 3;
pub(crate) const COLUMNS: usize = 4;

pub type Rows<V> = [V; ROWS];

/// One input of a product, and its coefficient in each column.
#[repr(C)]
pub struct Term<T> {
    /// Added to the caller's base, it gives the exposed address of the input's rows.
    pub offset: usize,
    pub factors: [T; COLUMNS],
}

impl<T: Real> Term<T> {
    pub fn new(offset: usize, values: impl Iterator<Item = f64>) -> Self {
        let mut factors = [T::default(); COLUMNS];
        factors.iter_mut().zip(values).for_each(|(to, value)| *to = T::narrow(value));
        Self { offset, factors }
    }

    #[inline(always)]
    pub fn input(&self, base: usize) -> *const T {
        std::ptr::with_exposed_provenance(base + self.offset)
    }
}
