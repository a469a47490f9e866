//! The setters of a solver.

use super::arguments::optional_interval;
use super::boundary::call;
use super::solver::{dsbcg_solver, with_driver};
use crate::backend::cpu::kernels::dispatch::InstructionSet;
use crate::backend::fields::memory::HostAllocator;
use crate::backend::host::operations::FieldOperations;
use crate::callbacks::{
    Callback, dsbcg_combine_fn, dsbcg_create_field_fn, dsbcg_destroy_field_fn, dsbcg_global_sum_fn,
    dsbcg_inner_products_fn, dsbcg_log_fn, dsbcg_monitor_fn, dsbcg_parallel_for_fn,
};
use crate::driver::Driver;
use crate::error::{Result, ensure, error};
use crate::limits::{DSBCG_MAX_BLOCK_WIDTH, DSBCG_MAX_THREADS};
use crate::status::dsbcg_status;
use std::ffi::c_void;

/// The widest instruction set that this CPU has.
pub const DSBCG_ISA_AUTO: i32 = 0;
pub const DSBCG_ISA_SCALAR: i32 = 1;
pub const DSBCG_ISA_AVX2: i32 = 2;
pub const DSBCG_ISA_AVX512: i32 = 3;
pub const DSBCG_ISA_NEON: i32 = 4;

/// # Safety
/// `solver` is NULL or a handle.
unsafe fn try_set(
    solver: *mut dsbcg_solver,
    edit: impl FnOnce(&mut Driver) -> Result<()>,
) -> dsbcg_status {
    // SAFETY: the caller's promise.
    call(|| unsafe { with_driver(solver, edit) })
}

/// # Safety
/// As for `try_set`.
unsafe fn set(solver: *mut dsbcg_solver, edit: impl FnOnce(&mut Driver)) -> dsbcg_status {
    let infallible = |driver: &mut Driver| {
        edit(driver);
        Ok(())
    };
    // SAFETY: the caller's promise.
    unsafe { try_set(solver, infallible) }
}

/// 0 stands for the default.
fn optional(count: usize, limit: usize, name: &str) -> Result<Option<usize>> {
    ensure!(count <= limit, TooLarge, "{name} is {count}; the limit is {limit}");
    Ok((count > 0).then_some(count))
}

/// The threads of the private pool or, with a parallel_for, the tasks of each loop. The default,
/// 0, takes the affinity mask, or OMP_NUM_THREADS or RAYON_NUM_THREADS if smaller. No result
/// depends on it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_threads(
    solver: *mut dsbcg_solver,
    threads: usize,
) -> dsbcg_status {
    let threads = optional(threads, DSBCG_MAX_THREADS, "threads");
    // SAFETY: the header's contract.
    unsafe { try_set(solver, |driver| threads.map(|threads| driver.cpu.threads.request(threads))) }
}

/// The limit for each block of right-hand sides, with its corrections and any repeated start. With
/// separate sources it is the limit for each of them. The default is 1000000.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_max_iterations(
    solver: *mut dsbcg_solver,
    block_iterations: u64,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.max_iterations = block_iterations) }
}

/// For more than one rank. NULL removes a callback, here and in the setters below.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_global_sum(
    solver: *mut dsbcg_solver,
    sum: dsbcg_global_sum_fn,
    context: *mut c_void,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.global_sum = Callback { function: sum, context }) }
}

/// Runs the library on the host's threads. A host that uses OpenMP should: a second pool would
/// compete with it for the cores.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_parallel_for(
    solver: *mut dsbcg_solver,
    run: dsbcg_parallel_for_fn,
    context: *mut c_void,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.cpu.threads.host = Callback { function: run, context }) }
}

/// Lets the host allocate the work fields. Each is destroyed once, at the latest when the solver
/// is freed. The present work fields are destroyed now.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_field_allocator(
    solver: *mut dsbcg_solver,
    create: dsbcg_create_field_fn,
    destroy: dsbcg_destroy_field_fn,
    context: *mut c_void,
) -> dsbcg_status {
    let edit = |driver: &mut Driver| {
        ensure!(
            create.is_some() == destroy.is_some(),
            NullPointer,
            "only one of create and destroy is NULL"
        );
        driver.engine.work.set_allocator(HostAllocator { create, destroy, context });
        Ok(())
    };
    // SAFETY: the header's contract.
    unsafe { try_set(solver, edit) }
}

/// Lets the host do all work on fields, in place of the library's kernels. An opaque layout needs
/// it. Both callbacks see b and the outputs as well as work fields, and a block takes one more work
/// field for each of its columns. dsbcg_solver_check_field_operations tries them. All ranks make the
/// same calls of inner_products, even after a failure on one, so it may communicate.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_field_operations(
    solver: *mut dsbcg_solver,
    inner_products: dsbcg_inner_products_fn,
    combine: dsbcg_combine_fn,
    context: *mut c_void,
) -> dsbcg_status {
    let edit = |driver: &mut Driver| {
        ensure!(
            inner_products.is_some() == combine.is_some(),
            NullPointer,
            "only one of inner_products and combine is NULL"
        );
        driver.engine.operations =
            combine.map(|_| FieldOperations { inner_products, combine, context });
        Ok(())
    };
    // SAFETY: the header's contract.
    unsafe { try_set(solver, edit) }
}

/// A monitor may be set on some ranks only. A stop takes effect on all, one iteration later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_monitor(
    solver: *mut dsbcg_solver,
    monitor: dsbcg_monitor_fn,
    context: *mut c_void,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.monitor = Callback { function: monitor, context }) }
}

/// Tells what each solve decides and why, in a few lines: the block width, the precision, the low modes,
/// its runs and its corrections. The lines are for people, and their words may change. A log may be set
/// on some ranks only, and changes no result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_log(
    solver: *mut dsbcg_solver,
    log: dsbcg_log_fn,
    context: *mut c_void,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.logger = Callback { function: log, context }) }
}

/// Off by default. With 1, dsbcg_solve gives each right-hand side a Krylov space of its own, so that its
/// solutions do not depend on the others, beyond rounding. Sloppy solves for all-mode averaging need that.
/// The operator still gets whole blocks, but a block no longer saves iterations.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_separate_sources(
    solver: *mut dsbcg_solver,
    enabled: i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.separates_sources = enabled != 0) }
}

/// On by default: dsbcg_solve recomputes every residual and corrects those that miss. With 0,
/// DSBCG_OK speaks of the iterated residuals only.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_residual_check(
    solver: *mut dsbcg_solver,
    enabled: i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.check_residuals = enabled != 0) }
}

/// Off by default. With 1, the residual check applies the operator to a weighted sum of many shifts'
/// solutions, and to each alone only if that sum does not clear them all. For the systems that it
/// clears, the true residual that is reported is an upper bound. It pays in short solves with many shifts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_joint_check(
    solver: *mut dsbcg_solver,
    enabled: i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.checks_jointly = enabled != 0) }
}

/// Off by default, and then each call in mixed precision spends three applications on comparing the two
/// operators. With 1, a dsbcg_solve that checks its residuals, and has neither guesses nor low modes, compares them
/// only once it has a reason: a breakdown, or a true residual that needs a restart. This is for a host that makes
/// both operators from the same data. If they differ all the same, DSBCG_OK stays true, but
/// DSBCG_ERROR_PRECISION_MISMATCH comes after x has been written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_compare_once(
    solver: *mut dsbcg_solver,
    enabled: i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.compares_once = enabled != 0) }
}

/// Off by default. With 1, dsbcg_solve starts from what x holds, and tolerances stay relative to b.
/// Trying a guess takes one application. No x comes back with a larger residual than its guess had,
/// so a solve that was stopped or ran out of iterations can be resumed. Guesses save iterations where
/// one shift misses its tolerance, or all nearly meet theirs. Otherwise they are solved together from zero,
/// in one more work field for each system. Not for the forces of molecular dynamics, which must be reversible.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_initial_guess(
    solver: *mut dsbcg_solver,
    enabled: i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.has_guesses = enabled != 0) }
}

/// Off by default: a solve ends where rounding keeps its true residual from falling. With 1, it goes
/// on until the iterated residual meets the tolerance, as plain CG does. That gives the far tails of a
/// heavy-quark propagator, which are too small to show in the true residual. The status is then still
/// DSBCG_TOLERANCE_NOT_REACHED. Far below the unit roundoff, each right-hand side gets a Krylov space
/// of its own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_iterate_past_rounding(
    solver: *mut dsbcg_solver,
    enabled: i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.iterates_past_rounding = enabled != 0) }
}

/// Off by default: a shift of tolerance 0 is updated to the end, which gives a heavy mass the far tail
/// of its propagator. With 1, it retires where rounding keeps its true residual from falling. That saves
/// its updates where no tail is wanted, as in an RHMC.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_retire_at_rounding(
    solver: *mut dsbcg_solver,
    enabled: i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.retires_at_rounding = enabled != 0) }
}

/// Off by default. With 1, A is real symmetric and the fields are real: each (re, im) pair of the layout
/// is two real elements. So n reals need a layout of n / 2 complex elements. For an odd n, round up, and
/// keep the last real zero in b, in guesses, in low modes and in the operator's output.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_real(
    solver: *mut dsbcg_solver,
    enabled: i32,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.options.is_real = enabled != 0) }
}

/// At most this many right-hand sides share a block. The default, 0, asks a cost model.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_block_width(
    solver: *mut dsbcg_solver,
    width: usize,
) -> dsbcg_status {
    let width = optional(width, DSBCG_MAX_BLOCK_WIDTH, "the block width");
    // SAFETY: the header's contract.
    unsafe { try_set(solver, |driver| width.map(|width| driver.options.block_width = width)) }
}

/// For the cost model: the time of one application over that of one axpy on the same field, out
/// of cache. The default, 10, is a tuned Wilson D^dagger D. Dearer operators get wider blocks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_operator_cost(
    solver: *mut dsbcg_solver,
    axpys: f64,
) -> dsbcg_status {
    let edit = |driver: &mut Driver| {
        ensure!(axpys.is_finite(), NotFinite, "the operator cost is {axpys}");
        ensure!(axpys >= 0.0, InvalidArgument, "the operator cost is negative: {axpys}");
        driver.options.operator_cost = axpys;
        Ok(())
    };
    // SAFETY: the header's contract.
    unsafe { try_set(solver, edit) }
}

/// Caps the bytes that dsbcg_solver_get_solve_bytes counts, on this rank and from the next solve on. To
/// fit, the solver first keeps fewer Lanczos blocks, then gives up mixed precision, then narrows its
/// blocks. The default, 0, is no cap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_memory_limit(
    solver: *mut dsbcg_solver,
    bytes: usize,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { set(solver, |driver| driver.memory_limit = (bytes > 0).then_some(bytes)) }
}

/// Makes every solve return DSBCG_OUTSIDE_INTERVAL if a Ritz value leaves [lo, hi]: for shifts
/// that are the poles of an approximation. It also tells the library how hard the problem is, for
/// its choice of the precision. lo = hi = 0, the default, checks nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_interval(
    solver: *mut dsbcg_solver,
    lo: f64,
    hi: f64,
) -> dsbcg_status {
    let interval = optional_interval(lo, hi);
    // SAFETY: the header's contract.
    unsafe { try_set(solver, |driver| interval.map(|interval| driver.options.interval = interval)) }
}

/// Forces one of the DSBCG_ISA_ kernel paths. They round differently, so all ranks need the same.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_solver_set_instruction_set(
    solver: *mut dsbcg_solver,
    isa: i32,
) -> dsbcg_status {
    let edit = |driver: &mut Driver| {
        let set = match isa {
            DSBCG_ISA_AUTO => InstructionSet::best(),
            DSBCG_ISA_SCALAR => InstructionSet::Scalar,
            DSBCG_ISA_AVX2 => InstructionSet::Avx2,
            DSBCG_ISA_AVX512 => InstructionSet::Avx512,
            DSBCG_ISA_NEON => InstructionSet::Neon,
            _ => return Err(error!(InvalidArgument, "isa is {isa}, not a DSBCG_ISA_ constant")),
        };
        ensure!(
            set.is_available(),
            Unsupported,
            "this CPU has no {}",
            set.name().to_string_lossy()
        );
        driver.cpu.instruction_set = set;
        Ok(())
    };
    // SAFETY: the header's contract.
    unsafe { try_set(solver, edit) }
}
