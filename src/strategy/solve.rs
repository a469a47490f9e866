//! The strategy of `(A + σ_j) x_ij = b_i`, from top to bottom. `docs/algorithm.md` reads the same way.

use super::all_shifts::run_all_shifts;
use super::context::Context;
use super::guess::{check_guesses, solve_from_guesses};
use super::means::{Means, choose_separation};
use super::modes::choice::choose_modes;
use super::options::Options;
use super::precision::choice::choose_precision;
use super::sources::{Source, measure_sources, zero_outputs_besides};
use super::systems::Systems;
use super::verification::verify;
use super::width::for_each_block;
use crate::error::Result;

/// Leaves its shortfalls in the report's verdict.
pub fn solve(context: &mut Context, shifts: &[f64], tolerances: &[f64]) -> Result<()> {
    let sources = measure_sources(context)?;
    let Some(probe) = sources.first().map(Source::unit) else {
        zero_outputs_besides(context, &[]);
        return Ok(());
    };

    // Measure the speed-ups that the caller offers, and choose among them.
    let Options { compares_once, check_residuals, has_guesses, ref modes, .. } = *context.options;
    // Guesses and modes need ‖A‖ before the first run.
    let defers = compares_once && check_residuals && !has_guesses && modes.is_none();
    let single = choose_precision(context, probe, defers)?;
    let modes = choose_modes(context, shifts, tolerances, probe)?;
    let apart = context.options.separates_sources;
    let mut means = choose_separation(context, tolerances, Means { single, modes, apart });

    if has_guesses {
        check_guesses(context, &sources)?;
    }
    zero_outputs_besides(context, if has_guesses { &sources } else { &[] });
    for_each_block(context, &sources, |context, block| {
        let shifts = Systems::of_all_shifts(context, block, shifts, tolerances);
        // Start from the guesses, if they are of any use.
        if has_guesses && solve_from_guesses(context, &shifts, &mut means)? {
            return Ok(());
        }
        // Otherwise, one run from zero serves all shifts.
        let outputs = shifts.iter().map(|systems| systems.outputs.clone()).collect();
        let run = run_all_shifts(context, &shifts, outputs, means)?;
        // Modes that have failed one block are not tried on the next.
        means = run.means;
        shifts.iter().for_each(|systems| systems.record(context, &run));
        // Compute the true residuals, and correct the solutions that miss.
        if context.options.checks() {
            verify(context, &shifts, &run)?;
        }
        Ok(())
    })?;

    // Name the cause of any shortfall.
    context.review(probe)
}
