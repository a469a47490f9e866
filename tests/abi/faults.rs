//! Bad operators and failing callbacks. After each, the solver must work again.

use super::support::*;
use std::cell::Cell;
use std::rc::Rc;

const N: usize = 200;

fn good() -> Hermitian {
    Hermitian::even(N, 0.05, 4.0)
}

fn rational() -> Rational {
    Rational::new(1.0, &[0.5, 2.0], &[0.01, 0.5], 0.0, 0.0).unwrap()
}

/// Mends the operator, and solves.
fn recovers(host: &Host) {
    let a = good();
    *host.state.operator.borrow_mut() = Box::new(move |x| a.apply(x));
    host.must_solve(&good(), &Random(99).vectors(N, 2), &[0.0, 1.0], 1e-4);
}

#[test]
fn an_operator_that_is_not_hermitian_is_found_at_once() {
    let real = |x: Vector| x.map(|value| value.re.into());
    let diagonal = Hermitian::diagonal(good().spectrum);
    for (single, size) in [(false, 1e-3), (false, 1.0), (true, 0.05)] {
        for (width, is_real) in [(1, false), (1, true), (4, false), (4, true)] {
            // A real operator on real sources leaves no imaginary part to give it away.
            let (a, skew) = if is_real {
                (diagonal.clone(), size.into())
            } else {
                (good(), Complex64::new(0.0, size))
            };
            let host = Host::with(Shape::packed(N, single), move |x| {
                a.apply(x) + Vector::from_fn(N, |i, _| x[(i + 1) % N] * skew)
            });
            let b: Vec<Vector> = Random(1).vectors(N, width).into_iter().map(real).collect();
            host.allocate_fields()
                .solve(&b, &[0.0], 1e-4)
                .expect(DSBCG_ERROR_NOT_HERMITIAN, "not Hermitian");
            assert!(host.count(DSBCG_COUNT_ITERATIONS) <= 3);
            host.apply(&rational(), &b, 1e-4).expect(DSBCG_ERROR_NOT_HERMITIAN, "not Hermitian");
            recovers(&host);
        }
    }
    let scalar = Host::with(Shape::packed(1, false), |x| x * Complex64::new(1.0, 1.0));
    scalar
        .solve(&Random(2).vectors(1, 1), &[0.0], 1e-8)
        .expect(DSBCG_ERROR_NOT_HERMITIAN, "not Hermitian");
}

#[test]
fn an_indefinite_or_singular_shift_is_named() {
    for (single, tolerance) in [(false, 1e-10), (true, 1e-4)] {
        for width in [1, 3] {
            let (host, b) = (Host::new(&good(), single), Random(3).vectors(N, width));
            for shift in [-0.05, -0.06, -2.0, -10.0] {
                host.solve(&b, &[1.0, shift], tolerance)
                    .expect(DSBCG_ERROR_NOT_POSITIVE_DEFINITE, "shift 1");
            }
            let across = Rational::new(0.0, &[1.0], &[-0.5], 1.0, 5.0).unwrap();
            host.apply(&across, &b, tolerance).expect(DSBCG_ERROR_NOT_POSITIVE_DEFINITE, "-5e-1");
            recovers(&host);
            for seed in 0..10 {
                let singular =
                    Hermitian::new((0..N).map(|i| i as f64 / 50.0).collect(), &mut Random(seed));
                let host = Host::new(&singular, single);
                host.solve(&b, &[0.0], tolerance)
                    .expect(DSBCG_ERROR_NOT_POSITIVE_DEFINITE, "singular");
                host.solve(&[singular.eigenvector(0)], &[0.0], tolerance)
                    .expect(DSBCG_ERROR_NOT_POSITIVE_DEFINITE, "singular");
            }
        }
    }
    // One run in twenty breaks down on a singular shift before any pivot shows it.
    let host = Host::new(&good(), true);
    for seed in 0..60 {
        host.solve(&Random(seed).vectors(N, 1), &[1.0, -0.05], 1e-4)
            .expect(DSBCG_ERROR_NOT_POSITIVE_DEFINITE, "shift 1");
    }
    let zero = Hermitian::diagonal(vec![0.0; N]);
    Host::new(&zero, false)
        .solve(&Random(4).vectors(N, 2), &[0.0], 1e-8)
        .expect(DSBCG_ERROR_NOT_POSITIVE_DEFINITE, "shift 0");
}

#[test]
fn nan_or_infinity_from_any_application() {
    let b = Random(5).vectors(N, 2);
    for single in [false, true] {
        let host = Host::new(&good(), single);
        host.solve(&b, &[1.0], 1e-4).ok();
        for when in 1..=host.applications() {
            let (a, mut calls) = (good(), 0);
            *host.state.operator.borrow_mut() = Box::new(move |x| {
                let mut y = a.apply(x);
                calls += 1;
                if calls == when {
                    y[N - 1].im = if when % 3 == 0 { f64::INFINITY } else { f64::NAN };
                }
                y
            });
            host.solve(&b, &[1.0], 1e-4).expect(DSBCG_ERROR_NOT_FINITE, "operator's output");
        }
        *host.state.operator.borrow_mut() = Box::new(|x| x.scale(f64::NAN));
        host.apply(&rational(), &b, 1e-4).expect(DSBCG_ERROR_NOT_FINITE, "out[0]");
        recovers(&host);
    }
}

#[test]
fn a_solution_beyond_the_range_of_the_fields() {
    let a = Hermitian::even(N, 1e-20, 2e-20);
    let b = [Random(6).vector(N).scale(1e25)];
    Host::new(&a, true).solve(&b, &[0.0], 1e-4).expect(DSBCG_ERROR_NOT_FINITE, "overflows");
}

#[test]
fn failing_any_one_callback_leaks_nothing_and_leaves_the_solver_usable() {
    let (a, rational) = (good(), rational());
    let [b, c] = [7, 8].map(|seed| Random(seed).vector(N));
    // The near-dependence takes the solve through the rank-revealing path as well.
    let b = [b.clone(), a.apply(&b) + c.scale(1e-7)];
    for summed in [false, true] {
        for k in 1.. {
            let host = Host::new(&a, false);
            host.allocate_fields().sum_with(|_| ()).state.failing_call.set(k);
            let outcome = if summed {
                host.apply(&rational, &b, 1e-2)
            } else {
                host.solve(&b, &[1.0, 3.0], 1e-10)
            };
            if host.state.calls.get() < k {
                assert!(outcome.status == DSBCG_OK && k > 60);
                break;
            }
            let status = if outcome.message.contains("create") {
                DSBCG_ERROR_OUT_OF_MEMORY
            } else {
                DSBCG_ERROR_CALLBACK
            };
            outcome.expect(status, "callback failed with code 42");
            assert_eq!(host.callback_code(), FAILURE_CODE);
            recovers(&host);
            assert_eq!(host.callback_code(), 0);
        }
    }
}

#[test]
fn a_call_from_the_solvers_own_callback_is_refused() {
    let a = good();
    let host = Host::new(&a, false);
    let (solver, refusals) = (host.solver, Rc::new(Cell::new(0)));
    let counted = refusals.clone();
    host.watch(move |_| {
        let (no_numbers, mut count) = (std::ptr::null(), 0);
        let statuses = [
            c!(dsbcg_solve(
                solver,
                0,
                std::ptr::null(),
                0,
                no_numbers,
                no_numbers,
                std::ptr::null()
            )),
            c!(dsbcg_solver_set_threads(solver, 1)),
            c!(dsbcg_solver_get_count(solver, DSBCG_COUNT_ITERATIONS, &mut count)),
        ];
        c!(dsbcg_solver_free(solver));
        assert!(statuses == [DSBCG_ERROR_BUSY; 3] && last_error().contains("own callback"));
        counted.set(counted.get() + 1);
        false
    });
    assert_eq!(host.must_solve(&a, &Random(9).vectors(N, 1), &[0.0], 1e-8).message, "");
    assert_eq!(refusals.get(), host.count(DSBCG_COUNT_ITERATIONS));
}

#[test]
fn a_parallel_for_that_skips_tasks_is_caught() {
    unsafe extern "C" fn lazy(
        _: *mut std::ffi::c_void,
        _: usize,
        task: dsbcg_task_fn,
        job: *mut std::ffi::c_void,
    ) {
        c!(task.unwrap()(job, 0));
    }
    let host = Host::new(&Hermitian::even(2000, 1.0, 2.0), false);
    host.set(dsbcg_solver_set_threads, 2);
    c!(dsbcg_solver_set_parallel_for(host.solver, Some(lazy), std::ptr::null_mut()));
    // Field operations have no use for it.
    let (status, words) =
        if Host::OPAQUE { (DSBCG_OK, "") } else { (DSBCG_ERROR_CALLBACK, "parallel_for ran 1") };
    host.solve(&Random(10).vectors(2000, 1), &[0.0], 1e-8).expect(status, words);
}
