//! `y = r(A) b` for a block, without a solution per pole.
//!
//! With `r(x) = c + Σ a_j / (x + σ_j)` and λ at most the lowest eigenvalue of A, the error of the
//! sum is at most `Σ |a_j| ‖r_j‖ / (λ + σ_j)`. Rounding adds a term that can only be estimated.

use super::Rational;
use crate::error::{Error, Result, ensure};
use crate::field::{Field, Product, Update, Write};
use crate::limits::DSBCG_MAX_SHIFTS;
use crate::solver::{
    Context, Ending, Goal, Recurrence, Run, Sink, Source, Start, groups, measure_sources,
    zero_outputs,
};

/// The part of the tolerance that the residuals may use. The rest is left for rounding.
const TRUNCATION_SHARE: f64 = 0.75;
/// A true residual is taken to differ from the iterated one by this many errors of a single step.
const RESIDUAL_GAP: f64 = 3.0;
/// The part of a rounding error that lies along the lowest modes, times √dimension.
const LOW_MODE_SHARE: f64 = 8.0;

/// Several functions over the union of their poles.
pub struct Functions {
    pub poles: Vec<f64>,
    /// By function, then pole.
    residues: Vec<Vec<f64>>,
    constants: Vec<f64>,
    /// Where all of them hold.
    interval: (f64, f64),
}

impl Functions {
    pub fn new(rationals: &[&Rational]) -> Result<Self> {
        let mut poles: Vec<f64> =
            rationals.iter().flat_map(|r| &r.poles).map(|pole| pole + 0.0).collect();
        poles.sort_by(f64::total_cmp);
        poles.dedup();
        let count = poles.len();
        ensure!(
            count <= DSBCG_MAX_SHIFTS,
            TooLarge,
            "{count} distinct poles; the limit is {DSBCG_MAX_SHIFTS}"
        );
        let spread = |rational: &&Rational| {
            let mut residues = vec![0.0; poles.len()];
            for (residue, pole) in rational.residues.iter().zip(&rational.poles) {
                residues[poles.partition_point(|other| other < pole)] += residue;
            }
            residues
        };
        let intervals = rationals.iter().map(|rational| rational.assumed_interval());
        Ok(Self {
            residues: rationals.iter().map(spread).collect(),
            constants: rationals.iter().map(|rational| rational.constant).collect(),
            interval: intervals
                .fold((f64::NEG_INFINITY, f64::INFINITY), |a, b| (a.0.max(b.0), a.1.min(b.1))),
            poles,
        })
    }

    /// One function's residues and poles, each pole once and no residue zero.
    pub fn terms(&self, function: usize) -> impl Iterator<Item = (f64, f64)> {
        let terms = self.residues[function].iter().copied().zip(self.poles.iter().copied());
        terms.filter(|&(residue, _)| residue != 0.0)
    }

    /// Every number that the ranks must agree on.
    pub fn numbers(&self) -> Vec<f64> {
        let interval = [self.interval.0, self.interval.1];
        [&self.poles[..], &self.residues.concat(), &self.constants, &interval].concat()
    }

    /// The most that `(A + σ)⁻¹` can magnify a residual.
    fn gain(&self, pole: usize) -> f64 {
        (self.interval.0 + self.poles[pole]).recip()
    }

    /// One pole's share of the error bound.
    fn term(&self, function: usize, pole: usize, residual: f64) -> f64 {
        self.residues[function][pole].abs() * self.gain(pole) * residual
    }

    /// A lower bound for `|bᴴ r(A) b|`, and so for ‖y‖. Each `bᴴx` grows towards its limit, and
    /// falls short of it by at most the gain times the squared residual.
    fn result_norm(&self, function: usize, shifts: &[Recurrence], column: usize) -> f64 {
        let (mut low, mut high) = (self.constants[function], self.constants[function]);
        for (pole, (shift, residue)) in shifts.iter().zip(&self.residues[function]).enumerate() {
            let system = &shift.systems[column];
            let open = residue * self.gain(pole) * system.residual.min(1.0).powi(2);
            low += residue * system.energy + open.min(0.0);
            high += residue * system.energy + open.max(0.0);
        }
        low.max(-high).max(0.0)
    }
}

struct ErrorBound<'a> {
    functions: &'a Functions,
    tolerance: f64,
    roundoff: f64,
    /// The best lower bound so far for ‖y‖, by function, then column.
    result_norms: Vec<Vec<f64>>,
}

impl Goal for ErrorBound<'_> {
    /// Deflation asks this before ‖y‖ is known, so the value of r high in the spectrum stands in.
    fn accuracy(&self, _shift: usize) -> Option<f64> {
        let functions = self.functions;
        let poles = 0..functions.poles.len();
        let top =
            functions.interval.1.min(functions.poles.last()?.abs() + functions.interval.0.abs());
        let ratios = functions.residues.iter().enumerate().map(|(function, residues)| {
            let fractions =
                poles.clone().map(|pole| residues[pole] / (top + functions.poles[pole]));
            let known = self.result_norms[function].iter().copied().fold(f64::INFINITY, f64::min);
            let size = if known > 0.0 {
                known
            } else {
                functions.constants[function] + fractions.sum::<f64>()
            };
            size.abs() / poles.clone().map(|pole| functions.term(function, pole, 1.0)).sum::<f64>()
        });
        Some((0.1 * self.tolerance * ratios.fold(1.0, f64::min)).max(f64::MIN_POSITIVE))
    }

    fn retire(&mut self, shifts: &mut [Recurrence], norm: f64) {
        let columns = shifts.first().map_or(0, |shift| shift.systems.len());
        let mut needed = vec![false; shifts.len()];
        for column in 0..columns {
            needed.fill(false);
            for (function, norms) in self.result_norms.iter_mut().enumerate() {
                norms[column] =
                    norms[column].max(self.functions.result_norm(function, shifts, column));
                // What retired poles left of the budget is shared evenly among the live ones.
                let mut budget = TRUNCATION_SHARE * self.tolerance * norms[column];
                let mut live = Vec::new();
                for (pole, shift) in shifts.iter().enumerate() {
                    let system = &shift.systems[column];
                    let term = self.functions.term(function, pole, system.residual);
                    if system.live { live.push((pole, term)) } else { budget -= term }
                }
                if live.iter().map(|(_, term)| term).sum::<f64>() > budget {
                    let share = budget.max(0.0) / live.len() as f64;
                    live.iter().for_each(|&(pole, term)| needed[pole] |= term > share);
                }
            }
            for (shift, needed) in shifts.iter_mut().zip(&needed) {
                let system = &shift.systems[column];
                // Far below the rounding in its own solution, a residual no longer matters.
                let floor =
                    1e-3 * self.roundoff * (norm + shift.shift.abs()) * system.solution_norm();
                let spent = system.residual <= floor.min(1e-3 * self.roundoff);
                if system.live && (!needed || spent) {
                    shift.retire(column);
                }
            }
        }
    }
}

/// The error of each `y` of a finished run, relative to its source, by function, then column.
fn errors(
    context: &Context,
    functions: &Functions,
    run: &Run,
    sources: &[Source],
) -> Vec<Vec<f64>> {
    let precision = context.space.precision();
    let health = &run.health;
    let noise = health.operator_noise(precision, context.dimension);
    let low_mode_share = (LOW_MODE_SHARE / context.dimension.sqrt()).min(1.0);
    let error = |function: usize, column: usize| {
        let mut total = 2.0 * precision.roundoff() * functions.constants[function].abs();
        let mut longest = 0;
        for (pole, shift) in run.shifts.iter().enumerate() {
            let system = &shift.systems[column];
            let solution = system.solution_norm();
            let rounding = precision.roundoff() * (1.0 + shift.shift.abs() * solution);
            let operator = noise * health.norm + health.dropped;
            let gap =
                RESIDUAL_GAP * (rounding + health.perturbation * solution) + operator * solution;
            // The gap points in no particular direction: it is magnified like b itself, or by the
            // lowest modes, of which it has its share.
            let gain = solution.max(low_mode_share * functions.gain(pole));
            total += functions.term(function, pole, system.residual + system.lost);
            total += functions.residues[function][pole].abs() * gain * gap;
            longest = longest.max(system.iterations);
        }
        let smallest = precision.choose(f64::MIN_POSITIVE, f64::from(f32::MIN_POSITIVE));
        let underflow =
            smallest * precision.roundoff() * context.dimension.sqrt() * (longest + 1) as f64;
        total + underflow / sources[column].norm
    };
    let by_column = |function| (0..sources.len()).map(|column| error(function, column)).collect();
    (0..functions.constants.len()).map(by_column).collect()
}

/// `‖y‖ / ‖b‖` for one function's outputs.
fn result_norms(context: &mut Context, outputs: &[Field], sources: &[Source]) -> Result<Vec<f64>> {
    let copies = &context.work_fields()[..sources.len()];
    let copy = |(column, source): (usize, &Source)| {
        Update::sum(Write::Set(copies[column]), &[(source.norm.recip(), outputs[column])])
    };
    let updates: Vec<Update> = sources.iter().enumerate().map(copy).collect();
    let squares = context.space.measure(&updates, &[Product::squared_norms(copies)])?;
    for (square, source) in squares[0].iter().zip(sources) {
        ensure!(square.is_finite(), NotFinite, "the result for b[{}] overflows", source.index);
    }
    Ok(squares[0].iter().map(|square| square.re.sqrt()).collect())
}

/// Returns the shortfall of the block's worst output, if one misses the tolerance.
fn apply_block(
    context: &mut Context,
    functions: &Functions,
    sources: &[Source],
    tolerance: f64,
) -> Result<Option<Error>> {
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
    };
    let mut goal = ErrorBound {
        functions,
        tolerance,
        roundoff: context.roundoff(),
        result_norms: vec![vec![0.0; sources.len()]; outputs.len()],
    };
    let sink = Sink::Sums { outputs: &outputs, scales: &scales, weights: &functions.residues };
    let mut budget = context.options.max_iterations;
    let run = Run::iterate(context, &start, &mut goal, &sink, &mut budget)?;
    run.check_definite(|pole| format!("the pole with shift {:e}", functions.poles[pole]))?;

    let mut shortfall = None;
    let mut worst = tolerance;
    for (function, errors) in errors(context, functions, &run, sources).iter().enumerate() {
        let norms = result_norms(context, &outputs[function], sources)?;
        for (column, source) in sources.iter().enumerate() {
            let error = errors[column];
            let trusted = run.ending != Ending::Disturbed && norms[column] > error;
            let is_zero =
                functions.constants[function] == 0.0 && functions.terms(function).count() == 0;
            let bound = match (is_zero, trusted) {
                (true, _) => 0.0,
                (_, true) => error / (norms[column] - error),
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
    Ok(shortfall)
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
    for group in groups(&sources, context.plan.width) {
        shortfall = shortfall.or(apply_block(context, functions, group, tolerance)?);
    }
    // Outside the interval the bound is void, so this comes first.
    let precision = context.space.precision();
    context.report.check_interval(functions.interval, precision)?;
    shortfall.map_or(Ok(()), Err)?;
    let expected = context.options.interval;
    expected.map_or(Ok(()), |interval| context.report.check_interval(interval, precision))
}
