//! The frame of every solve: agree across ranks, plan, allocate, run, agree on the end.

use crate::backend::cpu::arithmetic::Cpu;
use crate::backend::engine::Engine;
use crate::backend::engine::mixed::{Mixed, SinglePrecision, in_single};
use crate::backend::fields::CallerFields;
use crate::backend::host::self_test::check_field_operations;
use crate::backend::interface::{Field, Update, Write};
use crate::backend::space::ranks::{Agreement, Ranks};
use crate::backend::space::{Space, Tally};
use crate::callbacks::{Callback, dsbcg_global_sum_fn, dsbcg_log_fn, dsbcg_monitor_fn};
use crate::error::{Error, Kind, Result, error, try_vec};
use crate::operator_cost::measure_operator_cost;
use crate::panics;
use crate::rational::apply::apply;
use crate::rational::functions::Functions;
use crate::strategy::context::Context;
use crate::strategy::options::{Options, Task};
use crate::strategy::plan::{Plan, plans};
use crate::strategy::report::Report;
use crate::strategy::solve::solve;
use crate::strategy::width::widest;
use std::ffi::c_void;
use std::rc::Rc;
use std::time::Instant;

/// The block that an operator is timed on. One that shares its links is cheaper there than alone.
const TIMED_WIDTH: usize = 4;

pub enum Request<'a> {
    Solve { shifts: &'a [f64], tolerances: &'a [f64] },
    Rational { functions: Functions, tolerance: f64 },
    OperatorCost,
    SelfTest,
}

/// The arguments of a call, checked on this rank.
pub struct Call<'a> {
    pub request: Request<'a>,
    pub fields: CallerFields<'a>,
}

impl Call<'_> {
    fn task(&self) -> Task {
        let n_rhs = self.fields.sources.len();
        match &self.request {
            Request::Solve { shifts, .. } => Task::new(n_rhs, shifts.len(), false),
            Request::Rational { functions, .. } => Task::new(n_rhs, functions.poles.len(), true),
            // Two shifts make a plan of at least `self_test::FIELDS`.
            Request::SelfTest => Task::new(n_rhs, 2, false),
            Request::OperatorCost => Task::new(TIMED_WIDTH, 1, false),
        }
    }

    /// If an output is its own source, all of them. Each rank may answer for itself.
    fn staged_outputs(&self) -> usize {
        let CallerFields { sources, outputs, .. } = self.fields;
        let is_in_place =
            outputs.iter().zip(sources.iter().cycle()).any(|(y, &b)| y.cast_const() == b);
        if is_in_place { outputs.len() } else { 0 }
    }

    fn solves(&self) -> bool {
        matches!(self.request, Request::Solve { .. } | Request::Rational { .. })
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
    pub operator_cost: f64,
}

pub struct Driver {
    pub engine: Engine,
    pub cpu: Cpu,
    pub options: Options,
    pub global_sum: Callback<dsbcg_global_sum_fn>,
    pub monitor: Callback<dsbcg_monitor_fn>,
    pub logger: Callback<dsbcg_log_fn>,
    pub memory_limit: Option<usize>,
    /// The fields that go with `options.modes`.
    pub modes: Rc<Vec<*const c_void>>,
    pub last: Outcome,
}

/// Tries the field operations of both precisions.
fn self_test(context: &mut Context) -> Result<()> {
    let (pool, space) = (context.pool(), &mut context.space);
    let fields = pool.free();
    check_field_operations(space, Field::Source(0), fields)?;
    if context.plan.single_fields > 0 {
        let single: Vec<Field> = (0..context.plan.single_fields).map(Field::Single).collect();
        // The first field is now a copy of b.
        space.convert(&fields[..1], &single[..1]);
        check_field_operations(space, single[0], &single[1..]).map_err(in_single)?;
    }
    Ok(())
}

/// Ends a call in place. No global sum follows, since its failure would come after b has been overwritten.
fn copy_out(context: &mut Context) -> Result<()> {
    let n_rhs = context.report.n_rhs;
    (0..context.plan.staged_outputs).try_for_each(|index| {
        let result = (1.0, context.output(index / n_rhs, index % n_rhs));
        let copy = Update::sum(Write::Set(Field::Output(index)), &[result]);
        context.space.backend.pass(&[copy], &[]).map(drop)
    })
}

/// One rank's part of ⟨u, Av⟩ is not symmetric, since A reads halos from the others.
fn with_hint(mut error: Error, has_global_sum: bool) -> Error {
    if error.kind == Kind::NotHermitian && !has_global_sum {
        error.message +=
            "; if the fields are spread over ranks, the likely cause is that no global sum is set";
    }
    error
}

impl Driver {
    pub fn new(engine: Engine) -> Self {
        let (options, global_sum, monitor, logger, modes, last) = Default::default();
        Self {
            engine,
            cpu: Cpu::new(),
            options,
            global_sum,
            monitor,
            logger,
            memory_limit: None,
            modes,
            last,
        }
    }

    fn plans(&self, task: Task, is_mixed: bool) -> Vec<Plan> {
        if task.n_rhs == 0 || (task.n_shifts == 0 && !task.summed) {
            return vec![Plan::EMPTY];
        }
        plans(task, widest(task, &self.options), &self.options, is_mixed)
    }

    /// With the fields that the back ends need for themselves.
    fn in_full(&self, plan: Plan, single: Option<&Engine>) -> Plan {
        let single_fields =
            single.map_or(0, |engine| engine.fields_for(plan.single_fields, plan.width));
        Plan {
            fields: self.engine.fields_for(plan.fields + plan.staged_outputs, plan.width),
            single_fields,
            ..plan
        }
    }

    /// Of a plan's work fields and small matrices. It saturates.
    fn bytes(&self, plan: Plan, single: Option<&Engine>) -> usize {
        let plan = self.in_full(plan, single);
        let of_single = single.map_or(0, |engine| engine.bytes(plan.single_fields));
        self.engine.bytes(plan.fields).saturating_add(of_single).saturating_add(plan.matrix_bytes)
    }

    fn exceeds_limit(&self, bytes: usize) -> bool {
        self.memory_limit.is_some_and(|limit| bytes > limit)
    }

    /// The first of the plans that `fits`.
    fn first_fit(&self, plans: &[Plan], fits: impl Fn(usize) -> bool) -> Result<Plan> {
        (0..plans.len()).find(|&index| fits(index)).map(|index| plans[index]).ok_or_else(|| {
            let (fields, bytes) = (self.in_full(plans[plans.len() - 1], None).fields, self.engine.layout.field_bytes());
            let matrices = plans[plans.len() - 1].matrix_bytes;
            let limit = self.memory_limit.map_or("none".into(), |limit| format!("{limit} bytes"));
            error!(
                MemoryLimit,
                "the memory limit does not hold the {fields} work fields of one right-hand side (on \
                 this rank: {bytes} bytes each and {matrices} for small matrices, limit {limit})"
            )
        })
    }

    /// The bytes that a call would use, if no other rank has less room.
    pub fn work_bytes(&self, task: Task, single: Option<&Engine>) -> Result<usize> {
        let plans = self.plans(task, single.is_some());
        let plan =
            self.first_fit(&plans, |index| !self.exceeds_limit(self.bytes(plans[index], single)))?;
        let bytes = Some(self.bytes(plan, single)).filter(|&bytes| bytes < usize::MAX);
        bytes.ok_or_else(|| error!(TooLarge, "the size of {} work fields overflows", plan.fields))
    }

    fn agreement(&self, call: &Call, is_mixed: bool) -> Agreement {
        let Options {
            max_iterations,
            check_residuals,
            checks_jointly,
            compares_once,
            has_guesses,
            iterates_past_rounding,
            retires_at_rounding,
            separates_sources,
            is_real,
            block_width,
            operator_cost,
            interval,
            ref modes,
        } = self.options;
        let interval = interval.map(|(lo, hi)| (lo.to_bits(), hi.to_bits()));
        let precision = (self.engine.layout.precision(), is_mixed, is_real);
        let options = (
            precision,
            max_iterations,
            check_residuals,
            checks_jointly,
            compares_once,
            has_guesses,
            iterates_past_rounding,
            retires_at_rounding,
            separates_sources,
            block_width,
            operator_cost.to_bits(),
            interval,
        );
        let CallerFields { sources, outputs, .. } = call.fields;
        let sizes = (std::mem::discriminant(&call.request), sources.len(), outputs.len());
        let (shifts, tolerances) = match &call.request {
            Request::Solve { shifts, tolerances } => (shifts.to_vec(), tolerances.to_vec()),
            Request::Rational { functions, tolerance } => (functions.numbers(), vec![*tolerance]),
            _ => Default::default(),
        };
        let kernels =
            (is_mixed || self.engine.operations.is_none()).then_some(self.cpu.instruction_set);
        let modes = modes.as_ref().map(|modes| {
            (modes.in_single, modes.values.iter().map(|value| value.to_bits()).collect::<Vec<_>>())
        });
        Agreement::new(sizes, &shifts, &tolerances, options, kernels, modes)
    }

    /// The best plan that fits on every rank.
    fn common_plan(
        &mut self,
        call: &Call,
        single: Option<&Engine>,
        any_limit: bool,
    ) -> Result<Plan> {
        let mut plans = self
            .plans(call.task(), single.is_some() && !matches!(call.request, Request::OperatorCost));
        let staged_outputs = call.staged_outputs();
        plans.iter_mut().for_each(|plan| plan.staged_outputs = staged_outputs);
        if !any_limit {
            return Ok(plans[0]);
        }
        let too_large =
            plans.iter().map(|&plan| f64::from(self.exceeds_limit(self.bytes(plan, single))));
        let objections = self.last.ranks.sum(too_large.collect())?;
        self.first_fit(&plans, |index| objections[index] == 0.0)
    }

    /// Keeps the fields of earlier calls, unless they are over the limit together with the new ones.
    fn allocate(&mut self, call: &Call, plan: Plan, mut single: Option<&mut Engine>) -> Result<()> {
        self.last.report = Report::new(call.fields.sources.len(), call.fields.outputs.len())?;
        self.engine.check_complete()?;
        single.as_deref().map_or(Ok(()), Engine::check_complete).map_err(in_single)?;
        let plan = self.in_full(plan, single.as_deref());
        let kept = |engine: &Engine, needed: usize| engine.bytes(needed).max(engine.held_bytes());
        let of_single = single.as_deref().map_or(0, |engine| kept(engine, plan.single_fields));
        let beside = of_single.saturating_add(plan.matrix_bytes);
        if self.exceeds_limit(kept(&self.engine, plan.fields).saturating_add(beside)) {
            self.engine.shrink_to(plan.fields);
            single.iter_mut().for_each(|engine| engine.shrink_to(plan.single_fields));
        }
        self.engine.grow_to(plan.fields)?;
        single.map_or(Ok(()), |engine| engine.grow_to(plan.single_fields).map_err(in_single))?;
        // A small matrix that cannot be allocated would abort the program, so their room is tried first.
        let room = try_vec::<u8>(plan.matrix_bytes, "the small matrices of all shifts");
        std::hint::black_box(room).map(drop)
    }

    /// # Safety
    /// As for `run`.
    unsafe fn attempt(
        &mut self,
        call: Result<Call>,
        mut single: Option<SinglePrecision>,
    ) -> Result<()> {
        // A rank with bad arguments still joins the first sum, where all learn of it.
        let agreement = call.as_ref().map(|call| self.agreement(call, single.is_some()));
        let agreement =
            agreement.inspect_err(|&error| self.last.ranks.fail(error.clone())).unwrap_or_default();
        let own = [
            self.engine.layout.geometry().elements() as f64,
            f64::from(self.memory_limit.is_some()),
        ];
        let [dimension, limits] = self.last.ranks.agree(&agreement, own)?;
        let call = call?;

        let plan =
            self.common_plan(&call, single.as_ref().map(|single| &*single.engine), limits > 0.0)?;
        self.last.block_width = plan.width;
        let second = single.as_mut().map(|single| &mut *single.engine);
        let allocated = panics::catch(|| self.allocate(&call, plan, second));
        allocated.unwrap_or_else(|error| self.last.ranks.fail(error));
        self.last.ranks.sum(Vec::new())?;
        if call.solves() && call.fields.outputs.is_empty() {
            return Ok(());
        }

        let (precision, monitor) = (self.engine.layout.precision(), self.monitor);
        // SAFETY: the caller's promise.
        let backend = unsafe {
            match single {
                Some(single) => {
                    Box::new(Mixed::new(&mut self.engine, single, &mut self.cpu, call.fields))
                }
                None => self.engine.backend(&mut self.cpu, call.fields),
            }
        };
        let Outcome { report, ranks, tally, operator_cost, .. } = &mut self.last;
        // The field operations are tested with complex numbers, which they always take.
        let is_real = self.options.is_real && !matches!(call.request, Request::SelfTest);
        let dimension = if is_real { 2.0 * dimension } else { dimension };
        let space = Space {
            backend,
            precision,
            dimension,
            is_real,
            separation: None,
            ranks,
            tally,
            monitor,
        };
        let has_global_sum = self.global_sum.function.is_some();
        let mut context = Context::new(space, &self.options, report, plan);
        context.logger = self.logger;
        let outcome = match &call.request {
            Request::SelfTest => self_test(&mut context),
            Request::Solve { shifts, tolerances } => solve(&mut context, shifts, tolerances),
            Request::Rational { functions, tolerance } => {
                apply(&mut context, functions, *tolerance)
            }
            Request::OperatorCost => {
                measure_operator_cost(&mut context).map(|cost| *operator_cost = cost)
            }
        };
        // The last updates may have failed on some rank.
        let outcome = outcome.and_then(|()| context.space.ranks.sum(Vec::new()).map(drop));
        let outcome = outcome
            .and_then(|()| copy_out(&mut context))
            .map_err(|error| with_hint(error, has_global_sum));
        context.report.findings = context.findings;
        context.report.verdict.conclude(outcome, self.options.max_iterations)
    }

    /// Runs a call, or reports to all ranks why its arguments were refused.
    ///
    /// # Safety
    /// The call's fields have the engine's layout, no output overlaps another field unless it is
    /// its own source, and `single` is as `Mixed::new` needs it.
    pub unsafe fn run(
        &mut self,
        call: Result<Call>,
        single: Option<SinglePrecision>,
    ) -> Result<()> {
        let start = Instant::now();
        self.last = Outcome { ranks: Ranks::new(self.global_sum), ..Outcome::default() };
        // SAFETY: the caller's promise.
        let outcome = unsafe { self.attempt(call, single) };
        self.last.seconds = start.elapsed().as_secs_f64();
        outcome
    }
}
