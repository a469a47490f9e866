//! Mixed precision never costs much more than double, by count, on operators that round as real ones do.

use crate::support::*;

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

/// The cost of a solve in mixed precision, and of the same in double.
fn costs(
    spectrum: &[f64],
    noise: Noise,
    b: &[Vector],
    shifts: &[f64],
    tolerance: f64,
) -> (f64, f64) {
    let exact = |spectrum: Vec<f64>| move |x: &Vector| in_modes(&spectrum, x, |z| z);
    let double = Host::with(Shape::packed(N, false), exact(spectrum.to_vec()));
    let mixed = HostWith::<true, false>::with(Shape::packed(N, false), exact(spectrum.to_vec()));
    mixed.state.single_operator.replace(Some(Box::new(in_single(spectrum, noise))));
    double.set(dsbcg_solver_set_block_width, b.len()).set(dsbcg_solver_set_threads, 1);
    mixed.set(dsbcg_solver_set_block_width, b.len()).set(dsbcg_solver_set_threads, 1);
    double.solve(b, shifts, tolerance).ok();
    for (k, x) in mixed.solve(b, shifts, tolerance).ok().x.iter().enumerate() {
        let image = in_modes(spectrum, x, |z| z) + x.scale(shifts[k / b.len()]);
        assert!(distance(&image, &b[k % b.len()]) <= tolerance);
    }
    (mixed.cost(), double.cost())
}

#[test]
fn no_drawn_problem_costs_more_than_in_double() {
    let cases = std::env::var("PROPTEST_CASES").map_or(100, |cases| cases.parse().unwrap());
    let (mut ratios, mut losses) = (Vec::new(), Vec::new());
    for seed in 0..cases {
        let mut random = Random(seed);
        let spectrum = spectrum(&mut random);
        let noise = [Noise::ThroughOperator, Noise::ThroughRoot, Noise::White][random.below(3)];
        let width = [1, 1, 1, 2, 4][random.below(5)];
        let b = random.vectors(N, width);
        let mut shifts: Vec<f64> =
            (0..random.below(8)).map(|_| random.between(1e-6, 1.0)).collect();
        shifts.push(0.0);
        // No tighter than double precision reaches with ease.
        let tolerance = random.between(1e-12, 1e-3).max(1e-15 / spectrum[0]);
        let (mixed, double) = costs(&spectrum, noise, &b, &shifts, tolerance);
        ratios.push(mixed / double);
        if mixed > 1.05 * double + FIXED_COST {
            losses.push(format!("seed {seed}, {noise:?}, {tolerance:.0e}: {mixed} for {double}"));
        }
    }
    let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
    println!("mixed precision costs {mean:.3} of double on average");
    assert!(losses.is_empty() && mean < 0.85, "{losses:#?}");
}
