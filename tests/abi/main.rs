//! The library as its users see it: through the C ABI, against independent answers.

mod approximations;
mod architecture;
mod arguments;
mod docs;
mod faults;
mod hard_inputs;
mod header;
mod properties;
mod ranks;
mod rational_functions;
mod severity;
mod shortfalls;
mod solving;
#[path = "../support/mod.rs"]
mod support;
