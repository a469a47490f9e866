//! Fields: the one trait through which the solver reaches them, and its implementations.

pub mod cpu;
pub mod engine;
pub mod fields;
pub mod host;
pub mod interface;
pub mod space;
