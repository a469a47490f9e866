//! An eigenvalue near the interval's lower end, as staggered fermions have where it is the square of the mass.

use super::support::*;

type Mixed = HostWith<true, false>;

const LOWER_END: f64 = 1e-4;
const ORDER: usize = 20_000;

fn set_interval(solver: *mut dsbcg_solver, lower_end: f64) {
    assert_eq!(c!(dsbcg_solver_set_interval(solver, lower_end, 6.0)), DSBCG_OK);
}

/// One eigenvalue at this part of the lower end, and all others between 0.1 and 5.
fn with_lowest_at(part: f64) -> Hermitian {
    let mut a = Hermitian::even(ORDER, 0.1, 5.0);
    a.spectrum[0] = part * LOWER_END;
    a
}

#[test]
fn both_precisions_agree_on_an_eigenvalue_just_outside_or_inside() {
    let (a, b) = (Hermitian::ramp_with_low_modes(), Random(2).vectors(1000, 1));
    for (part, status) in
        [(0.9995, DSBCG_OUTSIDE_INTERVAL), (0.9999, DSBCG_OUTSIDE_INTERVAL), (1.0005, DSBCG_OK)]
    {
        let (double, mixed) = (Host::new(&a, false), Mixed::new(&a, false));
        set_interval(double.solver, LOWER_END / part);
        set_interval(mixed.solver, LOWER_END / part);
        double.solve(&b, &[0.0, 0.1], 1e-10).expect(status, "");
        mixed.solve(&b, &[0.0, 0.1], 1e-10).expect(status, "");
    }
}

fn check_cost_of_the_interval<const OPAQUE: bool>(sources: usize, apart: bool, tolerance: f64) {
    let (a, b) = (with_lowest_at(1.0003), Random(2).vectors(ORDER, sources));
    let host = HostWith::<true, OPAQUE>::new(&a, false);
    host.set(dsbcg_solver_set_block_width, sources).set(dsbcg_solver_set_joint_check, 1);
    host.set(dsbcg_solver_set_separate_sources, apart.into());
    let shifts = [0.1, 0.0, 1.0];
    host.must_solve(&a, &b, &shifts, tolerance);
    let without = host.cost();
    set_interval(host.solver, LOWER_END);
    host.must_solve(&a, &b, &shifts, tolerance);
    assert!(host.count(DSBCG_COUNT_SINGLE_APPLICATIONS) > 10);
    assert!(host.cost() <= 1.1 * without, "{} for {without}", host.cost());
}

#[test]
fn an_eigenvalue_just_inside_does_not_cost_a_solve_a_second_run() {
    check_cost_of_the_interval::<false>(1, false, 1e-8);
    check_cost_of_the_interval::<true>(1, false, 1e-4);
    check_cost_of_the_interval::<false>(2, false, 1e-4);
    check_cost_of_the_interval::<false>(2, true, 1e-4);
}

#[test]
fn an_eigenvalue_just_inside_does_not_cost_a_rational_function_a_second_run() {
    let (a, b) = (with_lowest_at(1.0003), Random(2).vectors(ORDER, 1));
    let rational = Rational::power(-0.25, LOWER_END, 6.0, 8).unwrap();
    let (double, mixed) = (Host::new(&a, false), Mixed::new(&a, false));
    double.must_apply(&a, &rational, &b, 1e-8);
    mixed.must_apply(&a, &rational, &b, 1e-8);
    assert!(mixed.count(DSBCG_COUNT_SINGLE_APPLICATIONS) > 10);
    assert!(mixed.cost() <= double.cost(), "{} for {}", mixed.cost(), double.cost());
}

/// Such an error does not average out over a large field.
#[test]
fn a_diagonal_that_is_rounded_up_does_not_hide_an_eigenvalue_just_outside() {
    let (a, b) = (with_lowest_at(0.9995), Random(2).vectors(ORDER, 1));
    let host = Mixed::new(&a, false);
    let rounded = move |x: &Vector| a.function(|value| value + 2.4e-7, x);
    host.state.single_operator.replace(Some(Box::new(rounded)));
    set_interval(host.solver, LOWER_END);
    for tolerance in [1e-4, 1e-8] {
        host.solve(&b, &[0.0, 0.1], tolerance).expect(DSBCG_OUTSIDE_INTERVAL, "");
    }
}

#[test]
fn a_rational_function_of_light_quarks_does_not_start_over_in_double() {
    // m² + D†D for m = 0.01, with the density of Banks and Casher near zero.
    let spectrum =
        Hermitian::banks_casher(2000, 3.0, 0.0025).iter().map(|x| LOWER_END + 16.0 * x).collect();
    let (a, b) = (Hermitian::diagonal(spectrum), Random(2).vectors(2000, 1));
    for (power, tolerance) in [(-0.5, 1e-8), (0.25, 1e-8), (-0.25, 1e-5)] {
        let rational = Rational::power(power, 0.5 * LOWER_END, 17.0, 12).unwrap();
        let (double, mixed) = (Host::new(&a, false), Mixed::new(&a, false));
        double.must_apply(&a, &rational, &b, tolerance);
        mixed.must_apply(&a, &rational, &b, tolerance);
        assert!(mixed.cost() < double.cost(), "{power}: {} for {}", mixed.cost(), double.cost());
    }
}

#[test]
fn only_modes_that_are_used_and_clearly_outside_are_reported() {
    let (a, b) = (Hermitian::ramp_with_low_modes(), Random(2).vectors(1000, 1));
    let (host, (modes, values)) = (Host::new(&a, false), a.modes(2));
    for (factor, lower_end, used, status) in [
        (1e-6, 0.9 * LOWER_END, 0, DSBCG_OK),
        (1.0, LOWER_END + 1e-17, 2, DSBCG_OK),
        (1.0, LOWER_END + 1e-9, 2, DSBCG_OUTSIDE_INTERVAL),
    ] {
        host.set_modes(&modes, &values.iter().map(|x| factor * x).collect::<Vec<_>>(), false);
        set_interval(host.solver, lower_end);
        host.solve(&b, &[0.0], 1e-8).expect(status, "");
        assert_eq!(host.count(DSBCG_COUNT_LOW_MODES), used);
    }
}
