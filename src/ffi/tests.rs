//! Panics, which only a build for testing can provoke, and whole solves that are small enough to run
//! under emulation.

use crate::backend::cpu::kernels::term::Real;
use crate::panics::INJECTION;
use crate::*;
use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

/// No other test has fields of this size.
const N: usize = 1601;

unsafe extern "C" fn double(
    _: *mut c_void,
    _: usize,
    from: *const dsbcg_field,
    to: *mut dsbcg_field,
) -> i32 {
    // SAFETY: one field of N complex doubles on each side.
    (0..2 * N).for_each(|i| unsafe {
        *(*to).data.cast::<f64>().add(i) = 2.0 * *(*from).data.cast::<f64>().add(i)
    });
    0
}

unsafe extern "C" fn on_a_new_thread(
    _: *mut c_void,
    count: usize,
    task: dsbcg_task_fn,
    job: *mut c_void,
) {
    let job = job.expose_provenance();
    // SAFETY: the library's own task and job.
    let run =
        move |index| unsafe { task.unwrap()(std::ptr::with_exposed_provenance_mut(job), index) };
    std::thread::spawn(move || (0..count).for_each(run)).join().unwrap();
}

#[test]
fn a_panic_in_any_pass_on_any_thread_becomes_a_status() {
    let (b, mut x) = (vec![1.0f64; 2 * N], vec![0.0f64; 2 * N]);
    let (mut layout, mut solver) = (null_mut(), null_mut());
    // SAFETY: live handles and buffers of the layout.
    unsafe {
        dsbcg_layout_new(DSBCG_F64, N, 1, &mut layout);
        dsbcg_solver_new(layout, Some(double), null_mut(), &mut solver);
        dsbcg_solver_set_threads(solver, 2);
        for (threads, name) in [(None, "dsblockcg"), (Some(on_a_new_thread as _), "None")] {
            dsbcg_solver_set_parallel_for(solver, threads, null_mut());
            for pass in 1.. {
                *INJECTION.lock().unwrap() = (N, pass);
                let status = dsbcg_solve(
                    solver,
                    1,
                    &b.as_ptr().cast(),
                    1,
                    &2.0,
                    &1e-12,
                    &x.as_mut_ptr().cast(),
                );
                if INJECTION.lock().unwrap().1 > 0 {
                    assert!(
                        status == DSBCG_OK
                            && pass > 7
                            && x.iter().all(|x| (x - 0.25).abs() < 1e-12)
                    );
                    break;
                }
                let message = CStr::from_ptr(dsbcg_last_error()).to_string_lossy();
                assert!(status == DSBCG_ERROR_INTERNAL && message.contains(name), "{message}");
            }
        }
        dsbcg_solver_free(solver);
        dsbcg_layout_free(layout);
    }
}

#[test]
fn a_panic_on_the_calling_thread_becomes_a_status() {
    assert_eq!(super::boundary::call(|| panic!("on purpose")), DSBCG_ERROR_INTERNAL);
    // SAFETY: never NULL.
    assert!(unsafe { CStr::from_ptr(dsbcg_last_error()) }.to_string_lossy().contains("on purpose"));
}

/// The eigenvalue of a diagonal operator that belongs to a scalar of a field.
fn eigenvalue(scalar: usize) -> f64 {
    0.05 + (scalar / 2) as f64 / 250.0
}

/// With a tail that no register divides.
const SCALARS: usize = 2 * 811;

unsafe extern "C" fn diagonal<T: Real>(
    _: *mut c_void,
    count: usize,
    from: *const dsbcg_field,
    to: *mut dsbcg_field,
) -> i32 {
    for (k, i) in (0..count).flat_map(|k| (0..SCALARS).map(move |i| (k, i))) {
        // SAFETY: `count` fields of that many scalars on each side.
        unsafe {
            let value = (*from.add(k)).data.cast::<T>().add(i).read().widen();
            (*to.add(k)).data.cast::<T>().add(i).write(T::narrow(eigenvalue(i) * value));
        }
    }
    0
}

#[test]
fn the_widest_kernels_solve_blocks_in_mixed_precision() {
    let shifts = [0.0, 0.3];
    let source = |k: usize| (0..SCALARS).map(|i| ((i * i * (k + 1)) as f64).sin()).collect();
    let b: Vec<Vec<f64>> = (0..5).map(source).collect();
    let mut x = vec![vec![0.0f64; SCALARS]; 2 * b.len()];
    let from: Vec<*const c_void> = b.iter().map(|b| b.as_ptr().cast()).collect();
    let to: Vec<*mut c_void> = x.iter_mut().map(|x| x.as_mut_ptr().cast()).collect();
    let sides = [(DSBCG_F64, diagonal::<f64> as _), (DSBCG_F32, diagonal::<f32> as _)];
    // SAFETY: live handles and buffers of the layout.
    unsafe {
        let [solver, single] = sides.map(|(precision, apply)| {
            let (mut layout, mut solver) = (null_mut(), null_mut());
            dsbcg_layout_new(precision, SCALARS / 2, 1, &mut layout);
            dsbcg_solver_new(layout, Some(apply), null_mut(), &mut solver);
            dsbcg_layout_free(layout);
            solver
        });
        dsbcg_solver_set_single_precision(solver, single, None, null_mut());
        let mut name = std::ptr::null();
        dsbcg_solver_get_instruction_set(solver, &mut name);
        assert_eq!(CStr::from_ptr(name) == c"NEON", cfg!(target_arch = "aarch64"));
        for width in [1, 5] {
            dsbcg_solver_set_block_width(solver, width);
            let status = dsbcg_solve(
                solver,
                5,
                from.as_ptr(),
                2,
                shifts.as_ptr(),
                [1e-11; 2].as_ptr(),
                to.as_ptr(),
            );
            assert_eq!(status, DSBCG_OK);
            for (k, x) in x.iter().enumerate() {
                let residual = |i: usize| b[k % 5][i] - (eigenvalue(i) + shifts[k / 5]) * x[i];
                let squares: f64 = (0..SCALARS).map(|i| residual(i).powi(2)).sum();
                assert!(squares <= 1e-22 * b[k % 5].iter().map(|b| b * b).sum::<f64>());
            }
        }
        dsbcg_solver_free(solver);
    }
}
