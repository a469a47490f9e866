//! What this machine can do at best: its FMA peak and its memory bandwidth. The loops have what the
//! kernels have: the widest registers, and the library's own memory, which is on huge pages.

use crate::backend::cpu::kernels::dispatch::InstructionSet;
use crate::backend::engine::Engine;
use crate::backend::fields::layout::Layout;
use crate::callbacks::Callback;
use crate::precision::Precision;
use std::hint::{black_box, spin_loop};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

const CHAINS: usize = 12;
const ROUNDS: usize = 10_000_000;
/// Doubles per thread and array, far more than any cache holds.
const STREAM_LENGTH: usize = 12 << 20;

#[derive(Clone, Copy)]
pub enum Roof {
    /// GFlop/s in double precision.
    Peak,
    /// GB/s of an axpy, which reads two arrays and writes one.
    Axpy,
    /// GB/s of reading two arrays.
    Read,
}

impl Roof {
    /// Returns the flops or bytes.
    #[inline(always)]
    fn run<const LANES: usize>(self, x: &[f64], y: &mut [f64]) -> usize {
        match self {
            Roof::Peak => {
                let (a, b) = black_box(([1e-9f64; LANES], [1e-9f64; LANES]));
                let mut chains = black_box([[0.0f64; LANES]; CHAINS]);
                for _ in 0..ROUNDS {
                    for chain in &mut chains {
                        (0..LANES).for_each(|i| chain[i] = a[i].mul_add(b[i], chain[i]));
                    }
                }
                black_box(chains);
                2 * LANES * CHAINS * ROUNDS
            }
            Roof::Axpy => {
                y.iter_mut().zip(x).for_each(|(y, x)| *y += 0.5 * x);
                3 * size_of_val(x)
            }
            Roof::Read => {
                black_box(
                    x.iter().zip(&*y).fold(0, |bits, (x, y)| bits ^ x.to_bits() ^ y.to_bits()),
                );
                2 * size_of_val(x)
            }
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    fn run_avx2(self, x: &[f64], y: &mut [f64]) -> usize {
        self.run::<4>(x, y)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    fn run_avx512(self, x: &[f64], y: &mut [f64]) -> usize {
        self.run::<8>(x, y)
    }

    fn run_best(self, x: &[f64], y: &mut [f64]) -> usize {
        match InstructionSet::best() {
            // SAFETY: the CPU has the instruction set.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => unsafe { self.run_avx2(x, y) },
            // SAFETY: the CPU has the instruction set.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => unsafe { self.run_avx512(x, y) },
            _ => self.run::<2>(x, y),
        }
    }
}

pub struct Roofs {
    /// Owns two arrays for each thread.
    engine: Engine,
}

impl Roofs {
    pub fn new(threads: usize) -> Self {
        let layout = Layout::new(Precision::Double, STREAM_LENGTH / 2, 1).expect("the layout");
        let mut engine = Engine::new(layout, Callback::default());
        engine.grow_to(2 * threads).expect("the arrays");
        let mut roofs = Self { engine };
        roofs.arrays().into_iter().for_each(|array| array.fill(1.0));
        roofs
    }

    fn arrays(&mut self) -> Vec<&mut [f64]> {
        let fields = self.engine.work.fields.iter();
        // SAFETY: each field is a buffer of its own with that many doubles, borrowed with `self`.
        fields
            .map(|field| unsafe {
                std::slice::from_raw_parts_mut(field.data.cast(), STREAM_LENGTH)
            })
            .collect()
    }

    /// The rate of all threads together, from when the last of them has started.
    pub fn measure(&mut self, roof: Roof) -> f64 {
        let mut arrays = self.arrays();
        let absent = &AtomicUsize::new(arrays.len() / 2);
        let runs: Vec<(usize, f64)> = std::thread::scope(|scope| {
            let pairs = arrays.as_chunks_mut().0.iter_mut();
            let threads: Vec<_> = pairs
                .map(|[x, y]| {
                    scope.spawn(move || {
                        absent.fetch_sub(1, Ordering::Relaxed);
                        while absent.load(Ordering::Relaxed) > 0 {
                            spin_loop();
                        }
                        let start = Instant::now();
                        (roof.run_best(x, y), start.elapsed().as_nanos() as f64)
                    })
                })
                .collect();
            threads.into_iter().map(|thread| thread.join().expect("a roof thread")).collect()
        });
        let longest = runs.iter().map(|run| run.1).fold(0.0, f64::max);
        runs.iter().map(|run| run.0).sum::<usize>() as f64 / longest
    }
}
