//! What only fields behind the host's own operations do.

use crate::support::*;
use std::ptr::{null_mut, without_provenance_mut};

type Opaque = HostWith<false, true>;

const N: usize = 2000;
const SHIFTS: [f64; 3] = [0.0, 0.01, 0.3];

#[test]
fn the_applications_are_those_of_the_cpu_and_the_calls_are_few() {
    let (a, rational) =
        (Hermitian::even(N, 2e-3, 4.0), Rational::new(1.0, &[1.0; 3], &SHIFTS, 1e-3, 5.0).unwrap());
    for (width, summed) in [1, 4, 7].into_iter().flat_map(|width| [(width, false), (width, true)]) {
        let (cpu, opaque, b) =
            (Host::new(&a, false), Opaque::new(&a, false), Random(1).vectors(N, width));
        cpu.set(dsbcg_solver_set_block_width, width);
        let state = opaque.state.clone();
        opaque.set(dsbcg_solver_set_block_width, width).watch(move |_| {
            state.log.borrow_mut().push('|');
            false
        });
        if summed {
            cpu.must_apply(&a, &rational, &b, 1e-9);
            opaque.must_apply(&a, &rational, &b, 1e-9);
        } else {
            cpu.must_solve(&a, &b, &SHIFTS, 1e-9);
            opaque.must_solve(&a, &b, &SHIFTS, 1e-9);
        }
        assert!(cpu.applications().abs_diff(opaque.applications()) <= cpu.applications() / 100);
        let (log, iterations) =
            (opaque.state.log.take(), opaque.count(DSBCG_COUNT_ITERATIONS) as usize);
        let steps: Vec<&str> = log.split('|').skip(1).take(iterations - 1).collect();
        // r(A)b measures its result once or twice.
        let with_more = steps.iter().filter(|calls| calls.matches('i').count() != 2).count();
        assert!(with_more <= 2 * usize::from(summed), "{log}");
        let calls = (log.len() - iterations) as f64 / iterations as f64;
        assert!(
            calls <= 5.2,
            "{calls} calls an iteration at width {width}, the operator's included"
        );
    }
}

#[test]
fn the_self_test_names_each_mistake_without_the_operator() {
    let a = Hermitian::even(50, 1.0, 2.0);
    let complex = Random(2).vector(50);
    for (mistake, words) in [
        (None, ""),
        (Some(Mistake::NoConjugate), "lacks the conjugate"),
        (Some(Mistake::ConjugatesRight), "conjugates right"),
        (Some(Mistake::TransposedProducts), "products transposed"),
        (Some(Mistake::LowerTriangle), "upper triangle"),
        (Some(Mistake::TransposedCoefficients), "coefficients transposed"),
        (Some(Mistake::NeverAdds), "ignores add"),
        (Some(Mistake::AlwaysAdds), "adds to its outputs although add is 0"),
        (Some(Mistake::ReadsOutput), "reads an output before it is set"),
        (Some(Mistake::SkipsWithoutInputs), "does not zero"),
        (Some(Mistake::TakesFewInputs), "200 inputs"),
    ] {
        let status = if mistake.is_some() { DSBCG_ERROR_CALLBACK } else { DSBCG_OK };
        for (single, b) in [(false, complex.scale(1e30)), (true, unit_vector(50, 3))] {
            let host = Opaque::new(&a, single);
            host.state.mistake.set(mistake);
            host.check_field_operations(&b).expect(status, words);
            assert_eq!(host.state.applications.get(), 0);
        }
    }
    let mixed = HostWith::<true, true>::new(&a, false);
    mixed.check_field_operations(&complex).ok();
    mixed
        .check_field_operations(&Vector::zeros(50))
        .expect(DSBCG_ERROR_INVALID_ARGUMENT, "b is zero");
}

#[test]
fn the_query_is_what_a_solve_allocates_and_a_limit_holds() {
    let (a, b) = (Hermitian::even(100, 0.1, 4.0), Random(3).vectors(100, 4));
    let host = Opaque::new(&a, false);
    for fields in [0, 40, 20, 7] {
        host.set(dsbcg_solver_set_memory_limit, fields * 1600).must_solve(&a, &b, &SHIFTS, 1e-10);
        let held = host.state.live_fields.borrow().len();
        assert!(held * 1600 == host.solve_bytes(4, 3) && (fields == 0 || held <= fields));
    }
    host.set(dsbcg_solver_set_memory_limit, 6 * 1600)
        .solve(&b, &SHIFTS, 1e-10)
        .expect(DSBCG_ERROR_MEMORY_LIMIT, "7 work fields");
}

#[test]
fn the_operations_also_serve_a_layout_that_the_cpu_could_address() {
    let (a, b) = (Hermitian::even(100, 0.1, 4.0), Random(4).vectors(100, 3));
    let host = Host::new(&a, false);
    host.operate_on_fields();
    for fields in [0, 9] {
        host.set(dsbcg_solver_set_memory_limit, fields * 1600).must_solve(&a, &b, &SHIFTS, 1e-10);
        assert!(host.state.log.take().contains("ici"));
    }
}

#[test]
fn what_an_opaque_layout_lacks_is_named() {
    let refused = |actual, status, words| {
        assert!(actual == status && last_error().contains(words), "{actual}: {}", last_error())
    };
    let host = Opaque::new(&Hermitian::even(5, 1.0, 2.0), false);
    let solve = |b: usize, x: usize| {
        let [b, x] = [b, x].map(without_provenance_mut::<std::ffi::c_void>);
        c!(dsbcg_solve(host.solver, 1, &b.cast_const(), 1, &0.0, &1e-8, &x))
    };
    refused(solve(7, 7), DSBCG_ERROR_OVERLAP, "x[0] overlaps b[0]");
    refused(solve(0, 7), DSBCG_ERROR_NULL_POINTER, "b[0]");
    let single = Opaque::new(&Hermitian::even(5, 1.0, 2.0), true);
    refused(
        c!(dsbcg_solver_set_single_precision(host.solver, single.solver, None, null_mut())),
        DSBCG_ERROR_NULL_POINTER,
        "convert",
    );
    c!(dsbcg_solver_set_field_allocator(host.solver, None, None, null_mut()));
    refused(solve(7, 8), DSBCG_ERROR_INVALID_ARGUMENT, "set_field_allocator");
    c!(dsbcg_solver_set_field_operations(host.solver, None, None, null_mut()));
    refused(solve(7, 8), DSBCG_ERROR_INVALID_ARGUMENT, "set_field_operations");
    let mut layout = null_mut();
    c!(dsbcg_layout_new_opaque(DSBCG_F32, 10, &mut layout));
    refused(c!(dsbcg_layout_set_site_range(layout, 0, 5)), DSBCG_ERROR_INVALID_LAYOUT, "opaque");
    c!(dsbcg_layout_free(layout));
}
