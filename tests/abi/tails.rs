//! The parts of a solution that lie far below its rounding, against the known propagator on a ring.

use super::support::*;
use std::f64::consts::TAU;

const RING: usize = 192;

fn heavy_ring() -> Host {
    Host::with(Shape::packed(RING, false), |x| {
        Vector::from_fn(RING, |i, _| x[i] * 3.0 - x[(i + 1) % RING] - x[(i + RING - 1) % RING])
    })
}

fn propagator(distance: i32) -> f64 {
    (0.5 * (3.0 - 5f64.sqrt())).powi(distance) / 5f64.sqrt()
}

/// For a point source at `origin`, to both sides.
#[track_caller]
fn check_tail(x: &Vector, origin: usize) {
    for distance in 0..=55 {
        for site in [origin + distance, origin + RING - distance] {
            let (found, exact) = (x[site % RING], propagator(distance as i32));
            assert!((found / exact - 1.0).norm() < 1e-5, "{found:e} for {exact:e}");
        }
    }
}

#[test]
fn iterating_past_rounding_gives_the_far_tail_of_a_heavy_propagator() {
    let host = heavy_ring();
    // The second source sits on the tail of the first.
    let b = [unit_vector(RING, 0), unit_vector(RING, 60)];
    let check_tails = |outcome: Outcome| {
        let exact = propagator(60);
        let x = outcome.expect(DSBCG_TOLERANCE_NOT_REACHED, "").x;
        assert_eq!(host.shortfalls(), DSBCG_SHORTFALL_ROUNDING);
        for tail in [x[0][60], x[1][0]] {
            assert!((tail / exact - 1.0).norm() < 1e-6, "{tail:e} for {exact:e}");
        }
    };
    let without_tails = host.solve(&b, &[0.0], 1e-30).x;
    host.set(dsbcg_solver_set_iterate_past_rounding, 1).set(dsbcg_solver_set_block_width, 2);
    check_tails(host.solve(&b, &[0.0], 1e-30));
    check_tails(host.solve_each(&b, &[0.0, -0.1], &[0.0, 1e-30]));
    check_tails(host.apply(&Rational::new(0.0, &[1.0], &[0.0], 1.0, 5.0).unwrap(), &b, 1e-30));
    host.set(dsbcg_solver_set_max_iterations, 70);
    check_tails(host.solve(&b, &[0.0], 1e-40));
    host.set(dsbcg_solver_set_max_iterations, 1000).set(dsbcg_solver_set_initial_guess, 1);
    check_tails(host.solve_from(&b, &[0.0], 1e-30, &[Vector::zeros(RING), Vector::zeros(RING)]));
    let rough: Vec<Vector> = without_tails
        .iter()
        .map(|x| x.map(|z| if z.norm() > 1e-10 { z } else { 0.0.into() }))
        .collect();
    let x = host.solve_from(&b[..1], &[0.0], 1e-30, &rough[..1]).x;
    assert!((x[0][60] / propagator(60) - 1.0).norm() < 1e-3, "{:e}", x[0][60]);
}

#[test]
fn sources_that_lie_close_together_keep_their_tails() {
    let (host, origins) = (heavy_ring(), [0, 5, 40]);
    host.set(dsbcg_solver_set_iterate_past_rounding, 1).set(dsbcg_solver_set_block_width, 3);
    let x = host.solve(&origins.map(|origin| unit_vector(RING, origin)), &[0.0], 1e-30).x;
    x.iter().zip(origins).for_each(|(x, origin)| check_tail(x, origin));
}

#[test]
fn low_modes_do_not_bury_a_tail() {
    let (host, momenta) = (heavy_ring(), [-1.0, 0.0, 1.0].map(|k| k * TAU / RING as f64));
    let wave = |p| Vector::from_fn(RING, |i, _| Complex64::cis(p * i as f64)).normalize();
    host.set_modes(&momenta.map(wave), &momenta.map(|p| 3.0 - 2.0 * p.cos()), false);
    host.set(dsbcg_solver_set_iterate_past_rounding, 1);
    check_tail(&host.solve(&[unit_vector(RING, 0)], &[0.0], 1e-30).x[0], 0);
}

#[test]
fn a_guess_that_is_exact_to_rounding_still_gets_its_tail() {
    let (host, b) = (heavy_ring(), [unit_vector(RING, 0)]);
    host.set(dsbcg_solver_set_iterate_past_rounding, 1).set(dsbcg_solver_set_initial_guess, 1);
    // Each solve goes on from the last. What it adds is too small to show in the true residual.
    let mut x = vec![Vector::zeros(RING)];
    for digits in (16..=36).step_by(2) {
        x = host.solve_from(&b, &[0.0], 10f64.powi(-digits), &x).x;
        let distance = 2 * digits - 4;
        let (found, exact) = (x[0][distance as usize], propagator(distance));
        assert!((found / exact - 1.0).norm() < 0.1, "{found:e} for {exact:e} at 1e-{digits}");
    }
}

/// Two legs of `LENGTH` sites with random phases, so that two sources can lie on one time slice.
const LENGTH: usize = 260;
const MASSES: [f64; 4] = [0.01, 0.5, 3.0, 40.0];

/// The hopping term of site i to site i + 2, and along a rung to i ^ 1.
fn ladder() -> impl Fn(&Vector) -> Vector {
    let mut random = Random(1);
    let links: Vec<_> = (0..LENGTH).map(|_| Complex64::cis(TAU * random.unit())).collect();
    move |x| {
        Vector::from_fn(2 * LENGTH, |i, _| {
            let ahead = x.get(i + 2).map_or(0.0.into(), |x| links[i / 2] * x);
            let behind = i.checked_sub(2).map_or(0.0.into(), |j| links[j / 2].conj() * x[j]);
            x[i] * 2.3 - ahead - behind - x[i ^ 1] * 0.3
        })
    }
}

/// By shift and source. Elimination without pivoting is accurate site by site on such a matrix.
fn dense_ladder_solutions(b: &[Vector]) -> Vec<Vector> {
    let (apply, n) = (ladder(), 2 * LENGTH);
    let solutions = MASSES.iter().flat_map(|&shift| {
        let column = |i| apply(&unit_vector(n, i)) + unit_vector(n, i).scale(shift);
        let matrix = nalgebra::DMatrix::from_columns(&(0..n).map(column).collect::<Vec<_>>());
        let factor = matrix.cholesky().unwrap();
        b.iter().map(move |b| factor.solve(b))
    });
    solutions.collect()
}

/// The largest relative error of a time slice whose norm is above `floor`, and how many are.
fn worst_slice(x: &Vector, exact: &Vector, floor: f64) -> (f64, usize) {
    let slice = |x: &Vector, t: usize| x.rows(2 * t, 2).into_owned();
    let slices = (0..LENGTH).filter(|&t| slice(exact, t).norm() > floor);
    let errors = slices.map(|t| distance(&slice(x, t), &slice(exact, t)));
    errors.fold((0.0, 0), |(worst, count), error| (error.max(worst), count + 1))
}

#[test]
fn a_shift_without_a_tolerance_gets_its_far_tail() {
    let at = |site| unit_vector(2 * LENGTH, site);
    let b = [at(0), at(0).scale(0.3) + at(1), at(81)];
    let exact = dense_ladder_solutions(&b);
    // The sources, whether they are kept apart, and whether the solve is checked.
    for (count, apart, checks) in [(1, 0, 1), (1, 0, 0), (2, 0, 1), (3, 1, 1)] {
        for (single, tolerance) in [(false, 1e-5), (false, 1e-8), (true, 1e-4)] {
            let host = Host::with(Shape::packed(2 * LENGTH, single), ladder());
            host.set(dsbcg_solver_set_block_width, count)
                .set(dsbcg_solver_set_separate_sources, apart)
                .set(dsbcg_solver_set_residual_check, checks)
                .set(dsbcg_solver_set_iterate_past_rounding, checks);
            let x = host.solve_each(&b[..count], &MASSES, &[tolerance, 0.0, 0.0, 0.0]).ok().x;
            let is_mixed = host.count(DSBCG_COUNT_SINGLE_APPLICATIONS) > 20;
            assert_eq!(is_mixed, Host::MIXED && !single);
            // A Krylov space reaches one slice further in each step, and the lightest takes 80 or more.
            let floors = if single { [1e-15, 1e-33, 1e-33] } else { [1e-15, 1e-45, 1e-100] };
            for (k, x) in x.iter().enumerate().skip(count) {
                let (shift, source) = (k / count, k % count);
                let (error, slices) = worst_slice(x, &exact[3 * shift + source], floors[shift - 1]);
                let limit = if single || is_mixed { 3e-5 } else { 1e-11 };
                assert!(
                    error < limit && slices > 15,
                    "{count} sources to {tolerance:e}, shift {shift}, source {source}: {error:e}"
                );
            }
        }
    }
}

#[test]
fn a_shift_without_a_tolerance_retires_at_rounding_if_asked_to() {
    let (a, b) = (Hermitian::ramp(), Random(1).vectors(1000, 1));
    let host = Host::new(&a, false);
    for past_rounding in [0, 1] {
        host.set(dsbcg_solver_set_iterate_past_rounding, past_rounding);
        let [to_the_end, retired] = [0, 1].map(|retires| {
            host.set(dsbcg_solver_set_retire_at_rounding, retires);
            let outcome = host.must_solve_each(&a, &b, &[0.0, 2.0], &[1e-8, 0.0]);
            let limit = if Host::MIXED { 1e-8 } else { 1e-14 };
            assert!(outcome.residuals(&a, &[0.0, 2.0])[1] < limit);
            host.system(1, 0).0
        });
        assert!(to_the_end > 150 && retired < 40, "{to_the_end} and {retired} iterations");
    }
}
