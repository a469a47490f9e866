//! Parallel loops, on the host's threads or on a private pool.

use crate::callbacks::{Callback, dsbcg_parallel_for_fn};
use crate::error::{Error, Result, error};
use crate::panics;
use rayon::prelude::*;
use std::ffi::c_void;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};

/// Tasks for a host whose thread count is unknown.
const HOST_TASKS: usize = 256;

/// By the affinity mask and a cgroup's quota.
fn allowed_cpus() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Those, or fewer if the environment says so.
fn default_threads() -> usize {
    let asked = ["RAYON_NUM_THREADS", "OMP_NUM_THREADS"].into_iter().filter_map(|name| {
        // OpenMP lists one count for each level of nesting.
        let count = std::env::var(name).ok()?.split(',').next()?.trim().parse().ok()?;
        (count > 0).then_some(count)
    });
    asked.fold(allowed_cpus(), usize::min)
}

/// Joins the workers when dropped, so that none outlives its solver.
struct Workers(Vec<JoinHandle<()>>);

impl Drop for Workers {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|worker| drop(worker.join()));
    }
}

struct Pool {
    // Dropped first, which tells the workers to end.
    pool: rayon::ThreadPool,
    _workers: Workers,
    process: u32,
}

impl Pool {
    fn new(threads: usize) -> Result<Self> {
        // More threads than cores would only wait for each other.
        let threads = threads.min(allowed_cpus());
        let mut workers = Workers(Vec::new());
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .spawn_handler(|worker| {
                let builder = thread::Builder::new().name("dsblockcg".into());
                workers.0.push(builder.spawn(|| worker.run())?);
                Ok(())
            })
            .build()
            .map_err(|cause| error!(OutOfMemory, "could not start {threads} threads: {cause}"))?;
        Ok(Self { pool, _workers: workers, process: std::process::id() })
    }
}

pub struct Threads {
    pub host: Callback<dsbcg_parallel_for_fn>,
    requested: Option<usize>,
    default: usize,
    pool: Option<Pool>,
}

struct Loop<'a> {
    task: &'a (dyn Fn(usize) -> Result<()> + Sync),
    failure: OnceLock<Error>,
    done: AtomicUsize,
}

impl Loop<'_> {
    fn run(&self, index: usize) {
        if let Err(error) = panics::catch(|| (self.task)(index)) {
            self.failure.get_or_init(|| error);
        }
        self.done.fetch_add(1, Ordering::Release);
    }
}

unsafe extern "C" fn run_task(job: *mut c_void, index: usize) {
    // SAFETY: `Threads::run` passes a `Loop` that outlives the host's call.
    unsafe { &*job.cast::<Loop>() }.run(index);
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.abandon_inherited_pool();
    }
}

impl Threads {
    pub fn new() -> Self {
        Self { host: Callback::default(), requested: None, default: default_threads(), pool: None }
    }

    /// The child of a fork has its parent's pool without the threads. Using, ending or joining them would hang.
    fn abandon_inherited_pool(&mut self) {
        std::mem::forget(self.pool.take_if(|pool| pool.process != std::process::id()));
    }

    pub fn request(&mut self, threads: Option<usize>) {
        self.abandon_inherited_pool();
        if threads != self.requested {
            (self.requested, self.pool) = (threads, None);
        }
    }

    pub fn count(&self) -> usize {
        self.requested.unwrap_or(self.default)
    }

    /// How many tasks to cut a loop into. A host that binds its threads hides their number from
    /// the affinity mask, so it gets enough tasks for any.
    pub fn tasks(&self) -> usize {
        match (self.host.function, self.requested) {
            (Some(_), None) => HOST_TASKS,
            _ => self.count(),
        }
    }

    pub fn run(&mut self, count: usize, task: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<()> {
        let job = Loop { task, failure: OnceLock::new(), done: AtomicUsize::new(0) };
        if count <= 1 {
            (0..count).for_each(|index| job.run(index));
        } else if let Some(parallel_for) = self.host.function {
            let pointer = (&raw const job).cast_mut().cast();
            // SAFETY: the host's callback, which returns only when all tasks have.
            panics::in_host(|| unsafe {
                parallel_for(self.host.context, count, Some(run_task), pointer)
            });
        } else {
            self.abandon_inherited_pool();
            let Pool { pool, .. } = match &mut self.pool {
                Some(pool) => pool,
                empty => empty.insert(Pool::new(self.requested.unwrap_or(self.default))?),
            };
            pool.install(|| (0..count).into_par_iter().for_each(|index| job.run(index)));
        }
        match (job.done.load(Ordering::Acquire), job.failure.into_inner()) {
            (_, Some(failure)) => Err(failure),
            (done, None) if done == count => Ok(()),
            (done, None) => Err(error!(Callback, "parallel_for ran {done} of its {count} tasks")),
        }
    }
}
