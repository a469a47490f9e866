//! The kernels at the register widths of every instruction set, against plain loops. The plain
//! registers stand in for those that this CPU lacks, so all but their intrinsics is tested.

use super::program::Compiled;
use super::vector::{Plain, Real, Vector};
use super::*;
use num_complex::Complex64;

const ELEMENTS: usize = 2 * TILE_MULTIPLE + 237;

fn value(seed: usize) -> Complex64 {
    // Small integers keep every product and sum exact, in any order and precision.
    Complex64::new((seed * 7 % 11) as f64 - 5.0, (seed * 5 % 13) as f64 - 6.0)
}

/// The coefficients. The triangles are in the rows of the inputs that are overwritten.
#[derive(Clone, Copy, PartialEq, Debug)]
enum Kind {
    Real,
    Full,
    Upper,
    Lower,
    /// A column needs no input but one that another column overwrites.
    Reversal,
    /// An overwritten input is only scaled, by a real factor in all but the first column.
    Diagonal,
}

fn coefficient(kind: Kind, width: usize, row: usize, column: usize) -> Complex64 {
    let full = value(2 * width * column + row);
    match (kind, row.checked_sub(width)) {
        (Kind::Real, _) => full.re.into(),
        (Kind::Upper, Some(own)) if own > column => Complex64::ZERO,
        (Kind::Lower, Some(own)) if own < column => Complex64::ZERO,
        (Kind::Reversal, own) if own != Some(width - 1 - column) => Complex64::ZERO,
        (Kind::Diagonal, Some(own)) if own != column => Complex64::ZERO,
        (Kind::Diagonal, Some(1..)) => full.re.into(),
        _ => full,
    }
}

struct Fields<T> {
    /// Their values at the start.
    columns: Vec<Vec<Complex64>>,
    stored: Vec<Vec<T>>,
    addresses: Vec<Address>,
}

impl<T: Real> Fields<T> {
    fn new(count: usize) -> Self {
        let columns: Vec<Vec<Complex64>> = (0..count)
            .map(|k| (0..ELEMENTS).map(|i| value(i * (k + 1) + i / 9)).collect())
            .collect();
        let store = |column: &Vec<Complex64>| {
            column.iter().flat_map(|x| [x.re, x.im].map(T::narrow)).collect()
        };
        let mut stored: Vec<Vec<T>> = columns.iter().map(store).collect();
        let addresses = stored.iter_mut().map(|field| field.as_mut_ptr().cast()).collect();
        Self { columns, stored, addresses }
    }
}

fn widened<T: Real>(field: &[T]) -> Vec<Complex64> {
    field.chunks(2).map(|pair| Complex64::new(pair[0].widen(), pair[1].widen())).collect()
}

/// The sums of a job on `Fields`.
fn run<V: Vector>(job: &Job) -> Vec<f64> {
    let runs = vec![SiteRun { sites: 0..ELEMENTS, preceding: 0 }];
    let geometry = Geometry { runs, complex_per_site: 1, site_stride: 2, split_run: 1 };
    let program = Compiled::<V>::boxed(job, &geometry);
    let (mut scratch, mut sums) = (Scratch::default(), vec![0.0; job.sums()]);
    scratch.fit(&*program).unwrap();
    // SAFETY: the fields have the geometry, and the scratch was fitted.
    unsafe { program.run(0..ELEMENTS, &mut scratch, &mut sums) };
    sums
}

fn check<V: Vector>(width: usize, kind: Kind) {
    let Fields { columns, stored, addresses } = Fields::<V::Real>::new(2 * width);
    let coefficients: Vec<Complex64> = (0..2 * width * width)
        .map(|k| coefficient(kind, width, k % (2 * width), k / (2 * width)))
        .collect();
    let (left, right) = addresses.split_at(width);
    let targets =
        right.iter().enumerate().map(|(j, &address)| Target { address, add: j % 2 == 1 }).collect();
    let shapes = if kind == Kind::Real {
        vec![Shape::RealDiagonal]
    } else {
        vec![Shape::General, Shape::Hermitian, Shape::RealDiagonal]
    };
    let mut job = Job {
        updates: vec![Combination {
            inputs: addresses.clone(),
            coefficients: coefficients.as_slice().into(),
            targets,
        }],
        products: shapes
            .iter()
            .map(|&shape| InnerProducts {
                shape,
                left: left.to_vec(),
                right: right.to_vec(),
                left_before: false,
            })
            .collect(),
    };
    // The old outputs with their new selves, with inputs, and with other new outputs.
    let reversed: Vec<Address> = right.iter().rev().copied().collect();
    job.products.extend([right, left, &reversed].map(|with| InnerProducts {
        shape: Shape::RealDiagonal,
        left: right.to_vec(),
        right: with.to_vec(),
        left_before: true,
    }));
    job.products.push(InnerProducts {
        shape: Shape::Hermitian,
        left: right.to_vec(),
        right: right.to_vec(),
        left_before: false,
    });
    let sums = run::<V>(&job);

    let output = |j: usize| -> Vec<Complex64> {
        let combined = |i: usize| {
            (0..2 * width)
                .map(|k| columns[k][i] * coefficients[j * 2 * width + k])
                .sum::<Complex64>()
        };
        (0..ELEMENTS).map(|i| combined(i) + columns[width + j][i] * (j % 2) as f64).collect()
    };
    for j in 0..width {
        let expected = output(j);
        assert!(widened(&stored[width + j]) == expected, "column {j} of {width}, {kind:?}");
        let mut first = 0;
        for shape in &shapes {
            for (i, column) in columns[..width].iter().enumerate() {
                let product: Complex64 =
                    column.iter().zip(&expected).map(|(a, b)| a.conj() * b).sum();
                let at = first + shape.position(width, i, j);
                if *shape == Shape::General || (*shape == Shape::Hermitian && i < j) {
                    assert_eq!(Complex64::new(sums[at], sums[at + 1]), product);
                } else if i == j {
                    assert_eq!(sums[at], product.re);
                }
            }
            first += shape.reals(width, width);
        }
        for with in [&expected, &columns[j], &output(width - 1 - j)] {
            let with_old = columns[width + j].iter().zip(with).map(|(a, b)| (a.conj() * b).re);
            assert_eq!(sums[first + j], with_old.sum::<f64>());
            first += width;
        }
        for i in 0..=j {
            let product: Complex64 =
                output(i).iter().zip(&expected).map(|(a, b)| a.conj() * b).sum();
            let at = first + Shape::Hermitian.position(width, i, j);
            assert_eq!(Complex64::new(sums[at], if i < j { sums[at + 1] } else { 0.0 }), product);
        }
    }
}

#[test]
fn every_register_width_matches_plain_loops() {
    let real = [1, 2, 3].map(|width| (width, Kind::Real));
    let full = [1, 2, 3, 4, 5, 6, 7, 8, 12].map(|width| (width, Kind::Full));
    let sparse = [Kind::Upper, Kind::Lower, Kind::Reversal, Kind::Diagonal];
    let sparse = sparse.map(|kind| [4, 11, 18].map(|width| (width, kind)));
    for (width, kind) in real.into_iter().chain(full).chain(sparse.into_iter().flatten()) {
        check::<Plain<f64, 2>>(width, kind);
        check::<Plain<f64, 4>>(width, kind);
        check::<Plain<f64, 8>>(width, kind);
        check::<Plain<f32, 4>>(width, kind);
        check::<Plain<f32, 8>>(width, kind);
        check::<Plain<f32, 16>>(width, kind);
    }
}

/// The deferred update of a sum: y takes a window and every P, then each P the window and itself.
fn check_shared_window<V: Vector>(width: usize, poles: usize) {
    let window = 5 * width;
    let y = window + poles * width;
    let Fields { columns, stored, addresses } = Fields::<V::Real>::new(y + width);
    let mut updates = vec![((0..y).collect::<Vec<_>>(), y..y + width)];
    let directions = (window..y).step_by(width).map(|first| first..first + width);
    updates.extend(directions.map(|own| ((0..window).chain(own.clone()).collect(), own)));
    let factor = |input: usize, target: usize| value(31 * target + input);
    let combination = |(inputs, targets): &(Vec<usize>, std::ops::Range<usize>)| Combination {
        inputs: inputs.iter().map(|&k| addresses[k]).collect(),
        coefficients: targets
            .clone()
            .flat_map(|j| inputs.iter().map(move |&k| factor(k, j)))
            .collect(),
        targets: targets.clone().map(|j| Target { address: addresses[j], add: j >= y }).collect(),
    };
    run::<V>(&Job { updates: updates.iter().map(combination).collect(), products: Vec::new() });

    for (inputs, targets) in updates {
        for j in targets {
            let element = |i: usize| {
                let old = if j >= y { columns[j][i] } else { Complex64::ZERO };
                inputs.iter().fold(old, |sum, &k| sum + columns[k][i] * factor(k, j))
            };
            let expected: Vec<Complex64> = (0..ELEMENTS).map(element).collect();
            assert!(widened(&stored[j]) == expected, "field {j}, {poles} poles of width {width}");
        }
    }
}

#[test]
fn updates_that_share_a_window_match_plain_loops() {
    for (width, poles) in [(1, 9), (2, 1), (2, 5), (3, 4), (4, 1), (4, 6), (5, 2), (12, 9)] {
        check_shared_window::<Plain<f64, 4>>(width, poles);
        check_shared_window::<Plain<f64, 8>>(width, poles);
        check_shared_window::<Plain<f32, 16>>(width, poles);
    }
}
