//! Solves that cannot deliver what was asked, and must say so with the best that they found.

use super::support::*;

const N: usize = 500;
const SHIFTS: [f64; 4] = [1e-6, 1e-3, 0.1, 2.0];

fn problem() -> (Hermitian, Vec<Vector>) {
    (Hermitian::even(N, 1e-3, 4.0), Random(1).vectors(N, 3))
}

fn inverse_root() -> Rational {
    Rational::power(-0.5, 9e-4, 4.1, 8).unwrap()
}

#[test]
fn a_tolerance_below_the_precision_ends_soon_after_progress() {
    let (a, b) = problem();
    for (single, reachable, impossible, best) in
        [(false, 1e-12, 1e-15, 1e-13), (false, 1e-12, 1e-300, 1e-13), (true, 1e-4, 1e-9, 3e-5)]
    {
        let host = Host::new(&a, single);
        host.must_solve(&a, &b, &SHIFTS, reachable);
        let (usual, roundoff) = (host.applications(), host.state.shape.pick(1.1e-16, 6e-8));
        let outcome =
            host.solve(&b, &SHIFTS, impossible).expect(DSBCG_TOLERANCE_NOT_REACHED, "shift");
        assert!(host.applications() < 6 * usual, "{} after {usual}", host.applications());
        assert_eq!(host.shortfalls(), DSBCG_SHORTFALL_ROUNDING);
        assert!(host.count(DSBCG_COUNT_CORRECTIONS) <= 3 * 12, "a few rounds for each system");
        for (k, residual) in outcome.residuals(&a, &SHIFTS).into_iter().enumerate() {
            let reported = host.system(k / 3, k % 3).2;
            assert!(
                residual < best
                    && (0.8 * residual..1.2 * residual + 5.0 * roundoff).contains(&reported),
                "{residual:e} {reported:e}"
            );
        }
        let rational = inverse_root();
        let outcome = host
            .apply(&rational, &b, impossible)
            .expect(DSBCG_TOLERANCE_NOT_REACHED, "error bound");
        let error = distance(&outcome.x[0], &a.function(|x| rational.evaluate(x), &outcome.b[0]));
        assert!(
            host.applications() < 4 * usual && error < 10.0 * best && error < host.system(0, 0).1
        );
    }
}

#[test]
fn an_operator_that_rounds_to_single_precision() {
    let (a, b) = problem();
    let rounding = a.clone();
    let host =
        Host::with(Shape::packed(N, false), move |x| to_single(&rounding.apply(&to_single(x))));
    host.solve(&b, &SHIFTS, 1e-4).ok();
    let usual = host.applications();
    let outcome = host.solve(&b, &SHIFTS, 1e-12).expect(DSBCG_TOLERANCE_NOT_REACHED, "accuracy");
    assert!(host.applications() < 6 * usual, "{} after {usual}", host.applications());
    assert!(outcome.residuals(&a, &SHIFTS).iter().all(|&residual| residual < 5e-5));
    assert_eq!(host.shortfalls(), DSBCG_SHORTFALL_OPERATOR);
    host.apply(&inverse_root(), &b, 1e-10).expect(DSBCG_TOLERANCE_NOT_REACHED, "error bound");
    assert_eq!(host.shortfalls(), DSBCG_SHORTFALL_OPERATOR);
    host.must_apply(&a, &inverse_root(), &b, 1e-4);
    // Its rounding shows most in the last steps, where it can do no harm.
    for seed in 2..8 {
        host.must_apply(&a, &inverse_root(), &Random(seed).vectors(N, 3), 1e-4);
    }
}

#[test]
fn one_corrupted_application_is_corrected_or_reported() {
    let (a, b) = problem();
    let rational = inverse_root();
    for (single, tolerance) in [(false, 1e-10), (true, 1e-3)] {
        for size in [1e-8, 1e-6, 1e-3, 0.1, 1.0, 1e6] {
            for (width, when) in [(1, 2), (1, 40), (3, 17), (3, 100)] {
                let host = || Host::corrupting(&a, single, when, size);
                // So early, it cannot be told from an operator that is not Hermitian.
                let is_refused = |outcome: &Outcome| {
                    let is_in_comparison = Host::MIXED && !single && when == 2;
                    let named = if is_in_comparison {
                        DSBCG_ERROR_PRECISION_MISMATCH
                    } else {
                        DSBCG_ERROR_NOT_HERMITIAN
                    };
                    when <= 3 * width as u64 && size >= 1e-3 && outcome.status == named
                };
                let case = format!("{size:e} at {when}, single {single}");
                let solved = host().solve(&b[..width], &SHIFTS, tolerance);
                if !is_refused(&solved) {
                    assert_eq!(solved.status, DSBCG_OK, "{case}: {}", solved.message);
                    assert!(
                        solved.residuals(&a, &SHIFTS).iter().all(|&residual| residual <= tolerance)
                    );
                }
                let host = host();
                let applied = host.apply(&rational, &b[..width], tolerance);
                if applied.status == DSBCG_OK {
                    assert!(applied.error(&a, &rational) <= tolerance, "{case}");
                } else if !is_refused(&applied) {
                    assert_eq!(
                        applied.status, DSBCG_TOLERANCE_NOT_REACHED,
                        "{case}: {}",
                        applied.message
                    );
                    assert_eq!(host.shortfalls(), DSBCG_SHORTFALL_OPERATOR, "{case}");
                }
            }
        }
    }
}

#[test]
fn the_iteration_limit_leaves_the_iterate_and_its_true_residual() {
    let (a, b) = problem();
    let host = Host::new(&a, false);
    host.set(dsbcg_solver_set_block_width, 3).set(dsbcg_solver_set_max_iterations, 30);
    let outcome = host.solve(&b, &SHIFTS, 1e-10).expect(DSBCG_ITERATION_LIMIT, "30 iterations");
    assert_eq!(host.count(DSBCG_COUNT_ITERATIONS), 30);
    let residuals = outcome.residuals(&a, &SHIFTS);
    assert!(
        (host.system(0, 0).2 / residuals[0] - 1.0).abs() < 1e-9
            && residuals[0] < 0.5
            && residuals[9] < 1e-10
    );
    host.apply(&inverse_root(), &b, 1e-10).expect(DSBCG_ITERATION_LIMIT, "30 iterations");
    let outcome = host.set(dsbcg_solver_set_max_iterations, 0).solve(&b, &SHIFTS, 1e-10);
    assert!(outcome.status == DSBCG_ITERATION_LIMIT && outcome.x.iter().all(|x| x.norm() == 0.0));
}

#[test]
fn a_repeated_start_counts_against_the_limit() {
    // In mixed precision, these modes show too late for the first attempt.
    let mut a = Hermitian::ramp();
    a.spectrum[..2].copy_from_slice(&[1e-9, 2e-9]);
    let (host, b) = (Host::new(&a, false), Random(4).vectors(1000, 1));
    let inverse = Rational::new(0.0, &[1.0], &[1e-10], 0.0, 0.0).unwrap();
    for limit in [40, 100, 160, 220] {
        host.set(dsbcg_solver_set_max_iterations, limit);
        for checks in [0, 1] {
            host.set(dsbcg_solver_set_residual_check, checks).solve(&b, &[0.0], 1e-4);
            assert!(host.count(DSBCG_COUNT_ITERATIONS) <= limit);
        }
        host.apply(&inverse, &b, 1e-3);
        assert!(host.count(DSBCG_COUNT_ITERATIONS) <= limit);
    }
}
