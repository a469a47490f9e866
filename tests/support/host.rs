//! A solver with Rust closures for callbacks, any one of which can be made to fail.

use super::*;
use std::cell::{Cell, RefCell};
use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

pub const FAILURE_CODE: i32 = 42;

pub fn last_error() -> String {
    c!(CStr::from_ptr(dsbcg_last_error())).to_string_lossy().into_owned()
}

type Operator = Box<dyn FnMut(&Vector) -> Vector>;
type Sum = Box<dyn FnMut(&mut [f64])>;
type Monitor = Box<dyn FnMut(&dsbcg_progress) -> bool>;

pub struct State {
    pub shape: Shape,
    pub operator: RefCell<Operator>,
    sum: RefCell<Sum>,
    monitor: RefCell<Monitor>,
    pub applications: Cell<u64>,
    /// Calls of the operator, the global sum and the allocator, and which of them is to fail.
    pub calls: Cell<u64>,
    pub failing_call: Cell<u64>,
    pub failing_application: Cell<u64>,
    pub live_fields: RefCell<Vec<*mut Buffer>>,
    pub created: Cell<usize>,
    /// Gives each output of the operator a new buffer, as Grid's move assignment does.
    pub moves_outputs: Cell<bool>,
}

impl State {
    fn fails(&self) -> bool {
        self.calls.set(self.calls.get() + 1);
        self.calls.get() == self.failing_call.get()
    }
}

fn state<'a>(context: *mut c_void) -> &'a State {
    c!(&*context.cast())
}

unsafe extern "C" fn apply(
    context: *mut c_void,
    count: usize,
    from: *const dsbcg_field,
    to: *mut dsbcg_field,
) -> i32 {
    let state = state(context);
    if state.fails() {
        return FAILURE_CODE;
    }
    for k in 0..count {
        let (from, to) = c!((&*from.add(k), &mut *to.add(k)));
        state.applications.set(state.applications.get() + 1);
        if state.applications.get() == state.failing_application.get() {
            return FAILURE_CODE;
        }
        if to.handle.is_null() {
            assert!(to.data.addr().is_multiple_of(64), "the library's fields are aligned");
        } else if state.moves_outputs.get() {
            let buffer = c!(&mut *to.handle.cast::<Buffer>());
            *buffer = Buffer::new(&state.shape);
            to.data = buffer.data();
        }
        let image = state.operator.borrow_mut()(&state.shape.read(from.data));
        state.shape.write(to.data, &image);
    }
    0
}

unsafe extern "C" fn sum(context: *mut c_void, values: *mut f64, count: usize) -> i32 {
    if state(context).fails() {
        return FAILURE_CODE;
    }
    state(context).sum.borrow_mut()(c!(std::slice::from_raw_parts_mut(values, count)));
    0
}

unsafe extern "C" fn monitor(context: *mut c_void, progress: *const dsbcg_progress) -> i32 {
    state(context).monitor.borrow_mut()(c!(&*progress)).into()
}

unsafe extern "C" fn create(context: *mut c_void, field: *mut dsbcg_field) -> i32 {
    let state = state(context);
    if state.fails() {
        return FAILURE_CODE;
    }
    let buffer = Box::into_raw(Box::new(Buffer::new(&state.shape)));
    state.live_fields.borrow_mut().push(buffer);
    state.created.set(state.created.get() + 1);
    c!(*field = dsbcg_field { data: (*buffer).data(), handle: buffer.cast() });
    0
}

unsafe extern "C" fn destroy(context: *mut c_void, field: *mut dsbcg_field) {
    let (state, buffer) = (state(context), c!((*field).handle).cast::<Buffer>());
    let mut live = state.live_fields.borrow_mut();
    let position = live.iter().position(|&other| other == buffer).expect("destroyed only once");
    live.swap_remove(position);
    assert!(c!(Box::from_raw(buffer)).only_live_bytes_written(&state.shape));
}

#[derive(Debug)]
pub struct Outcome {
    pub status: dsbcg_status,
    pub message: String,
    /// The sources, as the fields' precision holds them.
    pub b: Vec<Vector>,
    pub x: Vec<Vector>,
    pub unwritten: bool,
}

impl Outcome {
    #[track_caller]
    pub fn expect(self, status: dsbcg_status, words: &str) -> Self {
        assert_eq!(self.status, status, "{}", self.message);
        assert!(self.message.contains(words), "{:?} lacks {words:?}", self.message);
        self
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.expect(DSBCG_OK, "")
    }

    /// The largest relative error of the results of one function.
    pub fn error(&self, a: &Hermitian, rational: &Rational) -> f64 {
        let error = |(y, b)| distance(y, &a.function(|x| rational.evaluate(x), b));
        self.x.iter().zip(&self.b).map(error).fold(0.0, f64::max)
    }

    /// In the order of the solutions.
    pub fn residuals(&self, a: &Hermitian, shifts: &[f64]) -> Vec<f64> {
        let n_rhs = self.b.len();
        self.x
            .iter()
            .enumerate()
            .map(|(k, x)| a.residual(shifts[k / n_rhs], x, &self.b[k % n_rhs]))
            .collect()
    }
}

pub struct Host {
    pub solver: *mut dsbcg_solver,
    pub state: Box<State>,
}

impl Host {
    pub fn with(shape: Shape, operator: impl FnMut(&Vector) -> Vector + 'static) -> Self {
        let layout = shape.layout();
        let state = Box::new(State {
            shape,
            operator: RefCell::new(Box::new(operator)),
            sum: RefCell::new(Box::new(|_| ())),
            monitor: RefCell::new(Box::new(|_| false)),
            applications: Cell::default(),
            calls: Cell::default(),
            failing_call: Cell::default(),
            failing_application: Cell::default(),
            live_fields: RefCell::default(),
            created: Cell::default(),
            moves_outputs: Cell::default(),
        });
        let mut host = Self { solver: null_mut(), state };
        assert_eq!(
            c!(dsbcg_solver_new(layout, Some(apply), host.context(), &mut host.solver)),
            DSBCG_OK
        );
        c!(dsbcg_layout_free(layout));
        host
    }

    pub fn shaped(shape: Shape, a: &Hermitian) -> Self {
        let a = a.clone();
        Self::with(shape, move |x| a.apply(x))
    }

    pub fn new(a: &Hermitian, single: bool) -> Self {
        Self::shaped(Shape::packed(a.len(), single), a)
    }

    /// Application number `when` is off by `size` times its norm.
    pub fn corrupting(a: &Hermitian, single: bool, when: u64, size: f64) -> Self {
        let (a, mut calls) = (a.clone(), 0);
        Self::with(Shape::packed(a.len(), single), move |x| {
            let image = a.apply(x);
            calls += 1;
            let size = if calls == when { size * image.norm() } else { return image };
            image + Random(when).vector(a.len()).normalize().scale(size)
        })
    }

    fn context(&self) -> *mut c_void {
        (&raw const *self.state).cast_mut().cast()
    }

    pub fn set<T>(
        &self,
        setter: unsafe extern "C" fn(*mut dsbcg_solver, T) -> dsbcg_status,
        value: T,
    ) -> &Self {
        assert_eq!(c!(setter(self.solver, value)), DSBCG_OK, "{}", last_error());
        self
    }

    pub fn allocate_fields(&self) -> &Self {
        let status = c!(dsbcg_solver_set_field_allocator(
            self.solver,
            Some(create),
            Some(destroy),
            self.context()
        ));
        assert_eq!(status, DSBCG_OK);
        self
    }

    pub fn sum_with(&self, function: impl FnMut(&mut [f64]) + 'static) -> &Self {
        *self.state.sum.borrow_mut() = Box::new(function);
        assert_eq!(
            c!(dsbcg_solver_set_global_sum(self.solver, Some(sum), self.context())),
            DSBCG_OK
        );
        self
    }

    pub fn watch(&self, function: impl FnMut(&dsbcg_progress) -> bool + 'static) -> &Self {
        *self.state.monitor.borrow_mut() = Box::new(function);
        assert_eq!(
            c!(dsbcg_solver_set_monitor(self.solver, Some(monitor), self.context())),
            DSBCG_OK
        );
        self
    }

    /// Makes the call on poisoned buffers, and checks that it wrote only what it may.
    fn call(
        &self,
        b: &[Vector],
        per_rhs: usize,
        call: impl FnOnce(*const *const c_void, *const *mut c_void) -> dsbcg_status,
    ) -> Outcome {
        let shape = &self.state.shape;
        let mut sources: Vec<Buffer> =
            b.iter().map(|values| Buffer::holding(shape, values)).collect();
        let mut outputs: Vec<Buffer> = (0..b.len() * per_rhs).map(|_| Buffer::new(shape)).collect();
        let from: Vec<*const c_void> =
            sources.iter_mut().map(|buffer| buffer.data().cast_const()).collect();
        let to: Vec<*mut c_void> = outputs.iter_mut().map(Buffer::data).collect();
        let read_sources = || from.iter().map(|&data| shape.read(data)).collect::<Vec<_>>();
        let b = read_sources();
        let status = call(from.as_ptr(), to.as_ptr());
        let bits = |fields: &[Vector]| {
            fields.iter().flatten().map(|x| [x.re, x.im].map(f64::to_bits)).collect::<Vec<_>>()
        };
        assert!(bits(&b) == bits(&read_sources()), "b was written");
        assert!(sources.iter().chain(&outputs).all(|buffer| buffer.only_live_bytes_written(shape)));
        let x = to.iter().map(|&data| shape.read(data)).collect();
        Outcome {
            status,
            message: last_error(),
            b,
            x,
            unwritten: outputs.iter().all(Buffer::is_unwritten),
        }
    }

    pub fn solve_each(&self, b: &[Vector], shifts: &[f64], tolerances: &[f64]) -> Outcome {
        assert_eq!(shifts.len(), tolerances.len());
        self.call(b, shifts.len(), |from, to| {
            c!(dsbcg_solve(
                self.solver,
                b.len(),
                from,
                shifts.len(),
                shifts.as_ptr(),
                tolerances.as_ptr(),
                to
            ))
        })
    }

    pub fn solve(&self, b: &[Vector], shifts: &[f64], tolerance: f64) -> Outcome {
        self.solve_each(b, shifts, &vec![tolerance; shifts.len()])
    }

    pub fn apply(&self, rational: &Rational, b: &[Vector], tolerance: f64) -> Outcome {
        self.call(b, 1, |from, to| {
            c!(dsbcg_apply_rational(self.solver, rational.0, b.len(), from, tolerance, to))
        })
    }

    pub fn apply_all(&self, rationals: &[&Rational], b: &[Vector], tolerance: f64) -> Outcome {
        let handles: Vec<_> = rationals.iter().map(|rational| rational.0.cast_const()).collect();
        self.call(b, handles.len(), |from, to| {
            c!(dsbcg_apply_rationals(
                self.solver,
                handles.len(),
                handles.as_ptr(),
                b.len(),
                from,
                tolerance,
                to
            ))
        })
    }

    /// Solves, and holds the status and the test's own residuals to the tolerances.
    #[track_caller]
    pub fn must_solve_each(
        &self,
        a: &Hermitian,
        b: &[Vector],
        shifts: &[f64],
        tolerances: &[f64],
    ) -> Outcome {
        let outcome = self.solve_each(b, shifts, tolerances).ok();
        for (k, residual) in outcome.residuals(a, shifts).into_iter().enumerate() {
            let tolerance = tolerances[k / b.len()];
            assert!(
                residual <= tolerance || tolerance == 0.0,
                "system {k}: {residual:e} > {tolerance:e}"
            );
        }
        outcome
    }

    #[track_caller]
    pub fn must_solve(
        &self,
        a: &Hermitian,
        b: &[Vector],
        shifts: &[f64],
        tolerance: f64,
    ) -> Outcome {
        self.must_solve_each(a, b, shifts, &vec![tolerance; shifts.len()])
    }

    /// Applies, and holds the status and the error against the eigendecomposition to the tolerance.
    #[track_caller]
    pub fn must_apply(
        &self,
        a: &Hermitian,
        rational: &Rational,
        b: &[Vector],
        tolerance: f64,
    ) -> Outcome {
        let outcome = self.apply(rational, b, tolerance).ok();
        let error = outcome.error(a, rational);
        assert!(error <= tolerance, "{error:e} > {tolerance:e}");
        outcome
    }

    fn get<T: Default>(&self, getter: impl FnOnce(&mut T) -> dsbcg_status) -> T {
        let mut value = T::default();
        assert_eq!(getter(&mut value), DSBCG_OK, "{}", last_error());
        value
    }

    pub fn count(&self, which: i32) -> u64 {
        self.get(|out| c!(dsbcg_solver_get_count(self.solver, which, out)))
    }

    pub fn seconds(&self, which: i32) -> f64 {
        self.get(|out| c!(dsbcg_solver_get_seconds(self.solver, which, out)))
    }

    pub fn applications(&self) -> u64 {
        self.count(DSBCG_COUNT_APPLICATIONS)
    }

    pub fn shortfalls(&self) -> u32 {
        self.get(|out| c!(dsbcg_solver_get_shortfalls(self.solver, out)))
    }

    pub fn callback_code(&self) -> i32 {
        self.get(|out| c!(dsbcg_solver_get_callback_code(self.solver, out)))
    }

    pub fn solve_bytes(&self, n_rhs: usize, n_shifts: usize) -> usize {
        self.get(|out| c!(dsbcg_solver_get_solve_bytes(self.solver, n_rhs, n_shifts, out)))
    }

    pub fn rational_bytes(&self, n_rhs: usize, n_poles: usize) -> usize {
        self.get(|out| c!(dsbcg_solver_get_rational_bytes(self.solver, n_rhs, n_poles, out)))
    }

    /// Iterations, iterated residual and true residual.
    pub fn system(&self, shift: usize, rhs: usize) -> (u64, f64, f64) {
        self.get(|out: &mut (_, _, _)| {
            c!(dsbcg_solver_get_system(self.solver, shift, rhs, &mut out.0, &mut out.1, &mut out.2))
        })
    }

    pub fn ritz_range(&self) -> (f64, f64) {
        self.get(|out: &mut (_, _)| {
            c!(dsbcg_solver_get_ritz_range(self.solver, &mut out.0, &mut out.1))
        })
    }

    /// The kernel paths of this machine.
    pub fn instruction_sets(&self) -> Vec<i32> {
        let all = [DSBCG_ISA_SCALAR, DSBCG_ISA_NEON, DSBCG_ISA_AVX2, DSBCG_ISA_AVX512].into_iter();
        all.filter(|&isa| c!(dsbcg_solver_set_instruction_set(self.solver, isa)) == DSBCG_OK)
            .collect()
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        c!(dsbcg_solver_free(self.solver));
        assert!(self.state.live_fields.borrow().is_empty(), "a work field was not destroyed");
    }
}
