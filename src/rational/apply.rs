//! `y = r(A) b`, block by block, without a solution per pole.

use super::bound::ErrorBound;
use super::functions::Functions;
use super::results::Results;
use crate::algorithm::control::{Ending, Monitored};
use crate::backend::interface::{Update, Write};
use crate::error::Result;
use crate::strategy::context::Context;
use crate::strategy::run::{Evidence, Job, run};
use crate::strategy::sources::{Source, measure_sources, problem, zero_outputs_besides};
use crate::strategy::verdict::Shortfall;
use crate::strategy::width::{Attempt, WidthTrial, for_each_block};

fn apply_block(
    context: &mut Context,
    functions: &Functions,
    sources: &[Source],
    tolerance: f64,
    trial: WidthTrial,
) -> Result<Attempt> {
    let outputs = (0..functions.constants.len()).map(|row| context.outputs(row, sources)).collect();
    let job = Job {
        problem: problem(context, sources, &functions.poles, outputs, Some(&functions.residues)),
        evidence: Evidence::ResidualGaps,
        trial,
        monitored: Monitored::sources(sources[0].index, sources.len()),
        name_shift: &|pole| format!("the pole with shift {:e}", functions.poles[pole]),
    };
    let results = Results { outputs: &job.problem.solutions.fields, sources };
    for (outputs, &constant) in results.outputs.iter().zip(&functions.constants) {
        let start = |(&y, b): (_, &Source)| Update::sum(Write::Set(y), &[(constant, b.field())]);
        context.space.update(&outputs.iter().zip(sources).map(start).collect::<Vec<_>>());
    }
    let mut criterion = ErrorBound::new(&context.space, functions, results, tolerance);
    criterion.stops_at_rounding = !context.options.iterates_past_rounding;
    let run = match run(context, &job, &mut criterion)? {
        Ok(run) => run,
        Err(retry) => return Ok(Err(retry)),
    };

    criterion.follow_lowest_ritz_value(&context.report.findings.ritz, run.lanczos.norm);
    let has_broken_down = run.ending == Ending::Breakdown;
    let is_rounding = !has_broken_down && !run.lanczos.symmetry.is_inconsistent;
    for function in 0..results.outputs.len() {
        let norms = results.norms(&mut context.space, &job.problem.fields, function)?;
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
                    return Ok(Err(context.give_up_single()));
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
    Ok(Ok(()))
}

/// Leaves its shortfalls in the report's verdict.
pub fn apply(context: &mut Context, functions: &Functions, tolerance: f64) -> Result<()> {
    let sources = measure_sources(context)?;
    context.intervals.insert(0, functions.interval);
    context.prepare(sources.first().filter(|_| !functions.poles.is_empty()).map(Source::unit))?;
    zero_outputs_besides(context, &sources);
    for_each_block(context, &sources, |context, block, trial| {
        apply_block(context, functions, block, tolerance, trial)
    })?;
    context.review(sources.first().map(Source::unit))
}
