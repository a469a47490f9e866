//! The status codes of the C interface.

/// `DSBCG_OK` is 0. Above 0: outputs are usable but short of what was asked. Below 0: an error.
/// Whenever it is not 0, `dsbcg_last_error` says why.
#[allow(non_camel_case_types)]
pub type dsbcg_status = i32;

/// Success. After a solve: every residual meets its tolerance.
pub const DSBCG_OK: dsbcg_status = 0;
/// The iteration limit came first.
pub const DSBCG_ITERATION_LIMIT: dsbcg_status = 1;
/// Progress ended above the tolerance, at the accuracy of the fields or of the operator.
pub const DSBCG_TOLERANCE_NOT_REACHED: dsbcg_status = 2;
/// The monitor stopped the solve.
pub const DSBCG_STOPPED: dsbcg_status = 3;
/// The operator has eigenvalues outside the interval of the approximation.
pub const DSBCG_OUTSIDE_INTERVAL: dsbcg_status = 4;
/// A required pointer is NULL.
pub const DSBCG_ERROR_NULL_POINTER: dsbcg_status = -1;
/// An argument is outside its range, or a buffer is not aligned to its scalar.
pub const DSBCG_ERROR_INVALID_ARGUMENT: dsbcg_status = -2;
/// A site range, site table, stride or split run does not fit the field.
pub const DSBCG_ERROR_INVALID_LAYOUT: dsbcg_status = -3;
/// Every tolerance is 0, so nothing would end the solve.
pub const DSBCG_ERROR_NO_TOLERANCE: dsbcg_status = -4;
/// An output overlaps an input or another output.
pub const DSBCG_ERROR_OVERLAP: dsbcg_status = -5;
/// A count is above its `DSBCG_MAX_` limit, or a size overflows.
pub const DSBCG_ERROR_TOO_LARGE: dsbcg_status = -6;
/// NaN or infinity in an argument, in the operator's output or in a solution.
pub const DSBCG_ERROR_NOT_FINITE: dsbcg_status = -7;
/// The operator is not Hermitian.
pub const DSBCG_ERROR_NOT_HERMITIAN: dsbcg_status = -8;
/// A + shift is indefinite or singular.
pub const DSBCG_ERROR_NOT_POSITIVE_DEFINITE: dsbcg_status = -9;
/// The operator, the global sum, convert, inner_products or combine returned a code other than 0, which
/// `dsbcg_solver_get_callback_code` gives. Or parallel_for skipped tasks, or the field operations are
/// wrong. A failure of the create callback is DSBCG_ERROR_OUT_OF_MEMORY.
pub const DSBCG_ERROR_CALLBACK: dsbcg_status = -10;
/// Memory or a thread could not be had, from the system or from the host's allocator.
pub const DSBCG_ERROR_OUT_OF_MEMORY: dsbcg_status = -11;
/// The memory limit does not hold the work fields of even one right-hand side.
pub const DSBCG_ERROR_MEMORY_LIMIT: dsbcg_status = -12;
/// The solver is inside another call: from its own callback, or on another thread.
pub const DSBCG_ERROR_BUSY: dsbcg_status = -13;
/// The ranks were given different problems or options.
pub const DSBCG_ERROR_RANK_MISMATCH: dsbcg_status = -14;
/// This CPU lacks the instruction set that was asked for.
pub const DSBCG_ERROR_UNSUPPORTED: dsbcg_status = -15;
/// The rational approximation does not exist or cannot be represented.
pub const DSBCG_ERROR_APPROXIMATION: dsbcg_status = -16;
/// A bug in the library.
pub const DSBCG_ERROR_INTERNAL: dsbcg_status = -17;
/// The single-precision operator, or the conversion, does not agree with the operator in double.
pub const DSBCG_ERROR_PRECISION_MISMATCH: dsbcg_status = -18;
