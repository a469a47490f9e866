//! A rational function that overwrites its source, as a heat bath does.

use super::support::*;

const N: usize = 120;

fn problem() -> (Hermitian, Vec<Vector>, [Rational; 2]) {
    let mut b = Random(1).vectors(N, 4);
    b[1] = Vector::zeros(N);
    let functions = [-0.5, 0.25].map(|power| Rational::power(power, 0.4, 4.1, 4).unwrap());
    (Hermitian::even(N, 0.5, 4.0), b, functions)
}

#[test]
fn the_result_is_that_of_separate_fields_within_the_memory_limit() {
    let (a, b, [first, second]) = problem();
    let host = Host::new(&a, false);
    host.allocate_fields().set(dsbcg_solver_set_block_width, 2);
    for functions in [&[&second][..], &[&first, &second]] {
        let in_place = host.apply_in_place(functions, &b, 1e-8).ok().x;
        assert!(in_place == host.apply_all(functions, &b, 1e-8).ok().x);
    }
    let limit = 14 * host.state.shape.bytes();
    let outcome =
        host.set(dsbcg_solver_set_memory_limit, limit).apply_in_place(&[&second], &b, 1e-8);
    assert!(outcome.ok().error(&a, &second) <= 1e-8);
    assert!(host.state.live_fields.borrow().values().sum::<usize>() <= limit);
}

#[test]
fn b_outlasts_the_failure_of_any_callback_before_the_copy() {
    let (a, b, [_, rational]) = problem();
    let attempt = |failing_call| {
        let host = Host::new(&a, false);
        host.allocate_fields().sum_with(|_| ()).set(dsbcg_solver_set_block_width, 2);
        host.state.failing_call.set(failing_call);
        (host.apply_in_place(&[&rational], &b, 1e-2), host.state.calls.get())
    };
    let (sound, calls) = attempt(0);
    assert!(sound.ok().x != b && calls > 20);
    // On opaque fields, the last calls are the copies.
    let copies = if Host::OPAQUE { b.len() as u64 } else { 0 };
    for failing_call in 1..=calls {
        let outcome = attempt(failing_call).0;
        assert!(
            outcome.status < 0 && (outcome.x == b || failing_call > calls - copies),
            "{failing_call}"
        );
    }
}

#[test]
fn only_a_functions_own_source_may_be_its_output() {
    let (a, mut b, [_, rational]) = problem();
    let host = HostWith::<false, false>::new(&a, false);
    let [first, _, second, other] =
        std::array::from_fn(|i| b[i].as_mut_ptr().cast::<std::ffi::c_void>());
    for (sources, outputs) in [([first, second], [second, other]), ([first, first], [first, other])]
    {
        let status = c!(dsbcg_apply_rational(
            host.solver,
            rational.0,
            2,
            sources.as_ptr().cast(),
            1e-8,
            outputs.as_ptr()
        ));
        assert!(
            status == DSBCG_ERROR_OVERLAP && last_error().contains("y[0] overlaps b[1]"),
            "{}",
            last_error()
        );
    }
    let status = c!(dsbcg_solve(host.solver, 1, &first.cast_const(), 1, &0.0, &1e-8, &first));
    assert_eq!(status, DSBCG_ERROR_OVERLAP);
}
