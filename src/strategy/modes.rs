//! What a call does with the caller's low modes.
//!
//! Two uses cannot lose: modes that are exact enough to need no correction, and one projection before a single
//! shift's run. Any other use restarts CG, and must be expected to gain by a wide margin. If the run for several
//! shifts then meets eigenvalues that the modes lack, it starts again without them (`from_zero.rs`).

use super::context::Context;
use super::sources::Source;
use super::speedups::Modes;
use super::targets::{Target, tightest};
use crate::algorithm::low_modes::ModeValues;
use crate::algorithm::low_modes::inspection::{Quality, inspect};
use crate::error::Result;
use crate::precision::Precision;
use crate::thresholds::{Thresholds, low_modes::*};
use std::ffi::CStr;

const WRONG_END: &CStr =
    c"they are not the lowest eigenvectors; an eigensolver may give the highest by default";
const WRONG_VALUES: &CStr =
    c"their eigenvalues are wrong; these are those of A, without a mass or a shift";
const TOO_INEXACT: &CStr = c"they are too inexact to pay at this tolerance; tighten that of the eigensolver, or compute more of them";
const INCOMPLETE: &CStr = c"the eigensolver has missed eigenvalues below the highest that it found";
const BURY_TAILS: &CStr =
    c"their rounding would bury the tails that a tolerance so far below rounding asks for";

/// The low modes that each column of a block resolves by itself, if their density is flat in √λ: six at 1e-8.
pub fn modes_resolved(tolerance: f64) -> f64 {
    (2.0 / tolerance).ln() / std::f64::consts::PI
}

fn lowest_shift(targets: &[Target]) -> f64 {
    targets.iter().map(|target| target.sigma).fold(f64::INFINITY, f64::min)
}

/// The iterations with the modes, restarts and corrections, over those without the modes. `width` sources
/// would share a Krylov space without them.
fn cost_with_restarts(
    modes: &ModeValues,
    quality: &Quality,
    targets: &[Target],
    width: usize,
) -> f64 {
    let (lowest, edge) = modes.range();
    let pace =
        |bottom: f64, sigma: f64| 0.5 * ((quality.operator_norm + sigma) / (bottom + sigma)).sqrt();
    let digits = |from: f64, to: f64| (from.min(1.0) / to).ln().max(0.0);
    let (mut without, mut first, mut corrections) = (0.0f64, 0.0f64, 0.0);
    for &Target { sigma, goal: tolerance, .. } in targets.iter().filter(|to| to.goal.is_finite()) {
        // `pace` is CG's √κ / 2 steps for each factor e. CG resolves some low modes by itself, and a block does so for each of its columns.
        let resolved = width as f64 * modes_resolved(tolerance);
        let gain = 1.0 + modes.values.len() as f64 / resolved;
        let (deflated, plain) =
            (pace(edge, sigma), pace(lowest, sigma).min(gain * pace(edge, sigma)));
        without = without.max(plain * digits(1.0, tolerance));
        first = first.max(deflated * digits(1.0, tolerance.max(quality.restart_tolerance)));
        // The drift falls as 1 / (λ_edge + σ) with the shift.
        let share = (edge + lowest_shift(targets)) / (edge + sigma);
        if quality.drift * share > tolerance {
            let start =
                quality.restart_tolerance.max((quality.restart_tolerance * quality.drift).sqrt())
                    * share;
            // The drift's high modes take about a step for each factor e.
            let steps =
                digits(quality.drift * share, tolerance) + deflated * digits(start, tolerance);
            corrections += CORRECTION_STEPS + CORRECTION_PENALTY * steps;
        }
    }
    (first + corrections) / without
}

fn choose(
    values: &ModeValues,
    quality: &Quality,
    targets: &[Target],
    width: usize,
) -> std::result::Result<Modes, &'static CStr> {
    let (lowest, edge) = values.range();
    let (tolerance, sigma) = (tightest(targets), lowest_shift(targets));
    let is_exact = quality.drift.max(quality.restart_tolerance) <= tolerance;
    let restarts_pay = quality.shows_edge
        && quality.restart_tolerance <= MAX_RESTART_REDUCTION.max(tolerance)
        && cost_with_restarts(values, quality, targets, width) <= MAX_EXPECTED_COST;
    if quality.source_quotient + sigma < (1.0 - MAX_VALUE_ERROR) * (lowest + sigma) {
        Err(WRONG_END)
    } else if quality.drift > 1.0 {
        Err(if quality.has_wrong_values { WRONG_VALUES } else { TOO_INEXACT })
    } else if is_exact || restarts_pay {
        Ok(Modes { lowest: edge, restart_tolerance: quality.restart_tolerance })
    } else if quality.has_wrong_values {
        Err(WRONG_VALUES)
    } else if targets.len() == 1 {
        Ok(Modes { lowest, restart_tolerance: 0.0 })
    } else {
        Err(TOO_INEXACT)
    }
}

/// Checks the modes, if there are any.
pub fn choose_modes(context: &mut Context, targets: &[Target], probe: &Source) -> Result<()> {
    let Some(values) = &context.options.modes else { return Ok(()) };
    let (count, (lowest, highest)) = (values.values.len(), values.range());
    let (tolerance, pool) = (tightest(targets), context.pool());
    let width = if context.options.separates_sources { 1 } else { context.plan.width };
    let quality =
        inspect(&mut context.space, values, lowest_shift(targets), probe.unit(), pool.free())?;
    let choice = if context.wants_tails(tolerance) {
        Err(BURY_TAILS)
    } else {
        choose(values, &quality, targets, width)
    };
    // Dropped modes change no bit, and no status.
    if choice.is_ok() {
        // A source within the modes leaves a run without steps, which would not learn ‖A‖.
        context.findings.norm = quality.operator_norm;
        // The modes never show among the Ritz values, so their own values are held to the intervals, as those are.
        let precision = if values.in_single { Precision::Single } else { context.space.precision };
        let slack =
            Thresholds::of(precision).ritz_rounding * precision.roundoff() * quality.operator_norm;
        let is_left = |&&(low, high): &&(f64, f64)| lowest < low - slack || highest > high + slack;
        if let Some(&interval) = context.intervals.iter().find(is_left) {
            let verdict = &mut context.report.verdict;
            verdict.note_outside("values of the low modes", (lowest, highest), interval);
        }
    }
    context.report.modes = choice.map_or(0, |_| count);
    context.report.why_no_modes = choice.err();
    context.log(|| {
        let usage = match choice {
            Ok(modes) if modes.restart_tolerance == 0.0 && quality.restart_tolerance > 0.0 => {
                "are projected out once, since restarts would not pay".into()
            }
            Ok(modes) if modes.restart_tolerance > tolerance => format!(
                "are projected out again each time that the residual has fallen by {:.0e}",
                modes.restart_tolerance
            ),
            Ok(_) => "are projected out".into(),
            Err(cause) => format!("are dropped, since {}", cause.to_string_lossy()),
        };
        let drift = quality.drift;
        format!("modes: {count}, which leave a residual of {drift:.0e} by being inexact, {usage}")
    });
    context.speedups.modes = choice.ok();
    Ok(())
}

/// After a run has met eigenvalues that the modes lack. The sources share a Krylov space again.
pub fn give_up_modes(context: &mut Context, steps: u64) {
    (context.speedups.modes, context.speedups.separate) = (None, false);
    (context.report.modes, context.report.why_no_modes) = (0, Some(INCOMPLETE));
    let why = INCOMPLETE.to_string_lossy();
    context.log(|| {
        format!("modes: are dropped after a run of {steps} steps, which is discarded, since {why}")
    });
}
