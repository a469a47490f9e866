//! One application checks all shifts, and lets no more through than a check of each.

use super::support::*;

const N: usize = 1200;
const SHIFTS: [f64; 9] = [0.16, 0.1601, 0.2, 0.3, 0.6, 1.5, 4.0, 20.0, 300.0];

fn operator() -> Hermitian {
    Hermitian::even(N, 0.01, 5.0)
}

#[test]
fn it_takes_one_application_for_each_source_and_reports_upper_bounds() {
    let a = operator();
    for (width, tolerance) in [(1, 1e-4), (1, 1e-11), (3, 1e-3)] {
        let b = Random(1).vectors(N, width);
        let [apart, jointly] = [0, 1].map(|is_joint| {
            let host = Host::new(&a, false);
            host.set(dsbcg_solver_set_joint_check, is_joint)
                .set(dsbcg_solver_set_block_width, width);
            let residuals = host.must_solve(&a, &b, &SHIFTS, tolerance).residuals(&a, &SHIFTS);
            for (k, residual) in residuals.into_iter().enumerate() {
                let reported = host.system(k / width, k % width).2;
                assert!(
                    residual <= 1.001 * reported && reported <= tolerance,
                    "{k}: {residual:e}, {reported:e}"
                );
            }
            host.applications() - host.count(DSBCG_COUNT_SINGLE_APPLICATIONS)
        });
        // At a tight tolerance, the drift of single precision fills every room, and the sum may be in vain.
        let saved = if Host::MIXED && tolerance < 1e-6 { 0 } else { SHIFTS.len() as u64 };
        let width = width as u64;
        assert!(
            jointly + saved * width <= apart + width,
            "{width}, {tolerance:e}: {jointly} for {apart}"
        );
    }
}

#[test]
fn no_corrupted_application_gets_past_it() {
    let (a, mut random, mut corrected) = (operator(), Random(2), 0);
    for case in 0..150 {
        let (width, tolerance) = ([1, 1, 2][case % 3], 1e-4);
        // From well below the tolerance, so that many cases are marginal.
        let (when, size) = (8 + random.below(20) as u64, random.between(1e-5, 1e-1));
        let host = Host::corrupting(&a, false, when, size);
        host.set(dsbcg_solver_set_joint_check, 1).set(dsbcg_solver_set_block_width, width);
        let outcome = host.solve(&random.vectors(N, width), &SHIFTS, tolerance);
        let worst = outcome.residuals(&a, &SHIFTS).into_iter().fold(0.0, f64::max);
        assert!(outcome.status != DSBCG_OK || worst <= tolerance, "case {case}: {worst:e}");
        corrected +=
            usize::from(outcome.status == DSBCG_OK && host.count(DSBCG_COUNT_CORRECTIONS) > 0);
    }
    assert!((30..130).contains(&corrected), "{corrected} cases needed a correction");
}
