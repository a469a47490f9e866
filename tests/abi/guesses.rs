//! Solves that start from the caller's x.

use super::support::*;
use std::cell::RefCell;
use std::rc::Rc;

const N: usize = 500;
const SHIFTS: [f64; 3] = [0.0, 0.02, 0.5];

fn problem() -> (Hermitian, Vec<Vector>) {
    (Hermitian::even(N, 0.01, 4.0), Random(1).vectors(N, 3))
}

/// The applications of a solve to 1e-10, whose residuals it checks.
fn cost(host: &Host, b: &[Vector], shifts: &[f64], guesses: &[Vector]) -> u64 {
    let outcome = host.solve_from(b, shifts, 1e-10, guesses).ok();
    assert!(outcome.residuals(&problem().0, shifts).iter().all(|&residual| residual <= 1e-10));
    host.applications()
}

#[test]
fn a_good_guess_saves_applications_and_a_bad_one_costs_only_its_check() {
    let (a, b) = problem();
    for shifts in [&SHIFTS[..1], &SHIFTS] {
        let (host, systems) = (Host::new(&a, false), (3 * shifts.len()) as u64);
        host.set(dsbcg_solver_set_block_width, 3);
        let [rough, near, exact] =
            [1e-2, 1e-8, 1e-10].map(|to| host.must_solve(&a, &b, shifts, to).x);
        let from_zero = host.applications();
        host.set(dsbcg_solver_set_initial_guess, 1);
        assert!(cost(&host, &b, shifts, &exact) <= systems + if Host::MIXED { 5 } else { 2 });
        // Only the lowest shift misses.
        let lowest_near = [&near[..3], &exact[3..]].concat();
        assert!(3 * cost(&host, &b, shifts, &lowest_near) < from_zero);
        let far: Vec<Vector> = exact.iter().map(|x| x.scale(1e9)).collect();
        for guesses in [rough, near, far, vec![Vector::zeros(N); exact.len()]] {
            assert!(cost(&host, &b, shifts, &guesses) <= from_zero + from_zero / 20 + 2 * systems);
        }
    }
}

#[test]
fn each_column_takes_its_own_guess_and_a_zero_source_none() {
    let (a, mut b) = problem();
    let host = Host::new(&a, false);
    let mut guesses = host.must_solve(&a, &b, &[0.0], 1e-11).x;
    (b[1], guesses[2]) = (Vector::zeros(N), guesses[2].scale(-1e12));
    host.set(dsbcg_solver_set_initial_guess, 1).set(dsbcg_solver_set_block_width, 2);
    cost(&host, &b, &[0.0], &guesses);
    assert!(host.system(0, 0).0 == 0 && host.system(0, 2).0 > 50);
}

#[test]
fn a_guess_that_is_not_finite_is_refused_and_all_guesses_are_kept() {
    let (a, b) = problem();
    let (host, mut guesses) = (Host::new(&a, false), b.clone());
    guesses[2][7].re = f64::INFINITY;
    host.set(dsbcg_solver_set_initial_guess, 1).set(dsbcg_solver_set_block_width, 1);
    let outcome =
        host.solve_from(&b, &[0.0], 1e-8, &guesses).expect(DSBCG_ERROR_NOT_FINITE, "x[2]");
    assert!(outcome.x == guesses);
}

const CLOSE_SHIFTS: [f64; 3] = [0.0, 1e-3, 1e-2];

#[test]
fn a_solve_that_is_cut_short_keeps_its_guesses_and_can_be_resumed_to_the_end() {
    let b = Random(2).vectors(1000, 1);
    // A limit, or a monitor that stops. With isolated low modes CG's residual rises for long.
    for (a, limit, stop) in [
        (Hermitian::ramp(), 20, 0),
        (Hermitian::ramp(), 100, 0),
        (Hermitian::ramp(), 1_000_000, 40),
        (Hermitian::ramp_with_low_modes(), 200, 0),
    ] {
        let rough = Host::new(&a, false).must_solve(&a, &b, &CLOSE_SHIFTS, 1e-5).x;
        for mut x in [rough, vec![Vector::zeros(1000); 3]] {
            let is_solved = (0..200).any(|_| {
                // A new solver each time, as after a checkpoint.
                let host = Host::new(&a, false);
                host.set(dsbcg_solver_set_initial_guess, 1)
                    .set(dsbcg_solver_set_max_iterations, limit);
                if stop > 0 {
                    host.watch(move |progress| progress.iteration == stop);
                }
                let outcome = host.solve_from(&b, &CLOSE_SHIFTS, 1e-10, &x);
                let after = outcome.residuals(&a, &CLOSE_SHIFTS);
                for ((guess, shift), &after) in x.iter().zip(CLOSE_SHIFTS).zip(&after) {
                    let before = a.residual(shift, guess, &b[0]);
                    assert!(after <= before, "{after:e} from {before:e}, limit {limit}");
                }
                x = outcome.x;
                outcome.status == DSBCG_OK && after.iter().all(|&residual| residual <= 1e-10)
            });
            assert!(is_solved, "resuming does not get there with limit {limit} and stop {stop}");
        }
    }
}

#[test]
fn good_guesses_converge_under_a_limit_that_is_too_low_for_a_run_from_zero() {
    let (a, b) = (Hermitian::ramp(), Random(2).vectors(1000, 1));
    let host = Host::new(&a, false);
    let guesses = host.must_solve(&a, &b, &CLOSE_SHIFTS, 3e-10).x;
    let limit = host.count(DSBCG_COUNT_ITERATIONS) * 3 / 4;
    host.set(dsbcg_solver_set_initial_guess, 1).set(dsbcg_solver_set_max_iterations, limit);
    let outcome = host.solve_from(&b, &CLOSE_SHIFTS, 1e-10, &guesses).ok();
    assert!(outcome.residuals(&a, &CLOSE_SHIFTS).iter().all(|&residual| residual <= 1e-10));
}

#[test]
fn the_monitor_reports_residuals_relative_to_b() {
    let (a, b) = (Hermitian::ramp(), Random(2).vectors(1000, 2));
    let host = Host::new(&a, false);
    let guesses = host.must_solve(&a, &b, &[0.0], 1e-8).x;
    let seen = Rc::new(RefCell::new(Vec::new()));
    let log = seen.clone();
    host.set(dsbcg_solver_set_initial_guess, 1).watch(move |progress| {
        log.borrow_mut().push(progress.residual);
        false
    });
    host.solve_from(&b, &[0.0], 1e-11, &guesses).ok();
    let seen = seen.borrow();
    assert!((1e-9..3e-8).contains(&seen[0]), "{:e}", seen[0]);
    assert!((1e-12..=1e-11).contains(&seen[seen.len() - 1]), "{:e}", seen[seen.len() - 1]);
}

fn twelve_close_shifts() -> Vec<f64> {
    (0..12).map(|j| 1e-4 * f64::from(j)).collect()
}

#[test]
fn guesses_for_many_shifts_need_little_more_of_the_limit_than_none() {
    let (a, b, shifts) = (Hermitian::ramp(), Random(2).vectors(1000, 1), twelve_close_shifts());
    for accuracy in [1e-1, 1e-4, 1e-7, 1e-9, 1.5e-10] {
        let host = Host::new(&a, false);
        let guesses = host.must_solve(&a, &b, &shifts, accuracy).x;
        host.must_solve(&a, &b, &shifts, 1e-10);
        let limit = host.count(DSBCG_COUNT_ITERATIONS) * 13 / 10;
        host.set(dsbcg_solver_set_initial_guess, 1).set(dsbcg_solver_set_max_iterations, limit);
        let outcome = host.solve_from(&b, &shifts, 1e-10, &guesses);
        assert_eq!(outcome.status, DSBCG_OK, "from {accuracy:e}: {}", outcome.message);
        assert!(outcome.residuals(&a, &shifts).iter().all(|&residual| residual <= 1e-10));
    }
}

#[test]
fn separate_sources_solve_their_shifts_together_in_spite_of_guesses() {
    let (a, b, shifts) = (Hermitian::ramp(), Random(2).vectors(1000, 2), twelve_close_shifts());
    // The second set has a shift without a tolerance below the one that is awaited.
    for tolerances in [[1e-10; 12], std::array::from_fn(|j| if j == 1 { 1e-10 } else { 0.0 })] {
        let host = Host::new(&a, false);
        host.set(dsbcg_solver_set_separate_sources, 1).set(dsbcg_solver_set_block_width, 2);
        let guesses = host.must_solve(&a, &b, &shifts, 1e-2).x;
        host.must_solve_each(&a, &b, &shifts, &tolerances);
        let plain = host.cost();
        host.set(dsbcg_solver_set_initial_guess, 1);
        let residuals =
            host.solve_each_from(&b, &shifts, &tolerances, &guesses).ok().residuals(&a, &shifts);
        // Each guess takes an application.
        assert!(host.cost() <= 1.15 * plain + 24.0, "{} for {plain}", host.cost());
        // Mixed precision leaves the lowest shift its drift.
        assert!(
            residuals[..2].iter().all(|&r| r < 1e-5) && residuals[2..].iter().all(|&r| r <= 1e-10)
        );
    }
}

#[test]
fn the_corrections_of_other_sources_do_not_use_up_a_separate_sources_limit() {
    let (a, b) = (Hermitian::ramp(), Random(2).vectors(1000, 3));
    for shifts in [&CLOSE_SHIFTS[..1], &CLOSE_SHIFTS] {
        // The first guess is rough. The others are good but for their high modes, so they are polished.
        let guess = |shift: f64, i: usize| {
            let exact = a.function(|x| 1.0 / (x + shift), &b[i]);
            if i == 0 {
                exact.scale(0.5)
            } else {
                exact + Random(i as u64).vector(1000).scale(1e-7)
            }
        };
        let first_of = |count: usize| {
            let guesses: Vec<Vector> =
                shifts.iter().flat_map(|&shift| (0..count).map(move |i| guess(shift, i))).collect();
            let host = Host::new(&a, false);
            host.set(dsbcg_solver_set_separate_sources, 1).set(dsbcg_solver_set_block_width, count);
            host.set(dsbcg_solver_set_initial_guess, 1).set(dsbcg_solver_set_max_iterations, 40);
            let outcome = host.solve_from(&b[..count], shifts, 1e-10, &guesses);
            outcome.expect(DSBCG_ITERATION_LIMIT, "").x.swap_remove(0)
        };
        let (alone, in_company) = (first_of(1), first_of(3));
        assert!(a.residual(0.0, &alone, &b[0]) < 0.1);
        assert!(distance(&in_company, &alone) < 1e-5, "{:e}", distance(&in_company, &alone));
    }
}
