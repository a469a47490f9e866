//! What low modes save, by count, on spectra like those of light staggered quarks.

use crate::support::*;

const MASS: f64 = 1.0 / 40.0;
/// The squares of four masses in the ratios 1 : 3 : 5 : 7.
const SHIFTS: [f64; 4] = [MASS * MASS, 9.0 * MASS * MASS, 25.0 * MASS * MASS, 49.0 * MASS * MASS];

/// The applications of plain CG to 1e-8 on one mass after the other, each from the modes' guess.
fn mass_by_mass(
    a: &Hermitian,
    (modes, values): &(Vec<Vector>, Vec<f64>),
    b: &Vector,
    shifts: &[f64],
) -> f64 {
    let mut applications = 0.0;
    for &shift in shifts {
        let apply = |x: &Vector| a.apply(x) + x.scale(shift);
        let parts = modes.iter().zip(values).map(|(u, value)| u * (u.dotc(b) / (value + shift)));
        let mut r = b - apply(&parts.sum());
        let (mut p, mut square) = (r.clone(), r.norm_squared());
        // The guess's residual, and the solution's.
        applications += 2.0;
        while square > 1e-16 * b.norm_squared() {
            let image = apply(&p);
            r -= image.scale(square / p.dotc(&image).re);
            p = &r + p.scale(r.norm_squared() / square);
            (square, applications) = (r.norm_squared(), applications + 1.0);
        }
    }
    applications
}

fn cost(a: &Hermitian, modes: Option<&(Vec<Vector>, Vec<f64>)>, b: &Vector, shifts: &[f64]) -> f64 {
    let host = Host::new(a, false);
    if let Some((modes, values)) = modes {
        assert_eq!(host.set_modes(modes, values, false).0, DSBCG_OK);
    }
    host.must_solve(a, std::slice::from_ref(b), shifts, 1e-8);
    host.cost()
}

#[test]
#[ignore = "slow"]
fn slow_many_modes_save_most_applications_even_if_rounded_to_single_precision() {
    const N: usize = 40000;
    let a = Hermitian::new(Hermitian::banks_casher(N, 128.0, MASS), &mut Random(1));
    let (b, shifts) = (Random(2).vector(N), SHIFTS);
    let without = cost(&a, None, &b, &shifts);
    let mut modes = a.modes(1280);
    let exact = cost(&a, Some(&modes), &b, &shifts) / without;
    // These modes are nearly unit vectors, which round too kindly. A lattice's get noise in every element.
    let mut random = Random(3);
    modes.0.iter_mut().for_each(|u| *u += random.vector(N).normalize().scale(3e-8));
    let rounded = cost(&a, Some(&modes), &b, &shifts) / without;
    println!(
        "of {without} applications: {exact:.3} with exact modes, {rounded:.3} with rounded ones"
    );
    assert!(exact <= 0.14 && rounded <= 0.2);
}

#[test]
#[ignore = "slow"]
fn slow_inexact_modes_cost_little_more_than_deflated_cg_or_than_none() {
    const N: usize = 3000;
    let a = Hermitian::new(Hermitian::banks_casher(N, 8.0, MASS), &mut Random(1));
    let (b, mut random) = (Random(2).vector(N), Random(3));
    let poles = Rational::power(-0.25, 1e-4, 1.0, 12).unwrap().coefficients().2;
    for (count, shifts) in [(80, &SHIFTS[..]), (80, &SHIFTS[..1]), (80, &poles), (4, &poles)] {
        let without = cost(&a, None, &b, shifts);
        for (residual, on_next_modes) in
            [1e-14, 1e-10, 1e-8, 1e-6, 1e-4].into_iter().flat_map(|r| [(r, true), (r, false)])
        {
            let mut modes = a.modes(count);
            for k in 0..count {
                // An eigensolver errs on the next modes up, and compression on all.
                let weights = |x: f64| {
                    f64::from(
                        x > a.spectrum[count - 1] && (!on_next_modes || x < a.spectrum[2 * count]),
                    )
                };
                let error = a.function(weights, &random.vector(N));
                let size = residual / (a.apply(&error) - error.scale(modes.1[k])).norm();
                let mut mode = &modes.0[k] + error.scale(size);
                modes.0[..k].iter().for_each(|other| mode -= other * other.dotc(&mode));
                modes.0[k] = mode.normalize();
                modes.1[k] = modes.0[k].dotc(&a.apply(&modes.0[k])).re;
            }
            let (ours, theirs) =
                (cost(&a, Some(&modes), &b, shifts), mass_by_mass(&a, &modes, &b, shifts));
            let case = format!(
                "{count} modes, {} shifts, {residual:e}, {on_next_modes}: {ours}, {theirs} mass by mass, {without} without",
                shifts.len()
            );
            // Rough modes are dropped even where they would gain a fifth, since they may have missed eigenvalues.
            let margin = if residual > 1e-8 { 1.25 } else { 1.2 };
            assert!(ours <= margin * theirs && ours <= 1.15 * without, "{case}");
        }
    }
}

#[test]
fn modes_do_not_cost_a_block_its_own_gain_at_a_tight_tolerance() {
    const N: usize = 1500;
    let evenly_spaced = (0..N).map(|k| (k as f64 / N as f64).powi(2));
    let a = Hermitian::new(evenly_spaced.collect(), &mut Random(1));
    let b = Random(2).vectors(N, 6);
    let applications = |count: usize| {
        let (host, (modes, values)) = (Host::new(&a, false), a.modes(count));
        assert_eq!(host.set_modes(&modes, &values, false).0, DSBCG_OK);
        host.set(dsbcg_solver_set_block_width, b.len()).must_solve(&a, &b, &[1e-4], 1e-11);
        host.count(DSBCG_COUNT_APPLICATIONS) as f64
    };
    let without = applications(0);
    for count in [30, 40, 50, 60] {
        let ratio = applications(count) / without;
        println!("{count} modes: {ratio:.2}");
        assert!(ratio <= 1.1, "{count} modes take {ratio} of the applications without any");
    }
}
