//! Ordinary solves, and what the options and getters do.

use crate::support::*;
use nalgebra::DMatrix;
use std::cell::RefCell;
use std::ffi::c_void;
use std::rc::Rc;

const SHIFTS: [f64; 3] = [0.1, -0.005, 2.0];

#[test]
fn every_kernel_path_precision_width_and_layout_matches_a_dense_solve() {
    let mut random = Random(2);
    for (n, width) in [(1, 1), (7, 2), (50, 3), (96, 1), (100, 4), (150, 7), (200, 12)] {
        for (single, packed) in [(false, true), (true, true), (false, false), (true, false)] {
            let shape = if packed {
                Shape::packed(n, single)
            } else {
                Shape::random(n, single, &mut random)
            };
            let (n, tolerance) = (shape.len(), shape.pick(1e-11, 2e-5));
            let factor = DMatrix::from_columns(&random.vectors(n, n));
            let dense =
                factor.ad_mul(&factor).unscale(n as f64) + DMatrix::identity(n, n).scale(0.02);
            let operator = dense.clone();
            let host = Host::with(shape, move |x| &operator * x);
            host.set(dsbcg_solver_set_block_width, width);
            let b = random.vectors(n, width);
            for isa in host.instruction_sets() {
                let outcome = host
                    .set(dsbcg_solver_set_instruction_set, isa)
                    .solve(&b, &SHIFTS, tolerance)
                    .ok();
                for (shift, solutions) in SHIFTS.iter().zip(outcome.x.chunks(width)) {
                    let shifted = (&dense + DMatrix::identity(n, n).scale(*shift)).lu();
                    for (x, b) in solutions.iter().zip(&outcome.b) {
                        // The condition number is below 100.
                        assert!(
                            distance(x, &shifted.solve(b).unwrap()) < 100.0 * tolerance,
                            "n {n}, isa {isa}"
                        );
                    }
                }
            }
        }
    }
}

/// Runs the tasks backwards on three threads.
unsafe extern "C" fn host_threads(
    _: *mut c_void,
    count: usize,
    task: dsbcg_task_fn,
    job: *mut c_void,
) {
    let job = job.expose_provenance();
    std::thread::scope(|scope| {
        for first in 0..3 {
            let run =
                move |index| c!(task.unwrap()(std::ptr::with_exposed_provenance_mut(job), index));
            scope.spawn(move || (first..count).step_by(3).rev().for_each(run));
        }
    });
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let mut random = Random(3);
    for (single, width, packed) in
        [(false, 1, true), (false, 5, true), (true, 4, true), (false, 3, false)]
    {
        let shape = if packed {
            Shape::packed(6001, single)
        } else {
            Shape::random(6001, single, &mut random)
        };
        let a = Hermitian::even(shape.len(), 0.2, 3.0);
        let (b, tolerance) = (random.vectors(a.len(), width), shape.pick(1e-10, 1e-5));
        let host = Host::shaped(shape, &a);
        host.set(dsbcg_solver_set_block_width, width);
        let solve = |threads| {
            host.set(dsbcg_solver_set_threads, threads).must_solve(&a, &b, &SHIFTS, tolerance).x
        };
        let reference = solve(1);
        assert!([2, 3, 7].into_iter().all(|threads| solve(threads) == reference));
        c!(dsbcg_solver_set_parallel_for(host.solver, Some(host_threads), std::ptr::null_mut()));
        assert!([0, 4].into_iter().all(|threads| solve(threads) == reference));
    }
}

#[test]
fn distinct_solvers_run_at_once() {
    let solve = || {
        let a = Hermitian::even(3000, 0.05, 3.0);
        Host::new(&a, false).must_solve(&a, &Random(4).vectors(3000, 3), &SHIFTS, 1e-10).x
    };
    let reference = solve();
    std::thread::scope(|scope| {
        let threads = [(); 4].map(|()| scope.spawn(solve));
        assert!(threads.into_iter().all(|thread| thread.join().unwrap() == reference));
    });
}

#[test]
fn the_getters_agree_with_what_the_host_saw() {
    let a = Hermitian::even(400, 0.01, 4.0);
    let host = Host::new(&a, false);
    let sizes = Rc::new(RefCell::new(Vec::new()));
    let seen = sizes.clone();
    host.set(dsbcg_solver_set_block_width, 4)
        .sum_with(move |values| seen.borrow_mut().push(values.len() as u64));
    let outcome = host.must_solve(&a, &Random(5).vectors(400, 4), &SHIFTS, 1e-9);
    assert_eq!(host.applications(), host.state.applications.get());
    assert_eq!(host.count(DSBCG_COUNT_GLOBAL_SUMS), sizes.borrow().len() as u64);
    assert_eq!(host.count(DSBCG_COUNT_SUMMED_VALUES), sizes.borrow().iter().sum());
    for (k, residual) in outcome.residuals(&a, &SHIFTS).into_iter().enumerate() {
        let (_, iterated, true_residual) = host.system(k / 4, k % 4);
        assert!(
            (true_residual / residual - 1.0).abs() < 1e-3
                && (iterated / residual - 1.0).abs() < 1e-2
        );
    }
    assert!(host.system(2, 0).0 < host.system(0, 0).0 && host.system(0, 0).0 < host.system(1, 0).0);
    for which in [DSBCG_SECONDS_OPERATOR, DSBCG_SECONDS_GLOBAL_SUMS, DSBCG_SECONDS_LIBRARY] {
        assert!(host.seconds(which) > 0.0);
    }
    let (lowest, highest) = host.ritz_range();
    assert!((lowest - 0.01).abs() < 1e-9 && (highest - 4.0).abs() < 1e-9, "{lowest} {highest}");
}

#[test]
fn an_ordinary_iteration_makes_two_global_sums() {
    let a = Hermitian::even(3000, 0.01, 4.0);
    for width in [1, 4, 9] {
        let host = Host::new(&a, false);
        let events = Rc::new(RefCell::new(String::new()));
        let (sums, iterations) = (events.clone(), events.clone());
        host.set(dsbcg_solver_set_block_width, width)
            .sum_with(move |_| sums.borrow_mut().push('s'));
        host.watch(move |_| {
            iterations.borrow_mut().push('|');
            false
        });
        host.must_solve(&a, &Random(6).vectors(3000, width), &SHIFTS, 1e-8);
        let events = events.borrow();
        let between: Vec<&str> = events.split('|').collect();
        assert!(
            between.len() > 50 && between[1..between.len() - 1].iter().all(|&sums| sums == "ss")
        );
    }
}

#[test]
fn a_converged_system_is_no_longer_updated() {
    let a = Hermitian::even(500, 0.001, 4.0);
    let outcome =
        Host::new(&a, false).must_solve(&a, &Random(7).vectors(500, 3), &[0.0, 1.0], 1e-6);
    assert!(outcome.residuals(&a, &[0.0, 1.0])[3..].iter().all(|&residual| residual > 1e-7));
}

#[test]
fn the_monitor_sees_each_iteration_and_can_stop() {
    let a = Hermitian::even(500, 0.01, 4.0);
    let (host, b) = (Host::new(&a, false), Random(8).vectors(500, 4));
    let seen = Rc::new(RefCell::new(Vec::new()));
    let log = seen.clone();
    host.set(dsbcg_solver_set_block_width, 2).watch(move |progress| {
        log.borrow_mut().push(*progress);
        progress.iteration == 20
    });
    let outcome = host.solve(&b, &SHIFTS, 1e-12).expect(DSBCG_STOPPED, "monitor");
    let seen = seen.borrow();
    assert!(seen.iter().map(|progress| progress.iteration).eq(1..=20));
    assert_eq!((seen[19].applications, seen[19].block_width, seen[19].first_rhs), (40, 2, 0));
    let residuals = outcome.residuals(&a, &SHIFTS);
    assert!((seen[19].residual / residuals[4].max(residuals[5]) - 1.0).abs() < 1e-6);
    assert!(
        residuals[2] == 1.0 && (host.system(0, 2).2 - 1.0).abs() < 1e-15,
        "the second block is left at zero"
    );
}

#[test]
fn without_the_check_there_are_no_true_residuals() {
    let a = Hermitian::even(300, 0.01, 4.0);
    let (host, b) = (Host::new(&a, false), Random(9).vectors(300, 2));
    host.must_solve(&a, &b, &SHIFTS, 1e-8);
    let checked = host.applications();
    host.set(dsbcg_solver_set_residual_check, 0).must_solve(&a, &b, &SHIFTS, 1e-8);
    assert_eq!(host.applications(), checked - 6);
    assert!(host.system(0, 0).2.is_nan() && host.system(0, 0).1 < 1e-8);
}

#[test]
fn the_host_may_allocate_and_move_the_work_fields() {
    let mut random = Random(10);
    let shape = Shape::random(240, false, &mut random);
    let a = Hermitian::even(shape.len(), 0.01, 4.0);
    let (host, b) = (Host::shaped(shape, &a), random.vectors(a.len(), 3));
    let reference = host.must_solve(&a, &b, &SHIFTS, 1e-10).x;
    host.allocate_fields().state.moves_outputs.set(true);
    assert!(host.must_solve(&a, &b, &SHIFTS, 1e-10).x == reference);
}

#[test]
fn the_cost_model_widens_blocks_for_dear_operators_and_splits_many_sources() {
    let a = Hermitian::even(60, 1.0, 2.0);
    let host = Host::new(&a, false);
    let width = |n_rhs, cost| {
        host.set(dsbcg_solver_set_operator_cost, cost).must_solve(
            &a,
            &Random(11).vectors(60, n_rhs),
            &[0.0; 7],
            1e-8,
        );
        host.count(DSBCG_COUNT_BLOCK_WIDTH)
    };
    assert_eq!((width(1, 10.0), width(4, 10.0)), (1, 4));
    assert_eq!((width(12, 10.0), width(48, 10.0), width(48, 1.0)), (12, 12, 6));
    assert!(width(48, 1000.0) > 12);
}

#[test]
fn forty_eight_sources_cost_no_more_than_four_calls_of_twelve() {
    let a = Hermitian::even(1000, 1e-3, 4.0);
    let (host, b) = (Host::new(&a, false), Random(15).vectors(1000, 48));
    // Every pass over the fields but the deferred update ends in a global sum.
    let cost = |b| {
        host.must_solve(&a, b, &[0.0, 1e-3, 1e-2, 0.1], 1e-8);
        (host.applications(), host.count(DSBCG_COUNT_GLOBAL_SUMS))
    };
    let together = cost(&b);
    let apart = b.chunks(12).map(cost).fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
    assert!(together.0 <= apart.0 && together.1 <= apart.1, "{together:?} against {apart:?}");
}

#[test]
fn the_interval_option_reports_a_spectrum_that_left_it() {
    let a = Hermitian::even(200, 0.01, 4.0);
    let (host, b) = (Host::new(&a, false), Random(12).vectors(200, 2));
    for (lo, hi, status) in [
        (0.01, 4.0, DSBCG_OK),
        (0.02, 5.0, DSBCG_OUTSIDE_INTERVAL),
        (0.0, 3.9, DSBCG_OUTSIDE_INTERVAL),
        (0.0, 0.0, DSBCG_OK),
    ] {
        assert_eq!(c!(dsbcg_solver_set_interval(host.solver, lo, hi)), DSBCG_OK);
        let outcome = host.solve(&b, &SHIFTS, 1e-9).expect(status, "");
        assert!(outcome.residuals(&a, &SHIFTS).iter().all(|&residual| residual <= 1e-9));
    }
}

#[test]
fn measuring_the_operator_cost_applies_it_to_blocks_and_sets_nothing() {
    let (a, mut axpys) = (Hermitian::even(5000, 1.0, 2.0), f64::NAN);
    let host = Host::new(&a, false);
    let bytes = host.solve_bytes(48, 7);
    host.measure_operator_cost(&Random(17).vector(5000), &mut axpys).ok();
    assert!(host.applications() == 28 && host.solve_bytes(48, 7) == bytes);
    // The next operator does thirty times the work.
    let (mut dearer, own) = (f64::NAN, a.clone());
    Host::with(Shape::packed(5000, false), move |x| (0..30).fold(x.clone(), |y, _| own.apply(&y)))
        .measure_operator_cost(&Random(17).vector(5000), &mut dearer)
        .ok();
    assert!(axpys > 0.0 && dearer > 3.0 * axpys && dearer.is_finite(), "{axpys} and {dearer}");
    host.measure_operator_cost(&Vector::zeros(5000), &mut axpys)
        .expect(DSBCG_ERROR_INVALID_ARGUMENT, "b is zero");
}
