//! Minimax approximations, against published errors and Zolotarev's closed form.

use crate::support::*;
use std::collections::HashMap;
use std::f64::consts::PI;

/// The largest relative error of the returned coefficients, summed here, on a fine grid.
fn measured_error(rational: &Rational, offset: f64, f: impl Fn(f64) -> f64) -> f64 {
    let ((_, lo, hi, _), (constant, residues, poles)) = (rational.info(), rational.coefficients());
    let error = |step: u32| {
        let x = (lo + offset) * ((hi + offset) / (lo + offset)).powf(f64::from(step) / 20000.0)
            - offset;
        let fractions: f64 =
            residues.iter().zip(&poles).map(|(residue, pole)| residue / (x + pole)).sum();
        ((constant + fractions) / f(x) - 1.0).abs()
    };
    (0..=20000).map(error).fold(0.0, f64::max)
}

#[track_caller]
fn assert_close(value: f64, reference: f64, relative: f64) {
    assert!((value / reference - 1.0).abs() < relative, "{value:e} is not {reference:e}");
}

#[test]
fn milcs_published_errors_and_coefficients_are_reproduced() {
    let Ok(folder) = std::env::var("DSBCG_TEST_DATA") else {
        // Past the test runner's capture, so that the skip is seen.
        use std::io::Write;
        return writeln!(
            std::io::stderr(),
            "SKIPPED: MILC's approximations, since DSBCG_TEST_DATA is not set"
        )
        .unwrap();
    };
    let text =
        std::fs::read_to_string(format!("{folder}/rationals.sample.su3_rhmc_hisq_f211")).unwrap();
    let mut distinct = HashMap::new();
    for section in text.split("# New rational function").skip(1) {
        let after = |marker: &str| section.split_once(marker).unwrap().1.lines().next().unwrap();
        distinct.insert(
            (after("the function "), after("approximation is (")),
            (after("error = "), section),
        );
    }
    assert_eq!(distinct.len(), 6);
    for ((function, degree), (published, section)) in distinct {
        let number = |text: &str| text.parse::<f64>().unwrap();
        // Each factor reads (x+4*m^2)^(y/z).
        let factor = |text: &str| {
            let (mass, power) =
                text.trim_start_matches("(x+4*").trim_end_matches(')').split_once("^2)^(").unwrap();
            let (y, z) = power.split_once('/').unwrap();
            (4.0 * number(mass).powi(2), number(y) / number(z))
        };
        let (offsets, exponents): (Vec<f64>, Vec<f64>) = function.split(' ').map(factor).unzip();
        let degree = number(degree.split(',').next().unwrap()) as usize;
        let rational = Rational::product(&offsets, &exponents, 1e-15, 90.0, degree).unwrap();
        let f = |x: f64| {
            offsets.iter().zip(&exponents).map(|(a, nu)| (x + a).powf(*nu)).product::<f64>()
        };
        assert_close(rational.info().3, number(published), 5e-4);
        assert_close(measured_error(&rational, offsets[0], f), number(published), 5e-4);

        // The table that follows is the function itself for the heat bath, else its inverse.
        let (name, ours) = if section.contains("pole_MD") {
            ("pole_MD", rational.inverse().unwrap())
        } else {
            ("pole_GR", rational)
        };
        let theirs = section.lines().filter_map(|line| line.strip_prefix(name)).skip(1);
        let theirs: Vec<f64> = theirs.map(|text| number(text.trim())).collect();
        assert_eq!(theirs.len(), degree);
        ours.coefficients()
            .2
            .iter()
            .zip(theirs)
            .for_each(|(&pole, theirs)| assert_close(pole, theirs, 1e-5));
    }
}

/// Jacobi's sn / cn at `fraction` of the quarter period, from theta series in the nome of the
/// complementary modulus, which converge fast for wide intervals.
fn jacobi_sc(fraction: f64, complement: f64) -> f64 {
    let mean =
        |b: f64| (0..20).fold((1.0, b), |(a, b): (f64, f64), _| (0.5 * (a + b), (a * b).sqrt())).0;
    let decay = PI * mean((1.0 - complement * complement).sqrt()) / mean(complement);
    let series = |offset: f64| -> f64 {
        let term = |n: i32| {
            let order = f64::from(n) + offset;
            (-1.0f64).powi(n) * (decay * order * (fraction - order)).exp()
        };
        (-8..=8).map(term).sum()
    };
    series(0.5) / series(0.0) / complement.sqrt()
}

#[test]
fn the_inverse_square_root_is_zolotarevs() {
    for (lo, hi, degree) in [(1.0, 10.0, 2), (1e-3, 4.5, 9), (1e-6, 100.0, 16), (1e-10, 100.0, 30)]
    {
        let rational = Rational::power(-0.5, lo, hi, degree).unwrap();
        // r(x) ∝ Π (x + c_2l) / (x + c_2l−1), with c_l = lo · sc²(l K / (2n + 1)).
        let c = |l: usize| {
            lo * jacobi_sc(l as f64 / (2 * degree + 1) as f64, f64::sqrt(lo / hi)).powi(2)
        };
        (1..=degree)
            .zip(rational.coefficients().2)
            .for_each(|(l, pole)| assert_close(pole, c(2 * l - 1), 1e-6));
        let scaled = |x: f64| {
            x.sqrt() * (1..=degree).map(|l| (x + c(2 * l)) / (x + c(2 * l - 1))).product::<f64>()
        };
        let error = (scaled(hi) - scaled(lo)) / (scaled(hi) + scaled(lo));
        assert_close(rational.info().3, error, 1e-3);
        assert_close(measured_error(&rational, 0.0, |x| x.powf(-0.5)), error, 1e-3);
    }
}

#[test]
fn the_reported_error_is_that_of_the_returned_coefficients() {
    for exponent in [-0.99, -0.75, -0.01, 0.001, 0.25, 0.5] {
        for (lo, hi, degree) in [(0.5, 0.6, 1), (1e-4, 64.0, 1), (1e-4, 64.0, 12), (1e8, 1e20, 20)]
        {
            let rational = Rational::power(exponent, lo, hi, degree).unwrap();
            assert_close(
                measured_error(&rational, 0.0, |x| x.powf(exponent)),
                rational.info().3,
                2e-2,
            );
        }
    }
}

#[test]
fn a_degree_beyond_double_precision_gives_all_that_doubles_hold() {
    for (exponent, lo, hi, degree) in
        [(-0.5, 1.0, 2.0, 30), (-0.25, 1e-3, 5.0, 30), (-0.5, 1e-10, 100.0, 64)]
    {
        let rational = Rational::power(exponent, lo, hi, degree).unwrap();
        assert!(
            rational.info().0 == degree
                && measured_error(&rational, 0.0, |x| x.powf(exponent)) < 2e-15
        );
    }
}

#[test]
fn a_target_error_gets_the_lowest_degree() {
    for (exponent, lo, wanted) in
        [(-0.5, 1e-4, 1e-10), (0.25, 1e-8, 1e-6), (-0.9, 0.5, 1e-13), (-0.1, 1e-3, 0.3)]
    {
        let rational = Rational::within(exponent, lo, 5.0, wanted).unwrap();
        assert!(measured_error(&rational, 0.0, |x| x.powf(exponent)) <= wanted);
        let degree = rational.info().0;
        assert!(
            degree == 1
                || Rational::power(exponent, lo, 5.0, degree - 1).unwrap().info().3 > wanted
        );
    }
}

#[test]
fn products_for_mass_preconditioning() {
    let cases: [(&[f64], &[f64]); 6] = [
        // A whole power, in one piece and in two.
        (&[0.01, 0.1], &[-0.5, 1.0]),
        (&[0.01, 0.1, 0.1], &[-0.5, 0.5, 0.5]),
        (&[0.001, 0.1], &[-0.5, 0.5]),
        (&[0.0, 0.01], &[0.25, -0.25]),
        (&[0.3, 0.004, 0.05], &[0.375, -0.25, -0.125]),
        (&[1e-4, 0.01, 1.0], &[-0.25, -0.25, 0.25]),
    ];
    for (offsets, exponents) in cases {
        let f = |x: f64| {
            offsets.iter().zip(exponents).map(|(a, nu)| (x + a).powf(*nu)).product::<f64>()
        };
        let (count, a, nu) = (offsets.len(), offsets.as_ptr(), exponents.as_ptr());
        let rational = Rational::make(|out| {
            c!(dsbcg_rational_product_within(count, a, nu, 1e-5, 30.0, 1e-9, out))
        })
        .unwrap();
        assert!(rational.info().3 <= 1e-9);
        assert_close(measured_error(&rational, 0.0, f), rational.info().3, 1e-2);
    }
}

#[test]
fn the_inverse_of_own_and_of_given_coefficients() {
    let rational = Rational::power(-0.25, 1e-5, 10.0, 14).unwrap();
    let (constant, residues, poles) = rational.coefficients();
    let given = Rational::new(constant, &residues, &poles, 0.0, 0.0).unwrap();
    assert!(given.info().3.is_nan() && given.info().2 == 0.0);
    assert_close(rational.inverse().unwrap().info().3, rational.info().3, 1e-2);
    for inverse in [rational.inverse().unwrap(), given.inverse().unwrap()] {
        [1e-5, 3e-3, 1.0, 10.0]
            .into_iter()
            .for_each(|x| assert_close(inverse.evaluate(x) * rational.evaluate(x), 1.0, 1e-12));
    }
}

#[test]
fn what_cannot_be_made_says_why() {
    let (invalid, impossible) = (DSBCG_ERROR_INVALID_ARGUMENT, DSBCG_ERROR_APPROXIMATION);
    let given = |constant, residues: &[f64], poles: &[f64]| {
        Rational::new(constant, residues, poles, 0.0, 0.0)
    };
    let cases = [
        (Rational::power(1.0, 1.0, 2.0, 4), invalid, "exponent"),
        (Rational::power(0.0, 1.0, 2.0, 4), invalid, "nothing to approximate"),
        (Rational::power(f64::NAN, 1.0, 2.0, 4), DSBCG_ERROR_NOT_FINITE, "exponent"),
        (Rational::power(0.5, 0.0, 2.0, 4), invalid, "lo is 0"),
        (Rational::power(0.5, 2.0, 1.0, 4), invalid, "lo < hi"),
        (Rational::power(0.5, 1.0, 2.0, 0), invalid, "degree"),
        (Rational::power(0.5, 1.0, 2.0, usize::MAX), DSBCG_ERROR_TOO_LARGE, "degree"),
        (Rational::power(0.5, 1.0, 1.0 + 1e-12, 60), impossible, "narrow"),
        (Rational::within(-0.5, 1e-3, 1.0, 1e-20), impossible, "double-precision"),
        (Rational::within(0.9, 1e-12, 1.0, 1e-9), impossible, "cancel"),
        (
            Rational::product(&[0.1, 0.2, 0.3], &[0.9, 0.9, 0.9], 1e-3, 10.0, 6),
            impossible,
            "real poles",
        ),
        (given(1.0, &[1.0], &[-0.1]), invalid, "poles[0]"),
        (given(1.0, &[f64::NAN], &[0.1]), DSBCG_ERROR_NOT_FINITE, "residues[0]"),
        (given(0.0, &[1.0], &[1.0]).unwrap().inverse(), impossible, "constant is 0"),
        (given(1.0, &[-2.0], &[1.0]).unwrap().inverse(), impossible, "zeros"),
        (given(1.0, &[1.0, -1.0], &[1.0, 2.0]).unwrap().inverse(), impossible, "complex"),
    ];
    for (made, status, words) in cases {
        let (actual, message) = made.expect_err(words);
        assert!(actual == status && message.contains(words), "{words}: {actual} {message}");
    }
}
