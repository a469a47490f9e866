//! The three passes of a solve beside this machine's roofs, as CSV.
//!
//! `cargo bench --bench kernels [-- EXTENT FILE.csv]` uses Wilson spinors on EXTENT⁴ sites (default 16).

// The passes are not public, so the benchmark compiles their modules itself.
#[path = "../../src"]
#[allow(dead_code, unused_imports)]
mod library {
    pub mod backend;
    pub mod callbacks;
    pub mod error;
    pub mod panics;
    pub mod precision;
    pub mod small;
    pub mod status;
}
mod roofs;

use backend::cpu::arithmetic::Cpu;
use backend::engine::Engine;
use backend::fields::CallerFields;
use backend::fields::layout::Layout;
use backend::interface::{Backend, Field, Product, Shape, Update, Write};
use callbacks::Callback;
use library::{backend, callbacks, error, panics, precision, small, status};
use num_complex::Complex64;
use precision::Precision;
use roofs::{Roof, Roofs};
use small::Matrix;
use std::time::Instant;

const WINDOW: usize = 11;
const LIVE_SHIFTS: usize = 4;
const BLOCKS: usize = WINDOW + 1 + 2 * LIVE_SHIFTS;
const ROOF_REPEATS: usize = 21;
const SPEEDUP_REPEATS: usize = 7;
const WIDEST: usize = 12;

#[derive(Clone, Copy, PartialEq, Debug)]
enum Pass {
    Alpha,
    NextBlock,
    /// The occasional step that makes the stored block orthonormal.
    NextBlockNormalizing,
    Deferred,
}

impl Pass {
    /// Per element: fields moved, and complex multiply-adds in updates and elsewhere.
    fn counts(self, m: f64) -> (f64, f64, f64) {
        let (window, shifts) = (WINDOW as f64, LIVE_SHIFTS as f64);
        match self {
            Pass::Alpha => (2.0 * m, 0.0, m * m / 2.0),
            // Scaling a column is half a complex product.
            Pass::NextBlock => (4.0 * m, 2.0 * m * m, m * m / 2.0 + 0.5 * m),
            Pass::NextBlockNormalizing => (4.0 * m, 2.0 * m * m + m * (m + 1.0) / 2.0, m * m / 2.0),
            Pass::Deferred => {
                ((window + 4.0 * shifts) * m, 2.0 * shifts * (window + 1.0) * m * m, 0.0)
            }
        }
    }
}

fn block(index: usize, width: usize) -> Vec<Field> {
    (index * width..(index + 1) * width).map(Field::Work).collect()
}

/// Coefficients whose columns add up to about one, so that the fields stay of order one.
fn coefficients(rows: usize, columns: usize, width: usize) -> Matrix {
    let value = Complex64::new(0.8, if width > 1 { 0.6 } else { 0.0 });
    Matrix::from_element(rows, columns, value / rows as f64)
}

/// Runs the pass as a solve does, through blocks that have left the cache. Returns how often.
fn run(backend: &mut dyn Backend, pass: Pass, width: usize) -> usize {
    if pass == Pass::Deferred {
        let update = |shift: usize| {
            let own = WINDOW + 1 + 2 * shift;
            let (directions, solutions) = (block(own, width), block(own + 1, width));
            let inputs = [block(0, WINDOW * width), directions.clone()].concat();
            let outputs =
                directions.into_iter().map(Write::Set).chain(solutions.into_iter().map(Write::Add));
            Update {
                coefficients: coefficients(inputs.len(), 2 * width, width),
                inputs,
                outputs: outputs.collect(),
            }
        };
        backend.pass(&(0..LIVE_SHIFTS).map(update).collect::<Vec<_>>(), &[]).expect("the pass");
        return 1;
    }
    for first in (0..BLOCKS - 2).step_by(3) {
        let [current, image] = [1, 2].map(|offset| block(first + offset, width));
        let measured = if pass == Pass::Alpha {
            backend.pass(&[], &[Product::new(Shape::Hermitian, &current, &image)])
        } else {
            let mut matrix = coefficients(3 * width, width, width);
            matrix.fill_lower_triangle(Complex64::ZERO, 2 * width + 1);
            if pass != Pass::NextBlockNormalizing {
                let scaling = Matrix::identity(width, width).unscale(3.0);
                matrix.rows_mut(2 * width, width).copy_from(&scaling);
            }
            let outputs = image.iter().copied().map(Write::Set).collect();
            let update =
                Update { inputs: block(first / 3, 3 * width), coefficients: matrix, outputs };
            backend.pass(&[update], &[Product::gram(&image)])
        };
        measured.expect("the pass");
    }
    BLOCKS / 3
}

fn engine(precision: Precision, sites: usize, width: usize) -> Engine {
    let layout = Layout::new(precision, sites, 12).expect("the layout");
    let mut engine = Engine::new(layout, Callback::default());
    engine.grow_to(BLOCKS * width).expect("the fields");
    for field in &engine.work.fields {
        // SAFETY: the field has this size. The byte makes a normal number in both precisions.
        unsafe { field.data.cast::<u8>().write_bytes(0x3F, engine.layout.field_bytes()) };
    }
    engine
}

/// Nanoseconds for one pass.
fn time(cpu: &mut Cpu, engine: &mut Engine, pass: Pass, width: usize, threads: usize) -> f64 {
    cpu.threads.request(Some(threads));
    // SAFETY: there are no sources or outputs.
    let mut backend = unsafe { engine.backend(cpu, CallerFields::default()) };
    let start = Instant::now();
    // Narrow passes are repeated, so that waking the threads is as small a part of every sample.
    let passes: usize = (0..WIDEST.div_ceil(width)).map(|_| run(&mut *backend, pass, width)).sum();
    start.elapsed().as_nanos() as f64 / passes as f64
}

fn medians<const N: usize>(repeats: usize, mut sample: impl FnMut() -> [f64; N]) -> [f64; N] {
    let mut rows: Vec<[f64; N]> = (0..repeats).map(|_| sample()).collect();
    std::array::from_fn(|column| {
        rows.sort_by(|a, b| a[column].total_cmp(&b[column]));
        rows[repeats / 2][column]
    })
}

fn main() {
    let extent: usize = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(16);
    let sites = extent.pow(4);
    let elements = (12 * sites) as f64;
    let mut cpu = Cpu::new();
    let threads = cpu.threads.count();
    let mut roofs = Roofs::new(threads);
    let mut csv = String::new();
    let mut emit = |line: String| {
        println!("{line}");
        csv.extend([&line, "\n"]);
    };
    emit(String::from(
        "pass,width,threads,ns_per_element,gb_per_s,bandwidth,gflops,peak,fraction_of_roof,roof,\
         gflops_as_8_per_madd,thread_speedup,single_speedup",
    ));
    for width in [1, 4, 6, 8, WIDEST] {
        let mut double = engine(Precision::Double, sites, width);
        let mut single = engine(Precision::Single, sites, width);
        for pass in [Pass::Alpha, Pass::NextBlock, Pass::NextBlockNormalizing, Pass::Deferred] {
            let (fields, updates, products) = pass.counts(width as f64);
            // Flops as executed: a complex multiply-add takes four real ones in an inner product, and
            // in an update three at these widths, or two at width one.
            let real_products = if width == 1 { 2.0 } else { 3.0 };
            let flops = 2.0 * real_products * updates + 8.0 * products;
            let [ns, bandwidth, peak, of_memory, of_peak] = medians(ROOF_REPEATS, || {
                // Each sample is paired with its own roofs, since the machine's speed drifts.
                let peak = roofs.measure(Roof::Peak);
                let ns = time(&mut cpu, &mut double, pass, width, threads) / elements;
                let bandwidth =
                    roofs.measure(if pass == Pass::Alpha { Roof::Read } else { Roof::Axpy });
                [ns, bandwidth, peak, 16.0 * fields / bandwidth / ns, flops / peak / ns]
            });
            // These come apart, because a virtual core that has idled is slow to come back.
            let [by_threads, by_single] = medians(SPEEDUP_REPEATS, || {
                let in_single = time(&mut cpu, &mut single, pass, width, threads);
                let ns = time(&mut cpu, &mut double, pass, width, threads);
                [time(&mut cpu, &mut double, pass, width, 1) / ns, ns / in_single]
            });
            emit(format!(
                "{pass:?},{width},{threads},{ns:.2},{:.1},{bandwidth:.1},{:.1},{peak:.1},{:.2},{},{:.1},{by_threads:.2},{by_single:.2}",
                16.0 * fields / ns,
                flops / ns,
                of_memory.max(of_peak),
                if of_memory > of_peak { "memory" } else { "FMA" },
                8.0 * (updates + products) / ns,
            ));
        }
    }
    if let Some(path) = std::env::args().find(|argument| argument.ends_with(".csv")) {
        std::fs::write(path, csv).expect("the CSV file");
    }
}
