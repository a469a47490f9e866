//! What only a solver with two precisions does. Its costs on a lattice are in the C++ tests.

use crate::support::*;
use std::ptr::null_mut;

type Mixed = HostWith<true, false>;

const N: usize = 3000;
const SHIFTS: [f64; 3] = [1e-4, 1e-2, 1.0];

fn operator() -> Hermitian {
    Hermitian::even(N, 2e-3, 4.0)
}

fn inverse_root() -> Rational {
    Rational::within(-0.5, 1e-3, 4.1, 1e-10).unwrap()
}

#[test]
fn most_of_the_work_is_in_single_and_the_counts_and_times_say_so() {
    let (a, b) = (operator(), Random(1).vectors(N, 3));
    for (summed, tolerance) in [(false, 1e-4), (false, 1e-8), (true, 1e-4), (true, 1e-8)] {
        let host = Mixed::new(&a, false);
        match summed {
            true => host.must_apply(&a, &inverse_root(), &b[..1], tolerance),
            false => host.must_solve(&a, &b[..1], &SHIFTS, tolerance),
        };
        let single = host.count(DSBCG_COUNT_SINGLE_APPLICATIONS);
        assert_eq!(
            (host.applications(), single),
            (host.state.applications.get(), host.state.single_applications.get())
        );
        // No correction can follow r(A)b, so at a tight tolerance it stays longer in double.
        let parts = if summed && tolerance < 1e-4 { 3 } else { 2 };
        assert!(
            parts * single > host.applications(),
            "{single} of {} at {tolerance:e}",
            host.applications()
        );
        let [all, own] = [DSBCG_SECONDS_OPERATOR, DSBCG_SECONDS_SINGLE_OPERATOR]
            .map(|which| host.seconds(which));
        assert!(0.0 < own && own < all && host.seconds(DSBCG_SECONDS_CONVERSION) > 0.0);
    }
}

#[test]
fn tight_tolerances_and_extreme_conditioning_cost_about_what_double_does() {
    let isolated =
        (0..N).map(|i| if i < 2 { 1e-9 * (1 + i) as f64 } else { 0.01 + i as f64 / 800.0 });
    let isolated = Hermitian::new(isolated.collect(), &mut Random(2));
    let geometric = Hermitian::geometric(300, 1e-8, 1.0);
    for (a, tolerance, limit) in [
        (&operator(), 1e-13, 0.95),
        // These modes show only after the change to single, so the start of the run is repeated.
        (&isolated, 1e-6, 1.15),
        (&geometric, 1e-6, 1.1),
        (&geometric, 1e-4, 1.1),
    ] {
        let b = Random(3).vectors(a.len(), 2);
        let (double, mixed) = (Host::new(a, false), Mixed::new(a, false));
        double.must_solve(a, &b, &[0.0, 1e-3], tolerance);
        mixed.must_solve(a, &b, &[0.0, 1e-3], tolerance);
        let ratio = mixed.cost() / double.applications() as f64;
        assert!(ratio <= limit, "{ratio} at {tolerance:e}");
    }
}

#[test]
fn another_operator_in_single_precision_is_named() {
    let (a, b) = (operator(), Random(4).vectors(N, 2));
    let others: [fn(Vector, &Vector) -> Vector; 4] = [
        |image, _| image.scale(1.001),
        |image, x| image + x.scale(1e-3),
        |image, _| image.scale(0.0),
        |_, x| Hermitian::diagonal(operator().spectrum).apply(x),
    ];
    for other in others {
        let (host, own) = (Mixed::new(&a, false), a.clone());
        host.state.single_operator.replace(Some(Box::new(move |x| other(own.apply(x), x))));
        for tolerance in [1e-3, 1e-10] {
            let mismatch = DSBCG_ERROR_PRECISION_MISMATCH;
            assert!(
                host.solve(&b, &SHIFTS, tolerance)
                    .expect(mismatch, "not the same operator")
                    .unwritten
            );
            host.apply(&inverse_root(), &b, tolerance).expect(mismatch, "not the same operator");
            assert!(host.applications() <= 4);
        }
    }
}

#[test]
fn a_deferred_comparison_saves_its_applications_and_still_names_another_operator() {
    let (a, b) = (operator(), Random(4).vectors(N, 1));
    let host = Mixed::new(&a, false);
    for shifts in [&SHIFTS[..], &SHIFTS[2..]] {
        let [usual, deferred] = [0, 1].map(|defers| {
            host.set(dsbcg_solver_set_compare_once, defers).must_solve(&a, &b, shifts, 1e-8);
            (host.applications(), host.cost())
        });
        // The first step is now in double precision, to find ‖A‖.
        assert!(
            deferred.0 + 3 <= usual.0 && deferred.1 + 2.0 <= usual.1,
            "{deferred:?}, {usual:?}"
        );
    }

    let is_named = |outcome: &Outcome| outcome.status == DSBCG_ERROR_PRECISION_MISMATCH;
    for factor in [1.0001, 1.001, 1.1, 3.0, 0.0, -1.0] {
        let own = a.clone();
        host.state.single_operator.replace(Some(Box::new(move |x| own.apply(x).scale(factor))));
        for (shifts, tolerance) in [(&SHIFTS[..], 1e-3), (&SHIFTS, 1e-8), (&SHIFTS[2..], 1e-8)] {
            let outcome = host.set(dsbcg_solver_set_residual_check, 1).solve(&b, shifts, tolerance);
            if !is_named(&outcome) {
                assert!((factor - 1.0).abs() < 0.5, "{factor}: {}", outcome.message);
                assert!(outcome.ok().residuals(&a, shifts).iter().all(|&r| r <= tolerance));
            }
        }
        // Without true residuals, nothing is deferred.
        assert!(is_named(&host.apply(&inverse_root(), &b, 1e-8)) && host.applications() <= 4);
        let unchecked = host.set(dsbcg_solver_set_residual_check, 0).solve(&b, &SHIFTS, 1e-8);
        assert!(is_named(&unchecked) && host.applications() <= 4);
    }
}

#[test]
fn a_solve_has_the_same_bits_whatever_the_handle_solved_before() {
    let (a, b) = (operator(), Random(4).vectors(N, 3));
    let smooth = [a.function(|x| 1.0 / x, &b[1])];
    let histories: [&dyn Fn(&Mixed) -> Outcome; 5] = [
        &|host| host.solve(&[], &SHIFTS, 1e-8),
        &|host| host.solve(&smooth, &SHIFTS, 1e-8),
        &|host| host.solve(&b, &[0.5], 1e-20),
        &|host| host.apply(&inverse_root(), &b[1..], 1e-4),
        &|host| host.solve(&b, &[-1.0], 1e-8),
    ];
    for defers in [0, 1] {
        let results = histories.map(|history| {
            let host = Mixed::new(&a, false);
            history(host.set(dsbcg_solver_set_compare_once, defers));
            (host.must_solve(&a, &b[..1], &SHIFTS, 1e-6).x, host.applications())
        });
        assert!(results.iter().all(|result| *result == results[0]));
    }
}

/// A point source does not reach the place where the two differ until the run is under way.
#[test]
fn a_difference_that_the_source_does_not_show_is_named_or_harmless() {
    let chain = |defect: f64| {
        move |x: &Vector| {
            let diagonal = |i| if i == 20 { 2.01 + defect } else { 2.01 };
            Vector::from_fn(400, |i, _| x[i] * diagonal(i) - x[(i + 1) % 400] - x[(i + 399) % 400])
        }
    };
    let (b, rational) = ([unit_vector(400, 0)], inverse_root());
    let exact = Host::with(Shape::packed(400, false), chain(0.0)).apply(&rational, &b, 1e-11).ok();
    for (defect, tolerance) in
        [1e-6, 3e-5, 1e-2, 1.0].into_iter().flat_map(|d| [(d, 1e-4), (d, 1e-7)])
    {
        let host = Mixed::with(Shape::packed(400, false), chain(0.0));
        host.state.single_operator.replace(Some(Box::new(chain(defect))));
        let is_named =
            |outcome: &Outcome| defect > 1e-3 && outcome.status == DSBCG_ERROR_PRECISION_MISMATCH;
        for checks in [1, 0] {
            let solved =
                host.set(dsbcg_solver_set_residual_check, checks).solve(&b, &[0.0], tolerance);
            assert!(
                is_named(&solved) || distance(&chain(0.0)(&solved.ok().x[0]), &b[0]) <= tolerance
            );
        }
        let applied = host.apply(&rational, &b, tolerance);
        assert!(is_named(&applied) || defect < 1.0, "{}", applied.message);
        assert!(is_named(&applied) || distance(&applied.ok().x[0], &exact.x[0]) <= tolerance);
    }
}

#[test]
fn the_layouts_may_differ_and_the_bits_repeat_on_any_threads() {
    let mut random = Random(5);
    for _ in 0..6 {
        let [wide, narrow] = [false, true].map(|single| Shape::random(2400, single, &mut random));
        let (a, b) = (Hermitian::even(2400, 0.05, 4.0), random.vectors(2400, 3));
        let own = a.clone();
        // The test's own order of elements is that of its table, so the tables are sorted.
        let host = Mixed::with_both(wide.sorted(), narrow.sorted(), move |x| own.apply(x));
        let solve = |threads| {
            host.set(dsbcg_solver_set_threads, threads).must_solve(&a, &b, &SHIFTS, 1e-9).x
        };
        assert!(solve(1) == solve(3) && host.count(DSBCG_COUNT_SINGLE_APPLICATIONS) > 100);
    }
}

#[test]
fn the_query_counts_both_precisions_and_a_limit_gives_up_single_before_it_refuses() {
    let (a, b) = (Hermitian::even(200, 0.01, 4.0), Random(6).vectors(200, 2));
    let host = Mixed::new(&a, false);
    host.allocate_fields().set(dsbcg_solver_set_block_width, 2);
    let held = || host.state.live_fields.borrow().values().sum::<usize>();
    for (fields, is_mixed) in [(0, true), (40, true), (20, false), (6, false)] {
        host.set(dsbcg_solver_set_memory_limit, fields * 3200).must_solve(&a, &b, &SHIFTS, 1e-8);
        assert_eq!(host.count(DSBCG_COUNT_SINGLE_APPLICATIONS) > 0, is_mixed);
        assert!(held() == host.solve_bytes(2, 3) && (fields == 0 || held() <= fields * 3200));
    }
}

#[test]
fn a_refused_single_solver_stays_the_callers() {
    let a = Hermitian::even(10, 1.0, 2.0);
    let [double, single] = [false, true].map(|single| Host::new(&a, single));
    let (shorter, mixed) = (Host::new(&Hermitian::even(9, 1.0, 2.0), true), Mixed::new(&a, false));
    for (solver, second, status, words) in [
        (double.solver, null_mut(), DSBCG_ERROR_NULL_POINTER, "single is NULL"),
        (double.solver, double.solver, DSBCG_ERROR_INVALID_ARGUMENT, "the solver itself"),
        (double.solver, mixed.solver, DSBCG_ERROR_INVALID_ARGUMENT, "not DSBCG_F32"),
        (single.solver, shorter.solver, DSBCG_ERROR_INVALID_ARGUMENT, "not DSBCG_F64"),
        (double.solver, shorter.solver, DSBCG_ERROR_INVALID_LAYOUT, "10 and 9 live elements"),
        (double.solver, mixed.single, DSBCG_ERROR_INVALID_ARGUMENT, "already has an owner"),
    ] {
        assert_eq!(c!(dsbcg_solver_set_single_precision(solver, second, None, null_mut())), status);
        assert!(last_error().contains(words), "{}", last_error());
    }
    let b = Random(7).vectors(10, 1);
    single.must_solve(&a, &b, &[0.0], 1e-5);
    c!(dsbcg_solver_free(mixed.single));
    mixed.must_solve(&a, &b, &[0.0], 1e-5);
}
