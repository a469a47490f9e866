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

/// The suites that hold for every kind of host, once more with another `Host`.
macro_rules! suites_with {
    ($name:ident: $host:ty $(, $more:ident)?) => {
        #[path = "."]
        #[allow(clippy::duplicate_mod)]
        mod $name {
            mod support {
                pub use crate::support::*;
                pub type Host = $host;
            }
            mod faults;
            mod guesses;
            mod hard_inputs;
            mod joint_check;
            mod low_modes;
            mod properties;
            mod ranks;
            mod real_fields;
            mod shortfalls;
            mod tails;
            $(mod $more;)?
        }
    };
}
suites_with!(mixed: HostWith<true, false>, mixed_faults);
suites_with!(opaque: HostWith<false, true>);
suites_with!(opaque_mixed: HostWith<true, true>, mixed_faults);
