//! Checks the residuals of many shifts with one application.
//!
//! The gap of shift j is `g_j = b − (A + σ_j) x_j − r_j`, with r_j its iterated residual. A is linear, so
//! `Σ c_j g_j` takes one application. Each c_j is the inverse of the room that r_j leaves in its tolerance,
//! and a sum of norm below one clears them all. For that the gaps must not cancel. A faulty application adds
//! the same vector to each, times that step's coefficient in x_j. For one source, this coefficient has the
//! same sign for all shifts, so the c_j are positive. Errors that differ from shift to shift are nearly
//! orthogonal in many dimensions. Where either argument fails, the sum must be far smaller.

use super::context::Context;
use super::run::Run;
use super::systems::Systems;
use crate::algorithm::control::Ending;
use crate::algorithm::shift::System;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::error::Result;
use crate::small::{Matrix, largest};
use crate::thresholds::joint_check::*;
use crate::thresholds::mixed::TYPICAL_GAP;
use crate::thresholds::residuals::EVALUATION_ROUNDINGS;

/// One shift, by column.
struct Candidate<'a> {
    systems: &'a Systems<'a>,
    found: &'a [System],
    /// What the iterated residual leaves of the tolerance.
    rooms: Vec<f64>,
    /// The largest part of a room that the gap is expected to take.
    expected: f64,
}

/// The norm that the weighted sum of the gaps may have.
pub fn joint_limit(width: usize, dimension: f64) -> f64 {
    if width == 1 && dimension >= MANY_DIMENSIONS { 1.0 } else { LIMIT_IF_GAPS_MAY_CANCEL }
}

/// What forming a residual rounds, relative to the source.
fn evaluation_rounding(context: &Context, sigma: f64, system: &System) -> f64 {
    EVALUATION_ROUNDINGS * context.roundoff() * (1.0 + sigma.abs() * system.solution_norm)
}

fn candidate<'a>(context: &Context, systems: &'a Systems, run: &'a Run) -> Candidate<'a> {
    let found = &run.shifts[systems.index].systems;
    let rooms: Vec<f64> =
        found.iter().map(|system| (systems.goal - system.residual).max(0.0)).collect();
    let gap = |system: &System| {
        let of_solution = context.roundoff() * run.lanczos.norm * system.solution_norm;
        TYPICAL_GAP * (system.gap + of_solution)
            + system.lost
            + evaluation_rounding(context, systems.sigma, system)
    };
    let expected = largest(found.iter().zip(&rooms).map(|(system, room)| gap(system) / room));
    Candidate { systems, found, rooms, expected }
}

/// The part of its limit that the group's sum takes. Up to one it passes, and bounds for its true residuals are
/// recorded. `last_block` holds the run's last Lanczos block.
fn check_group(
    context: &mut Context,
    group: &[Candidate],
    run: &Run,
    last_block: &[Field],
    free: &[Field],
) -> Result<f64> {
    let sources = group[0].systems.sources;
    let (sums, gaps) = free[..2 * sources.len()].split_at(sources.len());
    let (mut additions, mut subtractions, mut besides) = (Vec::new(), Vec::new(), Vec::new());
    for (column, source) in sources.iter().enumerate() {
        // The weights are taken relative to the largest.
        let least_room =
            group.iter().map(|shift| shift.rooms[column]).fold(f64::INFINITY, f64::min);
        let (mut solutions, mut shifted) =
            (Vec::new(), vec![(0.0, source.field()), (-1.0, gaps[column])]);
        let (mut residual, mut beside) = (Matrix::zeros(last_block.len(), 1), 0.0);
        for Candidate { systems, found, rooms, .. } in group {
            let (weight, system) = (least_room / rooms[column], &found[column]);
            solutions.push((weight / source.norm, systems.outputs[column]));
            shifted.push((-systems.sigma * weight / source.norm, systems.outputs[column]));
            shifted[0].0 += weight / source.norm;
            beside += weight * evaluation_rounding(context, systems.sigma, system);
            // A system that ended early has a residual in a block that is gone, but a small one.
            match run.shifts[systems.index].last_residual(column, run.lanczos.steps) {
                Some(coefficients) => residual -= coefficients.scale(weight),
                None => beside += weight * system.residual,
            }
        }
        additions.push(Update::sum(Write::Set(sums[column]), &solutions));
        let mut update = Update::sum(Write::Set(gaps[column]), &shifted);
        let parts = [&update.coefficients, &(&run.lanczos.current.normalizer * residual)];
        update.coefficients = crate::small::stack(&parts, 1);
        update.inputs.extend(last_block);
        subtractions.push(update);
        besides.push((beside, least_room));
    }
    context.space.update(&additions);
    context.space.apply(sums, gaps);
    let [squares] = context.space.measure(&subtractions, [Product::squared_norms(gaps)])?;
    let limit = joint_limit(sources.len(), context.space.dimension);
    let part = |(square, &(beside, room)): (&num_complex::Complex64, &(f64, f64))| {
        (square.re.sqrt() + beside) / (room * limit)
    };
    let parts: Vec<f64> = squares.iter().zip(&besides).map(part).collect();
    let worst = largest(parts.iter().map(|&part| if part.is_nan() { f64::INFINITY } else { part }));
    if worst > 1.0 {
        return Ok(worst);
    }
    for Candidate { systems, found, rooms, .. } in group {
        for (column, source) in sources.iter().enumerate() {
            context.report.system(systems.index, source.index).true_residual =
                found[column].residual + parts[column] * rooms[column];
        }
    }
    Ok(worst)
}

/// Returns the shifts that must still be checked one by one.
pub fn check_jointly<'a>(
    context: &mut Context,
    shifts: &'a [Systems<'a>],
    run: &Run,
) -> Result<Vec<&'a Systems<'a>>> {
    let mut left: Vec<&Systems> = shifts.iter().collect();
    // The gaps of inexact modes have no common sign.
    if !context.options.checks_jointly
        || run.means.modes.is_some()
        || run.ending != Ending::Finished
    {
        return Ok(left);
    }
    let mut candidates: Vec<Candidate> =
        shifts.iter().map(|systems| candidate(context, systems, run)).collect();
    candidates.sort_by(|a, b| a.expected.total_cmp(&b.expected));

    let mut last_block = run.lanczos.current.fields.clone();
    let mut free: Vec<Field> =
        context.work_fields().into_iter().filter(|field| !last_block.contains(field)).collect();
    if last_block.first().is_some_and(|field| field.is_single()) {
        let widened = free.split_off(free.len() - last_block.len());
        context.space.convert(&last_block, &widened);
        last_block = widened;
    }
    // As many shifts share an application as are expected to pass together.
    let mut limit = joint_limit(shifts[0].sources.len(), context.space.dimension);
    let mut rest = &candidates[..];
    loop {
        let mut total = 0.0;
        let fits = |shift: &&Candidate| {
            total += shift.expected;
            total <= limit
        };
        let (group, others) = rest.split_at(rest.iter().take_while(fits).count());
        if group.len() < 2 {
            return Ok(left);
        }
        let part = check_group(context, group, run, &last_block, &free)?;
        if part <= 1.0 {
            left.retain(|systems| group.iter().all(|shift| shift.systems.index != systems.index));
            rest = others;
        } else if part <= NARROW_MISS && group.len() >= LEAST_RETRIED_GROUP {
            // The gaps are that much larger than expected, so fewer of them are tried together.
            limit = RETRY_SHARE * group.iter().map(|shift| shift.expected).sum::<f64>() / part;
        } else {
            return Ok(left);
        }
    }
}
