//! Passes over fields in CPU memory: cut into chunks, shared among threads, summed in order.

use super::kernels::dispatch::InstructionSet;
use super::kernels::job::Job;
use super::kernels::program::{Scratch, TILE_MULTIPLE};
use super::threads::Threads;
use crate::backend::fields::Fields;
use crate::backend::fields::layout::Layout;
use crate::backend::interface::packing::unpack;
use crate::backend::interface::{Backend, Field, Product, Update};
use crate::error::{Result, error, try_vec};
use crate::small::Matrix;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Sums are formed per chunk and added in order. The chunks depend on the field's size alone, so
/// the bits do not depend on the threads.
const MAX_CHUNKS: usize = 512;

/// The processor's share of a solver.
pub struct Cpu {
    pub instruction_set: InstructionSet,
    pub threads: Threads,
    /// Grows to one for each thread that runs at once.
    scratch: Mutex<Vec<Scratch>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Cpu {
    pub fn new() -> Self {
        let (instruction_set, threads) = (InstructionSet::best(), Threads::new());
        Self { instruction_set, threads, scratch: Mutex::default() }
    }

    /// Runs the job on this rank and adds to its sums.
    ///
    /// # Safety
    /// The job's addresses are fields of the layout, and its targets overlap no other field.
    unsafe fn execute(&mut self, layout: &Layout, job: &Job, sums: &mut [f64]) -> Result<()> {
        let geometry = layout.geometry();
        let elements = geometry.elements();
        let chunk = elements.div_ceil(MAX_CHUNKS).max(1).next_multiple_of(TILE_MULTIPLE);
        let chunks = elements.div_ceil(chunk);
        let tasks = self.threads.tasks().min(chunks);
        let share = |task: usize| task * chunks / tasks..(task + 1) * chunks / tasks;
        let program = self.instruction_set.compile(layout.precision(), job, geometry);

        let count = sums.len();
        let mut partial = try_vec(chunks * count, "partial sums")?;
        partial.resize(chunks * count, 0.0);
        let mut rest = partial.as_mut_slice();
        let mut take = |task| rest.split_off_mut(..share(task).len() * count).unwrap_or_default();
        let shares: Vec<Mutex<&mut [f64]>> =
            (0..tasks).map(|task| Mutex::new(take(task))).collect();

        let pool = &self.scratch;
        self.threads.run(tasks, &|task| {
            #[cfg(test)]
            crate::panics::inject(elements, task);
            let mut scratch = lock(pool).pop().unwrap_or_default();
            scratch.fit(&*program).map_err(|_| {
                error!(
                    OutOfMemory,
                    "could not allocate {} bytes of scratch",
                    program.scratch_bytes()
                )
            })?;
            let mut own = lock(&shares[task]);
            for (slot, index) in share(task).enumerate() {
                let range = index * chunk..elements.min((index + 1) * chunk);
                // SAFETY: the caller's promise; each chunk belongs to one task, whose lock is held.
                unsafe { program.run(range, &mut scratch, &mut own[slot * count..][..count]) };
            }
            lock(pool).push(scratch);
            Ok(())
        })?;
        drop(shares);
        for part in partial.chunks_exact(count.max(1)) {
            sums.iter_mut().zip(part).for_each(|(sum, value)| *sum += value);
        }
        Ok(())
    }
}

pub struct CpuBackend<'a> {
    pub fields: Fields<'a>,
    pub cpu: &'a mut Cpu,
}

impl Backend for CpuBackend<'_> {
    fn apply(&mut self, inputs: &[Field], outputs: &[Field]) -> Result<()> {
        self.fields.apply(inputs, outputs)
    }

    fn pass(&mut self, updates: &[Update], products: &[Product]) -> Result<Vec<Matrix>> {
        let job = Job::new(updates, products, |field| self.fields.record(field).data.cast());
        let mut sums = vec![0.0; job.sums()];
        // SAFETY: promised to `Fields::new`.
        unsafe { self.cpu.execute(self.fields.layout, &job, &mut sums) }?;
        Ok(unpack(products, &sums))
    }
}
