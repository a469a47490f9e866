//! The caller's low modes U, with their values Λ.
//!
//! Their part of every solution is `U (Λ + σ)⁻¹ Uᴴ b`, and a run solves for the residual that this
//! leaves. Inexact modes leave a drift as well, and let low modes come back once the residual has fallen
//! to its level. So a run ends there, and corrections project again.

pub mod deflation;
pub mod inspection;
pub mod values;
mod walk;
