//! Solves with the caller's low modes, on every kind of host.

use super::support::*;

const N: usize = 600;
const MODES: usize = 70;
const SHIFTS: [f64; 3] = [1e-3, 1e-4, 0.02];

fn problem() -> (Hermitian, Vec<Vector>) {
    (Hermitian::new(Hermitian::banks_casher(N, 3.0, 0.01), &mut Random(1)), Random(2).vectors(N, 3))
}

fn with_modes(host: &Host, (modes, values): &(Vec<Vector>, Vec<f64>), in_single: bool) {
    assert_eq!(host.set_modes(modes, values, in_single).0, DSBCG_OK, "{}", last_error());
}

/// The precisions in which this kind of host can hold modes.
fn precisions() -> impl Iterator<Item = bool> {
    [false, true].into_iter().filter(|&in_single| Host::MIXED || !in_single)
}

#[test]
fn modes_save_most_applications_in_any_layout_width_and_memory() {
    let ((a, b), mut random) = (problem(), Random(3));
    for (in_single, (width, fields)) in
        precisions().flat_map(|p| [(1, 0), (3, 0), (3, 9)].map(|plan| (p, plan)))
    {
        let host = Host::shaped(Shape::random(N, false, &mut random), &a);
        host.set(dsbcg_solver_set_block_width, width)
            .set(dsbcg_solver_set_memory_limit, fields * host.state.shape.bytes());
        host.allocate_fields().must_solve(&a, &b, &SHIFTS, 1e-9);
        let without = host.cost();
        let mut modes = a.modes(MODES);
        modes.0.reverse();
        modes.1.reverse();
        with_modes(&host, &modes, in_single);
        host.set(dsbcg_solver_set_residual_check, 0).must_solve(&a, &b, &SHIFTS, 1e-9);
        assert!(
            host.cost() < 0.6 * without && host.system(0, 0).2 <= 1e-9,
            "{} of {without}",
            host.cost()
        );
        let held: usize = host.state.live_fields.borrow().values().sum();
        assert!(
            held == host.solve_bytes(3, 3)
                && (fields == 0 || held <= fields * host.state.shape.bytes())
        );

        with_modes(&host, &(Vec::new(), Vec::new()), false);
        host.set(dsbcg_solver_set_residual_check, 1).must_solve(&a, &b, &SHIFTS, 1e-9);
        assert_eq!(host.cost(), without);
    }
}

#[test]
fn modes_go_with_guesses_tolerances_of_zero_and_sources_that_they_span() {
    let (a, mut b) = problem();
    for in_single in precisions() {
        let host = Host::new(&a, false);
        with_modes(&host, &a.modes(MODES), in_single);
        let residuals =
            host.must_solve_each(&a, &b, &SHIFTS, &[0.0, 1e-9, 0.0]).residuals(&a, &SHIFTS);
        assert!(residuals.iter().all(|&residual| residual <= 1e-9), "{residuals:?}");
        let from_zero = host.cost();
        for (accuracies, most) in [([1e-2; 3], 1.25), ([1e-9, 1e-8, 1e-9], 0.4)] {
            let guesses = Host::new(&a, false).must_solve_each(&a, &b, &SHIFTS, &accuracies).x;
            let outcome = host
                .set(dsbcg_solver_set_initial_guess, 1)
                .solve_from(&b, &SHIFTS, 1e-9, &guesses)
                .ok();
            assert!(outcome.residuals(&a, &SHIFTS).iter().all(|&residual| residual <= 1e-9));
            assert!(host.cost() < most * from_zero, "{} after {from_zero}", host.cost());
        }
        (b[0], b[1]) = (a.eigenvector(4).scale(1e200), Vector::zeros(N));
        host.set(dsbcg_solver_set_initial_guess, 0).must_solve(&a, &b[..2], &SHIFTS, 1e-9);
        b = problem().1;
        host.solve(&b, &SHIFTS, 1e-18).expect(DSBCG_TOLERANCE_NOT_REACHED, "");
        assert!(host.shortfalls() == DSBCG_SHORTFALL_ROUNDING && host.system(1, 0).2 < 1e-12);
    }
}

#[test]
fn with_many_modes_each_source_of_a_block_converges_as_it_would_alone() {
    let (a, mut b) = problem();
    // One has a Krylov space of only two dimensions, and one depends on another.
    b.insert(1, a.eigenvector(200) + a.eigenvector(300));
    b.push(b[0].scale(3.0));
    let host = Host::new(&a, false);
    with_modes(&host, &a.modes(MODES), false);
    host.set(dsbcg_solver_set_block_width, b.len()).must_solve(&a, &b, &SHIFTS, 1e-5);
    let in_block: Vec<u64> = (0..b.len()).map(|i| host.system(1, i).0).collect();
    assert_eq!(host.count(DSBCG_COUNT_BLOCK_WIDTH), b.len() as u64);
    for (source, iterations) in b.iter().zip(in_block) {
        host.must_solve(&a, std::slice::from_ref(source), &SHIFTS, 1e-5);
        let alone = host.system(1, 0).0;
        assert!(iterations.abs_diff(alone) <= 2, "{iterations} in the block, {alone} alone");
    }
}

#[test]
fn a_single_precision_solver_takes_modes_of_its_own() {
    let (a, b) = problem();
    let host = Host::new(&a, true);
    host.must_solve(&a, &b, &SHIFTS, 1e-3);
    let without = host.cost();
    with_modes(&host, &a.modes(MODES), false);
    host.must_solve(&a, &b, &SHIFTS, 1e-3);
    assert!(host.cost() < 0.5 * without, "{} of {without}", host.cost());
}

#[test]
fn wrong_modes_are_named_at_once_and_the_guesses_are_kept() {
    type Modes = (Vec<Vector>, Vec<f64>);
    let (a, b) = problem();
    let invalid = DSBCG_ERROR_INVALID_ARGUMENT;
    let faults: [(fn(&mut Modes), _, _); 8] = [
        (|modes| modes.0[66][5].im = f64::NAN, DSBCG_ERROR_NOT_FINITE, "modes[66] has NaN"),
        (|modes| modes.0[7].scale_mut(2.0), invalid, "not orthonormal: modes[7]"),
        (|modes| modes.0[68] = modes.0[3].clone(), invalid, "not orthonormal"),
        (|modes| modes.1[40] *= 2.0, invalid, "values[40] is not the eigenvalue"),
        (|modes| modes.1.reverse(), invalid, "is not the eigenvalue"),
        (
            |modes| modes.1.iter_mut().for_each(|value| *value = value.sqrt()),
            invalid,
            "is not the eigenvalue",
        ),
        (
            |modes| modes.0 = Hermitian::new(problem().0.spectrum, &mut Random(9)).modes(MODES).0,
            invalid,
            "not eigenvectors of this operator",
        ),
        (|modes| modes.1[0] = -1e-3, DSBCG_ERROR_NOT_POSITIVE_DEFINITE, "a low mode has the value"),
    ];
    for (in_single, (spoil, status, words)) in
        precisions().flat_map(|p| faults.map(|fault| (p, fault)))
    {
        let (host, mut modes) = (Host::new(&a, false), a.modes(MODES));
        spoil(&mut modes);
        with_modes(&host, &modes, in_single);
        assert!(host.solve(&b, &SHIFTS, 1e-9).expect(status, words).unwritten);
        let outcome =
            host.set(dsbcg_solver_set_initial_guess, 1).solve_from(&b, &SHIFTS[..1], 1e-9, &b);
        assert!(outcome.status < 0 && outcome.x == b && host.applications() <= 7);
    }
}

#[test]
fn a_refused_setting_keeps_the_earlier_modes_and_an_output_may_not_be_one() {
    let (a, b) = problem();
    for in_single in precisions() {
        let (host, (modes, values)) = (Host::new(&a, false), a.modes(MODES));
        let fields = host.set_modes(&modes, &values, in_single).1;
        let refused = |precision, count, fields: *const *const _, values, status, words| {
            assert_eq!(
                c!(dsbcg_solver_set_low_modes(host.solver, precision, count, fields, values)),
                status
            );
            assert!(last_error().contains(words), "{}", last_error());
        };
        refused(7, 1, fields.as_ptr(), &1.0, DSBCG_ERROR_INVALID_ARGUMENT, "precision is 7");
        refused(DSBCG_F64, 1, &std::ptr::null(), &1.0, DSBCG_ERROR_NULL_POINTER, "modes[0]");
        refused(DSBCG_F64, usize::MAX, fields.as_ptr(), &1.0, DSBCG_ERROR_TOO_LARGE, "modes");
        if !Host::MIXED {
            refused(DSBCG_F64, 1, fields.as_ptr(), &f64::NAN, DSBCG_ERROR_NOT_FINITE, "values[0]");
            refused(
                DSBCG_F32,
                1,
                fields.as_ptr(),
                &1.0,
                DSBCG_ERROR_INVALID_ARGUMENT,
                "set_single_precision",
            );
        }
        host.must_solve(&a, &b[..1], &SHIFTS, 1e-9);
        assert!(host.applications() < 250);
        if !in_single {
            let status =
                c!(dsbcg_solve(host.solver, 1, &fields[0], 1, &0.1, &1e-9, &fields[5].cast_mut()));
            assert!(
                status == DSBCG_ERROR_OVERLAP && last_error().contains("x[0] overlaps modes[5]")
            );
        } else if !Host::OPAQUE {
            let mut memory = vec![0.0f64; 4 * N];
            let [b, x] = [0, 2 * N].map(|at| memory[at..].as_mut_ptr().cast::<std::ffi::c_void>());
            c!(dsbcg_solver_set_low_modes(
                host.solver,
                DSBCG_F32,
                1,
                &x.wrapping_byte_add(64).cast_const(),
                &1.0
            ));
            let status = c!(dsbcg_solve(host.solver, 1, &b.cast_const(), 1, &0.1, &1e-9, &x));
            assert!(
                status == DSBCG_ERROR_OVERLAP && last_error().contains("x[0] overlaps modes[0]")
            );
        }
    }
}

#[test]
fn a_mode_below_the_interval_is_reported() {
    let (a, b) = problem();
    let host = Host::new(&a, false);
    with_modes(&host, &a.modes(MODES), false);
    assert_eq!(c!(dsbcg_solver_set_interval(host.solver, 1e-4, 2.0)), DSBCG_OK);
    host.solve(&b, &SHIFTS, 1e-9).expect(DSBCG_OUTSIDE_INTERVAL, "values of the low modes");
}

#[test]
fn a_source_within_rounded_modes_is_solved_although_its_run_takes_no_step() {
    const ORDER: usize = 200;
    let angle = |k: usize| std::f64::consts::PI * (k + 1) as f64 / (ORDER + 1) as f64;
    let mode =
        |k| Vector::from_fn(ORDER, |i, _| (angle(k) * (i + 1) as f64).sin().into()).normalize();
    let values: Vec<f64> = (0..10).map(|k| 2.01 - 2.0 * angle(k).cos()).collect();
    let host = Host::with(Shape::packed(ORDER, false), |x| {
        let at = |i: usize| x.get(i).copied().unwrap_or_default();
        Vector::from_fn(ORDER, |i, _| 2.01 * x[i] - at(i.wrapping_sub(1)) - at(i + 1))
    });
    let modes: Vec<Vector> = (0..10).map(|k| to_single(&mode(k))).collect();
    assert_eq!(host.set_modes(&modes, &values, Host::MIXED).0, DSBCG_OK);
    for tolerance in [1e-6, 1e-7, 1e-10] {
        let x = host.solve(&[mode(0)], &[0.0, 0.1], tolerance).ok().x;
        for (x, shift) in x.iter().zip([0.0, 0.1]) {
            assert!(distance(x, &mode(0).unscale(values[0] + shift)) <= 1.01 * tolerance);
        }
    }
}
