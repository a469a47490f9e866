//! What a call does with the caller's low modes.
//!
//! Two uses cannot lose: modes that are exact enough to need no correction, and one projection before a single
//! shift's run. Any other use restarts CG, and must be expected to gain by a wide margin. If the run for several
//! shifts then meets eigenvalues that the modes lack, it starts again without them (`all_shifts.rs`).

use super::inspection::{Quality, inspect};
use crate::backend::interface::Field;
use crate::error::Result;
use crate::strategy::context::Context;
use crate::strategy::means::{Means, Modes, modes_resolved, tightest, wants_tails};
use crate::strategy::options::ModeValues;
use crate::strategy::report::check_mode_values;
use crate::thresholds::low_modes::*;
use std::ffi::CStr;

const WRONG_END: &CStr =
    c"they are not the lowest eigenvectors; an eigensolver may give the highest by default";
const WRONG_VALUES: &CStr =
    c"their eigenvalues are wrong; these are those of A, without a mass or a shift";
const TOO_INEXACT: &CStr = c"they are too inexact to pay at this tolerance; tighten that of the eigensolver, or compute more of them";
const INCOMPLETE: &CStr = c"the eigensolver has missed eigenvalues below the highest that it found";
const BURY_TAILS: &CStr =
    c"their rounding would bury the tails that a tolerance so far below rounding asks for";

/// A call, as far as it matters here. `systems` has each shift with its tolerance.
struct Task<'a> {
    systems: &'a [(f64, f64)],
    /// The sources that would share a Krylov space without the modes.
    width: usize,
}

impl Task<'_> {
    fn lowest_shift(&self) -> f64 {
        self.systems.iter().map(|system| system.0).fold(f64::INFINITY, f64::min)
    }
}

/// The iterations with the modes, restarts and corrections, over those without the modes.
fn cost_with_restarts(modes: &ModeValues, quality: &Quality, task: &Task) -> f64 {
    let (lowest, edge) = modes.range();
    let pace =
        |bottom: f64, sigma: f64| 0.5 * ((quality.operator_norm + sigma) / (bottom + sigma)).sqrt();
    let digits = |from: f64, to: f64| (from.min(1.0) / to).ln().max(0.0);
    let (mut without, mut first, mut corrections) = (0.0f64, 0.0f64, 0.0);
    for &(sigma, tolerance) in task.systems {
        // CG resolves some low modes by itself, and a block does so for each of its columns.
        let resolved = task.width as f64 * modes_resolved(tolerance);
        let gain = 1.0 + modes.values.len() as f64 / resolved;
        let (deflated, plain) =
            (pace(edge, sigma), pace(lowest, sigma).min(gain * pace(edge, sigma)));
        without = without.max(plain * digits(1.0, tolerance));
        first = first.max(deflated * digits(1.0, tolerance.max(quality.reach)));
        // A higher shift has less of the gap, and its high modes go faster than the slow part.
        let share = (edge + task.lowest_shift()) / (edge + sigma);
        if quality.gap * share > tolerance {
            let start = quality.reach.max((quality.reach * quality.gap).sqrt()) * share;
            // The gap's high modes take about a step for each factor e.
            let steps =
                digits(quality.gap * share, tolerance) + deflated * digits(start, tolerance);
            corrections += CORRECTION_STEPS + CORRECTION_PENALTY * steps;
        }
    }
    (first + corrections) / without
}

fn choose<'a>(
    values: &'a ModeValues,
    quality: &Quality,
    task: &Task,
) -> std::result::Result<Modes<'a>, &'static CStr> {
    let (lowest, edge) = values.range();
    let tolerance = tightest(task.systems.iter().map(|system| system.1));
    let is_exact = quality.gap.max(quality.reach) <= tolerance;
    let restarts_pay = quality.shows_edge
        && quality.reach <= MAX_RESTART_REDUCTION.max(tolerance)
        && cost_with_restarts(values, quality, task) <= MAX_EXPECTED_COST;
    if quality.source_quotient + task.lowest_shift()
        < (1.0 - MAX_VALUE_ERROR) * (lowest + task.lowest_shift())
    {
        Err(WRONG_END)
    } else if quality.gap > 1.0 {
        Err(if quality.has_wrong_values { WRONG_VALUES } else { TOO_INEXACT })
    } else if is_exact || restarts_pay {
        Ok(Modes { values, floor: edge, reach: quality.reach })
    } else if quality.has_wrong_values {
        Err(WRONG_VALUES)
    } else if task.systems.len() == 1 {
        Ok(Modes { values, floor: lowest, reach: 0.0 })
    } else {
        Err(TOO_INEXACT)
    }
}

/// Checks the modes, if there are any. `probe` is a right-hand side with the factor that gives it norm one.
pub fn choose_modes<'a>(
    context: &mut Context<'a>,
    shifts: &[f64],
    tolerances: &[f64],
    probe: (f64, Field),
) -> Result<Option<Modes<'a>>> {
    let Some(values) = &context.options.modes else { return Ok(None) };
    let tolerance = tightest(tolerances.iter().copied());
    let goals = tolerances.iter().map(|&own| if own > 0.0 { own } else { tolerance });
    let systems: Vec<(f64, f64)> = shifts.iter().copied().zip(goals).collect();
    let width = if context.options.separates_sources { 1 } else { context.plan.width };
    let (task, fields) = (Task { systems: &systems, width }, context.work_fields());
    let quality = inspect(&mut context.space, values, task.lowest_shift(), probe, &fields)?;
    check_mode_values(values.range(), &context.intervals, &mut context.report.verdict);

    let choice = if wants_tails(context, tolerance) {
        Err(BURY_TAILS)
    } else {
        choose(values, &quality, &task)
    };
    // A source within the modes leaves a run without steps, which would not learn ‖A‖. Dropped modes change no bit.
    if choice.is_ok() {
        context.report.findings.norm = quality.operator_norm;
    }
    context.report.modes = choice.map_or(0, |_| values.values.len());
    context.report.why_no_modes = choice.err();
    context.log(|| {
        let usage = match choice {
            Ok(modes) if modes.reach == 0.0 && quality.reach > 0.0 => {
                "are projected out once, since restarts would not pay".into()
            }
            Ok(modes) if modes.reach > tolerance => format!(
                "are projected out again each time that the residual has fallen by {:.0e}",
                modes.reach
            ),
            Ok(_) => "are projected out".into(),
            Err(cause) => format!("are dropped, since {}", cause.to_string_lossy()),
        };
        format!(
            "modes: {}, which leave a residual of {:.0e} by being inexact, {usage}",
            values.values.len(),
            quality.gap
        )
    });
    Ok(choice.ok())
}

/// After a run has met eigenvalues that the modes lack. The sources share a Krylov space again.
pub fn give_up_modes<'a>(context: &mut Context, means: Means<'a>, steps: u64) -> Means<'a> {
    (context.report.modes, context.report.why_no_modes) = (0, Some(INCOMPLETE));
    context.log(|| {
        format!("modes: are dropped after {steps} steps, since {}", INCOMPLETE.to_string_lossy())
    });
    Means { modes: None, apart: false, ..means }
}
