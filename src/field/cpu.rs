//! `Space` for fields in CPU memory.

use super::callbacks::{Callback, dsbcg_apply_fn, dsbcg_field, dsbcg_monitor_fn, dsbcg_progress};
use super::layout::Layout;
use super::memory::WorkFields;
use super::ranks::Ranks;
use super::threads::Threads;
use super::{Field, Matrix, Precision, Product, Shape, Space, Update, Write};
use crate::error::{Error, Result, error, try_vec};
use crate::kernels::{
    Address, Combination, InnerProducts, InstructionSet, Job, Scratch, TILE_MULTIPLE, Target,
};
use crate::panics;
use num_complex::Complex64;
use std::ffi::c_void;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// Sums are formed per chunk and added in order. The chunks depend on the field's size alone, so
/// the bits do not depend on the threads.
const MAX_CHUNKS: usize = 512;

/// What a solver keeps between solves.
pub struct Engine {
    pub layout: Layout,
    pub operator: Callback<dsbcg_apply_fn>,
    pub monitor: Callback<dsbcg_monitor_fn>,
    pub instruction_set: InstructionSet,
    pub threads: Threads,
    pub work: WorkFields,
    /// Grows to one for each thread that runs at once.
    scratch: Mutex<Vec<Scratch>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Engine {
    pub fn new(layout: Layout, operator: Callback<dsbcg_apply_fn>) -> Self {
        Self {
            layout,
            operator,
            monitor: Callback::default(),
            instruction_set: InstructionSet::best(),
            threads: Threads::new(),
            work: WorkFields::new(),
            scratch: Mutex::default(),
        }
    }

    /// Runs the job on this rank and adds to its sums.
    ///
    /// # Safety
    /// The job's addresses are fields of the layout, and its targets overlap no other field.
    unsafe fn execute(&mut self, job: &Job, sums: &mut [f64]) -> Result<()> {
        let geometry = self.layout.geometry();
        let elements = geometry.elements();
        let chunk = elements.div_ceil(MAX_CHUNKS).max(1).next_multiple_of(TILE_MULTIPLE);
        let chunks = elements.div_ceil(chunk);
        let tasks = self.threads.tasks().min(chunks);
        let share = |task: usize| task * chunks / tasks..(task + 1) * chunks / tasks;
        let program = self.instruction_set.compile(self.layout.precision(), job, geometry);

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
            panics::inject(elements, task);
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

/// What one call has spent.
#[derive(Default)]
pub struct Tally {
    pub iterations: u64,
    pub applications: u64,
    pub operator_seconds: f64,
    pub monitor_seconds: f64,
}

/// An engine together with the caller's fields, for the length of one call.
pub struct CpuSpace<'a> {
    engine: &'a mut Engine,
    ranks: &'a mut Ranks,
    tally: &'a mut Tally,
    sources: &'a [*const c_void],
    outputs: &'a [*mut c_void],
}

impl<'a> CpuSpace<'a> {
    /// # Safety
    /// Sources and outputs are fields of the engine's layout, and no output overlaps another field.
    pub unsafe fn new(
        engine: &'a mut Engine,
        ranks: &'a mut Ranks,
        tally: &'a mut Tally,
        sources: &'a [*const c_void],
        outputs: &'a [*mut c_void],
    ) -> Self {
        Self { engine, ranks, tally, sources, outputs }
    }

    fn address(&self, field: Field) -> Address {
        match field {
            Field::Work(index) => self.engine.work.fields[index].data.cast(),
            Field::Source(index) => self.sources[index].cast_mut().cast(),
            Field::Output(index) => self.outputs[index].cast(),
        }
    }

    fn job<'u>(&self, updates: &'u [Update], products: &[Product]) -> Job<'u> {
        let addresses =
            |fields: &[Field]| fields.iter().map(|&field| self.address(field)).collect();
        let target = |write: &Write| {
            let (Write::Set(field) | Write::Add(field)) = *write;
            assert!(!matches!(field, Field::Source(_)), "a source must not be written");
            Target { address: self.address(field), add: matches!(write, Write::Add(_)) }
        };
        let combination = |update: &'u Update| {
            assert_eq!(update.coefficients.shape(), (update.inputs.len(), update.outputs.len()));
            Combination {
                inputs: addresses(&update.inputs),
                coefficients: update.coefficients.as_slice().into(),
                targets: update.outputs.iter().map(target).collect(),
            }
        };
        let inner = |&Product { shape, left, right, left_before }: &Product| {
            assert!(shape == Shape::General || left.len() == right.len());
            InnerProducts { shape, left: addresses(left), right: addresses(right), left_before }
        };
        Job {
            updates: updates.iter().map(combination).collect(),
            products: products.iter().map(inner).collect(),
        }
    }

    fn local_pass(&mut self, updates: &[Update], products: &[Product]) -> Vec<f64> {
        let job = self.job(updates, products);
        let mut sums = vec![0.0; job.sums()];
        if !self.ranks.has_failed() {
            // SAFETY: promised to `new` for the caller's fields, and checked for work fields.
            let outcome = panics::catch(|| unsafe { self.engine.execute(&job, &mut sums) });
            outcome.unwrap_or_else(|error| self.ranks.fail(error));
        }
        sums
    }
}

fn work_index(field: &Field) -> usize {
    let Field::Work(index) = *field else { panic!("the operator sees only work fields") };
    index
}

fn to_matrix(product: &Product, sums: &[f64]) -> Matrix {
    let (shape, rows, columns) = (product.shape, product.left.len(), product.right.len());
    let real = |row, column| Complex64::from(sums[shape.position(rows, row, column)]);
    let complex = |row, column| {
        let at = shape.position(rows, row, column);
        Complex64::new(sums[at], sums[at + 1])
    };
    match shape {
        Shape::General => Matrix::from_fn(rows, columns, complex),
        Shape::RealDiagonal => Matrix::from_fn(rows, 1, |row, _| real(row, row)),
        Shape::Hermitian => Matrix::from_fn(rows, columns, |row, column| match row.cmp(&column) {
            std::cmp::Ordering::Less => complex(row, column),
            std::cmp::Ordering::Equal => real(row, row),
            std::cmp::Ordering::Greater => complex(column, row).conj(),
        }),
    }
}

impl Space for CpuSpace<'_> {
    fn precision(&self) -> Precision {
        self.engine.layout.precision()
    }

    /// Runs even after a failure on this rank, because the others may wait for its halos.
    fn apply(&mut self, inputs: &[Field], outputs: &[Field]) {
        let Engine { work, operator, layout, .. } = &mut *self.engine;
        let Some(apply) = operator.function else { return };
        let records = |fields: &[Field]| -> Vec<dsbcg_field> {
            fields.iter().map(|field| work.fields[work_index(field)]).collect()
        };
        let (from, mut to) = (records(inputs), records(outputs));
        assert_eq!(from.len(), to.len());
        let start = Instant::now();
        // SAFETY: the host's callback, on two arrays of the length that it is told.
        let code = unsafe { apply(operator.context, from.len(), from.as_ptr(), to.as_mut_ptr()) };
        self.tally.operator_seconds += start.elapsed().as_secs_f64();
        self.tally.applications += from.len() as u64;
        if code != 0 {
            self.ranks.callback_code = code;
            self.ranks.fail(error!(Callback, "the operator callback failed with code {code}"));
        }
        for (field, record) in outputs.iter().zip(to) {
            let followed = work.follow(work_index(field), record, layout);
            followed.unwrap_or_else(|error| self.ranks.fail(error));
        }
    }

    fn update(&mut self, updates: &[Update]) {
        if !updates.is_empty() {
            self.local_pass(updates, &[]);
        }
    }

    fn measure(&mut self, updates: &[Update], products: &[Product]) -> Result<Vec<Matrix>> {
        let local = self.local_pass(updates, products);
        let sums = self.ranks.sum(local)?;
        let mut rest = sums.as_slice();
        let matrix = |product: &Product| {
            let own;
            (own, rest) =
                rest.split_at(product.shape.reals(product.left.len(), product.right.len()));
            to_matrix(product, own)
        };
        Ok(products.iter().map(matrix).collect())
    }

    fn fail(&mut self, error: Error) {
        self.ranks.fail(error);
    }

    fn report(&mut self, mut progress: dsbcg_progress) {
        self.tally.iterations += 1;
        let Some(monitor) = self.engine.monitor.function else { return };
        progress.iteration = self.tally.iterations;
        progress.applications = self.tally.applications;
        let start = Instant::now();
        // SAFETY: the host's callback, as it was registered.
        if unsafe { monitor(self.engine.monitor.context, &progress) } != 0 {
            self.ranks.request_stop();
        }
        self.tally.monitor_seconds += start.elapsed().as_secs_f64();
    }

    fn stopped(&self) -> bool {
        self.ranks.stopped()
    }
}
