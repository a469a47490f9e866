//! The callbacks of the tests' host, any one of which can be made to fail.

use super::*;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::ptr::{null_mut, without_provenance_mut};
use std::rc::Rc;

pub const FAILURE_CODE: i32 = 42;

type Operator = Box<dyn FnMut(&Vector) -> Vector>;
type Sum = Box<dyn FnMut(&mut [f64])>;
type Monitor = Box<dyn FnMut(&dsbcg_progress) -> bool>;

/// What a host may get wrong in its field operations.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Mistake {
    NoConjugate,
    ConjugatesRight,
    TransposedProducts,
    LowerTriangle,
    TransposedCoefficients,
    NeverAdds,
    AlwaysAdds,
    ReadsOutput,
    SkipsWithoutInputs,
    TakesFewInputs,
}

/// What both precisions share.
pub struct State {
    pub shape: Shape,
    pub operator: RefCell<Operator>,
    /// In place of the same operator, for the second precision.
    pub single_operator: RefCell<Option<Operator>>,
    pub sum: RefCell<Sum>,
    /// What inner_products does to its results.
    pub reduction: RefCell<Sum>,
    pub monitor: RefCell<Monitor>,
    pub applications: Cell<u64>,
    pub single_applications: Cell<u64>,
    /// Calls of all callbacks that can fail, and which of them is to.
    pub calls: Cell<u64>,
    pub failing_call: Cell<u64>,
    pub failing_application: Cell<u64>,
    /// A letter for each call of the operator (a), of inner_products (i) and of combine (c).
    pub log: RefCell<String>,
    /// The handles of the work fields, with their bytes.
    pub live_fields: RefCell<BTreeMap<usize, usize>>,
    pub created: Cell<usize>,
    /// The buffers of all low modes that the solver has been given.
    pub modes: RefCell<Vec<Buffer>>,
    /// Gives each output of the operator a new buffer, as Grid's move assignment does.
    pub moves_outputs: Cell<bool>,
    pub mistake: Cell<Option<Mistake>>,
    /// The opaque fields, by handles that are no addresses.
    device: RefCell<Vec<Option<Vector>>>,
}

impl State {
    pub fn new(shape: Shape, operator: Operator) -> Self {
        Self {
            shape,
            operator: RefCell::new(operator),
            single_operator: RefCell::default(),
            sum: RefCell::new(Box::new(|_| ())),
            reduction: RefCell::new(Box::new(|_| ())),
            monitor: RefCell::new(Box::new(|_| false)),
            applications: Cell::default(),
            single_applications: Cell::default(),
            calls: Cell::default(),
            failing_call: Cell::default(),
            failing_application: Cell::default(),
            log: RefCell::default(),
            live_fields: RefCell::default(),
            created: Cell::default(),
            modes: RefCell::default(),
            moves_outputs: Cell::default(),
            mistake: Cell::default(),
            device: RefCell::new(vec![None]),
        }
    }

    fn fails(&self) -> bool {
        self.calls.set(self.calls.get() + 1);
        self.calls.get() == self.failing_call.get()
    }

    pub fn upload(&self, values: Vector) -> *mut c_void {
        let mut device = self.device.borrow_mut();
        device.push(Some(values));
        without_provenance_mut(device.len() - 1)
    }

    pub fn download(&self, handle: *mut c_void) -> Vector {
        self.device.borrow_mut()[handle.addr()].take().expect("a live handle")
    }

    fn makes(&self, mistake: Mistake) -> bool {
        self.mistake.get() == Some(mistake)
    }
}

/// The context of one precision's callbacks.
pub struct Side {
    pub state: Rc<State>,
    pub shape: Shape,
    pub is_opaque: bool,
}

impl Side {
    pub fn context(&self) -> *mut c_void {
        (&raw const *self).cast_mut().cast()
    }

    fn read(&self, field: &dsbcg_field) -> Vector {
        if self.is_opaque {
            assert!(field.data.is_null());
            self.state.device.borrow()[field.handle.addr()].clone().expect("a live handle")
        } else {
            self.shape.read(field.data)
        }
    }

    fn write(&self, field: &dsbcg_field, values: Vector) {
        if self.is_opaque {
            let rounded = if self.shape.single { to_single(&values) } else { values };
            self.state.device.borrow_mut()[field.handle.addr()]
                .replace(rounded)
                .expect("a live handle");
        } else {
            self.shape.write(field.data, &values);
        }
    }
}

fn side<'a>(context: *mut c_void) -> &'a Side {
    c!(&*context.cast())
}

fn list<'a, T>(items: *const T, count: usize) -> &'a [T] {
    c!(std::slice::from_raw_parts(items, count))
}

pub fn poison(n: usize) -> Vector {
    Vector::repeat(n, Complex64::new(f64::NAN, f64::NAN))
}

pub unsafe extern "C" fn apply(
    context: *mut c_void,
    count: usize,
    from: *const dsbcg_field,
    to: *mut dsbcg_field,
) -> i32 {
    let side = side(context);
    let (state, is_second) = (&side.state, side.shape.single && !side.state.shape.single);
    if state.fails() {
        return FAILURE_CODE;
    }
    if side.is_opaque {
        state.log.borrow_mut().push('a');
    }
    for k in 0..count {
        let (from, to) = c!((&*from.add(k), &mut *to.add(k)));
        state.applications.set(state.applications.get() + 1);
        state.single_applications.set(state.single_applications.get() + u64::from(is_second));
        if state.applications.get() == state.failing_application.get() {
            return FAILURE_CODE;
        }
        if to.handle.is_null() {
            assert!(to.data.addr().is_multiple_of(64), "the library's fields are aligned");
        } else if state.moves_outputs.get() {
            let buffer = c!(&mut *to.handle.cast::<Buffer>());
            *buffer = Buffer::new(&side.shape);
            to.data = buffer.data();
        }
        let image = match state.single_operator.borrow_mut().as_mut().filter(|_| is_second) {
            Some(operator) => operator(&side.read(from)),
            None => state.operator.borrow_mut()(&side.read(from)),
        };
        side.write(to, image);
    }
    0
}

pub unsafe extern "C" fn sum(context: *mut c_void, values: *mut f64, count: usize) -> i32 {
    let state = &side(context).state;
    if state.fails() {
        return FAILURE_CODE;
    }
    state.sum.borrow_mut()(c!(std::slice::from_raw_parts_mut(values, count)));
    0
}

pub unsafe extern "C" fn monitor(context: *mut c_void, progress: *const dsbcg_progress) -> i32 {
    side(context).state.monitor.borrow_mut()(c!(&*progress)).into()
}

pub unsafe extern "C" fn create(context: *mut c_void, field: *mut dsbcg_field) -> i32 {
    let Side { state, shape, is_opaque } = side(context);
    if state.fails() {
        return FAILURE_CODE;
    }
    let made = if *is_opaque {
        let is_zeroed = state.makes(Mistake::AlwaysAdds);
        let values = if is_zeroed { Vector::zeros(shape.len()) } else { poison(shape.len()) };
        dsbcg_field { data: null_mut(), handle: state.upload(values) }
    } else {
        let buffer = Box::into_raw(Box::new(Buffer::new(shape)));
        dsbcg_field { data: c!((*buffer).data()), handle: buffer.cast() }
    };
    state.live_fields.borrow_mut().insert(made.handle.addr(), shape.bytes());
    state.created.set(state.created.get() + 1);
    c!(*field = made);
    0
}

pub unsafe extern "C" fn destroy(context: *mut c_void, field: *mut dsbcg_field) {
    let (Side { state, shape, is_opaque }, handle) = (side(context), c!((*field).handle));
    state.live_fields.borrow_mut().remove(&handle.addr()).expect("destroyed only once");
    if *is_opaque {
        state.download(handle);
    } else {
        assert!(c!(Box::from_raw(handle.cast::<Buffer>())).only_live_bytes_written(shape));
    }
}

/// Its context is the single-precision side, which rounds what it writes. Both sides are opaque.
pub unsafe extern "C" fn convert(
    context: *mut c_void,
    precision: i32,
    count: usize,
    from: *const dsbcg_field,
    to: *mut dsbcg_field,
) -> i32 {
    let side = side(context);
    if side.state.fails() {
        return FAILURE_CODE;
    }
    for (from, to) in list(from, count).iter().zip(list(to, count)) {
        let values = side.read(from);
        assert!(
            precision == DSBCG_F32
                || to_single(&values).iter().zip(&values).all(|(a, b)| a == b || a.is_nan())
        );
        side.write(to, values);
    }
    0
}

pub unsafe extern "C" fn inner_products(
    context: *mut c_void,
    needed: i32,
    n_left: usize,
    left: *const dsbcg_field,
    n_right: usize,
    right: *const dsbcg_field,
    products: *mut f64,
) -> i32 {
    let side = side(context);
    let state = &side.state;
    if state.fails() {
        return FAILURE_CODE;
    }
    state.log.borrow_mut().push('i');
    let left: Vec<Vector> = list(left, n_left).iter().map(|field| side.read(field)).collect();
    for (j, right) in list(right, n_right).iter().map(|field| side.read(field)).enumerate() {
        for (i, left) in left.iter().enumerate() {
            let is_needed = match needed {
                DSBCG_PRODUCTS_UPPER if state.makes(Mistake::LowerTriangle) => i >= j,
                DSBCG_PRODUCTS_UPPER => i <= j,
                DSBCG_PRODUCTS_DIAGONAL => i == j,
                _ => true,
            };
            let product = match state.mistake.get() {
                _ if !is_needed => Complex64::new(f64::NAN, f64::NAN),
                Some(Mistake::NoConjugate) => left.dot(&right),
                Some(Mistake::ConjugatesRight) => right.dotc(left),
                _ => left.dotc(&right),
            };
            let at = if state.makes(Mistake::TransposedProducts) {
                j + i * n_right
            } else {
                i + j * n_left
            };
            c!(*products.cast::<Complex64>().add(at) = product);
        }
    }
    state.reduction.borrow_mut()(c!(std::slice::from_raw_parts_mut(
        products,
        2 * n_left * n_right
    )));
    0
}

pub unsafe extern "C" fn combine(
    context: *mut c_void,
    add: i32,
    n_in: usize,
    from: *const dsbcg_field,
    coefficients: *const f64,
    n_out: usize,
    to: *mut dsbcg_field,
) -> i32 {
    let side = side(context);
    let state = &side.state;
    if state.fails() {
        return FAILURE_CODE;
    }
    state.log.borrow_mut().push('c');
    let (from, to) = (list(from, n_in), list(to, n_out));
    let is_input =
        |to: &dsbcg_field| from.iter().any(|from| (from.handle, from.data) == (to.handle, to.data));
    assert!(side.shape.len() == 0 || !to.iter().any(is_input), "an output is among the inputs");
    // A device computes in the precision of its fields.
    let held = |value: Complex64| if side.shape.single { rounded_to_single(value) } else { value };
    let taken = if state.makes(Mistake::TakesFewInputs) { 64 } else { n_in };
    let inputs: Vec<Vector> = from.iter().take(taken).map(|field| side.read(field)).collect();
    for (j, output) in to.iter().enumerate() {
        let mut sum = match state.mistake.get() {
            Some(Mistake::SkipsWithoutInputs) if n_in == 0 => continue,
            Some(Mistake::AlwaysAdds) => side.read(output),
            Some(Mistake::ReadsOutput) => side.read(output).scale(add.into()),
            mistake if add != 0 && mistake != Some(Mistake::NeverAdds) => side.read(output),
            _ => Vector::zeros(side.shape.len()),
        };
        for (i, input) in inputs.iter().enumerate() {
            let at = if state.makes(Mistake::TransposedCoefficients) {
                j + i * n_out
            } else {
                i + j * n_in
            };
            let coefficient = held(c!(*coefficients.cast::<Complex64>().add(at)));
            sum.zip_apply(input, |sum, value| *sum = held(*sum + coefficient * value));
        }
        side.write(output, sum);
    }
    0
}
