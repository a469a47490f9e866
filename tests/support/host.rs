//! A solver with Rust closures for callbacks, any one of which can be made to fail.

use super::callbacks::*;
use super::*;
use std::ffi::{CStr, c_void};
use std::ptr::null_mut;
use std::rc::Rc;

pub fn last_error() -> String {
    c!(CStr::from_ptr(dsbcg_last_error())).to_string_lossy().into_owned()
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

pub type Host = HostWith<false, false>;

/// `MIXED` gives a double-precision solver a single-precision one, and `OPAQUE` hides its fields.
pub struct HostWith<const MIXED: bool, const OPAQUE: bool> {
    pub solver: *mut dsbcg_solver,
    /// Owned by `solver`, or NULL.
    pub single: *mut dsbcg_solver,
    pub state: Rc<State>,
    sides: Vec<(*mut dsbcg_solver, Box<Side>)>,
}

impl<const MIXED: bool, const OPAQUE: bool> HostWith<MIXED, OPAQUE> {
    pub const MIXED: bool = MIXED;
    pub const OPAQUE: bool = OPAQUE;

    pub fn with(shape: Shape, operator: impl FnMut(&Vector) -> Vector + 'static) -> Self {
        Self::with_both(shape.clone(), Shape { single: true, ..shape }, operator)
    }

    pub fn with_both(
        shape: Shape,
        narrow: Shape,
        operator: impl FnMut(&Vector) -> Vector + 'static,
    ) -> Self {
        let hidden =
            |shape: Shape| if OPAQUE { Shape::packed(shape.len(), shape.single) } else { shape };
        let (shape, narrow) = (hidden(shape), hidden(narrow));
        let state = Rc::new(State::new(shape.clone(), Box::new(operator)));
        let side = |shape: Shape| {
            let (layout, mut solver) =
                (if OPAQUE { shape.opaque_layout() } else { shape.layout() }, null_mut());
            let side = Box::new(Side { state: state.clone(), shape, is_opaque: OPAQUE });
            assert_eq!(
                c!(dsbcg_solver_new(layout, Some(apply), side.context(), &mut solver)),
                DSBCG_OK
            );
            c!(dsbcg_layout_free(layout));
            (solver, side)
        };
        let second = (MIXED && !shape.single).then_some(narrow);
        let sides: Vec<_> = [shape].into_iter().chain(second).map(side).collect();
        let mut host = Self { solver: sides[0].0, single: null_mut(), state, sides };
        // Tests run side by side, so only those that are about threads ask for more.
        host.set(dsbcg_solver_set_threads, 1);
        if OPAQUE {
            host.allocate_fields().operate_on_fields();
        }
        if let Some((single, side)) = host.sides.get(1) {
            let convert: dsbcg_convert_fn = if OPAQUE { Some(convert) } else { None };
            assert_eq!(
                c!(dsbcg_solver_set_single_precision(
                    host.solver,
                    *single,
                    convert,
                    side.context()
                )),
                DSBCG_OK
            );
            host.single = *single;
        }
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
        self.sides[0].1.context()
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
        for (solver, side) in &self.sides {
            assert_eq!(
                c!(dsbcg_solver_set_field_allocator(
                    *solver,
                    Some(create),
                    Some(destroy),
                    side.context()
                )),
                DSBCG_OK
            );
        }
        self
    }

    pub fn operate_on_fields(&self) -> &Self {
        for (solver, side) in &self.sides {
            assert_eq!(
                c!(dsbcg_solver_set_field_operations(
                    *solver,
                    Some(inner_products),
                    Some(combine),
                    side.context()
                )),
                DSBCG_OK
            );
        }
        self
    }

    /// Gives the solver these low modes, as fields of its own or of its single-precision solver.
    pub fn set_modes(
        &self,
        modes: &[Vector],
        values: &[f64],
        in_single: bool,
    ) -> (dsbcg_status, Vec<*const c_void>) {
        let shape = &self.sides[usize::from(in_single)].1.shape;
        let hold = |mode: &Vector| {
            let mut buffer = Buffer::holding(shape, mode);
            let data = buffer.data();
            self.state.modes.borrow_mut().push(buffer);
            if OPAQUE { self.state.upload(shape.read(data)) } else { data }.cast_const()
        };
        let fields: Vec<_> = modes.iter().map(hold).collect();
        let precision = if shape.single { DSBCG_F32 } else { DSBCG_F64 };
        (
            c!(dsbcg_solver_set_low_modes(
                self.solver,
                precision,
                fields.len(),
                fields.as_ptr(),
                values.as_ptr()
            )),
            fields,
        )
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

    /// `y = r(A) b` for each function, of which the last overwrites b.
    pub fn apply_in_place(&self, rationals: &[&Rational], b: &[Vector], tolerance: f64) -> Outcome {
        let handles: Vec<_> = rationals.iter().map(|rational| rational.0.cast_const()).collect();
        let contents: Vec<Vector> = rationals.iter().flat_map(|_| b).cloned().collect();
        self.call(b, handles.len(), &contents, |_, to| {
            let from = to.wrapping_add(contents.len() - b.len()).cast();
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

    /// Makes the call on outputs that hold the guesses or else NaN, and checks that it wrote only
    /// what it may.
    fn call(
        &self,
        b: &[Vector],
        per_rhs: usize,
        guesses: &[Vector],
        call: impl FnOnce(*const *const c_void, *const *mut c_void) -> dsbcg_status,
    ) -> Outcome {
        let shape = &self.state.shape;
        let holding = |values| Buffer::holding(shape, values);
        let outputs = (0..b.len() * per_rhs)
            .map(|k| guesses.get(k).map_or_else(|| Buffer::new(shape), holding));
        let mut buffers: Vec<Buffer> = b.iter().map(holding).chain(outputs).collect();
        let data: Vec<*mut c_void> = buffers.iter_mut().map(Buffer::data).collect();
        let read =
            |data: &[*mut c_void]| data.iter().map(|&data| shape.read(data)).collect::<Vec<_>>();
        let (sources, outputs) = data.split_at(b.len());
        let b = read(sources);

        let passed = match OPAQUE {
            true => read(&data).into_iter().map(|values| self.state.upload(values)).collect(),
            false => data.clone(),
        };
        let status = call(passed.as_ptr().cast(), passed[b.len()..].as_ptr());
        let bits = |fields: &[Vector]| {
            fields.iter().flatten().map(|x| [x.re, x.im].map(f64::to_bits)).collect::<Vec<_>>()
        };
        for (&handle, &data) in passed.iter().zip(&data).filter(|_| OPAQUE) {
            let values = [self.state.download(handle)];
            if bits(&values) != bits(&read(&[data])) {
                shape.write(data, &values[0]);
            }
        }
        assert!(bits(&b) == bits(&read(sources)), "b was written");
        assert!(buffers.iter().all(|buffer| buffer.only_live_bytes_written(shape)));
        let unwritten = buffers[b.len()..].iter().all(Buffer::is_unwritten);
        Outcome { status, message: last_error(), b, x: read(outputs), unwritten }
    }

    pub fn solve_each_from(
        &self,
        b: &[Vector],
        shifts: &[f64],
        tolerances: &[f64],
        guesses: &[Vector],
    ) -> Outcome {
        assert_eq!(shifts.len(), tolerances.len());
        let (count, shifts, tolerances) = (shifts.len(), shifts.as_ptr(), tolerances.as_ptr());
        self.call(b, count, guesses, |from, to| {
            c!(dsbcg_solve(self.solver, b.len(), from, count, shifts, tolerances, to))
        })
    }

    pub fn solve_each(&self, b: &[Vector], shifts: &[f64], tolerances: &[f64]) -> Outcome {
        self.solve_each_from(b, shifts, tolerances, &[])
    }

    pub fn solve_from(
        &self,
        b: &[Vector],
        shifts: &[f64],
        tolerance: f64,
        guesses: &[Vector],
    ) -> Outcome {
        self.solve_each_from(b, shifts, &vec![tolerance; shifts.len()], guesses)
    }

    pub fn check_field_operations(&self, b: &Vector) -> Outcome {
        self.call(std::slice::from_ref(b), 0, &[], |from, _| {
            c!(dsbcg_solver_check_field_operations(self.solver, *from))
        })
    }

    pub fn measure_operator_cost(&self, b: &Vector, axpys: &mut f64) -> Outcome {
        self.call(std::slice::from_ref(b), 0, &[], |from, _| {
            c!(dsbcg_solver_measure_operator_cost(self.solver, *from, axpys))
        })
    }

    pub fn solve(&self, b: &[Vector], shifts: &[f64], tolerance: f64) -> Outcome {
        self.solve_each(b, shifts, &vec![tolerance; shifts.len()])
    }

    pub fn apply(&self, rational: &Rational, b: &[Vector], tolerance: f64) -> Outcome {
        self.call(b, 1, &[], |from, to| {
            c!(dsbcg_apply_rational(self.solver, rational.0, b.len(), from, tolerance, to))
        })
    }

    pub fn apply_all(&self, rationals: &[&Rational], b: &[Vector], tolerance: f64) -> Outcome {
        let handles: Vec<_> = rationals.iter().map(|rational| rational.0.cast_const()).collect();
        self.call(b, handles.len(), &[], |from, to| {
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

    /// In applications of the caller's precision, with one in a lower precision as half.
    pub fn cost(&self) -> f64 {
        self.applications() as f64 - 0.5 * self.count(DSBCG_COUNT_SINGLE_APPLICATIONS) as f64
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

impl<const MIXED: bool, const OPAQUE: bool> Drop for HostWith<MIXED, OPAQUE> {
    fn drop(&mut self) {
        c!(dsbcg_solver_free(self.solver));
        *self.state.monitor.borrow_mut() = Box::new(|_| false);
        assert!(self.state.live_fields.borrow().is_empty(), "a work field was not destroyed");
    }
}
