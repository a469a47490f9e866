//! The library as its users see it: through the C ABI, against independent answers.

mod approximations;
mod architecture;
mod arguments;
mod decisions;
mod docs;
mod faults;
mod field_operations;
mod guesses;
mod hard_inputs;
mod header;
mod in_place;
mod intervals;
mod joint_check;
mod low_mode_costs;
mod low_modes;
mod mixed_cost;
mod mixed_precision;
mod properties;
mod ranks;
mod rational_functions;
mod real_fields;
mod severity;
mod shortfalls;
mod solving;
#[path = "../support/mod.rs"]
mod support;
mod tails;

/// Some suites once more, with another `Host`.
macro_rules! suites_with {
    ($name:ident: $host:ty; $($suite:ident),*) => {
        #[path = "."]
        #[allow(clippy::duplicate_mod)]
        mod $name {
            mod support {
                pub use crate::support::*;
                pub type Host = $host;
            }
            $(mod $suite;)*
        }
    };
}
// Mixed precision takes other paths through the strategy.
suites_with!(mixed: HostWith<true, false>;
    faults, guesses, hard_inputs, joint_check, low_modes, mixed_faults, properties, ranks, shortfalls, tails);
// Opaque fields change only the back end. These suites reach its callbacks, its handles and its shapes of passes.
suites_with!(opaque_mixed: HostWith<true, true>; faults, hard_inputs, in_place, low_modes, properties, ranks, real_fields);
// A mixed host draws no solver in single precision.
suites_with!(opaque: HostWith<false, true>; properties);
