//! Solver handles, and the calls that solve.

use super::arguments::{check_fields, check_shifts, check_tolerance};
use super::boundary::{array, call, create, destroy, query, required};
use super::layout::dsbcg_layout;
use super::rational::dsbcg_rational;
use crate::backend::engine::Engine;
use crate::backend::fields::CallerFields;
use crate::backend::layout::Layout;
use crate::callbacks::{Callback, dsbcg_apply_fn};
use crate::driver::{Driver, Equations, Problem};
use crate::error::{Result, ensure};
use crate::limits::{DSBCG_MAX_RHS, DSBCG_MAX_SHIFTS};
use crate::rational::functions::Functions;
use crate::status::{DSBCG_OK, dsbcg_status};
use std::cell::UnsafeCell;
use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};

/// An operator with its options, threads and work fields, which it keeps between solves. It takes
/// one call at a time; distinct solvers may run on distinct threads at once.
pub struct dsbcg_solver {
    busy: AtomicBool,
    driver: UnsafeCell<Driver>,
}

struct Turn<'a>(&'a AtomicBool);

impl<'a> Turn<'a> {
    fn take(busy: &'a AtomicBool) -> Result<Self> {
        ensure!(
            !busy.swap(true, Ordering::Acquire),
            Busy,
            "the solver is busy: it was called from its own callback, or from two threads at once"
        );
        Ok(Self(busy))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Release);
    }
}

/// # Safety
/// `solver` is NULL or a handle.
pub(super) unsafe fn with_driver(
    solver: *const dsbcg_solver,
    body: impl FnOnce(&mut Driver) -> Result<()>,
) -> Result<()> {
    // SAFETY: the caller's promise.
    let solver = unsafe { required(solver, "solver") }?;
    let _turn = Turn::take(&solver.busy)?;
    // SAFETY: the turn makes this the only reference.
    body(unsafe { &mut *solver.driver.get() })
}

/// Copies the layout. `apply` is called with `context`, on the thread that calls the solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_new(
    layout: *const dsbcg_layout,
    apply: dsbcg_apply_fn,
    context: *mut c_void,
    out: *mut *mut dsbcg_solver,
) -> dsbcg_status {
    let make = || {
        // SAFETY: the header's contract.
        let layout = unsafe { required(layout, "layout") }?.0.try_clone()?;
        ensure!(apply.is_some(), NullPointer, "apply is NULL");
        let driver = Driver::new(Engine::new(layout, Callback { function: apply, context }));
        Ok(dsbcg_solver { busy: AtomicBool::new(false), driver: UnsafeCell::new(driver) })
    };
    // SAFETY: the header's contract.
    unsafe { create(out, make) }
}

/// Destroys the work fields too. From the solver's own callback it does nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_free(solver: *mut dsbcg_solver) {
    let release = |driver: &mut Driver| {
        driver.engine.work.shrink_to(0);
        Ok(())
    };
    // SAFETY: the header's contract. The destroy callbacks run while the handle is still whole.
    unsafe {
        if !solver.is_null() && query(|| with_driver(solver, release)) == DSBCG_OK {
            destroy(solver);
        }
    }
}

/// The arrays of fields of one call, with `per_rhs` outputs for each right-hand side.
struct Fields {
    b: *const *const c_void,
    n_rhs: usize,
    outputs: *const *mut c_void,
    per_rhs: usize,
    name: &'static str,
}

/// # Safety
/// The header's contract for the solver, the fields and what `equations` reads.
unsafe fn run<'a>(
    solver: *mut dsbcg_solver,
    fields: Fields,
    equations: impl FnOnce() -> Result<Equations<'a>>,
) -> dsbcg_status {
    let check = |layout: &Layout| {
        // SAFETY: the caller's promise.
        let sources = unsafe { array(fields.b, fields.n_rhs, DSBCG_MAX_RHS, "b (n_rhs)") }?;
        let equations = equations()?;
        let count = fields.n_rhs * fields.per_rhs;
        // SAFETY: the caller's promise.
        let outputs = unsafe { array(fields.outputs, count, count, fields.name) }?;
        check_fields(layout, sources, outputs, fields.name)?;
        Ok(Problem { equations, fields: CallerFields { sources, outputs } })
    };
    // SAFETY: the caller's promise, and `check_fields` has ruled out overlap.
    call(|| unsafe { with_driver(solver, |driver| driver.run(check(&driver.engine.layout))) })
}

/// x[j * n_rhs + i] solves shift j, right-hand side i, to a relative residual of tolerances[j].
///
/// Shifts come in any order, and may repeat or be negative while A + shift is positive definite.
/// A tolerance of 0 updates that shift to the end without waiting for it. b is never written, and
/// x need not be initialised. With a global sum, all ranks call this together.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solve(
    solver: *mut dsbcg_solver,
    n_rhs: usize,
    b: *const *const c_void,
    n_shifts: usize,
    shifts: *const f64,
    tolerances: *const f64,
    x: *const *mut c_void,
) -> dsbcg_status {
    let equations = || {
        // SAFETY: the header's contract.
        let shifts = unsafe { array(shifts, n_shifts, DSBCG_MAX_SHIFTS, "shifts (n_shifts)") }?;
        // SAFETY: the header's contract.
        let tolerances = unsafe { array(tolerances, n_shifts, DSBCG_MAX_SHIFTS, "tolerances") }?;
        check_shifts(shifts, tolerances)?;
        Ok(Equations::Shifted { shifts, tolerances })
    };
    // SAFETY: the header's contract.
    unsafe { run(solver, Fields { b, n_rhs, outputs: x, per_rhs: n_shifts, name: "x" }, equations) }
}

/// y[i] = r(A) b[i], with a relative error of at most `tolerance`.
///
/// No solution per pole is stored, so there is no true residual. The error is bounded from the
/// iterated residuals, given that the spectrum of A lies in the approximation's interval.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_apply_rational(
    solver: *mut dsbcg_solver,
    rational: *const dsbcg_rational,
    n_rhs: usize,
    b: *const *const c_void,
    tolerance: f64,
    y: *const *mut c_void,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { dsbcg_apply_rationals(solver, 1, &rational, n_rhs, b, tolerance, y) }
}

/// y[f * n_rhs + i] = r_f(A) b[i] for several functions in one pass. A shared pole is solved once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_apply_rationals(
    solver: *mut dsbcg_solver,
    n_rationals: usize,
    rationals: *const *const dsbcg_rational,
    n_rhs: usize,
    b: *const *const c_void,
    tolerance: f64,
    y: *const *mut c_void,
) -> dsbcg_status {
    let equations = || {
        // SAFETY: the header's contract.
        let handles = unsafe { array(rationals, n_rationals, DSBCG_MAX_SHIFTS, "rationals") }?;
        let mut list = Vec::new();
        for (index, &handle) in handles.iter().enumerate() {
            // SAFETY: the header's contract.
            list.push(&unsafe { required(handle, &format!("rational {index}")) }?.0);
        }
        check_tolerance(tolerance, || "the tolerance".into())?;
        ensure!(tolerance > 0.0, NoTolerance, "the tolerance is 0, so nothing would end the solve");
        Ok(Equations::Rational { functions: Functions::new(&list)?, tolerance })
    };
    // SAFETY: the header's contract.
    unsafe {
        run(solver, Fields { b, n_rhs, outputs: y, per_rhs: n_rationals, name: "y" }, equations)
    }
}
