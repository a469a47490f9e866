//! Panics, which only a build for testing can provoke.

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
