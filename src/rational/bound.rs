//! The error of `r(A) b`, and when it is small enough.
//!
//! With `r(x) = c + Σ a_j / (x + σ_j)` and λ at most the lowest eigenvalue of A, the error of the
//! sum is at most `Σ |a_j| ρ_j / (λ + σ_j)`. Here ρ_j is the least residual in the Krylov space, which
//! may stand for that of CG because CG's error has the least energy. Rounding adds a term that can
//! only be estimated.

use super::functions::Functions;
use super::results::Results;
use crate::error::Result;
use crate::field::{Field, Precision, Space};
use crate::solver::{Context, Goal, Health, Recurrence};

/// For normalising the sources and adding up the result.
pub const RESULT_ROUNDINGS: f64 = 24.0;
/// The part of the tolerance that is planned with.
const PLANNED_SHARE: f64 = 0.97;
/// The residuals leave room for the estimate of rounding to grow by this factor.
const ROUNDING_GROWTH: f64 = 2.0;
/// Live poles keep this part of the tolerance even if rounding takes all of it.
const LEAST_SHARE: f64 = 0.05;
/// ‖y‖ is measured whenever the residuals have fallen by this factor, until it is known to as much.
const MEASURING_STEP: f64 = 0.01;
/// A pole that ends before the others gets this part of an even share. Solving it harder costs
/// only its own updates, and leaves more room to the last poles, which cost applications.
const EARLY_SHARE: f64 = 0.125;
/// A true residual is taken to differ from the iterated one by this many errors of a single step.
const RESIDUAL_GAP: f64 = 3.0;
/// The part of a rounding error that lies along the lowest modes, times √dimension.
const LOW_MODE_SHARE: f64 = 4.0;

impl Functions {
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

pub struct ErrorBound<'a> {
    functions: &'a Functions,
    results: Results<'a>,
    tolerance: f64,
    precision: Precision,
    dimension: f64,
    /// The best lower bound so far for ‖y‖, by function, then column.
    result_norms: Vec<Vec<f64>>,
    /// The residual below which ‖y‖ is measured next.
    next_measurement: f64,
    /// Each new largest error of a Lanczos step, with the residuals before that step. It can spoil
    /// only the part of a solution that was then still missing.
    perturbations: Vec<(f64, Vec<f64>)>,
    /// The residuals after the last step, by pole, then column.
    residuals: Vec<f64>,
    /// The least residuals, by pole, then column, as of each system's last step.
    least_residuals: Vec<Vec<f64>>,
    /// What `Goal::accuracy` answers, which is the same for every pole.
    accuracy: Option<f64>,
}

impl<'a> ErrorBound<'a> {
    pub fn new(
        context: &Context,
        functions: &'a Functions,
        results: Results<'a>,
        tolerance: f64,
    ) -> Self {
        let columns = results.sources.len();
        let result_norms = vec![vec![0.0; columns]; functions.constants.len()];
        let mut bound = Self {
            functions,
            results,
            tolerance,
            precision: context.space.precision(),
            dimension: context.dimension,
            result_norms,
            next_measurement: MEASURING_STEP.powi(2),
            perturbations: Vec::new(),
            residuals: Vec::new(),
            least_residuals: vec![vec![0.0; columns]; functions.poles.len()],
            accuracy: None,
        };
        bound.accuracy = bound.needed_residual();
        bound
    }

    /// Deflation asks this before ‖y‖ is known, so the value of r high in the spectrum stands in.
    fn needed_residual(&self) -> Option<f64> {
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

    /// The error of one `y`, relative to its source.
    pub fn error(
        &self,
        shifts: &[Recurrence],
        health: &Health,
        function: usize,
        column: usize,
    ) -> f64 {
        self.terms(function, column).map(|(_, term)| term).sum::<f64>()
            + self.lasting_error(shifts, health, function, column)
    }

    /// The part of the error that more iterations do not remove.
    fn lasting_error(
        &self,
        shifts: &[Recurrence],
        health: &Health,
        function: usize,
        column: usize,
    ) -> f64 {
        let (functions, roundoff) = (self.functions, self.precision.roundoff());
        let noise = health.norm * health.operator_noise(self.precision, self.dimension);
        let low_mode_share = (LOW_MODE_SHARE / self.dimension.sqrt()).min(1.0);
        let mut total = 4.0 * roundoff * functions.constants[function].abs();
        for (pole, shift) in shifts.iter().enumerate() {
            let system = &shift.systems[column];
            let solution = system.solution_norm();
            let spoiled = self.perturbations.iter().map(|(size, residuals)| {
                size * solution
                    .min(functions.gain(pole) * residuals[pole * shift.systems.len() + column])
            });
            let rounding = roundoff * (1.0 + shift.shift.abs() * solution);
            let gap = RESIDUAL_GAP * (rounding + spoiled.fold(0.0, f64::max)) + noise * solution;
            // The gap points in no particular direction: it is magnified like b itself, or by the
            // lowest modes, of which it has its share.
            let gain = solution.max(low_mode_share * functions.gain(pole));
            total += functions.term(function, pole, system.lost);
            total += functions.residues[function][pole].abs() * gain * gap;
        }
        total
    }

    /// The error that the live poles of one `y` may make together.
    fn budget(
        &self,
        shifts: &[Recurrence],
        health: &Health,
        function: usize,
        column: usize,
    ) -> f64 {
        // The final bound divides by the computed ‖y‖ less the error, and adds its own rounding.
        let norm = self.result_norms[function][column];
        let allowed = self.tolerance * norm / (1.0 + 2.0 * self.tolerance);
        let rounding = self.lasting_error(shifts, health, function, column)
            + RESULT_ROUNDINGS * self.precision.roundoff() * norm;
        let retired =
            self.terms(function, column).filter(|&(pole, _)| !shifts[pole].systems[column].live);
        let retired: f64 = retired.map(|(_, term)| term).sum();
        (PLANNED_SHARE * allowed - ROUNDING_GROWTH * rounding - retired).max(LEAST_SHARE * allowed)
    }

    /// Each pole with its share of the error bound.
    fn terms(&self, function: usize, column: usize) -> impl Iterator<Item = (usize, f64)> {
        let poles = self.least_residuals.iter().enumerate();
        poles.map(move |(pole, least)| (pole, self.functions.term(function, pole, least[column])))
    }
}

impl Goal for ErrorBound<'_> {
    fn accuracy(&self, _shift: usize) -> Option<f64> {
        self.accuracy
    }

    fn retire(&mut self, shifts: &mut [Recurrence], health: &Health) {
        if health.perturbation > self.perturbations.last().map_or(0.0, |last| last.0) {
            self.perturbations.push((health.perturbation, self.residuals.clone()));
        }
        self.residuals.clear();
        let systems = shifts.iter().flat_map(|shift| &shift.systems);
        self.residuals
            .extend(systems.map(|system| if system.live { system.residual } else { 0.0 }));
        let poles = shifts.iter().zip(&mut self.least_residuals);
        for (shift, least) in poles.filter(|(shift, _)| shift.is_live()) {
            for (column, residual) in shift.least_residuals().into_iter().enumerate() {
                if shift.systems[column].live {
                    least[column] = residual;
                }
            }
        }

        let columns = shifts.first().map_or(0, |shift| shift.systems.len());
        let mut needed = vec![false; shifts.len()];
        for column in 0..columns {
            needed.fill(false);
            for function in 0..self.result_norms.len() {
                let norm = &mut self.result_norms[function][column];
                *norm = norm.max(self.functions.result_norm(function, shifts, column));
                let budget = self.budget(shifts, health, function, column);
                let terms = self.terms(function, column);
                let live: Vec<_> =
                    terms.filter(|&(pole, _)| shifts[pole].systems[column].live).collect();
                if live.iter().map(|(_, term)| term).sum::<f64>() > budget {
                    let share = EARLY_SHARE * budget / live.len() as f64;
                    live.iter().for_each(|&(pole, term)| needed[pole] |= term > share);
                }
            }
            for (shift, needed) in shifts.iter_mut().zip(&needed) {
                let system = &shift.systems[column];
                // Far below the rounding in its own solution, a residual no longer matters.
                let scale = (health.norm + shift.shift.abs()) * system.solution_norm();
                let spent = system.residual <= 1e-3 * self.precision.roundoff() * scale.min(1.0);
                if system.live && (!needed || spent) {
                    shift.retire(column);
                }
            }
        }
        self.accuracy = self.needed_residual();
    }

    /// `bᴴy` is a poor stand-in for ‖y‖ where r varies much over the spectrum, or changes its sign.
    fn flushed(
        &mut self,
        space: &mut dyn Space,
        spare: &[Field],
        shifts: &[Recurrence],
        health: &Health,
    ) -> Result<()> {
        let residual = self.residuals.iter().copied().fold(0.0, f64::max);
        if residual >= self.next_measurement {
            return Ok(());
        }
        self.next_measurement = 0.0;
        for function in 0..self.result_norms.len() {
            for (column, norm) in
                self.results.norms(space, spare, function)?.into_iter().enumerate()
            {
                let error = self.error(shifts, health, function, column);
                let known = &mut self.result_norms[function][column];
                *known = known.max(norm - error);
                if error > MEASURING_STEP * norm {
                    self.next_measurement = MEASURING_STEP * residual;
                }
            }
        }
        Ok(())
    }
}
