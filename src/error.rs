//! What a call can report besides success.

use std::ffi::CStr;

/// One list gives each kind of outcome its C name, and through that its number.
macro_rules! kinds {
    ($($kind:ident => $constant:ident,)*) => {
        #[derive(Clone, Copy, PartialEq, Eq, Debug)]
        pub enum Kind { $($kind),* }

        impl Kind {
            pub(crate) const ALL: &[Kind] = &[$(Kind::$kind),*];

            pub fn status(self) -> crate::status::dsbcg_status {
                match self { $(Kind::$kind => crate::status::$constant),* }
            }

            pub fn name(self) -> &'static CStr {
                let name = match self { $(Kind::$kind => concat!(stringify!($constant), "\0")),* };
                CStr::from_bytes_until_nul(name.as_bytes()).unwrap_or_default()
            }
        }
    };
}

kinds! {
    IterationLimit => DSBCG_ITERATION_LIMIT,
    ToleranceNotReached => DSBCG_TOLERANCE_NOT_REACHED,
    Stopped => DSBCG_STOPPED,
    OutsideInterval => DSBCG_OUTSIDE_INTERVAL,
    NullPointer => DSBCG_ERROR_NULL_POINTER,
    InvalidArgument => DSBCG_ERROR_INVALID_ARGUMENT,
    InvalidLayout => DSBCG_ERROR_INVALID_LAYOUT,
    NoTolerance => DSBCG_ERROR_NO_TOLERANCE,
    Overlap => DSBCG_ERROR_OVERLAP,
    TooLarge => DSBCG_ERROR_TOO_LARGE,
    NotFinite => DSBCG_ERROR_NOT_FINITE,
    NotHermitian => DSBCG_ERROR_NOT_HERMITIAN,
    NotPositiveDefinite => DSBCG_ERROR_NOT_POSITIVE_DEFINITE,
    Callback => DSBCG_ERROR_CALLBACK,
    OutOfMemory => DSBCG_ERROR_OUT_OF_MEMORY,
    MemoryLimit => DSBCG_ERROR_MEMORY_LIMIT,
    Busy => DSBCG_ERROR_BUSY,
    RankMismatch => DSBCG_ERROR_RANK_MISMATCH,
    Unsupported => DSBCG_ERROR_UNSUPPORTED,
    Approximation => DSBCG_ERROR_APPROXIMATION,
    Internal => DSBCG_ERROR_INTERNAL,
    PrecisionMismatch => DSBCG_ERROR_PRECISION_MISMATCH,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: Kind,
    pub message: String,
    /// What the host's callback returned, if that is the cause.
    pub code: i32,
}

pub type Result<T> = std::result::Result<T, Error>;

/// An `Error` of the given kind with a formatted message.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::error::Error { kind: $crate::error::Kind::$kind, message: format!($($message)+), code: 0 }
    };
}

/// Returns that error unless the condition holds. A comparison with NaN does not hold.
macro_rules! ensure {
    ($condition:expr, $($error:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::error!($($error)+));
        }
    };
}
pub(crate) use {ensure, error};

/// An empty vector with room for `capacity` items, for sizes that the caller controls.
pub fn try_vec<T>(capacity: usize, purpose: &str) -> Result<Vec<T>> {
    let mut items = Vec::new();
    let reserved = items.try_reserve_exact(capacity).is_ok();
    ensure!(reserved, OutOfMemory, "could not allocate {capacity} entries for {purpose}");
    Ok(items)
}
