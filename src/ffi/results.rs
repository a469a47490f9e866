//! The getters of a solver.

use super::boundary::{deliver, offer, query};
use super::solver::{dsbcg_solver, with_both_precisions, with_driver};
use crate::backend::engine::mixed::SinglePrecision;
use crate::driver::Driver;
use crate::error::{Result, ensure, error};
use crate::limits::{DSBCG_MAX_RHS, DSBCG_MAX_SHIFTS};
use crate::status::dsbcg_status;
use crate::strategy::options::Task;
use crate::strategy::verdict::Shortfall;
use std::ffi::{CStr, c_char};

/// Fields that the operator was applied to, those of the residual check included.
pub const DSBCG_COUNT_APPLICATIONS: i32 = 0;
/// Block iterations, over all blocks.
pub const DSBCG_COUNT_ITERATIONS: i32 = 1;
/// Global sums, counted even where there is no callback to make them.
pub const DSBCG_COUNT_GLOBAL_SUMS: i32 = 2;
/// The doubles in those sums.
pub const DSBCG_COUNT_SUMMED_VALUES: i32 = 3;
/// Directions that were dropped as dependent.
pub const DSBCG_COUNT_DEFLATIONS: i32 = 4;
/// Corrections of a solution whose true residual missed its tolerance.
pub const DSBCG_COUNT_CORRECTIONS: i32 = 5;
/// The most right-hand sides that one block could take.
pub const DSBCG_COUNT_BLOCK_WIDTH: i32 = 6;
/// Of the applications, those of the solver from dsbcg_solver_set_single_precision.
pub const DSBCG_COUNT_SINGLE_APPLICATIONS: i32 = 7;
/// The low modes that were used: all or none.
pub const DSBCG_COUNT_LOW_MODES: i32 = 8;

/// Wall time in the operator.
pub const DSBCG_SECONDS_OPERATOR: i32 = 0;
/// Wall time in global sums.
pub const DSBCG_SECONDS_GLOBAL_SUMS: i32 = 1;
/// The rest of the call, without the monitor.
pub const DSBCG_SECONDS_LIBRARY: i32 = 2;
/// Of the operator's time, that of the solver from dsbcg_solver_set_single_precision.
pub const DSBCG_SECONDS_SINGLE_OPERATOR: i32 = 3;
/// Of the library's time, that of converting fields between the precisions.
pub const DSBCG_SECONDS_CONVERSION: i32 = 4;

/// The monitor stopped the solve before every output met its tolerance.
pub const DSBCG_SHORTFALL_STOPPED: u32 = 1;
/// An output ran into the iteration limit.
pub const DSBCG_SHORTFALL_ITERATION_LIMIT: u32 = 2;
/// An output misses by more than rounding explains: the operator gave inconsistent results, or has
/// less accuracy than the fields.
pub const DSBCG_SHORTFALL_OPERATOR: u32 = 4;
/// An output misses its tolerance, but is as good as rounding in the fields' precision allows.
pub const DSBCG_SHORTFALL_ROUNDING: u32 = 8;
/// A Ritz value left the interval.
pub const DSBCG_SHORTFALL_INTERVAL: u32 = 16;

/// # Safety
/// `solver` is NULL or a handle, and `out` is NULL or writable.
unsafe fn get<T>(
    solver: *const dsbcg_solver,
    out: *mut T,
    read: impl FnOnce(&Driver) -> Result<T>,
) -> dsbcg_status {
    // SAFETY: the caller's promise.
    query(|| unsafe { with_driver(solver, |driver| deliver(out, "out", read(driver)?)) })
}

/// # Safety
/// As for `get`.
unsafe fn work_bytes(solver: *const dsbcg_solver, task: Task, out: *mut usize) -> dsbcg_status {
    let Task { n_rhs, n_shifts, .. } = task;
    let read = |driver: &mut Driver, single: Option<SinglePrecision>| {
        ensure!(n_rhs <= DSBCG_MAX_RHS, TooLarge, "n_rhs is {n_rhs}; the limit is {DSBCG_MAX_RHS}");
        ensure!(
            n_shifts <= DSBCG_MAX_SHIFTS,
            TooLarge,
            "{n_shifts} shifts; the limit is {DSBCG_MAX_SHIFTS}"
        );
        let bytes = driver.work_bytes(task, single.as_ref().map(|single| &*single.engine))?;
        // SAFETY: the caller's promise.
        unsafe { deliver(out, "out", bytes) }
    };
    // SAFETY: the caller's promise.
    query(|| unsafe { with_both_precisions(solver, read) })
}

/// Before a solve: the bytes that dsbcg_solve will use with the present options. They are those of the
/// work fields, and a bound for the small matrices beyond their first MiB.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_solve_bytes(
    solver: *const dsbcg_solver,
    n_rhs: usize,
    n_shifts: usize,
    out: *mut usize,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { work_bytes(solver, Task::new(n_rhs, n_shifts, false), out) }
}

/// The same for dsbcg_apply_rational, with `n_poles` distinct poles.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_rational_bytes(
    solver: *const dsbcg_solver,
    n_rhs: usize,
    n_poles: usize,
    out: *mut usize,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { work_bytes(solver, Task::new(n_rhs, n_poles, true), out) }
}

/// The name of the kernels' instruction set, such as "AVX2". The text is static.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_instruction_set(
    solver: *const dsbcg_solver,
    out: *mut *const c_char,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { get(solver, out, |driver| Ok(driver.cpu.instruction_set.name().as_ptr())) }
}

/// The thread count that was set, or the default.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_threads(
    solver: *const dsbcg_solver,
    out: *mut usize,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { get(solver, out, |driver| Ok(driver.cpu.threads.count())) }
}

/// One system of the last solve; any output may be NULL. Residuals are relative, and the true one
/// is NaN if it was not computed. After dsbcg_apply_rational(s), `shift` counts the functions, and
/// `iterated_residual` is the bound for the relative error of that result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_system(
    solver: *const dsbcg_solver,
    shift: usize,
    rhs: usize,
    iterations: *mut u64,
    iterated_residual: *mut f64,
    true_residual: *mut f64,
) -> dsbcg_status {
    let read = |driver: &mut Driver| {
        let report = &mut driver.last.report;
        let (n_rhs, n_shifts) = (report.n_rhs, report.systems.len() / report.n_rhs.max(1));
        ensure!(
            shift < n_shifts && rhs < n_rhs,
            InvalidArgument,
            "shift {shift}, right-hand side {rhs} is not in the last solve, which had {n_shifts} and {n_rhs}"
        );
        let system = *report.system(shift, rhs);
        // SAFETY: the header's contract.
        unsafe {
            offer(iterations, system.iterations);
            offer(iterated_residual, system.iterated_residual);
            offer(true_residual, system.true_residual);
        }
        Ok(())
    };
    // SAFETY: the header's contract.
    query(|| unsafe { with_driver(solver, read) })
}

/// A total of the last solve. `which` is a DSBCG_COUNT_ constant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_count(
    solver: *const dsbcg_solver,
    which: i32,
    out: *mut u64,
) -> dsbcg_status {
    let read = |Driver { last, .. }: &Driver| match which {
        DSBCG_COUNT_APPLICATIONS => Ok(last.tally.applications),
        DSBCG_COUNT_SINGLE_APPLICATIONS => Ok(last.tally.single_applications),
        DSBCG_COUNT_ITERATIONS => Ok(last.tally.iterations),
        DSBCG_COUNT_GLOBAL_SUMS => Ok(last.ranks.sums),
        DSBCG_COUNT_SUMMED_VALUES => Ok(last.ranks.summed_values),
        DSBCG_COUNT_DEFLATIONS => Ok(last.report.findings.deflations),
        DSBCG_COUNT_CORRECTIONS => Ok(last.report.corrections),
        DSBCG_COUNT_LOW_MODES => Ok(last.report.modes as u64),
        DSBCG_COUNT_BLOCK_WIDTH => Ok(last.block_width as u64),
        _ => Err(error!(InvalidArgument, "which is {which}, not a DSBCG_COUNT_ constant")),
    };
    // SAFETY: the header's contract.
    unsafe { get(solver, out, read) }
}

/// A time of the last solve, on this rank. `which` is a DSBCG_SECONDS_ constant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_seconds(
    solver: *const dsbcg_solver,
    which: i32,
    out: *mut f64,
) -> dsbcg_status {
    let read = |Driver { last, .. }: &Driver| {
        let (operator, sums) = (last.tally.operator_seconds, last.ranks.seconds);
        match which {
            DSBCG_SECONDS_OPERATOR => Ok(operator),
            DSBCG_SECONDS_SINGLE_OPERATOR => Ok(last.tally.single_operator_seconds),
            DSBCG_SECONDS_CONVERSION => Ok(last.tally.conversion_seconds),
            DSBCG_SECONDS_GLOBAL_SUMS => Ok(sums),
            DSBCG_SECONDS_LIBRARY => {
                Ok((last.seconds - operator - sums - last.tally.monitor_seconds).max(0.0))
            }
            _ => Err(error!(InvalidArgument, "which is {which}, not a DSBCG_SECONDS_ constant")),
        }
    };
    // SAFETY: the header's contract.
    unsafe { get(solver, out, read) }
}

/// The extreme Ritz values of A in the last solve, which lie inside its spectrum; NaN if there was
/// no iteration. They cost no application. Either output may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_ritz_range(
    solver: *const dsbcg_solver,
    lowest: *mut f64,
    highest: *mut f64,
) -> dsbcg_status {
    let read = |driver: &mut Driver| {
        let range = driver.last.report.findings.ritz.range().unwrap_or((f64::NAN, f64::NAN));
        // SAFETY: the header's contract.
        unsafe {
            offer(lowest, range.0);
            offer(highest, range.1);
        }
        Ok(())
    };
    // SAFETY: the header's contract.
    query(|| unsafe { with_driver(solver, read) })
}

/// Every way in which the last solve fell short, as a sum of DSBCG_SHORTFALL_ bits. Its status names
/// only the worst, which has the lowest bit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_shortfalls(
    solver: *const dsbcg_solver,
    out: *mut u32,
) -> dsbcg_status {
    let bits = [
        (Shortfall::Stopped, DSBCG_SHORTFALL_STOPPED),
        (Shortfall::IterationLimit, DSBCG_SHORTFALL_ITERATION_LIMIT),
        (Shortfall::InconsistentOperator, DSBCG_SHORTFALL_OPERATOR),
        (Shortfall::Rounding, DSBCG_SHORTFALL_ROUNDING),
        (Shortfall::OutsideInterval, DSBCG_SHORTFALL_INTERVAL),
    ];
    let read = |driver: &Driver| {
        let noted = bits.iter().filter(|(shortfall, _)| driver.last.report.verdict.has(*shortfall));
        Ok(noted.map(|(_, bit)| bit).sum())
    };
    // SAFETY: the header's contract.
    unsafe { get(solver, out, read) }
}

/// The likely cause for which the last solve did without the low modes that were set, or NULL if it did
/// not. The text is static.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_why_no_modes(
    solver: *const dsbcg_solver,
    out: *mut *const c_char,
) -> dsbcg_status {
    let read = |driver: &Driver| {
        Ok(driver.last.report.why_no_modes.map_or(std::ptr::null(), CStr::as_ptr))
    };
    // SAFETY: the header's contract.
    unsafe { get(solver, out, read) }
}

/// What the callback returned that ended the last solve, or 0. A rank where none failed gets the
/// code of the others, if they agree on it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_get_callback_code(
    solver: *const dsbcg_solver,
    out: *mut i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { get(solver, out, |driver| Ok(driver.last.ranks.callback_code)) }
}
