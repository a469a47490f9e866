//! The kernels against the reference back end, on fields that touch inaccessible pages, so that a
//! stray access ends the test. Plain registers stand in for the widths that an x86 CPU lacks.

use super::dispatch::InstructionSet;
use super::job::{Address, Job};
use super::program::{Compiled, Program, Scratch, TILE_MULTIPLE};
use super::term::Real;
use super::vector::Plain;
use crate::backend::fields::geometry::{Geometry, SiteRun};
use crate::backend::interface::packing::unpack;
use crate::backend::interface::reference::Reference;
use crate::backend::interface::{Backend, Field, Product, Shape, Update, Write};
use crate::precision::Precision;
use crate::small::Matrix;
use num_complex::Complex64;
use std::ops::Range;

/// A whole number of tiles, and one with a tail.
const LENGTHS: [usize; 2] = [TILE_MULTIPLE, TILE_MULTIPLE + 237];
/// A multiple of every page size.
const GUARD_BYTES: usize = 1 << 16;

/// Small integers keep every product and sum exact, in any order and precision.
fn value(seed: usize) -> Complex64 {
    Complex64::new((seed * 7 % 11) as f64 - 5.0, (seed * 5 % 13) as f64 - 6.0)
}

/// Memory that starts or ends at a page that cannot be read or written.
struct Guarded<T> {
    mapping: *mut libc::c_void,
    mapped_bytes: usize,
    data: *mut T,
}

impl<T> Guarded<T> {
    fn new(scalars: usize, at_end: bool) -> Self {
        let bytes = scalars * size_of::<T>();
        let inner = bytes.next_multiple_of(GUARD_BYTES);
        let mapped_bytes = inner + 2 * GUARD_BYTES;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new mapping, of which the middle is opened.
        unsafe {
            let mapping =
                libc::mmap(std::ptr::null_mut(), mapped_bytes, libc::PROT_NONE, flags, -1, 0);
            let open = mapping.byte_add(GUARD_BYTES);
            assert_eq!(libc::mprotect(open, inner, libc::PROT_READ | libc::PROT_WRITE), 0);
            Self {
                mapping,
                mapped_bytes,
                data: open.byte_add(if at_end { inner - bytes } else { 0 }).cast(),
            }
        }
    }
}

impl<T> Drop for Guarded<T> {
    fn drop(&mut self) {
        // SAFETY: mapped in `new`.
        unsafe { libc::munmap(self.mapping, self.mapped_bytes) };
    }
}

type Compile = Box<dyn for<'a> Fn(&Job, &'a Geometry) -> Box<dyn Program + 'a>>;

fn compilers(precision: Precision) -> Vec<Compile> {
    let mut all: Vec<Compile> = match precision {
        // Under emulation the stand-ins would take most of the time, and test nothing of NEON.
        _ if cfg!(target_arch = "aarch64") => Vec::new(),
        Precision::Double => vec![
            Box::new(|job, geometry| Compiled::<Plain<f64, 4>>::boxed(job, geometry)),
            Box::new(|job, geometry| Compiled::<Plain<f64, 8>>::boxed(job, geometry)),
        ],
        Precision::Single => vec![
            Box::new(|job, geometry| Compiled::<Plain<f32, 8>>::boxed(job, geometry)),
            Box::new(|job, geometry| Compiled::<Plain<f32, 16>>::boxed(job, geometry)),
        ],
    };
    use InstructionSet::*;
    for set in [Scalar, Avx2, Avx512, Neon].into_iter().filter(|set| set.is_available()) {
        all.push(Box::new(move |job, geometry| set.compile(precision, job, geometry)));
    }
    all
}

fn work(range: Range<usize>) -> Vec<Field> {
    range.map(Field::Work).collect()
}

/// One pass on `count` fields, through every kernel and through the reference.
fn compare(count: usize, updates: &[Update], products: &[Product]) {
    for (elements, at_end) in LENGTHS.into_iter().flat_map(|n| [(n, false), (n, true)]) {
        let before = Matrix::from_fn(elements, count, |i, k| value(i * (k + 1) + i / 9));
        let mut reference = Reference::new(Matrix::zeros(elements, 0), &Matrix::zeros(elements, 0));
        reference.store(&work(0..count), &before);
        let measured = reference.pass(updates, products).unwrap();
        let expected = (reference.load(&work(0..count)), measured);
        for compile in compilers(Precision::Double) {
            assert!(run::<f64>(&compile, &before, at_end, updates, products) == expected);
        }
        for compile in compilers(Precision::Single) {
            assert!(run::<f32>(&compile, &before, at_end, updates, products) == expected);
        }
    }
}

/// The fields after the pass, and its products.
fn run<T: Real>(
    compile: &Compile,
    before: &Matrix,
    at_end: bool,
    updates: &[Update],
    products: &[Product],
) -> (Matrix, Vec<Matrix>) {
    let (elements, count) = before.shape();
    let fields: Vec<Guarded<T>> = (0..count).map(|_| Guarded::new(2 * elements, at_end)).collect();
    let pair = |i: usize, k: usize| fields[k].data.cast::<[T; 2]>().wrapping_add(i);
    let address = |field| -> Address {
        let Field::Work(k) = field else { unreachable!() };
        fields[k].data.cast()
    };
    let job = Job::new(updates, products, address);
    let runs = vec![SiteRun { sites: 0..elements, preceding: 0 }];
    let geometry = Geometry { runs, complex_per_site: 1, site_stride: 2, split_run: 1 };
    let program = compile(&job, &geometry);
    let (mut scratch, mut sums) = (Scratch::default(), vec![0.0; job.sums()]);
    scratch.fit(&*program).unwrap();
    // SAFETY: the fields have the geometry, and the scratch was fitted.
    unsafe {
        for (at, z) in before.iter().enumerate() {
            pair(at % elements, at / elements).write([z.re, z.im].map(T::narrow));
        }
        program.run(0..elements, &mut scratch, &mut sums);
        let read = |i, k| Complex64::new((*pair(i, k))[0].widen(), (*pair(i, k))[1].widen());
        (Matrix::from_fn(elements, count, read), unpack(products, &sums))
    }
}

/// The coefficients. The triangles are in the rows of the inputs that may be overwritten.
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

#[test]
fn a_lanczos_step_matches_the_reference() {
    let real = [1, 2, 3].map(|width| (width, Kind::Real));
    let full = [1, 2, 3, 4, 5, 6, 7, 8, 12].map(|width| (width, Kind::Full));
    let sparse = [Kind::Upper, Kind::Lower, Kind::Reversal, Kind::Diagonal];
    let sparse = sparse.map(|kind| [4, 11, 18].map(|width| (width, kind)));
    for (width, kind) in real.into_iter().chain(full).chain(sparse.into_iter().flatten()) {
        let [left, right, apart] = [0, 1, 2].map(|block| work(block * width..(block + 1) * width));
        for targets in [&right, &apart] {
            let write =
                |(j, &field)| if j % 2 == 1 { Write::Add(field) } else { Write::Set(field) };
            let update = Update {
                inputs: work(0..2 * width),
                coefficients: Matrix::from_fn(2 * width, width, |i, j| {
                    coefficient(kind, width, i, j)
                }),
                outputs: targets.iter().enumerate().map(write).collect(),
            };
            let products = [
                Product::new(Shape::RealDiagonal, &right, targets),
                Product::new(Shape::General, &left, targets),
                Product::new(Shape::Hermitian, &left, targets),
                Product::gram(targets),
            ];
            compare(3 * width, &[update], &products[..if kind == Kind::Real { 1 } else { 4 }]);
        }
        compare(2 * width, &[], &[Product::new(Shape::Hermitian, &left, &right)]);
    }
}

/// The deferred update of a sum: y takes a window and every P, then each P the window and itself.
#[test]
fn updates_that_share_a_window_match_the_reference() {
    for (width, poles) in [(1, 9), (2, 1), (2, 5), (3, 4), (4, 1), (4, 6), (5, 2), (12, 9)] {
        let (window, y) = (5 * width, (5 + poles) * width);
        let update = |inputs: Vec<Field>, first: usize, write: fn(Field) -> Write| Update {
            coefficients: Matrix::from_fn(inputs.len(), width, |i, j| value(31 * (first + j) + i)),
            inputs,
            outputs: work(first..first + width).into_iter().map(write).collect(),
        };
        let mut updates = vec![update(work(0..y), y, Write::Add)];
        for first in (window..y).step_by(width) {
            updates.push(update(
                [work(0..window), work(first..first + width)].concat(),
                first,
                Write::Set,
            ));
        }
        compare(y + width, &updates, &[]);
    }
}
