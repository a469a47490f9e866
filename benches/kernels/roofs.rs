//! What this machine can do at best: its FMA peak and its memory bandwidth.

use crate::kernels::InstructionSet;
use std::hint::black_box;
use std::time::Instant;

const CHAINS: usize = 12;
const ROUNDS: usize = 10_000_000;
/// Doubles per thread and array, far more than any cache holds.
const STREAM_LENGTH: usize = 12 << 20;

/// Independent chains of FMAs on full registers. Returns their flops.
#[inline(always)]
fn fma_chains<const LANES: usize>() -> f64 {
    let (a, b) = black_box(([1e-9f64; LANES], [1e-9f64; LANES]));
    let mut chains = black_box([[0.0f64; LANES]; CHAINS]);
    for _ in 0..ROUNDS {
        for chain in &mut chains {
            (0..LANES).for_each(|lane| chain[lane] = a[lane].mul_add(b[lane], chain[lane]));
        }
    }
    black_box(chains);
    (2 * LANES * CHAINS * ROUNDS) as f64
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn fma_avx2() -> f64 {
    fma_chains::<4>()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn fma_avx512() -> f64 {
    fma_chains::<8>()
}

fn fma_best() -> f64 {
    match InstructionSet::best() {
        // SAFETY: the CPU has the instruction set.
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx2 => unsafe { fma_avx2() },
        // SAFETY: the CPU has the instruction set.
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx512 => unsafe { fma_avx512() },
        _ => fma_chains::<2>(),
    }
}

/// The amount that `work` returns, summed over one thread per item, per nanosecond.
fn rate<T: Send>(items: &mut [T], work: impl Fn(&mut T) -> f64 + Sync) -> f64 {
    let start = Instant::now();
    let total: f64 = std::thread::scope(|scope| {
        let threads: Vec<_> = items.iter_mut().map(|item| scope.spawn(|| work(item))).collect();
        threads.into_iter().map(|thread| thread.join().expect("a roof thread")).sum()
    });
    total / start.elapsed().as_nanos() as f64
}

pub struct Roofs {
    arrays: Vec<(Vec<f64>, Vec<f64>)>,
}

impl Roofs {
    pub fn new(threads: usize) -> Self {
        Self { arrays: vec![(vec![1.0; STREAM_LENGTH], vec![2.0; STREAM_LENGTH]); threads] }
    }

    /// GFlop/s in double precision.
    pub fn peak(&mut self, threads: usize) -> f64 {
        rate(&mut self.arrays[..threads], |_| fma_best())
    }

    /// GB/s of an axpy, which reads two arrays and writes one.
    pub fn axpy_bandwidth(&mut self, threads: usize) -> f64 {
        rate(&mut self.arrays[..threads], |(x, y)| {
            y.iter_mut().zip(x.iter()).for_each(|(y, x)| *y += 0.5 * x);
            (3 * size_of_val(x.as_slice())) as f64
        })
    }

    /// GB/s of reading two arrays.
    pub fn read_bandwidth(&mut self, threads: usize) -> f64 {
        rate(&mut self.arrays[..threads], |(x, y)| {
            black_box(
                x.iter().zip(y.iter()).fold(0, |bits, (x, y)| bits ^ x.to_bits() ^ y.to_bits()),
            );
            (2 * size_of_val(x.as_slice())) as f64
        })
    }
}
