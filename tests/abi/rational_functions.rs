//! `r(A) b`.

use crate::support::*;
use nalgebra::DMatrix;

#[test]
fn powers_match_a_dense_eigendecomposition() {
    let mut random = Random(1);
    let factor = DMatrix::from_columns(&random.vectors(120, 120));
    let dense = factor.ad_mul(&factor).unscale(20.0) + DMatrix::identity(120, 120).scale(0.003);
    let eigen = dense.clone().symmetric_eigen();
    let b = random.vectors(120, 5);
    for exponent in [-0.5, 0.5, -0.25, 0.125, -0.9] {
        let rational = Rational::within(exponent, 0.002, 5.0, 1e-12).unwrap();
        let powers =
            DMatrix::from_diagonal(&eigen.eigenvalues.map(|x| Complex64::from(x.powf(exponent))));
        let exact = &eigen.eigenvectors * powers * eigen.eigenvectors.adjoint();
        for (single, tolerance) in [(false, 1e-4), (false, 1e-10), (true, 2e-4)] {
            let operator = dense.clone();
            let host = Host::with(Shape::packed(120, single), move |x| &operator * x);
            for width in [1, 5] {
                let outcome = host
                    .set(dsbcg_solver_set_block_width, width)
                    .apply(&rational, &b, tolerance)
                    .ok();
                for (i, (y, b)) in outcome.x.iter().zip(&outcome.b).enumerate() {
                    let (error, (_, bound, true_residual)) =
                        (distance(y, &(&exact * b)), host.system(0, i));
                    assert!(
                        error <= bound + 2e-12 && error <= tolerance && true_residual.is_nan(),
                        "{error:e} {bound:e}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_pole_with_a_small_residue_is_not_solved_harder_than_it_needs() {
    let a = Hermitian::even(2000, 1e-3, 4.0);
    let (host, b) = (Host::new(&a, false), Random(2).vectors(2000, 2));
    let applications = |residue| {
        host.must_apply(
            &a,
            &Rational::new(0.0, &[residue, 1.0], &[1e-4, 1.0], 9e-4, 4.1).unwrap(),
            &b,
            1e-8,
        );
        host.applications()
    };
    assert!(2 * applications(1e-11) < applications(1.0));
}

/// The bound is attained by a faint mode at the very end of the interval, which the solve finds
/// late or never.
#[test]
fn the_error_bound_holds_and_is_nearly_attained_by_a_faint_lowest_mode() {
    let (size, lo) = (3000, 1e-4);
    let spectrum = (0..size).map(|i| if i == 0 { lo } else { 0.01 + 4.0 * i as f64 / size as f64 });
    let spectrum: Vec<f64> = spectrum.collect();
    let a = Hermitian::diagonal(spectrum.clone());
    let rational = Rational::within(-0.5, lo, 4.1, 1e-13).unwrap();
    for width in [1, 3] {
        let mut closest: f64 = 0.0;
        for faintness in 12..28 {
            let mut b = Random(faintness).vectors(size, width);
            b.iter_mut().for_each(|b| b[0] = 2f64.powi(-(faintness as i32)).into());
            let host = Host::new(&a, false);
            let outcome = host.set(dsbcg_solver_set_block_width, width).apply(&rational, &b, 1e-6);
            assert_eq!(outcome.status, DSBCG_OK, "{}", outcome.message);
            for (i, (y, b)) in outcome.x.iter().zip(&outcome.b).enumerate() {
                let exact = b.map_with_location(|row, _, value| value / spectrum[row].sqrt());
                closest = closest.max(distance(y, &exact) / host.system(0, i).1);
            }
        }
        assert!((0.4..=1.0).contains(&closest), "the error is {closest} of its bound");
    }
}

/// `bᴴy` is a sixth of ‖y‖ for the first function, and next to nothing for the second.
#[test]
fn a_slow_solve_stops_as_soon_as_its_bound_allows() {
    let spectrum: Vec<f64> = (0..20000).map(|i| 1e-3 + 2e-4 * f64::from(i)).collect();
    let (a, b) = (Hermitian::diagonal(spectrum.clone()), Random(5).vectors(20000, 1));
    let resolvent = |constant| Rational::new(constant, &[1.0], &[1e-3], 1e-3, 4.1).unwrap();
    let weighted = spectrum.iter().zip(&b[0]).map(|(x, b)| b.norm_sqr() / (x + 1e-3));
    let mean = weighted.sum::<f64>() / b[0].norm_squared();
    for rational in [resolvent(0.0), resolvent(-mean)] {
        let host = Host::new(&a, false);
        let outcome = host.apply(&rational, &b, 1e-7).ok();
        let exact =
            b[0].map_with_location(|row, _, value| value * rational.evaluate(spectrum[row]));
        let bound = host.system(0, 0).1;
        assert!(distance(&outcome.x[0], &exact) <= bound);
        assert!((0.85e-7..=1e-7).contains(&bound), "it ended at a bound of {bound:e}");
    }
}

/// Otherwise a tolerance just above the rounding would be reported as out of reach.
#[test]
fn the_residuals_leave_rounding_the_room_that_it_needs() {
    let a = Hermitian::even(2000, 1e-2, 4.0);
    let (host, b) = (Host::new(&a, true), Random(6).vectors(2000, 1));
    let rational = Rational::power(-0.5, 9e-3, 4.1, 8).unwrap();
    assert_eq!(host.apply(&rational, &b, 1e-9).status, DSBCG_TOLERANCE_NOT_REACHED);
    let rounding = host.system(0, 0).1;
    host.must_apply(&a, &rational, &b, 1.5 * rounding);
}

#[test]
fn functions_that_share_poles_take_one_pass() {
    let a = Hermitian::even(800, 0.01, 4.0);
    let (host, b) = (Host::new(&a, false), Random(3).vectors(800, 3));
    let first = Rational::power(-0.5, 0.009, 4.1, 7).unwrap();
    let (_, residues, poles) = first.coefficients();
    let halved: Vec<f64> =
        residues.iter().enumerate().map(|(j, residue)| residue / (j + 1) as f64).collect();
    let second = Rational::new(2.0, &halved, &poles, 0.009, 4.1).unwrap();
    let third = Rational::new(0.0, &[1.0, 3.0], &[poles[2], 0.77], 0.0, 0.0).unwrap();
    host.must_apply(&a, &first, &b, 1e-9);
    let alone = host.applications();
    let all = [&first, &second, &third];
    let outcome = host.apply_all(&all, &b, 1e-9).ok();
    assert!(host.applications() <= alone + alone / 10);
    for (k, y) in outcome.x.iter().enumerate() {
        assert!(distance(y, &a.function(|x| all[k / 3].evaluate(x), &b[k % 3])) <= 1e-9);
    }
}

#[test]
fn a_function_that_changes_sign() {
    let a = Hermitian::even(400, 0.1, 4.0);
    let rational = Rational::new(1.0, &[-2.0], &[0.5], 0.0, 0.0).unwrap();
    Host::new(&a, false).must_apply(&a, &rational, &Random(4).vectors(400, 2), 1e-10);
}

#[test]
fn a_spectrum_outside_the_interval_is_reported_with_both_ranges() {
    let a = Hermitian::even(300, 0.01, 4.0);
    let (host, b) = (Host::new(&a, false), Random(5).vectors(300, 2));
    for (lo, hi, words) in
        [(0.02, 5.0, "[2.000000e-2, 5.000000e0]"), (0.001, 3.5, "[1.000000e-3, 3.500000e0]")]
    {
        let rational = Rational::power(-0.5, lo, hi, 10).unwrap();
        let outcome = host.apply(&rational, &b, 1e-10).expect(DSBCG_OUTSIDE_INTERVAL, words);
        assert!(outcome.message.contains("[1.000000e-2, 4.000000e0]"), "{}", outcome.message);
        assert!(distance(&outcome.x[0], &a.function(|x| rational.evaluate(x), &b[0])) < 1e-8);
    }
    host.must_apply(&a, &Rational::power(-0.5, 0.01, 4.0, 10).unwrap(), &b, 1e-10);
    let applications = host.state.applications.get();
    assert!(
        (host.ritz_range().0 - 0.01).abs() < 1e-9 && host.state.applications.get() == applications
    );
}

/// Deflation drops a part of the sources by a guess of ‖y‖, and r is largest at its poles.
#[test]
fn dependent_sources_raise_no_alarm_when_all_poles_lie_below_the_spectrum() {
    let a = Hermitian::even(100, 1.0, 2.0);
    let rational = Rational::new(0.5, &[1.0], &[1e-4], 1e-15, 20.0).unwrap();
    let mut b = Random(7).vectors(100, 2);
    b[1] = b[0].normalize() + b[1].normalize().scale(1e-13);
    let host = Host::new(&a, false);
    host.set(dsbcg_solver_set_block_width, 2).must_apply(&a, &rational, &b, 2e-10);
}
