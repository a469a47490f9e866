//! The Ritz values: eigenvalues of the block tridiagonal Lanczos matrix T, found through its inertia.

use crate::error::{Result, ensure};
use crate::small::{Matrix, largest};
use crate::thresholds::lanczos::RITZ_ACCURACY;
use num_complex::Complex64;
use std::cell::OnceCell;
use std::ops::Range;

/// 16 MiB. Past this, the finished runs give way to their range.
const MAX_KEPT_ENTRIES: usize = 1 << 20;
/// Inverse iterations with each factor. They cost far less than a wide factorisation does.
const INVERSE_ITERATIONS: usize = 6;
/// They mostly come this near, as a part of the bracket, so the next trial point lies there.
const NEXT_TRIAL: f64 = 0.02;

/// The Lanczos matrices of a call, one after the other on the diagonal.
#[derive(Default)]
pub struct Ritz {
    /// The lower triangle by rows, each from its first non-zero entry to the diagonal.
    entries: Vec<Complex64>,
    rows: Vec<Range<usize>>,
    /// The range of runs whose entries made room for later ones.
    folded: Option<(f64, f64)>,
    range: OnceCell<Option<(f64, f64)>>,
}

/// `Σ a conj(b)` over the last entries, as many as both have.
fn trailing_product(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().rev().zip(b.iter().rev()).map(|(a, b)| a * b.conj()).sum()
}

impl Ritz {
    pub fn begin_run(&mut self) {
        if self.entries.len() > MAX_KEPT_ENTRIES {
            *self = Self { folded: self.range(), ..Self::default() };
        }
    }

    pub fn push(&mut self, alpha: &Matrix, beta: &Matrix) -> Result<()> {
        let has_room = self.entries.try_reserve(alpha.len() + beta.len()).is_ok()
            && self.rows.try_reserve(alpha.nrows()).is_ok();
        ensure!(has_room, OutOfMemory, "could not allocate room for the Lanczos coefficients");
        self.range.take();
        for row in 0..alpha.nrows() {
            let before = self.entries.len();
            self.entries
                .extend(beta.row(row).iter().skip_while(|&&value| value == Complex64::ZERO));
            self.entries.extend(alpha.row(row).iter().take(row + 1));
            self.rows.push(before..self.entries.len());
        }
        Ok(())
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// Forgets the later steps of the present run.
    pub fn truncate(&mut self, rows: usize) {
        self.rows.truncate(rows);
        self.entries.truncate(self.rows.last().map_or(0, |row| row.end));
        self.range.take();
    }

    /// The Cholesky factor of `sign · (T − point)`, stored like T, if that is positive definite. Each row has its point.
    fn factor(&self, sign: f64, point: impl Fn(usize) -> f64) -> Option<Vec<Complex64>> {
        let mut factor: Vec<Complex64> = Vec::with_capacity(self.entries.len());
        for (index, row) in self.rows.iter().enumerate() {
            let earlier = &self.rows[index + 1 - row.len()..index];
            for (entry, above) in self.entries[row.clone()].iter().zip(earlier) {
                let known =
                    trailing_product(&factor[row.start..], &factor[above.start..above.end - 1]);
                factor.push((sign * entry - known) / factor[above.end - 1].re);
            }
            let own = &factor[row.start..];
            let pivot = sign * (self.entries[row.end - 1].re - point(index))
                - trailing_product(own, own).re;
            factor.push((pivot > 0.0).then(|| pivot.sqrt())?.into());
        }
        Some(factor)
    }

    /// One inverse iteration on a unit vector. Returns an upper bound for the lowest eigenvalue of
    /// the matrix that was factorised.
    fn inverse_iteration(&self, factor: &[Complex64], x: &mut Matrix) -> f64 {
        let values = x.as_mut_slice();
        for (index, row) in self.rows.iter().enumerate() {
            let earlier = values[index + 1 - row.len()..index].iter().zip(&factor[row.clone()]);
            let known: Complex64 = earlier.map(|(x, entry)| x * entry).sum();
            values[index] = (values[index] - known) / factor[row.end - 1].re;
        }
        for (index, row) in self.rows.iter().enumerate().rev() {
            let value = values[index] / factor[row.end - 1].re;
            values[index] = value;
            let earlier = values[index + 1 - row.len()..index].iter_mut().zip(&factor[row.clone()]);
            earlier.for_each(|(x, entry)| *x -= value * entry.conj());
        }
        x.normalize_mut().recip()
    }

    pub fn all_above(&self, point: f64) -> bool {
        self.all_above_with_margin(point, 0, 0.0)
    }

    /// The same for any T whose rows from `first_row` on differ from these by a matrix of norm up to `margin`.
    pub fn all_above_with_margin(&self, point: f64, first_row: usize, margin: f64) -> bool {
        let raised = |row| if row < first_row { point } else { point + margin };
        self.folded.is_none_or(|range| range.0 > point) && self.factor(1.0, raised).is_some()
    }

    pub fn all_below(&self, point: f64) -> bool {
        self.folded.is_none_or(|range| range.1 < point) && self.factor(-1.0, |_| point).is_some()
    }

    /// The lowest eigenvalue of `sign · T`, which lies within ±`bound`.
    fn edge(&self, sign: f64, bound: f64) -> f64 {
        let mut x =
            Matrix::from_fn(self.rows.len(), 1, |row, _| (row as f64).cos().into()).normalize();
        let (mut below, mut above, mut trial) = (-bound, bound, -bound);
        while above - below > RITZ_ACCURACY * above.abs().max(f64::EPSILON.sqrt() * bound) {
            if let Some(factor) = self.factor(sign, |_| sign * trial) {
                below = trial;
                for _ in 0..INVERSE_ITERATIONS {
                    above = above.min(below + self.inverse_iteration(&factor, &mut x));
                }
                trial = above - NEXT_TRIAL * (above - below);
            } else {
                above = trial;
                trial = 0.5 * (below + above);
            }
        }
        above
    }

    /// The lowest and highest Ritz value, if there was an iteration. Computed on first use.
    pub fn range(&self) -> Option<(f64, f64)> {
        *self.range.get_or_init(|| {
            let Some(band) = self.rows.iter().map(Range::len).max() else { return self.folded };
            let bound = 2.0 * band as f64 * largest(self.entries.iter().map(|x| x.norm()));
            let (low, high) = self.folded.unwrap_or((f64::INFINITY, f64::NEG_INFINITY));
            Some((self.edge(1.0, bound).min(low), (-self.edge(-1.0, bound)).max(high)))
        })
    }
}
