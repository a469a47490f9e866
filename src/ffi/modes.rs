//! The setter of the low modes.

use super::arguments::check_fields;
use super::boundary::{array, call};
use super::layout::precision_named;
use super::solver::{dsbcg_solver, with_both_precisions};
use crate::algorithm::low_modes::ModeValues;
use crate::backend::engine::mixed::SinglePrecision;
use crate::driver::Driver;
use crate::error::{ensure, error, try_vec};
use crate::limits::DSBCG_MAX_LOW_MODES;
use crate::status::dsbcg_status;
use std::ffi::c_void;

/// Approximate eigenvectors of A, orthonormal and in any order, with their eigenvalues, for dsbcg_solve.
/// `precision` says whether they are fields of this solver or of its single-precision one. The two arrays
/// are copied. The fields stay the caller's, are only read, and must last while solves use them.
/// A count of 0 drops them.
///
/// Every solve first tests the modes against the operator, and then checks its true residuals whatever
/// dsbcg_solver_set_residual_check says. It does without modes that are too inexact to pay:
/// see dsbcg_solver_get_why_no_modes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_low_modes(
    solver: *mut dsbcg_solver,
    precision: i32,
    count: usize,
    modes: *const *const c_void,
    values: *const f64,
) -> dsbcg_status {
    let edit = |driver: &mut Driver, single: Option<SinglePrecision>| {
        let precision = precision_named(precision)?;
        // SAFETY: the header's contract.
        let fields = unsafe { array(modes, count, DSBCG_MAX_LOW_MODES, "modes") }?;
        // SAFETY: the header's contract.
        let values = unsafe { array(values, count, DSBCG_MAX_LOW_MODES, "values") }?;
        let in_single = count > 0 && precision != driver.engine.layout.precision();
        let engine =
            if in_single { single.map(|single| &*single.engine) } else { Some(&driver.engine) };
        let engine = engine.ok_or_else(|| {
            error!(InvalidArgument, "the low modes have neither the solver's precision nor that of a solver from dsbcg_solver_set_single_precision")
        })?;
        check_fields(&engine.layout, ("modes", fields), ("", &[]), false)?;
        for (index, value) in values.iter().enumerate() {
            ensure!(value.is_finite(), NotFinite, "values[{index}] is {value}");
        }
        let (mut own_fields, mut own_values) =
            (try_vec(count, "the low modes")?, try_vec(count, "the low modes")?);
        own_fields.extend_from_slice(fields);
        own_values.extend_from_slice(values);
        driver.modes = own_fields.into();
        driver.options.modes = (count > 0).then_some(ModeValues { values: own_values, in_single });
        Ok(())
    };
    // SAFETY: the header's contract.
    call(|| unsafe { with_both_precisions(solver, edit) })
}
