//! The extreme eigenvalues of the block tridiagonal Lanczos matrix, by bisection on its inertia.

use crate::error::{Result, ensure};
use crate::field::Matrix;
use num_complex::Complex64;
use std::cell::OnceCell;

/// 32 MiB. Past this a run's further steps are not recorded; its Ritz values have long settled.
const MAX_ENTRIES: usize = 1 << 21;

/// The Lanczos matrices of a call, one after the other on the diagonal.
#[derive(Default)]
pub struct Ritz {
    /// The lower triangle by rows, each from its first non-zero entry to the diagonal.
    entries: Vec<Complex64>,
    row_lengths: Vec<usize>,
    full: bool,
    /// The range of runs whose entries made room for later ones.
    folded: Option<(f64, f64)>,
    range: OnceCell<Option<(f64, f64)>>,
}

impl Ritz {
    pub fn begin_run(&mut self) {
        if self.full || self.entries.len() > MAX_ENTRIES / 2 {
            *self = Self { folded: self.range(), ..Self::default() };
        }
    }

    pub fn push(&mut self, alpha: &Matrix, beta: &Matrix) -> Result<()> {
        let most = alpha.len() + beta.len();
        self.full |= self.entries.len() + most > MAX_ENTRIES;
        if self.full {
            return Ok(());
        }
        let has_room = self.entries.try_reserve(most).is_ok()
            && self.row_lengths.try_reserve(alpha.nrows()).is_ok();
        ensure!(has_room, OutOfMemory, "could not allocate room for the Lanczos coefficients");
        self.range.take();
        for row in 0..alpha.nrows() {
            let before = self.entries.len();
            self.entries
                .extend(beta.row(row).iter().skip_while(|&&value| value == Complex64::ZERO));
            self.entries.extend(alpha.row(row).iter().take(row + 1));
            self.row_lengths.push(self.entries.len() - before);
        }
        Ok(())
    }

    /// Whether `sign · (T − point)` is positive definite, by a band Cholesky factorisation.
    fn is_definite(&self, sign: f64, point: f64) -> bool {
        let band = self.row_lengths.iter().copied().max().unwrap_or(1);
        // The last `band` rows of the factor, each with its diagonal entry first.
        let mut factor = vec![Complex64::ZERO; band * band];
        let mut row = vec![Complex64::ZERO; band];
        let mut rest = self.entries.as_slice();
        for (index, &length) in self.row_lengths.iter().enumerate() {
            let entries;
            (entries, rest) = rest.split_at(length);
            row.fill(Complex64::ZERO);
            let mut pivot = sign * (entries[length - 1].re - point);
            for (entry, distance) in entries.iter().zip((1..length).rev()) {
                let above = &factor[(index - distance) % band * band..][..band];
                let pairs = row[distance + 1..length].iter().zip(&above[1..]);
                let known: Complex64 = pairs.map(|(own, other)| own * other.conj()).sum();
                row[distance] = (sign * entry - known) / above[0].re;
                pivot -= row[distance].norm_sqr();
            }
            if pivot <= 0.0 || pivot.is_nan() {
                return false;
            }
            row[0] = pivot.sqrt().into();
            factor[index % band * band..][..band].copy_from_slice(&row);
        }
        true
    }

    pub fn all_above(&self, point: f64) -> bool {
        self.folded.is_none_or(|range| range.0 > point) && self.is_definite(1.0, point)
    }

    pub fn all_below(&self, point: f64) -> bool {
        self.folded.is_none_or(|range| range.1 < point) && self.is_definite(-1.0, point)
    }

    /// The lowest and highest Ritz value, if there was an iteration. Computed on first use.
    pub fn range(&self) -> Option<(f64, f64)> {
        *self.range.get_or_init(|| {
            let Some(&band) = self.row_lengths.iter().max() else { return self.folded };
            let bound =
                2.0 * band as f64 * super::small::largest(self.entries.iter().map(|x| x.norm()));
            let edge = |sign: f64| {
                let (mut outside, mut inside) = (-sign * bound, sign * bound);
                while (outside - inside).abs() > (1e-12 * inside.abs()).max(1e-18 * bound) {
                    let middle = 0.5 * (outside + inside);
                    *if self.is_definite(sign, middle) { &mut outside } else { &mut inside } =
                        middle;
                }
                inside
            };
            let (low, high) = self.folded.unwrap_or((f64::INFINITY, f64::NEG_INFINITY));
            Some((edge(1.0).min(low), edge(-1.0).max(high)))
        })
    }
}
