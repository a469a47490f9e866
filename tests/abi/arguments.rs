//! Bad arguments: each has its status, is named, and is found before any output is written.

use crate::support::*;
use std::ffi::c_void;
use std::ptr::{null, null_mut};

const N: usize = 24;

fn operator() -> Hermitian {
    Hermitian::even(N, 0.5, 2.0)
}

#[track_caller]
fn refused(actual: dsbcg_status, status: dsbcg_status, words: &str) {
    let message = last_error();
    assert!(actual == status && message.contains(words), "{actual}: {message}");
}

#[test]
fn bad_numbers() {
    for single in [false, true] {
        let (host, b) = (Host::new(&operator(), single), Random(1).vectors(N, 3));
        let rational = Rational::new(1.0, &[1.0], &[1.0], 0.0, 0.0).unwrap();
        let refuses =
            |outcome: Outcome, status, words| assert!(outcome.expect(status, words).unwritten);
        host.set(dsbcg_solver_set_block_width, 1);
        for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
            let mut spoiled = b.clone();
            spoiled[2][5].im = bad;
            refuses(host.solve(&spoiled, &[0.0], 1e-4), DSBCG_ERROR_NOT_FINITE, "b[2]");
            refuses(host.apply(&rational, &spoiled, 1e-4), DSBCG_ERROR_NOT_FINITE, "b[2]");
            refuses(host.solve(&b, &[0.0, bad], 1e-4), DSBCG_ERROR_NOT_FINITE, "shifts[1]");
            refuses(
                host.solve_each(&b, &[0.0, 1.0], &[1e-4, bad]),
                DSBCG_ERROR_NOT_FINITE,
                "tolerances[1]",
            );
            refuses(host.apply(&rational, &b, bad), DSBCG_ERROR_NOT_FINITE, "tolerance");
        }
        refuses(host.solve(&b, &[0.0], -1.0), DSBCG_ERROR_INVALID_ARGUMENT, "tolerances[0]");
        refuses(host.solve(&b, &[0.0, 1.0], 0.0), DSBCG_ERROR_NO_TOLERANCE, "all tolerances are 0");
        refuses(host.apply(&rational, &b, 0.0), DSBCG_ERROR_NO_TOLERANCE, "tolerance is 0");
        let tiny = [b[0].scale(if single { 1e-40 } else { 1e-310 })];
        refuses(host.solve(&tiny, &[0.0], 1e-4), DSBCG_ERROR_INVALID_ARGUMENT, "b[0] has norm");
        host.must_solve(&operator(), &b, &[0.0], 1e-4);
    }
}

fn solve_at(host: &Host, b: &[*const c_void], x: &[*mut c_void]) -> dsbcg_status {
    c!(dsbcg_solve(host.solver, b.len(), b.as_ptr(), 1, &0.0, &1e-8, x.as_ptr()))
}

#[test]
fn null_and_misaligned_pointers() {
    let host = Host::new(&operator(), false);
    let (solver, shape) = (host.solver, &host.state.shape);
    let (mut source, mut output) =
        (Buffer::holding(shape, &Random(2).vector(N)), Buffer::new(shape));
    let (b, x) = (source.data().cast_const(), output.data());
    let is_null = |status, words| refused(status, DSBCG_ERROR_NULL_POINTER, words);
    is_null(c!(dsbcg_solve(null_mut(), 1, &b, 1, &0.0, &1e-8, &x)), "solver");
    is_null(c!(dsbcg_solve(solver, 1, null(), 1, &0.0, &1e-8, &x)), "b ");
    is_null(c!(dsbcg_solve(solver, 1, &b, 1, null(), &1e-8, &x)), "shifts");
    is_null(c!(dsbcg_solve(solver, 1, &b, 1, &0.0, null(), &x)), "tolerances");
    is_null(c!(dsbcg_solve(solver, 1, &b, 1, &0.0, &1e-8, null())), "x is");
    is_null(solve_at(&host, &[b, null()], &[x, x]), "b[1]");
    is_null(solve_at(&host, &[b, b], &[x, null_mut()]), "x[1]");
    is_null(c!(dsbcg_apply_rational(solver, null(), 1, &b, 1e-8, &x)), "rational");
    is_null(c!(dsbcg_layout_new(DSBCG_F64, 1, 1, null_mut())), "out");
    is_null(c!(dsbcg_layout_set_site_range(null_mut(), 0, 0)), "layout");
    is_null(c!(dsbcg_solver_get_count(solver, DSBCG_COUNT_ITERATIONS, null_mut())), "out");
    let (layout, mut other) = (shape.layout(), solver);
    is_null(c!(dsbcg_solver_new(layout, None, null_mut(), &mut other)), "apply");
    is_null(c!(dsbcg_layout_set_site_table(layout, null(), 3)), "site table");
    assert!(other.is_null() && c!(dsbcg_rational_evaluate(null(), 1.0)).is_nan());
    c!((
        dsbcg_layout_free(layout),
        dsbcg_layout_free(null_mut()),
        dsbcg_solver_free(null_mut()),
        dsbcg_rational_free(null_mut())
    ));
    refused(
        solve_at(&host, &[b], &[x.wrapping_byte_add(4)]),
        DSBCG_ERROR_INVALID_ARGUMENT,
        "x[0] is not aligned",
    );
    assert!(output.is_unwritten());
}

#[test]
fn overlap_is_judged_by_the_live_bytes() {
    let a = operator();
    let strided = Shape {
        sites: 8,
        complex_per_site: 3,
        live: (0..8).collect(),
        padding: 12,
        ..Shape::packed(0, false)
    };
    let even_sites =
        Shape { sites: 16, live: (0..16).step_by(2).collect(), padding: 0, ..strided.clone() };
    let cases = [
        (Shape::packed(N, false), vec![(0, true), (47, true), (48, false)]),
        (
            strided,
            vec![
                (5, true),
                (6, false),
                (12, false),
                (13, true),
                (18, true),
                (24, false),
                (131, true),
                (132, false),
            ],
        ),
        (even_sites, vec![(6, false), (7, true), (12, true), (18, false), (89, true), (90, false)]),
    ];
    for (shape, distances) in cases {
        let host = Host::shaped(shape.clone(), &a);
        for (scalars, overlaps) in distances {
            let mut memory = vec![0.0f64; 1000];
            let start = memory.as_mut_ptr();
            let [first, second, far] =
                [0, scalars, 500].map(|offset| start.wrapping_add(offset).cast::<c_void>());
            let source = Random(3).vector(N);
            shape.write(first, &source);
            let status = solve_at(&host, &[first], &[second]);
            assert!(shape.read(first) == source);
            if overlaps {
                refused(status, DSBCG_ERROR_OVERLAP, "x[0] overlaps b[0]");
                refused(
                    solve_at(&host, &[far, far], &[second, first]),
                    DSBCG_ERROR_OVERLAP,
                    "x[1] overlaps x[0]",
                );
            } else {
                assert!(
                    status == DSBCG_OK && a.residual(0.0, &shape.read(second), &source) < 1e-8,
                    "{scalars}"
                );
            }
        }
    }
}

#[test]
fn bad_layouts_leave_the_layout_as_it_was() {
    let layout =
        Shape { sites: 8, complex_per_site: 3, live: vec![1, 2], ..Shape::packed(0, false) }
            .layout();
    let invalid = |status, words| refused(status, DSBCG_ERROR_INVALID_LAYOUT, words);
    invalid(c!(dsbcg_layout_set_site_table(layout, [4, 1, 4].as_ptr(), 3)), "repeats site 4");
    invalid(c!(dsbcg_layout_set_site_table(layout, [0, 8].as_ptr(), 2)), "entry 1 is 8");
    invalid(c!(dsbcg_layout_set_site_range(layout, 5, 4)), "site range");
    invalid(c!(dsbcg_layout_set_site_range(layout, usize::MAX, 2)), "site range");
    invalid(c!(dsbcg_layout_set_site_stride(layout, 40)), "at least 48");
    invalid(c!(dsbcg_layout_set_site_stride(layout, 52)), "multiple of 8");
    invalid(c!(dsbcg_layout_set_split_run(layout, 2)), "does not divide");
    invalid(c!(dsbcg_layout_set_split_run(layout, 0)), "does not divide");
    refused(c!(dsbcg_layout_set_site_stride(layout, 1 << 62)), DSBCG_ERROR_TOO_LARGE, "overflows");

    unsafe extern "C" fn fails(
        _: *mut c_void,
        _: usize,
        _: *const dsbcg_field,
        _: *mut dsbcg_field,
    ) -> i32 {
        1
    }
    let (mut solver, mut bytes) = (null_mut(), 0);
    assert_eq!(c!(dsbcg_solver_new(layout, Some(fails), null_mut(), &mut solver)), DSBCG_OK);
    assert_eq!(c!(dsbcg_solver_get_solve_bytes(solver, 1, 1, &mut bytes)), DSBCG_OK);
    assert_eq!(bytes, 13 * 8 * 48);
    c!((dsbcg_solver_free(solver), dsbcg_layout_free(layout)));

    let mut out = null_mut();
    invalid(
        c!(dsbcg_layout_new_chroma(DSBCG_F64, 8, 12, 0, 2, [3, -1].as_ptr(), &mut out)),
        "entry 1 is -1",
    );
    invalid(c!(dsbcg_layout_new_grid(DSBCG_F64, 8, 12, 0, &mut out)), "lanes");
    invalid(c!(dsbcg_layout_new(DSBCG_F64, 8, 0, &mut out)), "complex_per_site");
    refused(c!(dsbcg_layout_new(7, 8, 12, &mut out)), DSBCG_ERROR_INVALID_ARGUMENT, "precision");
    refused(
        c!(dsbcg_layout_new(DSBCG_F64, 1 << 40, 1 << 30, &mut out)),
        DSBCG_ERROR_TOO_LARGE,
        "overflows",
    );
    refused(
        c!(dsbcg_layout_new_grid(DSBCG_F32, 1, 1 << 40, 1 << 40, &mut out)),
        DSBCG_ERROR_TOO_LARGE,
        "overflows",
    );
}

#[test]
fn counts_past_the_limits_are_refused_before_anything_is_read_or_allocated() {
    let host = Host::new(&operator(), false);
    let (solver, b, x) = (host.allocate_fields().solver, null(), null_mut());
    let too_large = |status, words| refused(status, DSBCG_ERROR_TOO_LARGE, words);
    too_large(c!(dsbcg_solve(solver, DSBCG_MAX_RHS + 1, &b, 1, &0.0, &1e-8, &x)), "n_rhs");
    too_large(c!(dsbcg_solve(solver, usize::MAX, &b, usize::MAX, &0.0, &1e-8, &x)), "n_rhs");
    too_large(c!(dsbcg_solve(solver, 1, &b, usize::MAX, &0.0, &1e-8, &x)), "n_shifts");
    too_large(c!(dsbcg_apply_rationals(solver, usize::MAX, &null(), 1, &b, 1e-8, &x)), "rationals");
    too_large(c!(dsbcg_solver_set_block_width(solver, DSBCG_MAX_BLOCK_WIDTH + 1)), "block width");
    too_large(c!(dsbcg_solver_set_threads(solver, usize::MAX)), "threads");
    too_large(c!(dsbcg_solver_get_solve_bytes(solver, 1, DSBCG_MAX_SHIFTS + 1, &mut 0)), "shifts");
    assert_eq!(host.state.created.get(), 0);
}

#[test]
fn the_limits_themselves_work() {
    let a = Hermitian::even(3, 1.0, 2.0);
    let host = Host::new(&a, false);
    host.must_solve(&a, &Random(4).vectors(3, DSBCG_MAX_RHS), &[0.0], 1e-10);
    host.must_solve(&a, &Random(5).vectors(3, 2), &[0.5; DSBCG_MAX_SHIFTS], 1e-10);
    host.set(dsbcg_solver_set_block_width, DSBCG_MAX_BLOCK_WIDTH);
    host.must_solve(&a, &Random(6).vectors(3, DSBCG_MAX_BLOCK_WIDTH), &[0.0], 1e-10);
}

#[test]
fn bad_options_and_getter_arguments() {
    let host = Host::new(&operator(), false);
    let solver = host.solver;
    let invalid = |status, words| refused(status, DSBCG_ERROR_INVALID_ARGUMENT, words);
    invalid(c!(dsbcg_solver_set_operator_cost(solver, -1.0)), "operator cost");
    invalid(c!(dsbcg_solver_set_interval(solver, 2.0, 1.0)), "lo < hi");
    invalid(c!(dsbcg_solver_set_instruction_set(solver, 99)), "isa");
    invalid(c!(dsbcg_solver_get_count(solver, 99, &mut 0)), "which");
    invalid(
        c!(dsbcg_solver_get_system(solver, 0, 0, null_mut(), null_mut(), null_mut())),
        "last solve",
    );
    let foreign = if cfg!(target_arch = "aarch64") { DSBCG_ISA_AVX2 } else { DSBCG_ISA_NEON };
    refused(
        c!(dsbcg_solver_set_instruction_set(solver, foreign)),
        DSBCG_ERROR_UNSUPPORTED,
        "this CPU",
    );
    assert!(
        host.ritz_range().0.is_nan() && last_error().contains("this CPU"),
        "a getter keeps the message"
    );
}
