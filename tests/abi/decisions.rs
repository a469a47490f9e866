//! The log of what a solve decides, and problems on which a speed-up or a forecast could do harm.

use super::support::*;
use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_void};

type Mixed = HostWith<true, false>;

unsafe extern "C" fn keep_line(lines: *mut c_void, line: *const c_char) {
    let line = c!(CStr::from_ptr(line)).to_str().unwrap().to_owned();
    c!(&*lines.cast::<RefCell<Vec<String>>>()).borrow_mut().push(line);
}

fn logged<T>(solver: *mut dsbcg_solver, call: impl FnOnce() -> T) -> (T, Vec<String>) {
    let mut lines = RefCell::new(Vec::new());
    assert_eq!(
        c!(dsbcg_solver_set_log(solver, Some(keep_line), (&raw mut lines).cast())),
        DSBCG_OK
    );
    let result = call();
    c!(dsbcg_solver_set_log(solver, None, std::ptr::null_mut()));
    (result, lines.into_inner())
}

fn why_no_modes(host: &Host) -> &'static str {
    let mut cause = std::ptr::null();
    assert_eq!(c!(dsbcg_solver_get_why_no_modes(host.solver, &mut cause)), DSBCG_OK);
    if cause.is_null() { "" } else { c!(CStr::from_ptr(cause)).to_str().unwrap() }
}

fn light_quarks() -> Hermitian {
    Hermitian::new(Hermitian::banks_casher(1500, 3.0, 0.01), &mut Random(1))
}

#[test]
fn the_log_names_each_decision_in_a_few_lines() {
    let (a, b) = (light_quarks(), Random(2).vectors(1500, 3));
    let (host, (modes, values)) = (Mixed::new(&a, false), a.modes(100));
    host.set_modes(&modes, &values, true);
    host.set(dsbcg_solver_set_block_width, 3);
    let lines = logged(host.solver, || host.must_solve(&a, &b, &[1e-4, 1e-3], 1e-11)).1;
    for words in [
        "precision: mixed",
        "modes: 100,",
        "width: 3 sources",
        "run: 3 sources and 2 shifts",
        "check: 2 of 2",
        "restart: shift 0",
    ] {
        assert!(lines.iter().any(|line| line.starts_with(words)), "{lines:#?} lack {words}");
    }
    assert!(lines.len() <= 12 && host.count(DSBCG_COUNT_LOW_MODES) == 100, "{lines:#?}");
}

#[test]
fn watching_changes_no_bit() {
    let (a, b, shifts) = (Hermitian::ramp(), Random(2).vectors(1000, 2), [0.0, 1e-3, 0.1]);
    let rough = Host::new(&a, false).must_solve(&a, &b, &shifts, 1e-2).x;
    for has_guesses in [0, 1] {
        let host = Mixed::new(&a, false);
        host.set(dsbcg_solver_set_initial_guess, has_guesses);
        let solve = || (host.solve_from(&b, &shifts, 1e-10, &rough).ok().x, host.applications());
        let unwatched = solve();
        host.watch(|_| false);
        assert!(logged(host.solver, solve).0 == unwatched);
    }
}

#[test]
fn modes_that_cannot_help_are_dropped_with_their_cause() {
    let (a, b) = (light_quarks(), Random(2).vectors(1500, 1));
    let highest = ((1480..1500).map(|k| a.eigenvector(k)).collect(), a.spectrum[1480..].to_vec());
    let with_values =
        |change: fn(f64) -> f64| (a.modes(4).0, a.modes(4).1.into_iter().map(change).collect());
    let (mut inexact, mut random) = (a.modes(20), Random(3));
    inexact.0.iter_mut().for_each(|u| *u += random.vector(1500).normalize().scale(1e-3));
    for ((modes, values), shifts, cause) in [
        (highest, &[0.0][..], "not the lowest"),
        (with_values(|value| 1e-6 * value), &[0.0], "eigenvalues are wrong"),
        (with_values(|value| value + 1e-4), &[0.0], "eigenvalues are wrong"),
        (inexact, &[0.0, 1e-4, 1e-3], "too inexact"),
    ] {
        let host = Host::new(&a, false);
        let x = host.must_solve(&a, &b, shifts, 1e-8).x;
        let plain = host.applications();
        assert_eq!(why_no_modes(&host), "");
        host.set_modes(&modes, &values, false);
        assert!(host.must_solve(&a, &b, shifts, 1e-8).x == x, "dropped modes change no bit");
        assert!(why_no_modes(&host).contains(cause), "{:?} lacks {cause}", why_no_modes(&host));
        assert!(host.count(DSBCG_COUNT_LOW_MODES) == 0 && host.applications() <= plain + 6);
    }
}

/// 120 modes with the error of single precision, less the `missing` ones after the lowest.
fn set_rounded_modes(host: &Host, a: &Hermitian, missing: usize) {
    let ((mut modes, mut values), mut random) = (a.modes(120), Random(3));
    modes.iter_mut().for_each(|u| *u += random.vector(1500).normalize().scale(3e-8));
    modes.drain(1..1 + missing);
    values.drain(1..1 + missing);
    host.set_modes(&modes, &values, false);
}

#[test]
fn modes_that_have_failed_one_block_are_not_tried_on_the_next() {
    let (a, b) = (light_quarks(), Random(2).vectors(1500, 3));
    let host = Host::new(&a, false);
    set_rounded_modes(&host, &a, 18);
    host.set(dsbcg_solver_set_block_width, 1);
    let lines = logged(host.solver, || host.must_solve(&a, &b, &[1e-5, 1e-4, 1e-3], 1e-10)).1;
    assert_eq!(lines.iter().filter(|line| line.contains("dropped after")).count(), 1, "{lines:#?}");
}

#[test]
fn rounded_modes_that_lack_eigenvalues_are_given_up_early_and_complete_ones_are_not() {
    let (a, shifts) = (light_quarks(), [1e-5, 1e-4, 1e-3]);
    for (sources, missing) in [(1, 0), (2, 0), (1, 1), (1, 18), (2, 18)] {
        let (host, b) = (Host::new(&a, false), Random(2).vectors(1500, sources));
        host.must_solve(&a, &b, &shifts, 1e-10);
        let plain = host.cost();
        set_rounded_modes(&host, &a, missing);
        host.must_solve(&a, &b, &shifts, 1e-10);
        let (ratio, cause) = (host.cost() / plain, why_no_modes(&host));
        let case = format!("{sources} sources, {missing} missing: {ratio}, {cause:?}");
        println!("{case}");
        assert_eq!(cause.contains("has missed eigenvalues"), missing > 0, "{case}");
        assert!(ratio <= if missing > 0 { 1.15 } else { 0.8 }, "{case}");
    }
}

#[test]
fn one_more_mode_never_costs_much() {
    let (a, b) = (light_quarks(), Random(2).vectors(1500, 3));
    let cost = |count| {
        let (host, (modes, values)) = (Host::new(&a, false), a.modes(count));
        host.set_modes(&modes, &values, false);
        host.set(dsbcg_solver_set_block_width, 3).must_solve(&a, &b, &[1e-5], 1e-8);
        host.cost()
    };
    let costs: Vec<f64> = (12..80).map(cost).collect();
    assert!(costs.windows(2).all(|pair| pair[1] <= 1.1 * pair[0]), "{costs:?}");
}

#[test]
fn a_solve_that_its_high_modes_make_short_stays_in_double() {
    // As the spectrum of a smooth kernel.
    let a = Hermitian::new(
        (0..2000).map(|k| 500.0 * (-0.02 * f64::from(k * k)).exp()).collect(),
        &mut Random(1),
    );
    let b = Random(2).vectors(2000, 8);
    let (double, mixed) = (Host::new(&a, false), Mixed::new(&a, false));
    double.set(dsbcg_solver_set_block_width, 8).must_solve(&a, &b, &[0.01, 1.0], 1e-4);
    mixed.set(dsbcg_solver_set_block_width, 8).must_solve(&a, &b, &[0.01, 1.0], 1e-4);
    assert!(mixed.cost() <= double.cost() + 3.0, "{} for {}", mixed.cost(), double.cost());
}

#[test]
fn mixed_precision_does_not_wait_for_a_shift_without_a_tolerance() {
    let b = Random(2).vectors(1000, 1);
    for a in [Hermitian::ramp_with_low_modes(), Hermitian::geometric(1000, 1e-6, 4.0)] {
        for (shift, tolerance) in [(0.01, 1e-6), (0.01, 1e-10), (1e-3, 1e-8), (0.1, 1e-12)] {
            let (double, mixed) = (Host::new(&a, false), Mixed::new(&a, false));
            double.must_solve_each(&a, &b, &[0.0, shift], &[0.0, tolerance]);
            mixed.must_solve_each(&a, &b, &[0.0, shift], &[0.0, tolerance]);
            assert!(mixed.cost() <= 0.85 * double.cost(), "{} for {}", mixed.cost(), double.cost());
        }
    }
}

#[test]
fn a_tolerance_just_below_rounding_keeps_the_gain_of_a_block() {
    let (a, b) = (light_quarks(), Random(2).vectors(1500, 6));
    let cost = |width| {
        let host = Host::new(&a, true);
        host.set(dsbcg_solver_set_block_width, width)
            .set(dsbcg_solver_set_iterate_past_rounding, 1);
        host.solve(&b, &[1e-4], 1e-8).expect(DSBCG_TOLERANCE_NOT_REACHED, "");
        host.cost()
    };
    assert!(cost(6) <= 0.5 * cost(1), "{} for {}", cost(6), cost(1));
}

#[test]
fn guesses_of_zero_come_back_no_worse_under_a_memory_limit() {
    let (a, b) = (Hermitian::geometric(300, 1e-6, 1.0), Random(2).vectors(300, 1));
    let host = Host::new(&a, false);
    host.set(dsbcg_solver_set_initial_guess, 1).set(dsbcg_solver_set_max_iterations, 20);
    host.allocate_fields().set(dsbcg_solver_set_memory_limit, 6 * host.state.shape.bytes());
    let outcome = host.solve_from(&b, &[0.0, 1e-5], 1e-8, &vec![Vector::zeros(300); 2]);
    let residuals = outcome.expect(DSBCG_ITERATION_LIMIT, "").residuals(&a, &[0.0, 1e-5]);
    assert!(residuals.iter().all(|&residual| residual < 1.0), "{residuals:?}");
}

#[test]
fn two_eigenvalues_far_apart_are_solved_as_cg_solves_them() {
    for (single, high, tolerance) in [(true, 1e6, 1e-5), (false, 1e14, 1e-5), (false, 1e14, 1e-10)]
    {
        let a = Hermitian::diagonal(vec![1.0, high]);
        for b in [Vector::from_element(2, 1.0.into()), Random(1).vector(2)] {
            Host::new(&a, single).must_solve(&a, &[b], &[0.0], tolerance);
        }
    }
}

#[test]
fn a_function_of_a_block_whose_space_runs_out_is_as_exact_as_column_by_column() {
    for (width, lowest) in [(3, 1e-5), (7, 1e-5), (12, 1e-5), (6, 1e-4), (16, 1e-4)] {
        let (a, b) =
            (Hermitian::geometric(40, lowest, 1.0), Random(width as u64).vectors(40, width));
        let rational =
            Rational::new(0.0, &[1.0, 1.0], &[0.1 * lowest, 1e-2], 0.9 * lowest, 1.1).unwrap();
        let host = Host::new(&a, false);
        for width in [1, width] {
            host.set(dsbcg_solver_set_block_width, width);
            let error = host.apply(&rational, &b, 1e-9).error(&a, &rational);
            assert!(error <= 3e-10, "width {width}: {error:e}");
            // The bound's estimate of rounding is itself near 1e-9, and on which side depends on the kernels.
            host.must_apply(&a, &rational, &b, 3e-9);
        }
    }
}

#[test]
fn a_separate_source_has_the_same_sloppy_solutions_in_any_company() {
    let (a, b) = (light_quarks(), Random(2).vectors(1500, 7));
    let smooth = a.function(|x| 1.0 / (x + 0.01), &b[6]);
    let companies = [
        vec![b[0].clone()],
        b[..4].to_vec(),
        vec![b[0].clone(), smooth, b[0].scale(2.0), b[5].clone()],
    ];
    for (tolerances, limit) in [([2e-3, 0.0], 10_000), ([1e-8, 1e-8], 30)] {
        let changes = |separate| {
            let host = Mixed::new(&a, false);
            host.set(dsbcg_solver_set_separate_sources, separate)
                .set(dsbcg_solver_set_max_iterations, limit);
            host.set(dsbcg_solver_set_block_width, 4).set(dsbcg_solver_set_joint_check, 1);
            let first = |b: &Vec<Vector>| {
                let x = host.solve_each(b, &[1e-4, 1e-3], &tolerances).x;
                assert_eq!(host.count(DSBCG_COUNT_BLOCK_WIDTH), b.len() as u64);
                [x[0].clone(), x[b.len()].clone()]
            };
            let x = companies.each_ref().map(first);
            x.iter()
                .flat_map(|other| [0, 1].map(|j| distance(&other[j], &x[0][j])))
                .fold(0.0, f64::max)
        };
        assert!(changes(1) < 1e-5 && changes(0) > 1e-3, "{:e} and {:e}", changes(1), changes(0));
    }
}

#[test]
fn guesses_that_are_wrong_in_their_high_modes_are_polished_and_no_others_cost_a_block_its_gain() {
    let (a, b) = (light_quarks(), Random(1).vectors(1500, 8));
    let host = Host::new(&a, false);
    host.set(dsbcg_solver_set_block_width, 8);
    let exact = host.must_solve(&a, &b, &[0.0], 1e-10).x;
    host.must_solve(&a, &b, &[0.0], 1e-8);
    let from_zero = host.applications() as f64;
    host.set(dsbcg_solver_set_initial_guess, 1);
    // The residual is white noise, times a power of A.
    for power in [0.0, 0.25, 0.5, 1.0] {
        for size in [1e-7, 1e-6, 3e-5] {
            let mut random = Random(2);
            let mut error =
                || a.function(|value| size * value.powf(power - 1.0), &random.vector(1500));
            let guesses: Vec<Vector> = exact.iter().map(|x| x + error()).collect();
            let outcome = host.solve_from(&b, &[0.0], 1e-8, &guesses).ok();
            assert!(outcome.residuals(&a, &[0.0]).iter().all(|&residual| residual <= 1e-8));
            let cost = host.applications() as f64 / from_zero;
            assert!(cost <= if power == 1.0 { 0.3 } else { 1.15 }, "{power}, {size}: {cost}");
        }
    }
}

#[test]
fn the_log_shows_the_steps_that_were_discarded() {
    // These modes show too late for single precision.
    let mut a = Hermitian::ramp();
    a.spectrum[..2].copy_from_slice(&[1e-9, 2e-9]);
    let (host, b) = (Mixed::new(&a, false), Random(4).vectors(1000, 1));
    host.set(dsbcg_solver_set_residual_check, 0);
    let lines = logged(host.solver, || host.solve(&b, &[0.0], 1e-4)).1;
    let steps =
        |line: &String| line.split(" steps").next()?.rsplit(' ').next()?.parse::<u64>().ok();
    assert!(lines.iter().any(|line| line.contains("steps discarded")), "{lines:#?}");
    assert_eq!(lines.iter().filter_map(steps).sum::<u64>(), host.count(DSBCG_COUNT_ITERATIONS));
}
