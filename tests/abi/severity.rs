//! The status names the worst that happened, and the message the rest.

use crate::support::*;

const N: usize = 2000;

fn operator() -> Hermitian {
    Hermitian::geometric(N, 1e-3, 10.0)
}

fn inverse_root(hi: f64) -> Rational {
    Rational::within(-0.5, 1e-3, hi, 1e-12).unwrap()
}

#[test]
fn the_iteration_limit_is_worse_than_a_spectrum_outside_the_interval() {
    let (host, b) = (Host::new(&operator(), false), Random(1).vectors(N, 4));
    host.set(dsbcg_solver_set_max_iterations, 20)
        .apply(&inverse_root(9.9), &b, 1e-10)
        .expect(DSBCG_ITERATION_LIMIT, "also DSBCG_OUTSIDE_INTERVAL");
    assert_eq!(host.shortfalls(), DSBCG_SHORTFALL_ITERATION_LIMIT | DSBCG_SHORTFALL_INTERVAL);
}

#[test]
fn rounding_is_worse_than_a_spectrum_outside_the_interval_in_both_calls() {
    let (host, b) =
        (Host::new(&Hermitian::even(300, 1e-2, 10.0), false), Random(1).vectors(300, 2));
    let both = DSBCG_SHORTFALL_ROUNDING | DSBCG_SHORTFALL_INTERVAL;
    host.apply(&inverse_root(9.9), &b, 1e-17)
        .expect(DSBCG_TOLERANCE_NOT_REACHED, "Ritz values span");
    assert_eq!(host.shortfalls(), both);
    c!(dsbcg_solver_set_interval(host.solver, 1e-3, 9.9));
    host.solve(&b, &[0.0], 1e-17).expect(DSBCG_TOLERANCE_NOT_REACHED, "Ritz values span");
    assert_eq!(host.shortfalls(), both);
}

#[test]
fn a_corrupted_application_does_not_blame_the_interval() {
    let (a, b, rational) = (operator(), Random(2).vectors(N, 4), inverse_root(10.0));
    for when in [30, 101, 400] {
        let host = Host::corrupting(&a, false, when, 1e-4);
        let outcome =
            host.apply(&rational, &b, 1e-10).expect(DSBCG_TOLERANCE_NOT_REACHED, "inconsistent");
        assert_eq!(host.shortfalls(), DSBCG_SHORTFALL_OPERATOR, "{}", outcome.message);
        let host = Host::corrupting(&a, false, when, 1e-4);
        c!(dsbcg_solver_set_interval(host.solver, 1e-3, 10.0));
        host.must_solve(&a, &b, &[0.0], 1e-10);
    }
}

#[test]
fn a_stop_in_a_later_block_is_worse_than_rounding_in_an_earlier_one() {
    let (a, b) = (Hermitian::even(500, 1e-3, 10.0), Random(3).vectors(500, 3));
    let host = Host::new(&a, false);
    host.set(dsbcg_solver_set_block_width, 1).watch(|progress| progress.first_rhs == 1);
    let both = DSBCG_SHORTFALL_STOPPED | DSBCG_SHORTFALL_ROUNDING;
    host.apply(&inverse_root(10.0), &b, 1e-14)
        .expect(DSBCG_STOPPED, "also DSBCG_TOLERANCE_NOT_REACHED");
    assert_eq!(host.shortfalls(), both);
    host.solve(&b, &[0.0], 1e-15).expect(DSBCG_STOPPED, "also DSBCG_TOLERANCE_NOT_REACHED");
    assert_eq!(host.shortfalls(), both);
}

#[test]
fn a_faint_anti_hermitian_part_is_named_when_it_ruins_the_solve() {
    for (seed, single) in (0..6).map(|seed| (seed, seed == 5)) {
        let a = Hermitian::diagonal(operator().spectrum);
        let host = Host::with(Shape::packed(N, single), move |x| {
            a.apply(x) + Vector::from_fn(N, |i, _| x[(i + 1) % N] * 1e-4)
        });
        let b = Random(seed).vectors(N, 1);
        host.set(dsbcg_solver_set_max_iterations, 20000);
        if !single {
            host.solve(&b, &[0.0], 1e-10).expect(DSBCG_ERROR_NOT_HERMITIAN, "not Hermitian");
            host.apply(&inverse_root(11.0), &b, 1e-10)
                .expect(DSBCG_ERROR_NOT_HERMITIAN, "not Hermitian");
        }
        host.set(dsbcg_solver_set_max_iterations, 50);
        host.solve(&b, &[0.0], 1e-4).expect(DSBCG_ERROR_NOT_HERMITIAN, "not Hermitian");
    }
}

#[test]
#[ignore = "takes minutes: cargo test --release -- --ignored"]
fn the_interval_check_sees_every_step_of_the_widest_block() {
    let (n, width) = (14000, DSBCG_MAX_BLOCK_WIDTH);
    let a = Hermitian::diagonal(Hermitian::geometric(n, 1e-3, 1.0).spectrum);
    let host = Host::new(&a, false);
    c!(dsbcg_solver_set_interval(host.solver, 1.1e-3, 1.0));
    // The lowest Ritz value needs a long solve to settle in its seventh digit.
    host.set(dsbcg_solver_set_block_width, width)
        .solve(&Random(4).vectors(n, width), &[0.0], 1e-12)
        .expect(DSBCG_OUTSIDE_INTERVAL, "span [1.000000e-3, 1.000000e0]");
}

fn check_faint_corruptions<const MIXED: bool>(moments: impl Iterator<Item = u64>) {
    let (a, b, rational) = (operator(), Random(3).vectors(N, 4), inverse_root(10.0));
    HostWith::<MIXED, false>::new(&a, false).must_apply(&a, &rational, &b, 1e-10);
    for (when, size) in moments.flat_map(|when| [(when, 3e-12), (when, 3e-11)]) {
        let host = HostWith::<MIXED, false>::corrupting(&a, false, when, size);
        let outcome = host.apply(&rational, &b, 1e-10);
        let error = outcome.error(&a, &rational);
        if outcome.status == DSBCG_OK {
            assert!(error <= 1e-10, "{size:e} at {when}: {error:e}");
        } else {
            outcome.expect(DSBCG_TOLERANCE_NOT_REACHED, "error bound");
        }
    }
}

#[test]
fn a_faint_corruption_that_matters_is_reported() {
    check_faint_corruptions::<false>((1..400).step_by(147));
}

#[test]
#[ignore = "slow"]
fn slow_a_faint_corruption_is_reported_at_any_moment_in_either_precision() {
    check_faint_corruptions::<false>((1..400).step_by(42));
    check_faint_corruptions::<true>((1..400).step_by(42));
}
