//! Deflated shifted block CG: solves `(A + σ_j) x_ij = b_i` for many right-hand sides and shifts
//! at once, and applies rational functions of A.
//!
//! The public interface is the C ABI of `include/dsblockcg.h`, under the same names.

mod algorithm;
mod backend;
mod callbacks;
mod driver;
mod error;
mod ffi;
mod limits;
mod operator_cost;
mod panics;
mod precision;
mod rational;
mod small;
mod status;
mod strategy;
mod thresholds;

pub use callbacks::{
    DSBCG_F32, DSBCG_F64, DSBCG_PRODUCTS_ALL, DSBCG_PRODUCTS_DIAGONAL, DSBCG_PRODUCTS_UPPER,
    dsbcg_apply_fn, dsbcg_combine_fn, dsbcg_convert_fn, dsbcg_create_field_fn,
    dsbcg_destroy_field_fn, dsbcg_field, dsbcg_global_sum_fn, dsbcg_inner_products_fn,
    dsbcg_log_fn, dsbcg_monitor_fn, dsbcg_parallel_for_fn, dsbcg_progress, dsbcg_task_fn,
};
pub use ffi::{about::*, layout::*, modes::*, options::*, rational::*, results::*, solver::*};
pub use limits::*;
pub use status::*;
