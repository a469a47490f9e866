//! Mixed precision never costs much more than double, by count, on operators that round as real ones do.

use crate::support::*;
use std::ops::Range;

const N: usize = 1024;
/// Comparing the two operators, and a second check for one or two of the shifts.
const FIXED_COST: f64 = 5.0;

/// What the rounding of the single-precision operator looks like.
#[derive(Clone, Copy, Debug)]
enum Noise {
    /// It passes through the operator, as in one that is diagonal after a Fourier transform.
    ThroughOperator,
    /// It passes through the root, as in M†M.
    ThroughRoot,
    /// It is white, as where large terms of a stencil cancel.
    White,
}

const NOISES: [Noise; 3] = [Noise::ThroughOperator, Noise::ThroughRoot, Noise::White];

/// The orthogonal Walsh–Hadamard transform, which spreads each mode over all elements.
fn transform(mut x: Vector, round: fn(Complex64) -> Complex64) -> Vector {
    for half in (0..N.ilog2()).map(|level| 1 << level) {
        for pair in x.as_mut_slice().chunks_mut(2 * half) {
            let (left, right) = pair.split_at_mut(half);
            left.iter_mut()
                .zip(right)
                .for_each(|(a, b)| (*a, *b) = (round(*a + *b), round(*a - *b)));
        }
    }
    x.unscale((N as f64).sqrt())
}

fn in_modes(values: &[f64], x: &Vector, round: fn(Complex64) -> Complex64) -> Vector {
    let mut modes = transform(x.clone(), round);
    modes.iter_mut().zip(values).for_each(|(mode, value)| *mode = round(*mode * value));
    transform(modes, round)
}

fn in_single(spectrum: &[f64], noise: Noise) -> impl Fn(&Vector) -> Vector + use<> {
    let power = if let Noise::ThroughRoot = noise { 0.5 } else { 1.0 };
    let mut values: Vec<f64> = spectrum.iter().map(|x| x.powf(power)).collect();
    let middle = if let Noise::ThroughOperator = noise { 0.0 } else { 0.5 * values[N - 1] };
    values.iter_mut().for_each(|value| *value -= middle);
    move |x| {
        let once =
            |x: &Vector| to_single(&(in_modes(&values, x, rounded_to_single) + x.scale(middle)));
        if let Noise::ThroughRoot = noise { once(&once(x)) } else { once(x) }
    }
}

fn spectrum(random: &mut Random) -> Vec<f64> {
    let (kind, lowest) = (random.below(3), random.between(1e-4, 0.3));
    let value = |i: usize| {
        let t = i as f64 / (N - 1) as f64;
        [lowest + t.powf(1.4), lowest + t * t, lowest.powf(1.0 - t)][kind]
    };
    let mut values: Vec<f64> = (0..N).map(value).collect();
    if random.below(3) > 0 {
        let scale = (lowest * random.between(1e-4, 0.1)).max(1e-6);
        (0..1 + random.below(8)).for_each(|i| values[i] = scale * (1 + 2 * i) as f64);
    }
    values
}

/// The cost of a solve in mixed precision, and of the same in double, with the low modes of these indices.
fn costs(
    spectrum: &[f64],
    modes: Range<usize>,
    noise: Noise,
    b: &[Vector],
    shifts: &[f64],
    tolerance: f64,
) -> (f64, f64) {
    let exact = |spectrum: Vec<f64>| move |x: &Vector| in_modes(&spectrum, x, |z| z);
    let double = Host::with(Shape::packed(N, false), exact(spectrum.to_vec()));
    let mixed = HostWith::<true, false>::with(Shape::packed(N, false), exact(spectrum.to_vec()));
    mixed.state.single_operator.replace(Some(Box::new(in_single(spectrum, noise))));
    double.set(dsbcg_solver_set_block_width, b.len());
    mixed.set(dsbcg_solver_set_block_width, b.len());
    // Modes keep the sources of a mixed block apart, and only the precision is to differ.
    double.set(dsbcg_solver_set_separate_sources, (!modes.is_empty()).into());
    let vectors: Vec<_> = modes.clone().map(|k| transform(unit_vector(N, k), |z| z)).collect();
    assert_eq!(double.set_modes(&vectors, &spectrum[modes.clone()], false).0, DSBCG_OK);
    assert_eq!(mixed.set_modes(&vectors, &spectrum[modes], false).0, DSBCG_OK);
    double.solve(b, shifts, tolerance).ok();
    for (k, x) in mixed.solve(b, shifts, tolerance).ok().x.iter().enumerate() {
        let image = in_modes(spectrum, x, |z| z) + x.scale(shifts[k / b.len()]);
        assert!(distance(&image, &b[k % b.len()]) <= tolerance);
    }
    (mixed.cost(), double.cost())
}

#[test]
#[ignore = "slow"]
fn slow_no_drawn_problem_costs_more_than_in_double() {
    let cases = std::env::var("PROPTEST_CASES").map_or(100, |cases| cases.parse().unwrap());
    let (mut ratios, mut losses) = (Vec::new(), Vec::new());
    for seed in 0..cases {
        let mut random = Random(seed);
        let spectrum = spectrum(&mut random);
        let noise = NOISES[random.below(3)];
        let width = [1, 1, 1, 2, 4][random.below(5)];
        let b = random.vectors(N, width);
        let mut shifts: Vec<f64> =
            (0..random.below(8)).map(|_| random.between(1e-6, 1.0)).collect();
        shifts.push(0.0);
        // No tighter than double precision reaches with ease.
        let tolerance = random.between(1e-12, 1e-3).max(1e-15 / spectrum[0]);
        let (mixed, double) = costs(&spectrum, 0..0, noise, &b, &shifts, tolerance);
        ratios.push(mixed / double);
        if mixed > 1.05 * double + FIXED_COST {
            losses.push(format!("seed {seed}, {noise:?}, {tolerance:.0e}: {mixed} for {double}"));
        }
    }
    let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
    println!("mixed precision costs {mean:.3} of double on average");
    assert!(losses.is_empty() && mean < 0.85, "{losses:#?}");
}

#[test]
fn one_shift_runs_mostly_in_single_if_the_shift_or_low_modes_bound_the_condition() {
    let spectrum = Hermitian::banks_casher(N, 1.0, 0.003);
    let mut b = Random(1).vectors(N, 4);
    // Its Krylov space ends early, and the others go on without it.
    b[1] = transform(unit_vector(N, 500) + unit_vector(N, 600), |z| z);
    // Rounding would bring the modes back, so with them a tight tolerance takes more steps in double.
    for (modes, width, shift, limits) in
        [(0, 1, 1e-3, [0.53, 0.53]), (40, 1, 0.0, [0.63, 0.75]), (40, 4, 0.0, [0.63, 0.75])]
    {
        for (tolerance, most) in [1e-8, 1e-11].into_iter().zip(limits) {
            for noise in NOISES {
                let (mixed, double) =
                    costs(&spectrum, 0..modes, noise, &b[..width], &[shift], tolerance);
                assert!(
                    mixed <= most * double,
                    "{noise:?}, {tolerance:e}, {modes} modes, width {width}: {mixed} for {double}"
                );
            }
        }
    }
}

#[test]
fn one_shift_costs_no_more_than_in_double_if_it_is_huge_or_the_modes_miss_the_lowest() {
    let mut spectrum = Hermitian::banks_casher(N, 1.0, 0.003);
    spectrum[..2].copy_from_slice(&[1e-6, 3e-6]);
    let b = Random(1).vectors(N, 1);
    for noise in NOISES {
        let huge = [1.0, 1e3, 1e6, 1e9, 1e20, 1e40, 1e100].map(|shift| (0..0, shift));
        for (modes, shift) in huge.into_iter().chain([(2..40, 0.0)]) {
            let (mixed, double) = costs(&spectrum, modes, noise, &b, &[shift], 1e-9);
            assert!(
                mixed <= 1.05 * double + FIXED_COST,
                "{noise:?}, {shift:e}: {mixed} for {double}"
            );
        }
    }
}
