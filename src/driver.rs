//! The frame of every solve: agree across ranks, plan, allocate, run, agree on the end.

use crate::backend::engine::Engine;
use crate::backend::fields::CallerFields;
use crate::backend::ranks::{Agreement, Ranks};
use crate::backend::space::{Space, Tally};
use crate::callbacks::{Callback, dsbcg_global_sum_fn, dsbcg_monitor_fn};
use crate::error::{Result, error};
use crate::panics;
use crate::rational::apply::apply;
use crate::rational::functions::Functions;
use crate::strategy::context::Context;
use crate::strategy::options::{Options, Task};
use crate::strategy::plan::{Plan, plans};
use crate::strategy::report::Report;
use crate::strategy::solve::solve;
use crate::strategy::width::widest;
use std::time::Instant;

pub enum Equations<'a> {
    Shifted { shifts: &'a [f64], tolerances: &'a [f64] },
    Rational { functions: Functions, tolerance: f64 },
}

/// The arguments of a call, checked on this rank.
pub struct Problem<'a> {
    pub equations: Equations<'a>,
    pub fields: CallerFields<'a>,
}

impl Problem<'_> {
    fn task(&self) -> Task {
        let (n_shifts, summed) = match &self.equations {
            Equations::Shifted { shifts, .. } => (shifts.len(), false),
            Equations::Rational { functions, .. } => (functions.poles.len(), true),
        };
        Task { n_rhs: self.fields.sources.len(), n_shifts, summed }
    }
}

/// The record of the last call.
#[derive(Default)]
pub struct Outcome {
    pub report: Report,
    pub ranks: Ranks,
    pub tally: Tally,
    pub block_width: usize,
    pub seconds: f64,
}

pub struct Driver {
    pub engine: Engine,
    pub options: Options,
    pub global_sum: Callback<dsbcg_global_sum_fn>,
    pub monitor: Callback<dsbcg_monitor_fn>,
    pub memory_limit: Option<usize>,
    pub last: Outcome,
}

impl Driver {
    pub fn new(engine: Engine) -> Self {
        let (options, global_sum, monitor, last) = Default::default();
        Self { engine, options, global_sum, monitor, memory_limit: None, last }
    }

    fn affordable_fields(&self) -> usize {
        let limit =
            self.memory_limit.and_then(|limit| limit.checked_div(self.engine.layout.field_bytes()));
        limit.unwrap_or(usize::MAX)
    }

    fn plans(&self, task: Task) -> Vec<Plan> {
        if task.n_rhs == 0 || (task.n_shifts == 0 && !task.summed) {
            return vec![Plan::EMPTY];
        }
        plans(task, widest(task, &self.options), self.options.block_width.is_some())
    }

    /// The first of the plans that `fits`.
    fn first_fit(&self, plans: &[Plan], fits: impl Fn(usize) -> bool) -> Result<Plan> {
        (0..plans.len()).find(|&index| fits(index)).map(|index| plans[index]).ok_or_else(|| {
            let (fields, bytes) = (plans[plans.len() - 1].fields, self.engine.layout.field_bytes());
            let limit = self.memory_limit.map_or("none".into(), |limit| format!("{limit} bytes"));
            error!(
                MemoryLimit,
                "the memory limit does not hold the {fields} work fields of one right-hand side (on \
                 this rank: {bytes} bytes each, limit {limit})"
            )
        })
    }

    /// The bytes of the work fields that a call would use, if no other rank has less room.
    pub fn work_bytes(&self, task: Task) -> Result<usize> {
        let plans = self.plans(task);
        let plan =
            self.first_fit(&plans, |index| plans[index].fields <= self.affordable_fields())?;
        let bytes = plan.fields.checked_mul(self.engine.layout.field_bytes());
        bytes.ok_or_else(|| error!(TooLarge, "the size of {} work fields overflows", plan.fields))
    }

    fn agreement(&self, problem: &Problem) -> Agreement {
        let Options { max_iterations, check_residuals, block_width, operator_cost, interval } =
            self.options;
        let interval = interval.map(|(lo, hi)| (lo.to_bits(), hi.to_bits()));
        let precision = self.engine.layout.precision();
        let options = (
            precision,
            max_iterations,
            check_residuals,
            block_width,
            operator_cost.to_bits(),
            interval,
        );
        let call =
            (problem.task().summed, problem.fields.sources.len(), problem.fields.outputs.len());
        let kernels = self.engine.cpu.instruction_set;
        match &problem.equations {
            Equations::Shifted { shifts, tolerances } => {
                Agreement::new(call, shifts, tolerances, options, kernels)
            }
            Equations::Rational { functions, tolerance } => {
                Agreement::new(call, &functions.numbers(), &[*tolerance], options, kernels)
            }
        }
    }

    /// The best plan that fits on every rank.
    fn common_plan(&mut self, task: Task, any_limit: bool) -> Result<Plan> {
        let plans = self.plans(task);
        if !any_limit {
            return Ok(plans[0]);
        }
        let too_large = plans.iter().map(|plan| f64::from(plan.fields > self.affordable_fields()));
        let objections = self.last.ranks.sum(too_large.collect())?;
        self.first_fit(&plans, |index| objections[index] == 0.0)
    }

    fn allocate(&mut self, problem: &Problem, plan: Plan) -> Result<()> {
        self.last.report = Report::new(problem.fields.sources.len(), problem.fields.outputs.len())?;
        self.engine.work.shrink_to(self.affordable_fields());
        self.engine.work.grow_to(plan.fields, &self.engine.layout)
    }

    /// # Safety
    /// As for `run`.
    unsafe fn attempt(&mut self, problem: Result<Problem>) -> Result<()> {
        // A rank with bad arguments still joins the first sum, where all learn of it.
        let agreement = problem.as_ref().map(|problem| self.agreement(problem));
        let agreement =
            agreement.inspect_err(|&error| self.last.ranks.fail(error.clone())).unwrap_or_default();
        let own = [
            self.engine.layout.geometry().elements() as f64,
            f64::from(self.memory_limit.is_some()),
        ];
        let [dimension, limits] = self.last.ranks.agree(&agreement, own)?;
        let problem = problem?;

        let plan = self.common_plan(problem.task(), limits > 0.0)?;
        self.last.block_width = plan.width;
        let allocated = panics::catch(|| self.allocate(&problem, plan));
        allocated.unwrap_or_else(|error| self.last.ranks.fail(error));
        self.last.ranks.sum(Vec::new())?;

        let Outcome { report, ranks, tally, .. } = &mut self.last;
        if report.systems.is_empty() {
            return Ok(());
        }
        let (precision, monitor) = (self.engine.layout.precision(), self.monitor);
        // SAFETY: the caller's promise.
        let backend = unsafe { self.engine.backend(problem.fields) };
        let space = Space { backend, precision, dimension, ranks, tally, monitor };
        let mut context = Context { space, options: &self.options, report, plan };
        let outcome = match &problem.equations {
            Equations::Shifted { shifts, tolerances } => solve(&mut context, shifts, tolerances),
            Equations::Rational { functions, tolerance } => {
                apply(&mut context, functions, *tolerance)
            }
        };
        // The last updates may have failed on some rank.
        let outcome = outcome.and_then(|()| context.space.ranks.sum(Vec::new()).map(drop));
        context.report.verdict.conclude(outcome, self.options.max_iterations)
    }

    /// Runs a call, or reports to all ranks why its arguments were refused.
    ///
    /// # Safety
    /// The problem's fields have the engine's layout, and no output overlaps another field.
    pub unsafe fn run(&mut self, problem: Result<Problem>) -> Result<()> {
        let start = Instant::now();
        self.last = Outcome { ranks: Ranks::new(self.global_sum), ..Outcome::default() };
        // SAFETY: the caller's promise.
        let outcome = unsafe { self.attempt(problem) };
        self.last.seconds = start.elapsed().as_secs_f64();
        outcome
    }
}
