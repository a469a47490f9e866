//! Handles of rational functions.

use super::arguments::optional_interval;
use super::boundary::{array, create, destroy, offer, query, required};
use crate::error::{Result, ensure};
use crate::limits::{DSBCG_MAX_FACTORS, DSBCG_MAX_SHIFTS};
use crate::rational::partial_fractions::Rational;
use crate::rational::target::Target;
use crate::status::dsbcg_status;

/// r(x) = constant + sum over j of residues[j] / (x + poles[j]). It never changes, so threads and
/// solvers may share it.
pub struct dsbcg_rational(pub(crate) Rational);

/// # Safety
/// Both arrays are NULL or have `count` entries.
unsafe fn product(
    count: usize,
    offsets: *const f64,
    exponents: *const f64,
    lo: f64,
    hi: f64,
) -> Result<Target> {
    // SAFETY: the caller's promise.
    let read = |values, name| unsafe { array(values, count, DSBCG_MAX_FACTORS, name) };
    Target::new(read(offsets, "offsets")?, read(exponents, "exponents")?, lo, hi)
}

/// From the caller's own coefficients, with poles as Grid, Chroma and MILC list them: as shifts.
/// [lo, hi] is where the approximation holds. If that is unknown, pass 0 and 0; then all poles
/// must be positive, and A is taken to have no negative eigenvalue.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_new(
    constant: f64,
    degree: usize,
    residues: *const f64,
    poles: *const f64,
    lo: f64,
    hi: f64,
    out: *mut *mut dsbcg_rational,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    let read = |values, name| unsafe { array(values, degree, DSBCG_MAX_SHIFTS, name) };
    let make = || {
        let (residues, poles) = (read(residues, "residues")?, read(poles, "poles")?);
        Rational::new(constant, residues, poles, optional_interval(lo, hi)?).map(dsbcg_rational)
    };
    // SAFETY: the header's contract.
    unsafe { create(out, make) }
}

/// Best relative approximation of type (degree, degree) to x^exponent on [lo, hi], for
/// 0 < |exponent| < 1 and 0 < lo < hi.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_power(
    exponent: f64,
    lo: f64,
    hi: f64,
    degree: usize,
    out: *mut *mut dsbcg_rational,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { dsbcg_rational_product(1, &0.0, &exponent, lo, hi, degree, out) }
}

/// The same, of the lowest degree whose relative error is at most `error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_power_within(
    exponent: f64,
    lo: f64,
    hi: f64,
    error: f64,
    out: *mut *mut dsbcg_rational,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { dsbcg_rational_product_within(1, &0.0, &exponent, lo, hi, error, out) }
}

/// Best relative approximation to the product over k of (x + offsets[k])^exponents[k], as mass
/// preconditioning uses it. Each lo + offset is above 0. Factors with the same offset count as one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_product(
    n_factors: usize,
    offsets: *const f64,
    exponents: *const f64,
    lo: f64,
    hi: f64,
    degree: usize,
    out: *mut *mut dsbcg_rational,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe {
        create(out, || {
            Rational::minimax(&product(n_factors, offsets, exponents, lo, hi)?, degree)
                .map(dsbcg_rational)
        })
    }
}

/// The same, of the lowest degree whose relative error is at most `error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_product_within(
    n_factors: usize,
    offsets: *const f64,
    exponents: *const f64,
    lo: f64,
    hi: f64,
    error: f64,
    out: *mut *mut dsbcg_rational,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe {
        create(out, || {
            Rational::within(&product(n_factors, offsets, exponents, lo, hi)?, error)
                .map(dsbcg_rational)
        })
    }
}

/// 1 / r, on the same interval.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_inverse(
    rational: *const dsbcg_rational,
    out: *mut *mut dsbcg_rational,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { create(out, || required(rational, "rational")?.0.inverse().map(dsbcg_rational)) }
}

/// r(x), or NaN if `rational` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_evaluate(rational: *const dsbcg_rational, x: f64) -> f64 {
    // SAFETY: the header's contract.
    unsafe { rational.as_ref() }.map_or(f64::NAN, |rational| rational.0.evaluate(x))
}

/// Any output may be NULL. An unknown interval is 0 and 0. `error` is the largest relative error
/// of the double-precision coefficients, or NaN if they came from the caller.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_get_info(
    rational: *const dsbcg_rational,
    degree: *mut usize,
    lo: *mut f64,
    hi: *mut f64,
    error: *mut f64,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    query(|| unsafe {
        let rational = &required(rational, "rational")?.0;
        let interval = rational.interval.unwrap_or_default();
        offer(degree, rational.poles.len());
        offer(lo, interval.0);
        offer(hi, interval.1);
        offer(error, rational.error);
        Ok(())
    })
}

/// Any output may be NULL. The arrays have room for `capacity` values, at least the degree.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_get_coefficients(
    rational: *const dsbcg_rational,
    constant: *mut f64,
    capacity: usize,
    residues: *mut f64,
    poles: *mut f64,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    query(|| unsafe {
        let rational = &required(rational, "rational")?.0;
        let degree = rational.poles.len();
        for (out, values) in [(residues, &rational.residues), (poles, &rational.poles)] {
            if !out.is_null() {
                ensure!(
                    capacity >= degree,
                    InvalidArgument,
                    "capacity is {capacity}, but the degree is {degree}"
                );
                out.copy_from_nonoverlapping(values.as_ptr(), degree);
            }
        }
        offer(constant, rational.constant);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_rational_free(rational: *mut dsbcg_rational) {
    // SAFETY: the header's contract.
    unsafe { destroy(rational) }
}
