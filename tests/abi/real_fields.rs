//! Real symmetric operators, on fields whose complex elements are pairs of real ones.

use super::support::*;
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

/// Odd, so that the last pair is half empty.
const N: usize = 121;
const SHIFTS: [f64; 2] = [0.0, 0.1];

fn paired(reals: &DVector<f64>) -> Vector {
    Vector::from_fn(N.div_ceil(2), |k, _| {
        Complex64::new(reals[2 * k], *reals.get(2 * k + 1).unwrap_or(&0.0))
    })
}

fn unpaired(pairs: &Vector) -> DVector<f64> {
    assert_eq!(pairs[N / 2].im, 0.0);
    DVector::from_iterator(N, pairs.iter().flat_map(|z| [z.re, z.im]).take(N))
}

fn host(a: &DMatrix<f64>) -> Host {
    let a = a.clone();
    let host =
        Host::with(Shape::packed(N.div_ceil(2), false), move |x| paired(&(&a * unpaired(x))));
    host.set(dsbcg_solver_set_real, 1);
    host
}

fn problem() -> (DMatrix<f64>, Vec<Vector>) {
    let mut random = Random(1);
    let root = DMatrix::from_fn(N, N, |_, _| random.unit());
    let mut b: Vec<Vector> =
        (0..3).map(|_| paired(&DVector::from_fn(N, |_, _| random.unit()))).collect();
    b.push(&b[0] - &b[1]);
    (root.tr_mul(&root) / N as f64 + DMatrix::identity(N, N) * 0.01, b)
}

#[test]
fn solves_functions_and_low_modes_agree_with_the_dense_eigendecomposition() {
    let (a, b) = problem();
    let (host, eigen) = (host(&a), a.symmetric_eigen());
    let check = |x: &[Vector], f: &dyn Fn(f64) -> f64| {
        for (x, b) in x.iter().zip(&b) {
            let parts =
                eigen.eigenvectors.tr_mul(&unpaired(b)).component_mul(&eigen.eigenvalues.map(f));
            assert!(distance(x, &paired(&(&eigen.eigenvectors * parts))) < 1e-7);
        }
    };
    let solve = || {
        let x = host.solve(&b, &SHIFTS, 1e-11).ok().x;
        x.chunks(b.len())
            .zip(SHIFTS)
            .for_each(|(x, shift)| check(x, &|value| 1.0 / (value + shift)));
        host.applications()
    };
    let without = solve();
    let root = Rational::within(-0.5, 0.009, 2.0 * eigen.eigenvalues.max(), 1e-9).unwrap();
    check(&host.apply(&root, &b, 1e-8).ok().x, &|value| value.powf(-0.5));

    let low = (0..N).filter(|&k| eigen.eigenvalues[k] < eigen.eigenvalues.mean());
    let (modes, values): (Vec<_>, Vec<_>) =
        low.map(|k| (paired(&eigen.eigenvectors.column(k).into()), eigen.eigenvalues[k])).unzip();
    assert_eq!(host.set_modes(&modes, &values, false).0, DSBCG_OK);
    assert!(solve() < without);
    if Host::OPAQUE {
        host.check_field_operations(&b[0]).ok();
    }
}

#[test]
fn an_operator_that_is_not_symmetric_is_named() {
    let (mut a, b) = problem();
    (1..N).for_each(|k| a[(k, k - 1)] += 0.003);
    for count in [1, 3] {
        host(&a).solve(&b[..count], &SHIFTS, 1e-9).expect(DSBCG_ERROR_NOT_HERMITIAN, "Hermitian");
    }
}
