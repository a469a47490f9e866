//! The strategy of `(A + σ_j) x_ij = b_i`, from top to bottom. `docs/algorithm.md` reads the same way.

use super::blocks::for_each_block;
use super::choice::{choose_precision, choose_separation};
use super::context::Context;
use super::from_zero::solve_from_zero;
use super::guess::{check_guesses, solve_from_guesses};
use super::modes::choose_modes;
use super::options::Options;
use super::sources::measure_sources;
use super::targets::{resolve_targets, tightest};
use crate::error::Result;

/// Leaves its shortfalls in the report's verdict.
pub fn solve(context: &mut Context, shifts: &[f64], tolerances: &[f64]) -> Result<()> {
    let Options { compares_once, check_residuals, has_guesses, ref modes, .. } = *context.options;
    let (sources, targets) = (measure_sources(context)?, resolve_targets(shifts, tolerances));
    if let Some(probe) = sources.first() {
        // Guesses and modes need ‖A‖ before the first run, which the comparison of the operators gives.
        let defers = compares_once && check_residuals && !has_guesses && modes.is_none();
        choose_precision(context, probe, defers)?;
        choose_modes(context, &targets, probe)?;
        choose_separation(context, tightest(&targets), context.options.separates_sources);
    }
    if has_guesses {
        check_guesses(context, &sources, &targets)?;
        for_each_block(context, &sources, |context, b| solve_from_guesses(context, b, &targets))
    } else {
        for_each_block(context, &sources, |context, b| solve_from_zero(context, b, &targets, None))
    }
}
