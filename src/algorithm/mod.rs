//! Deflated shifted block CG on any back end. Start with `method.rs`; `docs/algorithm.md` has the
//! symbols.
#![forbid(unsafe_code)]

pub mod conjugate_residuals;
pub mod control;
mod direction_rounding;
pub mod guards;
pub mod lanczos;
pub mod low_modes;
pub mod method;
pub mod mixed;
pub mod qr;
pub mod ritz;
pub mod shift;
pub mod state;
pub mod stopping;
#[cfg(test)]
mod tests;
pub mod two_term;
pub mod window;
