//! Fields: the one trait through which the solver reaches them, and its implementations.

pub mod cpu;
pub mod engine;
pub mod fields;
pub mod geometry;
pub mod host;
pub mod interface;
pub mod layout;
pub mod memory;
pub mod mixed;
pub mod packing;
pub mod ranks;
#[cfg(test)]
pub mod reference;
pub mod space;
