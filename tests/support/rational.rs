//! A rational function's handle.

use super::*;
use std::ptr::null_mut;

#[derive(Debug)]
pub struct Rational(pub *mut dsbcg_rational);

pub type Made = Result<Rational, (dsbcg_status, String)>;

impl Rational {
    pub fn make(call: impl FnOnce(*mut *mut dsbcg_rational) -> dsbcg_status) -> Made {
        let mut handle = null_mut();
        match call(&mut handle) {
            DSBCG_OK => Ok(Self(handle)),
            status => Err((status, last_error())),
        }
    }

    pub fn power(exponent: f64, lo: f64, hi: f64, degree: usize) -> Made {
        Self::make(|out| c!(dsbcg_rational_power(exponent, lo, hi, degree, out)))
    }

    pub fn within(exponent: f64, lo: f64, hi: f64, error: f64) -> Made {
        Self::make(|out| c!(dsbcg_rational_power_within(exponent, lo, hi, error, out)))
    }

    pub fn product(offsets: &[f64], exponents: &[f64], lo: f64, hi: f64, degree: usize) -> Made {
        let (count, offsets, exponents) = (offsets.len(), offsets.as_ptr(), exponents.as_ptr());
        Self::make(|out| c!(dsbcg_rational_product(count, offsets, exponents, lo, hi, degree, out)))
    }

    pub fn new(constant: f64, residues: &[f64], poles: &[f64], lo: f64, hi: f64) -> Made {
        Self::make(|out| {
            c!(dsbcg_rational_new(
                constant,
                poles.len(),
                residues.as_ptr(),
                poles.as_ptr(),
                lo,
                hi,
                out
            ))
        })
    }

    pub fn inverse(&self) -> Made {
        Self::make(|out| c!(dsbcg_rational_inverse(self.0, out)))
    }

    pub fn evaluate(&self, x: f64) -> f64 {
        c!(dsbcg_rational_evaluate(self.0, x))
    }

    /// Degree, lo, hi and error.
    pub fn info(&self) -> (usize, f64, f64, f64) {
        let mut info = (0, 0.0, 0.0, 0.0);
        assert_eq!(
            c!(dsbcg_rational_get_info(self.0, &mut info.0, &mut info.1, &mut info.2, &mut info.3)),
            DSBCG_OK
        );
        info
    }

    /// Constant, residues and poles.
    pub fn coefficients(&self) -> (f64, Vec<f64>, Vec<f64>) {
        let degree = self.info().0;
        let (mut constant, mut residues, mut poles) = (0.0, vec![0.0; degree], vec![0.0; degree]);
        let status = c!(dsbcg_rational_get_coefficients(
            self.0,
            &mut constant,
            degree,
            residues.as_mut_ptr(),
            poles.as_mut_ptr()
        ));
        assert_eq!(status, DSBCG_OK);
        (constant, residues, poles)
    }
}

impl Drop for Rational {
    fn drop(&mut self) {
        c!(dsbcg_rational_free(self.0));
    }
}
