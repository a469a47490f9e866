//! The functions that a host supplies.
#![allow(non_camel_case_types)]

use crate::error::{Error, Result, error};
use crate::panics;
use std::ffi::{CString, c_char, c_void};

/// Fields of `double`.
pub const DSBCG_F64: i32 = 0;
/// Fields of `float`. Sums are still formed in double precision.
pub const DSBCG_F32: i32 = 1;

/// A field. `handle` is the host's own object if the host allocated it or the layout is opaque, else NULL.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct dsbcg_field {
    pub data: *mut c_void,
    pub handle: *mut c_void,
}

/// The state after an iteration, the same on all ranks. Later versions may append members.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct dsbcg_progress {
    /// Block iterations so far in this call.
    pub iteration: u64,
    /// Fields that the operator was applied to so far in this call.
    pub applications: u64,
    /// The first right-hand side of the block that is being solved.
    pub first_rhs: usize,
    /// Directions in the block, after deflation.
    pub block_width: usize,
    /// Shifts that are still being updated.
    pub live_shifts: usize,
    /// The largest iterated residual in the block, relative to its right-hand side.
    pub residual: f64,
}

/// out[k] = A in[k] for k < count, without any shift. 0 is success. If the host allocated the
/// fields and the call moves the buffer of out[k], it stores the new address in out[k].data.
pub type dsbcg_apply_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        count: usize,
        r#in: *const dsbcg_field,
        out: *mut dsbcg_field,
    ) -> i32,
>;

/// out[k] = in[k] for k < count, from the other precision to `precision`. Both are work fields, and
/// out[k] may move as it may in the operator. 0 is success.
pub type dsbcg_convert_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        precision: i32,
        count: usize,
        r#in: *const dsbcg_field,
        out: *mut dsbcg_field,
    ) -> i32,
>;

/// Every entry of the products will be read.
pub const DSBCG_PRODUCTS_ALL: i32 = 0;
/// Only those with i <= j will. Both lists have the same length.
pub const DSBCG_PRODUCTS_UPPER: i32 = 1;
/// Only those with i == j will. Both lists have the same length.
pub const DSBCG_PRODUCTS_DIAGONAL: i32 = 2;

/// products[i + j * n_left] = sum of conj(left[i]) right[j] over this rank, as (re, im) pairs, summed
/// in double. `needed` is a DSBCG_PRODUCTS_ constant; a host may ignore it. 0 is success.
pub type dsbcg_inner_products_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        needed: i32,
        n_left: usize,
        left: *const dsbcg_field,
        n_right: usize,
        right: *const dsbcg_field,
        products: *mut f64,
    ) -> i32,
>;

/// out[j] = (add ? out[j] : 0) + sum over i of in[i] coefficients[i + j * n_in], with (re, im) pairs.
/// No output is among the inputs. n_in may be 0. Without `add`, out[j] may hold NaN. 0 is success.
pub type dsbcg_combine_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        add: i32,
        n_in: usize,
        r#in: *const dsbcg_field,
        coefficients: *const f64,
        n_out: usize,
        out: *mut dsbcg_field,
    ) -> i32,
>;

/// Sum `values` over all ranks, in place, to the same bits on each. 0 is success.
pub type dsbcg_global_sum_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, values: *mut f64, count: usize) -> i32>;

/// One piece of a parallel loop.
pub type dsbcg_task_fn = Option<unsafe extern "C" fn(job: *mut c_void, index: usize)>;

/// Run task(job, i) for every i < count on the host's threads; return when all are done.
pub type dsbcg_parallel_for_fn = Option<
    unsafe extern "C" fn(context: *mut c_void, count: usize, task: dsbcg_task_fn, job: *mut c_void),
>;

/// Allocate one field in the solver's layout and fill in `field`. 0 is success.
pub type dsbcg_create_field_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, field: *mut dsbcg_field) -> i32>;

/// Free a field that the create callback made.
pub type dsbcg_destroy_field_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, field: *mut dsbcg_field)>;

/// Called after each iteration. 0 goes on; anything else stops the solve.
pub type dsbcg_monitor_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, progress: *const dsbcg_progress) -> i32>;

/// Gets one line of text, without a newline. It lasts until the callback returns.
pub type dsbcg_log_fn = Option<unsafe extern "C" fn(context: *mut c_void, line: *const c_char)>;

/// One of the nullable function types above, with its context.
#[derive(Clone, Copy)]
pub struct Callback<F> {
    pub function: F,
    pub context: *mut c_void,
}

impl<F> Default for Callback<Option<F>> {
    fn default() -> Self {
        Self { function: None, context: std::ptr::null_mut() }
    }
}

impl Callback<dsbcg_log_fn> {
    pub fn write(&self, line: impl FnOnce() -> String) {
        if let Some(log) = self.function {
            let line = CString::new(line()).unwrap_or_default();
            // SAFETY: the host's callback, as it was registered.
            panics::in_host(|| unsafe { log(self.context, line.as_ptr()) });
        }
    }
}

/// Runs a callback that returns 0 for success.
pub fn call_host(name: &str, callback: impl FnOnce() -> i32) -> Result<()> {
    match panics::in_host(callback) {
        0 => Ok(()),
        code => {
            Err(Error { code, ..error!(Callback, "the {name} callback failed with code {code}") })
        }
    }
}
