//! The heart of every update: a sum of real outer products, held in registers.

use super::vector::{Real, Vector};

/// The register tile. With its operands it fills the sixteen registers of AVX2.
pub const ROWS: usize = 3;
pub const COLUMNS: usize = 4;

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

/// `sums[j] += rows · factors[j]` for each term. `SUMMED` adds the next rows in memory to its own.
///
/// # Safety
/// The terms' rows can be read, and the CPU has `V`. The same holds for the functions below.
#[inline(always)]
pub unsafe fn add_terms<V: Vector, const N: usize, const SUMMED: bool>(
    sums: &mut [Rows<V>; N],
    terms: &[Term<V::Real>],
    base: usize,
) {
    for term in terms {
        // SAFETY: the caller's promise.
        unsafe {
            let mut values = load_rows::<V>(term.input(base));
            if SUMMED {
                values = add_rows(values, load_rows(term.input(base).add(ROWS * V::LANES)));
            }
            for (sum, &factor) in sums.iter_mut().zip(&term.factors) {
                for row in 0..ROWS {
                    sum[row] = sum[row].add_product(values[row], V::splat(factor));
                }
            }
        }
    }
}

#[inline(always)]
pub unsafe fn load_rows<V: Vector>(from: *const V::Real) -> Rows<V> {
    // SAFETY: the caller's promise.
    unsafe { [V::load(from), V::load(from.add(V::LANES)), V::load(from.add(2 * V::LANES))] }
}

#[inline(always)]
pub unsafe fn store_rows<V: Vector>(rows: Rows<V>, to: *mut V::Real) {
    for (row, value) in rows.into_iter().enumerate() {
        // SAFETY: the caller's promise.
        unsafe { value.store(to.add(row * V::LANES)) };
    }
}

#[inline(always)]
pub unsafe fn add_rows<V: Vector>([a, b, c]: Rows<V>, [x, y, z]: Rows<V>) -> Rows<V> {
    // SAFETY: the caller's promise.
    unsafe { [a.add(x), b.add(y), c.add(z)] }
}
