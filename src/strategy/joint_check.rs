//! Checks the residuals of many shifts with one application.
//!
//! The drift of shift j is `g_j = b − (A + σ_j) x_j − r_j`, with r_j its iterated residual. A is linear, so
//! `Σ c_j g_j` takes one application. Each c_j is the inverse of the room that r_j leaves in its tolerance,
//! and a sum of norm below one clears them all. For that the drifts must not cancel. A faulty application adds
//! the same vector to each, times that step's coefficient in x_j. For one source, this coefficient has the
//! same sign for all shifts, so the c_j are positive. Errors that differ from shift to shift are nearly
//! orthogonal in many dimensions. Where either argument fails, the sum must be far smaller.

use super::context::Context;
use super::iterate::evaluation_rounding;
use super::pool::Pool;
use super::run::{Job, Run};
use super::targets::Target;
use crate::algorithm::control::Ending;
use crate::algorithm::shift::System;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::error::Result;
use crate::small::{Matrix, largest};
use crate::thresholds::joint_check::*;
use crate::thresholds::mixed::TYPICAL_DRIFT;
use std::collections::BTreeMap;

/// A shift that may share an application.
struct Candidate {
    /// In the run.
    index: usize,
    /// goal − ‖r‖, by column.
    rooms: Vec<f64>,
    /// The largest part of a room that the drift is expected to take.
    expected: f64,
}

/// The norm that the weighted sum of the drifts may have.
pub fn joint_limit(width: usize, dimension: f64) -> f64 {
    if width == 1 && dimension >= MANY_DIMENSIONS { 1.0 } else { LIMIT_IF_DRIFTS_MAY_CANCEL }
}

/// For each source, `‖Σ c_j g_j‖` over its limit. `last_block` holds the run's last Lanczos block.
fn check_group(
    context: &mut Context,
    job: &Job,
    group: &[Candidate],
    run: &Run,
    last_block: &[Field],
    mut pool: Pool,
) -> Result<Vec<f64>> {
    let [sums, drifts] = [(); 2].map(|()| pool.take(job.sources.len()));
    let (mut additions, mut subtractions, mut unseen) = (Vec::new(), Vec::new(), Vec::new());
    for (column, source) in job.sources.iter().enumerate() {
        // The weights are taken relative to the largest.
        let least_room =
            group.iter().map(|shift| shift.rooms[column]).fold(f64::INFINITY, f64::min);
        let (mut terms, mut shifted) =
            (Vec::new(), vec![(0.0, source.field), (-1.0, drifts[column])]);
        let (mut residual, mut margin) = (Matrix::zeros(last_block.len(), 1), 0.0);
        for Candidate { index, rooms, .. } in group {
            let (shift, solution) = (&run.shifts[*index], job.solutions[*index][column]);
            let (weight, system) = (least_room / rooms[column], &shift.systems[column]);
            terms.push((weight / source.norm, solution));
            shifted.push((-shift.sigma * weight / source.norm, solution));
            shifted[0].0 += weight / source.norm;
            margin += weight * evaluation_rounding(context, shift.sigma, system.solution_norm);
            // A system that ended early has its residual in a block that is gone, so only its norm can be counted.
            match shift.last_residual(column, run.lanczos.steps) {
                Some(coefficients) => residual -= coefficients.scale(weight),
                None => margin += weight * system.residual,
            }
        }
        additions.push(Update::sum(Write::Set(sums[column]), &terms));
        let mut update = Update::sum(Write::Set(drifts[column]), &shifted);
        let parts = [&update.coefficients, &(&run.lanczos.current.normalizer * residual)];
        update.coefficients = crate::small::stack(&parts, 1);
        update.inputs.extend(last_block);
        subtractions.push(update);
        unseen.push((margin, least_room));
    }
    context.space.update(&additions);
    context.space.apply(&sums, &drifts);
    let [squares] = context.space.measure(&subtractions, [Product::squared_norms(&drifts)])?;
    let limit = joint_limit(job.sources.len(), context.space.dimension);
    let part =
        |(k, (margin, room)): (usize, (f64, f64))| (squares[k].re.sqrt() + margin) / (room * limit);
    // A NaN counts as infinite.
    Ok(unseen.into_iter().enumerate().map(part).map(|part| part.min(f64::INFINITY)).collect())
}

/// Returns bounds for the true residuals of the shifts that it clears, by their index in the run, and reports them.
pub fn check_jointly(
    context: &mut Context,
    job: &Job,
    targets: &[Target],
    run: &Run,
) -> Result<BTreeMap<usize, Vec<f64>>> {
    let (mut cleared, has_modes) = (BTreeMap::new(), run.speedups.modes.is_some());
    // The drifts of inexact modes have no common sign.
    if !context.options.checks_jointly || has_modes || run.ending != Ending::Finished {
        return Ok(cleared);
    }
    let candidate = |(index, target): (usize, &Target)| {
        let found = &run.shifts[index].systems[..];
        let rooms: Vec<f64> = found.iter().map(|x| (target.goal - x.residual).max(0.0)).collect();
        let drift = |x: &System| {
            TYPICAL_DRIFT * (x.drift + context.roundoff() * run.lanczos.norm * x.solution_norm)
                + x.deflated
                + evaluation_rounding(context, target.sigma, x.solution_norm)
        };
        let expected = largest(found.iter().zip(&rooms).map(|(x, room)| drift(x) / room));
        Candidate { index, rooms, expected }
    };
    let with_goals = targets.iter().enumerate().filter(|(_, target)| target.goal.is_finite());
    let mut candidates: Vec<Candidate> = with_goals.map(candidate).collect();
    candidates.sort_by(|a, b| a.expected.total_cmp(&b.expected));

    let mut last_block = run.lanczos.current.fields.clone();
    let mut pool = job.pool.without(&last_block);
    if last_block.first().is_some_and(|field| field.is_single()) {
        last_block = pool.take(last_block.len());
        context.space.convert(&run.lanczos.current.fields, &last_block);
    }
    // As many shifts share an application as are expected to pass together.
    let mut limit = joint_limit(job.sources.len(), context.space.dimension);
    let mut rest = &candidates[..];
    loop {
        let mut total = 0.0;
        let fits = |shift: &&Candidate| {
            total += shift.expected;
            total <= limit
        };
        let (group, others) = rest.split_at(rest.iter().take_while(fits).count());
        if group.len() < 2 {
            return Ok(cleared);
        }
        let parts = check_group(context, job, group, run, &last_block, pool.clone())?;
        let worst = largest(parts.iter().copied());
        if worst <= 1.0 {
            for &Candidate { index, ref rooms, .. } in group {
                let bounds: &mut Vec<f64> = cleared.entry(index).or_default();
                for (k, x) in run.shifts[index].systems.iter().enumerate() {
                    bounds.push(x.residual + parts[k] * rooms[k]);
                    let (shift, rhs) = (targets[index].index, job.sources[k].index);
                    context.report.set_residuals(shift, rhs, bounds[k], x.residual + x.deflated);
                }
            }
            rest = others;
        } else if worst <= NARROW_MISS && group.len() >= LEAST_RETRIED_GROUP {
            // The drifts are that much larger than expected, so fewer of them are tried together.
            limit = RETRY_SHARE * group.iter().map(|shift| shift.expected).sum::<f64>() / worst;
        } else {
            return Ok(cleared);
        }
    }
}
