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
