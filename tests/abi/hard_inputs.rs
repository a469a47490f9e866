//! Inputs that must simply work: in both precisions, as solves and as rational functions.

use super::support::*;

const N: usize = 600;
const SHIFTS: [f64; 3] = [0.0, 0.03, 1.0];

fn operator() -> Hermitian {
    Hermitian::even(N, 0.01, 4.0)
}

/// Solves B as one block, then applies a function with the same poles. Returns the applications
/// of the solve in double precision.
#[track_caller]
fn works(a: &Hermitian, b: &[Vector], single_too: bool, tolerance: f64) -> u64 {
    let (low, high) =
        a.spectrum.iter().fold((f64::MAX, 0.0f64), |(low, high), &x| (low.min(x), high.max(x)));
    let shifts = SHIFTS.map(|shift| shift * high / 4.0);
    let rational =
        Rational::new(0.5, &[0.1 * high, 0.2 * high, high], &shifts, 0.9 * low, 1.1 * high)
            .unwrap();
    let mut applications = 0;
    for single in [true, false].into_iter().filter(|&single| single_too || !single) {
        let host = Host::new(a, single);
        host.set(dsbcg_solver_set_block_width, b.len().max(1));
        host.must_apply(a, &rational, b, if single { 1e-4 } else { tolerance.max(1e-10) });
        host.must_solve(a, b, &shifts, if single { 2e-5 } else { tolerance });
        applications = host.applications();
    }
    // Mixed precision first compares its operators.
    applications.saturating_sub(if Host::MIXED { 3 } else { 0 })
}

#[test]
fn zero_columns_give_exact_zeros() {
    let (a, zero) = (operator(), Vector::zeros(N));
    let [b, c] = [1, 2].map(|seed| Random(seed).vector(N));
    // A residual or error of a zero column is infinite unless its result is exactly zero.
    assert_eq!(works(&a, &[zero.clone(), zero.clone()], true, 1e-10), 0);
    works(&a, &[b, zero, c], true, 1e-10);
}

#[test]
fn each_column_meets_its_own_tolerance_at_any_scale() {
    let b = Random(3).vectors(N, 3);
    for (scale, single_too) in [(1e150, false), (1e280, false), (1e20, true)] {
        works(
            &operator(),
            &[b[0].unscale(scale), b[1].clone(), b[2].scale(scale)],
            single_too,
            1e-10,
        );
    }
}

#[test]
fn the_operator_may_have_any_scale() {
    let b = Random(4).vectors(N, 3);
    for (scale, single_too) in [
        (1e30, false),
        (1e-30, false),
        (1e100, false),
        (1e-100, false),
        (1e15, true),
        (1e-15, true),
    ] {
        works(&Hermitian::even(N, 0.01 * scale, 4.0 * scale), &b, single_too, 1e-10);
    }
}

#[test]
fn nearly_equal_columns() {
    let [b, c] = [5, 6].map(|seed| Random(seed).vector(N));
    for exponent in 3..=15 {
        works(&operator(), &[b.clone(), &b + c.scale(0.1f64.powi(exponent))], true, 1e-11);
    }
}

#[test]
fn a_near_dependence_that_appears_mid_run() {
    let (a, [b, c]) = (operator(), [7, 8].map(|seed| Random(seed).vector(N)));
    for offset in [1e-3, 1e-7, 1e-10, 0.0] {
        works(&a, &[b.clone(), a.function(|x| x.powi(5), &b) + c.scale(offset)], true, 1e-11);
    }
}

#[test]
fn dependent_blocks_cost_no_more_than_their_one_direction() {
    let a = Hermitian::even(3000, 0.002, 4.0);
    let b = Random(9).vector(3000);
    let alone = works(&a, std::slice::from_ref(&b), false, 1e-8) as f64;
    let krylov = [b.clone(), a.apply(&b), a.function(|x| x * x, &b)];
    let multiples = [b.clone(), b.clone(), &b * Complex64::new(0.0, 2.0)];
    for block in [krylov, multiples] {
        assert!(works(&a, &block, true, 1e-8) as f64 <= 1.2 * alone);
    }
}

#[test]
fn inner_solutions_as_the_block_are_deflated() {
    let a = Hermitian::even(3000, 0.002, 4.0);
    let shifts: Vec<f64> = (0..10).map(|j| 1e-3 * 2.5f64.powi(j)).collect();
    let inner = Host::new(&a, false).must_solve(&a, &Random(10).vectors(3000, 1), &shifts, 1e-12).x;
    works(&a, &inner, true, 1e-8);
    let host = Host::new(&a, false);
    host.set(dsbcg_solver_set_block_width, 10).must_solve(&a, &inner, &SHIFTS, 1e-8);
    assert!(host.count(DSBCG_COUNT_DEFLATIONS) > 0);
    assert!(host.applications() < 10 * host.count(DSBCG_COUNT_ITERATIONS));
}

#[test]
fn the_krylov_space_runs_out() {
    let mut random = Random(11);
    let identity = Hermitian::diagonal(vec![1.0; 50]);
    assert_eq!(works(&identity, &random.vectors(50, 3), true, 1e-13), 3 + 9);
    let a = operator();
    assert_eq!(works(&a, &[a.eigenvector(0), a.eigenvector(300)], false, 1e-10), 2 + 6);
    works(&a, &[a.eigenvector(300), random.vector(N), a.eigenvector(599)], true, 1e-10);
    works(&Hermitian::diagonal(vec![3.0]), &random.vectors(1, 1), true, 1e-13);
    for n in [1, 2, 5, 11] {
        works(&Hermitian::even(n, 0.1, 2.0), &random.vectors(n, 8), true, 1e-12);
    }
    let three_values = Hermitian::new((0..90).map(|i| f64::from(1 + i % 3)).collect(), &mut random);
    assert_eq!(works(&three_values, &random.vectors(90, 4), true, 1e-12), 3 * 4 + 12);
}

#[test]
fn a_zero_operator_with_a_shift() {
    let a = Hermitian::diagonal(vec![0.0; 20]);
    Host::new(&a, false).must_solve(&a, &Random(12).vectors(20, 2), &[2.0], 1e-14);
}

#[test]
fn shifts_in_any_order_and_of_any_size() {
    let (a, b) = (operator(), Random(13).vectors(N, 3));
    let many: Vec<f64> = (0..64).map(|j| 1e-4 * 1.3f64.powi(j * 37 % 64)).collect();
    for shifts in [&[1.0, 1e-7, 1e8, 1.0, 0.0, -0.009, 1e-7][..], &many] {
        for (single, tolerance) in [(false, 1e-10), (true, 1e-4)] {
            let host = Host::new(&a, single);
            host.must_solve(&a, &b, shifts, tolerance);
            let rational =
                Rational::new(0.0, &vec![1.0; shifts.len()], shifts, 0.0099, 4.1).unwrap();
            host.must_apply(&a, &rational, &b, if single { 3e-4 } else { tolerance });
        }
    }
}

#[test]
fn the_smallest_shift_may_finish_first() {
    let (a, b) = (operator(), Random(14).vectors(N, 2));
    for (single, tight) in [(false, 1e-13), (true, 3e-6)] {
        let host = Host::new(&a, single);
        host.must_solve_each(&a, &b, &[0.0, 0.03], &[0.5, tight]);
        assert!(host.system(0, 0).0 < host.system(1, 0).0);
    }
}

#[test]
fn tolerance_zero_is_updated_to_the_end_but_not_waited_for() {
    let (a, b) = (operator(), Random(15).vectors(N, 2));
    for (single, tolerance) in [(false, 1e-8), (true, 1e-4)] {
        let host = Host::new(&a, single);
        host.set(dsbcg_solver_set_block_width, 2);
        let easier =
            host.must_solve_each(&a, &b, &SHIFTS, &[tolerance, 0.0, 0.0]).residuals(&a, &SHIFTS);
        assert!(easier[2..].iter().all(|&residual| residual < 0.1 * tolerance));
        let harder =
            host.must_solve_each(&a, &b, &SHIFTS, &[0.0, 0.0, tolerance]).residuals(&a, &SHIFTS);
        assert!(harder[0] > 100.0 * tolerance && harder[0] < 1.0);
        assert_eq!(host.system(0, 0).0, host.count(DSBCG_COUNT_ITERATIONS));
    }
}

#[test]
fn a_large_condition_number_at_a_tolerance_that_can_be_reached() {
    let mut random = Random(16);
    for (single, condition, tolerance) in [(false, 1e10f64, 1e-5), (true, 1e4, 3e-3)] {
        let a = Hermitian::new(
            (0..60).map(|i| condition.powf(-f64::from(i) / 59.0)).collect(),
            &mut random,
        );
        for width in [1, 4] {
            Host::new(&a, single).must_solve(
                &a,
                &random.vectors(60, width),
                &[0.0, 1e-5],
                tolerance,
            );
        }
    }
}

#[test]
fn nothing_to_solve() {
    let a = operator();
    assert_eq!(works(&a, &[], true, 1e-8), 0);
    let (host, b) = (Host::new(&a, false), Random(17).vectors(N, 2));
    host.solve(&b, &[], 1e-8).ok();
    host.apply_all(&[], &b, 1e-8).ok();
    host.must_apply(&a, &Rational::new(2.5, &[], &[], 0.0, 0.0).unwrap(), &b, 1e-14);
    assert_eq!(host.state.applications.get(), 0);
    let (no_sources, no_outputs) = (std::ptr::null(), std::ptr::null());
    assert_eq!(
        c!(dsbcg_solve(
            host.solver,
            0,
            no_sources,
            0,
            std::ptr::null(),
            std::ptr::null(),
            no_outputs
        )),
        DSBCG_OK
    );
}
