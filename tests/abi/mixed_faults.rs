//! What single precision must not cost or hide, on every kind of host that has two precisions.

use super::support::*;

/// The same problem in double precision alone.
fn in_double(a: &Hermitian) -> HostWith<false, false> {
    HostWith::new(a, false)
}

#[test]
fn isolated_low_modes_cost_no_more_than_in_double() {
    let (a, b) = (Hermitian::ramp_with_low_modes(), Random(1).vectors(1000, 1));
    let shifts = [0.0, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0];
    let (double, mixed) = (in_double(&a), Host::new(&a, false));
    for tolerance in [1e-4, 1e-6, 1e-8] {
        double.must_solve(&a, &b, &shifts, tolerance);
        mixed.must_solve(&a, &b, &shifts, tolerance);
        assert!(mixed.cost() <= 0.95 * double.cost(), "{} for {}", mixed.cost(), double.cost());
    }
}

#[test]
fn an_eigenvalue_below_a_wide_interval_is_reported() {
    let b = Random(2).vectors(1000, 1);
    for (lo, lowest, status) in [
        (2e-5, 6e-6, DSBCG_OUTSIDE_INTERVAL),
        (2e-5, 1.9e-5, DSBCG_OUTSIDE_INTERVAL),
        (1e-6, 5e-7, DSBCG_OUTSIDE_INTERVAL),
        (2e-5, 2.1e-5, DSBCG_OK),
    ] {
        let mut a = Hermitian::even(1000, 0.05, 22.0);
        a.spectrum[0] = lowest;
        let (host, rational) = (Host::new(&a, false), Rational::power(-0.5, lo, 23.0, 8).unwrap());
        host.apply(&rational, &b, 1e-2).expect(status, "");
        assert_eq!(c!(dsbcg_solver_set_interval(host.solver, lo, 23.0)), DSBCG_OK);
        for checks in [1, 0] {
            host.set(dsbcg_solver_set_residual_check, checks);
            host.solve(&b, &[1e-4, 1e-2, 1.0], 1e-4).expect(status, "");
            assert!(host.count(DSBCG_COUNT_SINGLE_APPLICATIONS) > 20);
        }
    }
}

#[test]
fn a_fault_of_the_single_operator_that_only_one_source_meets_is_not_passed_as_ok() {
    let mut spectrum = Hermitian::even(1200, 0.05, 4.0).spectrum;
    spectrum[0] = 2.4e-3;
    let a = Hermitian::diagonal(spectrum.clone());
    spectrum[0] += 1e-5;
    let rational = Rational::within(-0.5, 2e-3, 4.1, 1e-8).unwrap();
    for (column, weight) in [(0, 1.0), (0, 3.0), (11, 1.0)] {
        let mut b = Random(3).vectors(1200, 12);
        b.iter_mut().for_each(|b| b[0] = 0.0.into());
        b[column][0] = weight.into();
        let (host, wrong) = (Host::new(&a, false), Hermitian::diagonal(spectrum.clone()));
        host.state.single_operator.replace(Some(Box::new(move |x| wrong.apply(x))));
        host.set(dsbcg_solver_set_block_width, 12).must_apply(&a, &rational, &b, 5e-5);
    }
}

#[test]
fn shifts_without_a_tolerance_end_no_worse_than_the_one_that_is_held() {
    let (a, b) = (Hermitian::ramp_with_low_modes(), Random(4).vectors(1000, 1));
    let (host, shifts) = (Host::new(&a, false), [0.0, 1e-4, 1e-3]);
    for (checks, tolerance) in [(1, 1e-4), (1, 1e-6), (1, 1e-8), (0, 1e-6)] {
        host.set(dsbcg_solver_set_residual_check, checks);
        let residuals = host.must_solve_each(&a, &b, &shifts, &[tolerance, 0.0, 0.0]).residuals(&a, &shifts);
        assert!(residuals[1].max(residuals[2]) <= residuals[0], "{residuals:?}");
        assert!(host.count(DSBCG_COUNT_SINGLE_APPLICATIONS) > 20);
    }
}

#[test]
fn replacing_the_residual_keeps_the_ritz_values_inside_the_spectrum() {
    let (a, b) = (Hermitian::ramp_with_low_modes(), Random(1).vectors(1000, 1));
    let host = Host::new(&a, false);
    for shift in [1e-4, 1e-3, 0.1] {
        host.must_solve(&a, &b, &[shift], 1e-12);
        let in_double = host.applications() - host.count(DSBCG_COUNT_SINGLE_APPLICATIONS);
        let (lowest, highest) = host.ritz_range();
        assert!(in_double <= 12, "{in_double} applications in double");
        assert!(lowest >= 0.999 * a.spectrum[0] && highest <= 1.001 * a.spectrum[999]);
    }
}

#[test]
fn a_corrupted_application_does_not_stall_a_run_that_replaces_its_residual() {
    let (a, b) = (Hermitian::ramp(), Random(1).vectors(1000, 1));
    let sound = Host::new(&a, false);
    sound.must_solve(&a, &b, &[0.01], 1e-10);
    for when in (10..100).step_by(9) {
        let host = Host::corrupting(&a, false, when, 1e-2);
        host.must_solve(&a, &b, &[0.01], 1e-10);
        assert!(host.cost() <= 2.0 * sound.cost(), "{when}: {} for {}", host.cost(), sound.cost());
    }
}

#[test]
fn nan_is_named_in_any_application_of_a_run_that_replaces_its_residual() {
    let (a, b) = (Hermitian::even(100, 0.5, 4.0), Random(1).vectors(100, 1));
    let sound = Host::new(&a, false);
    sound.must_solve(&a, &b, &[0.01], 1e-12);
    for when in 1..=sound.applications() {
        let outcome = Host::corrupting(&a, false, when, f64::NAN).solve(&b, &[0.01], 1e-12);
        outcome.expect(DSBCG_ERROR_NOT_FINITE, "NaN");
    }
}

#[test]
fn a_set_of_light_masses_keeps_its_gain_with_every_shift_updated_to_the_end() {
    // Staggered masses 0.01 to 0.1, as 4m², on a spectrum that ends at 20.
    let spectrum = Hermitian::banks_casher(1500, 3.0, 0.004).iter().map(|x| 20.0 * x).collect();
    let (a, b) = (Hermitian::new(spectrum, &mut Random(1)), Random(2).vectors(1500, 1));
    let (shifts, tolerances) = ([4e-4, 1.6e-3, 1e-2, 4e-2], [1e-8, 0.0, 0.0, 0.0]);
    let (double, mixed) = (in_double(&a), Host::new(&a, false));
    double.must_solve_each(&a, &b, &shifts, &tolerances);
    mixed.must_solve_each(&a, &b, &shifts, &tolerances);
    let to_the_end = mixed.cost();
    mixed.set(dsbcg_solver_set_retire_at_rounding, 1).must_solve_each(&a, &b, &shifts, &tolerances);
    assert!(to_the_end <= 1.02 * mixed.cost(), "{to_the_end} for {}", mixed.cost());
    assert!(to_the_end <= 0.85 * double.cost(), "{to_the_end} for {}", double.cost());
}
