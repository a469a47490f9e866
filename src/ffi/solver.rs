//! Solver handles, and the calls that solve.

use super::arguments::{
    check_fields, check_precisions, check_shifts, check_single_modes, check_tolerance,
};
use super::boundary::{array, call, create, deliver, destroy, query, required};
use super::layout::dsbcg_layout;
use super::rational::dsbcg_rational;
use crate::backend::engine::Engine;
use crate::backend::engine::mixed::SinglePrecision;
use crate::backend::fields::CallerFields;
use crate::callbacks::{Callback, dsbcg_apply_fn, dsbcg_convert_fn};
use crate::driver::{Call, Driver, Request};
use crate::error::{Result, ensure};
use crate::limits::{DSBCG_MAX_RHS, DSBCG_MAX_SHIFTS};
use crate::rational::functions::Functions;
use crate::status::{DSBCG_OK, dsbcg_status};
use std::cell::{Cell, UnsafeCell};
use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};

/// An operator with its options, threads and work fields, which it keeps between solves. It takes
/// one call at a time; distinct solvers may run on distinct threads at once.
pub struct dsbcg_solver {
    busy: AtomicBool,
    /// It is the single-precision solver of another one, which will free it.
    is_owned: AtomicBool,
    /// Both are reached only during a `Turn`.
    driver: UnsafeCell<Driver>,
    single: Cell<Option<(*mut dsbcg_solver, Callback<dsbcg_convert_fn>)>>,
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

/// The same, with the single-precision side if the solver has one.
///
/// # Safety
/// As for `with_driver`.
pub(super) unsafe fn with_both_precisions(
    solver: *const dsbcg_solver,
    body: impl FnOnce(&mut Driver, Option<SinglePrecision>) -> Result<()>,
) -> Result<()> {
    // SAFETY: the caller's promise; the turn guards the cell, and the solver owns what it names.
    unsafe {
        with_driver(solver, |driver| match (*solver).single.get() {
            None => body(driver, None),
            Some((single, convert)) => with_driver(single, |other| {
                body(driver, Some(SinglePrecision { engine: &mut other.engine, convert }))
            }),
        })
    }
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
        Ok(dsbcg_solver {
            busy: AtomicBool::new(false),
            is_owned: AtomicBool::new(false),
            driver: UnsafeCell::new(driver),
            single: Cell::new(None),
        })
    };
    // SAFETY: the header's contract.
    unsafe { create(out, make) }
}

/// # Safety
/// `solver` is a handle, which is not used again if this succeeds.
unsafe fn free(solver: *mut dsbcg_solver) -> Result<()> {
    let release = |driver: &mut Driver, single: Option<SinglePrecision>| {
        driver.engine.shrink_to(0);
        single.into_iter().for_each(|single| single.engine.shrink_to(0));
        Ok(())
    };
    // SAFETY: the caller's promise. The destroy callbacks run while the handles are still whole.
    unsafe {
        with_both_precisions(solver, release)?;
        (*solver).single.get().into_iter().for_each(|(single, _)| destroy(single));
        destroy(solver);
    }
    Ok(())
}

/// Destroys the work fields too. It does nothing from the solver's own callback, or for a
/// single-precision solver that another one owns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_free(solver: *mut dsbcg_solver) {
    // SAFETY: the header's contract.
    unsafe {
        if solver.as_ref().is_some_and(|solver| !solver.is_owned.load(Ordering::Relaxed)) {
            query(|| free(solver));
        }
    }
}

/// Gives a double-precision solver a single-precision one for the same operator, which brings its own
/// layout, operator, allocator and field operations; all other options stay those of `solver`. On
/// success `solver` owns `single`, and has freed an earlier one. Calls and their guarantees stay as
/// they are, and do as much of their work in single precision as their tolerances allow. With a NULL
/// `convert`, the k-th live element of one layout is the k-th of the other, in the order of memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_single_precision(
    solver: *mut dsbcg_solver,
    single: *mut dsbcg_solver,
    convert: dsbcg_convert_fn,
    context: *mut c_void,
) -> dsbcg_status {
    // SAFETY: the header's contract, and the turn guards the cell.
    call(|| unsafe {
        with_driver(solver, |driver| {
            let is_owned = &required(single, "single")?.is_owned;
            ensure!(single != solver, InvalidArgument, "single is the solver itself");
            ensure!(
                !is_owned.load(Ordering::Relaxed),
                InvalidArgument,
                "single already has an owner"
            );
            with_driver(single, |other| {
                check_precisions(&driver.engine.layout, &other.engine.layout, convert.is_some())
            })?;
            (*solver).single.get().map_or(Ok(()), |(earlier, _)| free(earlier))?;
            is_owned.store(true, Ordering::Relaxed);
            (*solver).single.set(Some((single, Callback { function: convert, context })));
            Ok(())
        })
    })
}

/// The arrays of fields of one call, with `per_rhs` outputs for each right-hand side.
struct Fields {
    b: *const *const c_void,
    n_rhs: usize,
    outputs: *const *mut c_void,
    per_rhs: usize,
    name: &'static str,
}

impl Fields {
    /// For a call that reads one field and has no outputs.
    fn only(b: &*const c_void) -> Self {
        Self { b, n_rhs: 1, outputs: std::ptr::null(), per_rhs: 0, name: "" }
    }
}

/// # Safety
/// The header's contract for the solver, the fields and what `request` reads.
unsafe fn run<'a>(
    solver: *mut dsbcg_solver,
    fields: Fields,
    request: impl FnOnce() -> Result<Request<'a>>,
) -> dsbcg_status {
    let body = |driver: &mut Driver, single: Option<SinglePrecision>| {
        let modes = driver.modes.clone();
        let check = || {
            let layout = &driver.engine.layout;
            // SAFETY: the caller's promise.
            let sources = unsafe { array(fields.b, fields.n_rhs, DSBCG_MAX_RHS, "b (n_rhs)") }?;
            let request = request()?;
            let count = fields.n_rhs * fields.per_rhs;
            // SAFETY: the caller's promise.
            let outputs = unsafe { array(fields.outputs, count, count, fields.name) }?;
            let is_rational = matches!(request, Request::Rational { .. });
            check_fields(layout, ("b", sources), (fields.name, outputs), is_rational)?;
            if let (Request::Solve { .. }, Some(values)) = (&request, &driver.options.modes) {
                match single.as_ref().filter(|_| values.in_single) {
                    Some(single) => {
                        check_single_modes(&single.engine.layout, &modes, layout, outputs)?
                    }
                    None => check_fields(layout, ("modes", &modes), (fields.name, outputs), false)?,
                }
            }
            Ok(Call { request, fields: CallerFields { sources, outputs, modes: &modes } })
        };
        let call = check();
        // SAFETY: the caller's promise, and the checks have ruled out overlap.
        unsafe { driver.run(call, single) }
    };
    // SAFETY: the caller's promise.
    call(|| unsafe { with_both_precisions(solver, body) })
}

/// x[j * n_rhs + i] solves shift j, right-hand side i, to a relative residual of tolerances[j].
///
/// Shifts come in any order, and may repeat or be negative while A + shift is positive definite.
/// A tolerance of 0 updates that shift to the end without waiting for it. b is never written, and
/// x need not be initialised unless it is an initial guess. With a global sum, all ranks call this
/// together.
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
    let request = || {
        // SAFETY: the header's contract.
        let shifts = unsafe { array(shifts, n_shifts, DSBCG_MAX_SHIFTS, "shifts (n_shifts)") }?;
        // SAFETY: the header's contract.
        let tolerances = unsafe { array(tolerances, n_shifts, DSBCG_MAX_SHIFTS, "tolerances") }?;
        check_shifts(shifts, tolerances)?;
        Ok(Request::Solve { shifts, tolerances })
    };
    // SAFETY: the header's contract.
    unsafe { run(solver, Fields { b, n_rhs, outputs: x, per_rhs: n_shifts, name: "x" }, request) }
}

/// y[i] = r(A) b[i], with a relative error of at most `tolerance`.
///
/// No solution per pole is stored, so there is no true residual. The error is bounded from the
/// iterated residuals, given that the spectrum of A lies in the approximation's interval.
///
/// y[i] may be b[i]. All results then take a work field each, and are copied out last. So after an
/// error b is as it was, unless that copy itself failed.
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
    let request = || {
        // SAFETY: the header's contract.
        let handles = unsafe { array(rationals, n_rationals, DSBCG_MAX_SHIFTS, "rationals") }?;
        let mut list = Vec::new();
        for (index, &handle) in handles.iter().enumerate() {
            // SAFETY: the header's contract.
            list.push(&unsafe { required(handle, &format!("rational {index}")) }?.0);
        }
        check_tolerance(tolerance, || "the tolerance".into())?;
        ensure!(tolerance > 0.0, NoTolerance, "the tolerance is 0, so nothing would end the solve");
        Ok(Request::Rational { functions: Functions::new(&list)?, tolerance })
    };
    // SAFETY: the header's contract.
    unsafe {
        run(solver, Fields { b, n_rhs, outputs: y, per_rhs: n_rationals, name: "y" }, request)
    }
}

/// Times the operator, on blocks of copies of the field `b`, for dsbcg_solver_set_operator_cost. It
/// sets nothing, so that solves stay repeatable: measure once, and write the value into the program
/// or its input. It takes about 30 applications. All ranks call it together, and get the same value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_measure_operator_cost(
    solver: *mut dsbcg_solver,
    b: *const c_void,
    axpys: *mut f64,
) -> dsbcg_status {
    let request = || {
        ensure!(!axpys.is_null(), NullPointer, "axpys is NULL");
        Ok(Request::OperatorCost)
    };
    // SAFETY: the header's contract.
    unsafe {
        match run(solver, Fields::only(&b), request) {
            DSBCG_OK => query(|| {
                with_driver(solver, |driver| deliver(axpys, "axpys", driver.last.operator_cost))
            }),
            status => status,
        }
    }
}

/// Tries the field operations, those of a single-precision solver too, on multiples of the field `b`,
/// which must not be zero. A mistake gives DSBCG_ERROR_CALLBACK, and dsbcg_last_error names it. The
/// operator is not applied. With a global sum, all ranks call this together.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_check_field_operations(
    solver: *mut dsbcg_solver,
    b: *const c_void,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { run(solver, Fields::only(&b), || Ok(Request::SelfTest)) }
}
