//! What storing a block's search directions adds to the drift.
//!
//! The rounding of a stored P_k enters the true residual as F_k does. For one source it is no more than that of x
//! itself. But a block's directions can be long and cancel each other, and their roundings do not cancel.

use crate::small::{Matrix, lengths, scale_rows};
use crate::thresholds::lanczos::STORED_ROUNDING;

/// Each list has an entry for each column of P, or none for one source.
#[derive(Default)]
pub struct DirectionRounding {
    /// The norms of the last step's P.
    latest: Vec<f64>,
    /// Those of the stored P.
    stored: Vec<f64>,
    /// The size of the terms that were summed for it, until a step has counted their rounding.
    terms: Vec<f64>,
}

impl DirectionRounding {
    /// Takes the diagonal of a step's `PᴴP`.
    pub fn note_step(&mut self, squares: impl ExactSizeIterator<Item = f64>) {
        self.latest.clear();
        if squares.len() > 1 {
            self.latest.extend(squares.map(|square| square.max(0.0).sqrt()));
        }
    }

    /// The last step's P has been stored. The first columns of `of_stored` are its coefficients of the P before.
    pub fn note_store(&mut self, of_stored: &Matrix) {
        if self.latest.is_empty() {
            return;
        }
        let parts = scale_rows(of_stored.clone(), self.stored.iter().copied());
        let columns = self.latest.iter().zip(parts.column_iter());
        self.terms = columns.map(|(norm, parts)| norm.hypot(parts.norm())).collect();
        self.stored.clone_from(&self.latest);
    }

    /// In the first step of a window, the part of `P_kᴴ M P_k` that comes from the stored P.
    pub fn take_gram(&mut self, l: &Matrix, error_gram: Option<&Matrix>) -> Option<Matrix> {
        let terms = std::mem::take(&mut self.terms);
        let errors = lengths(error_gram.filter(|_| !terms.is_empty())?);
        let error = STORED_ROUNDING * errors.into_iter().fold(f64::INFINITY, f64::min);
        let parts = scale_rows(l.clone(), terms.iter().map(|size| error * size));
        Some(parts.ad_mul(&parts))
    }
}
