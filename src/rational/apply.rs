//! `y = r(A) b` for a block, without a solution per pole.

use super::bound::{ErrorBound, RESULT_ROUNDINGS};
use super::functions::Functions;
use super::results::Results;
use crate::error::{Error, Result};
use crate::field::{Field, Update, Write};
use crate::solver::{
    Context, Ending, Probation, Run, Sink, Source, Start, for_each_block, measure_sources,
    zero_outputs,
};

/// False if it gave the block up. Notes the first block's worst output that misses the tolerance.
fn apply_block(
    context: &mut Context,
    functions: &Functions,
    sources: &[Source],
    tolerance: f64,
    probation: Probation,
    first_shortfall: &mut Option<Error>,
) -> Result<bool> {
    let n_rhs = context.report.n_rhs;
    let mut outputs = Vec::new();
    for (function, &constant) in functions.constants.iter().enumerate() {
        let output = |source: &Source| Field::Output(function * n_rhs + source.index);
        let start = |source: &Source| {
            Update::sum(Write::Set(output(source)), &[(constant, source.field())])
        };
        context.space.update(&sources.iter().map(start).collect::<Vec<_>>());
        outputs.push(sources.iter().map(output).collect::<Vec<_>>());
    }
    let scales: Vec<f64> = sources.iter().map(|source| source.norm).collect();
    let start = Start {
        columns: sources.iter().map(|source| (source.norm.recip(), source.field())).collect(),
        shifts: &functions.poles,
        fields: &context.work_fields(),
        first_rhs: sources[0].index,
        probation,
        lowest: context.options.lowest().max(functions.interval.0),
    };
    let results = Results { outputs: &outputs, sources };
    let mut goal = ErrorBound::new(context, functions, results, tolerance);
    let sink = Sink::Sums { outputs: &outputs, scales: &scales, weights: &functions.residues };
    let mut budget = context.options.max_iterations;
    let run = Run::iterate(context, &start, &mut goal, &sink, &mut budget)?;
    run.check_definite(|pole| format!("the pole with shift {:e}", functions.poles[pole]))?;

    if run.ending == Ending::GivenUp {
        return Ok(false);
    }

    let mut shortfall = None;
    let mut worst = tolerance;
    // Each flush may round a result to the smallest number that its field holds.
    let smallest =
        context.space.precision().choose(f64::MIN_POSITIVE, f64::from(f32::MIN_POSITIVE));
    let steps = context.options.max_iterations - budget + 1;
    let underflow = smallest * context.roundoff() * context.dimension.sqrt() * steps as f64;
    for function in 0..outputs.len() {
        let norms = results.norms(context.space, start.fields, function)?;
        for (column, source) in sources.iter().enumerate() {
            let error =
                goal.error(&run.shifts, &run.health, function, column) + underflow / source.norm;
            let trusted = run.ending != Ending::Disturbed && norms[column] > error;
            let is_zero =
                functions.constants[function] == 0.0 && functions.terms(function).count() == 0;
            let bound = match (is_zero, trusted) {
                (true, _) => 0.0,
                (_, true) => {
                    error / (norms[column] - error) + RESULT_ROUNDINGS * context.roundoff()
                }
                _ => f64::INFINITY,
            };
            let entry = context.report.system(function, source.index);
            let iterations = run.shifts.iter().map(|shift| shift.systems[column].iterations);
            entry.iterations = iterations.max().unwrap_or(0);
            entry.iterated_residual = bound;
            if bound > worst {
                worst = bound;
                let detail = format!(
                    "function {function}, right-hand side {} has error bound {bound:.3e} for \
                     tolerance {tolerance:.3e}",
                    source.index
                );
                shortfall = Some(run.ending.shortfall(context, &detail));
            }
        }
    }
    *first_shortfall = first_shortfall.take().or(shortfall);
    Ok(true)
}

/// An error with a positive status leaves usable results.
pub fn apply(context: &mut Context, functions: &Functions, tolerance: f64) -> Result<()> {
    if context.report.systems.is_empty() {
        return Ok(());
    }
    let sources = measure_sources(context)?;
    if sources.len() < context.report.n_rhs {
        zero_outputs(context);
    }
    let mut shortfall = None;
    for_each_block(context, &sources, |context, block, probation| {
        apply_block(context, functions, block, tolerance, probation, &mut shortfall)
    })?;
    // Outside the interval the bound is void, so this comes first.
    let precision = context.space.precision();
    context.report.check_interval(functions.interval, precision)?;
    shortfall.map_or(Ok(()), Err)?;
    let expected = context.options.interval;
    expected.map_or(Ok(()), |interval| context.report.check_interval(interval, precision))
}
