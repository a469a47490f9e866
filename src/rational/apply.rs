//! `y = r(A) b`, block by block, without a solution per pole.

use super::bound::ErrorBound;
use super::functions::Functions;
use super::results::Results;
use crate::algorithm::control::Ending;
use crate::algorithm::shift::Shift;
use crate::backend::interface::{Update, Write};
use crate::error::Result;
use crate::strategy::blocks::for_each_block;
use crate::strategy::choice::{choose_precision, choose_separation};
use crate::strategy::context::Context;
use crate::strategy::run::{Job, run};
use crate::strategy::sources::{Source, measure_sources, outputs};
use crate::strategy::speedups::Speedups;
use crate::strategy::verdict::Shortfall;

/// Returns the speed-ups for another try, if this one falls short and those may do better.
fn apply_block(
    context: &mut Context,
    functions: &Functions,
    sources: &[Source],
    tolerance: f64,
    speedups: Speedups,
) -> Result<Option<Speedups>> {
    let job = Job {
        sources,
        shifts: functions.poles.clone(),
        solutions: (0..functions.constants.len()).map(|f| outputs(context, f, sources)).collect(),
        weights: Some(functions.residues.clone()),
        pool: context.pool(),
        name_shift: &|pole| format!("the pole with shift {:e}", functions.poles[pole]),
    };
    let results = Results { outputs: &job.solutions, sources };
    for (outputs, &constant) in results.outputs.iter().zip(&functions.constants) {
        let start = |(&y, b): (_, &Source)| Update::sum(Write::Set(y), &[(constant, b.field)]);
        context.space.update(&outputs.iter().zip(sources).map(start).collect::<Vec<_>>());
    }
    let mut criterion = ErrorBound::new(&context.space, functions, results, tolerance);
    criterion.stops_at_rounding = !context.options.iterates_past_rounding;
    criterion.are_separate = speedups.separate;
    let Some(run) = run(context, &job, speedups, &mut criterion)? else {
        return Ok(Some(speedups));
    };
    context.log(|| {
        format!(
            "run: {} sources and {} poles in {}",
            sources.len(),
            functions.poles.len(),
            run.describe()
        )
    });

    criterion.follow_lowest_ritz_value(&context.findings.ritz, run.lanczos.norm);
    let has_broken_down = run.ending == Ending::Breakdown;
    let is_rounding = !has_broken_down && !run.lanczos.symmetry.is_inconsistent;
    for function in 0..results.outputs.len() {
        let norms = results.norms(&mut context.space, job.pool.free(), function)?;
        for (column, (source, norm)) in sources.iter().zip(norms).enumerate() {
            let bound = if has_broken_down && !functions.is_zero(function) {
                f64::INFINITY
            } else {
                criterion.relative_error(&run.shifts, &run.lanczos, function, column, norm)
            };
            let entry = context.report.system(function, source.index);
            let iterations = run.shifts.iter().map(|shift| shift.systems[column].iterations);
            entry.iterations = iterations.max().unwrap_or(0);
            entry.iterated_residual = bound;
            if bound > tolerance {
                if run.may_be_spoiled_by_single() {
                    context.give_up_single(run.lanczos.steps, "its rounding misses the tolerance");
                    return Ok(Some(speedups));
                }
                let lost_much = |shift: &Shift| run.has_unusual_drift(&shift.systems[column]);
                if run.ending == Ending::Finished
                    && is_rounding
                    && sources.len() > 1
                    && !speedups.separate
                    && run.shifts.iter().any(lost_much)
                {
                    context.log(|| format!("width: a Krylov space for each source, with {} steps discarded, since the shared one has lost digits", run.lanczos.steps));
                    return Ok(Some(Speedups { separate: true, ..speedups }));
                }
                let is_at_rounding =
                    criterion.is_at_rounding(&run.shifts, &run.lanczos, function, column);
                let ending = context.ending_past_rounding(run.ending, is_at_rounding);
                context.report.verdict.note(Shortfall::after(ending, is_rounding), bound, || {
                    format!(
                        "function {function}, right-hand side {} has error bound {bound:.3e} for \
                         tolerance {tolerance:.3e}",
                        source.index
                    )
                });
            }
        }
    }
    Ok(None)
}

/// Leaves its shortfalls in the report's verdict.
pub fn apply(context: &mut Context, functions: &Functions, tolerance: f64) -> Result<()> {
    let sources = measure_sources(context)?;
    context.intervals.insert(0, functions.interval);
    if let Some(probe) = sources.first() {
        if !functions.poles.is_empty() {
            choose_precision(context, probe, false)?;
        }
        choose_separation(context, tolerance, false);
    }
    for_each_block(context, &sources, |context, block| {
        let mut next = Some(context.speedups);
        while let Some(speedups) = next {
            next = apply_block(context, functions, block, tolerance, speedups)?;
        }
        Ok(())
    })
}
