//! The work on fields that mixed precision takes. `strategy/precision/` decides when.

pub mod handover;
pub mod mismatch;
pub mod replacement;
