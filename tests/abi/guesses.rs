//! Solves that start from the caller's x.

use super::support::*;

const N: usize = 500;
const SHIFTS: [f64; 3] = [0.0, 0.02, 0.5];

fn problem() -> (Hermitian, Vec<Vector>) {
    (Hermitian::even(N, 0.01, 4.0), Random(1).vectors(N, 3))
}

/// The applications of a solve to 1e-10, whose residuals it checks.
fn cost(host: &Host, b: &[Vector], shifts: &[f64], guesses: &[Vector]) -> u64 {
    let outcome = host.solve_from(b, shifts, 1e-10, guesses).ok();
    assert!(outcome.residuals(&problem().0, shifts).iter().all(|&residual| residual <= 1e-10));
    host.applications()
}

#[test]
fn a_good_guess_saves_applications_and_a_bad_one_costs_only_its_check() {
    let (a, b) = problem();
    for shifts in [&SHIFTS[..1], &SHIFTS] {
        let (host, systems) = (Host::new(&a, false), (3 * shifts.len()) as u64);
        host.set(dsbcg_solver_set_block_width, 3);
        let [rough, near, exact] =
            [1e-2, 1e-8, 1e-10].map(|to| host.must_solve(&a, &b, shifts, to).x);
        let from_zero = host.applications();
        host.set(dsbcg_solver_set_initial_guess, 1);
        assert!(cost(&host, &b, shifts, &exact) <= systems + if Host::MIXED { 5 } else { 2 });
        assert!(2 * cost(&host, &b, shifts, &near) < from_zero);
        let far: Vec<Vector> = exact.iter().map(|x| x.scale(1e9)).collect();
        for guesses in [rough, far, vec![Vector::zeros(N); exact.len()]] {
            assert!(cost(&host, &b, shifts, &guesses) <= from_zero + from_zero / 20 + 2 * systems);
        }
    }
}

#[test]
fn each_column_takes_its_own_guess_and_a_zero_source_none() {
    let (a, mut b) = problem();
    let host = Host::new(&a, false);
    let mut guesses = host.must_solve(&a, &b, &[0.0], 1e-11).x;
    (b[1], guesses[2]) = (Vector::zeros(N), guesses[2].scale(-1e12));
    host.set(dsbcg_solver_set_initial_guess, 1).set(dsbcg_solver_set_block_width, 2);
    cost(&host, &b, &[0.0], &guesses);
    assert!(host.system(0, 0).0 == 0 && host.system(0, 2).0 > 50);
}

#[test]
fn a_guess_that_is_not_finite_is_refused_and_all_guesses_are_kept() {
    let (a, b) = problem();
    let (host, mut guesses) = (Host::new(&a, false), b.clone());
    guesses[2][7].re = f64::INFINITY;
    host.set(dsbcg_solver_set_initial_guess, 1).set(dsbcg_solver_set_block_width, 1);
    let outcome =
        host.solve_from(&b, &[0.0], 1e-8, &guesses).expect(DSBCG_ERROR_NOT_FINITE, "x[2]");
    assert!(outcome.x == guesses);
}
