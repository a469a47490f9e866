//! The stopping criterion of `r(A) b`: a bound for the error of the sum.
//!
//! With `r(x) = c + Σ a_j / (x + σ_j)` and λ at most the lowest eigenvalue of A, the error of the
//! sum is at most `Σ |a_j| ρ_j / (λ + σ_j)`. Here ρ_j is the least residual in the Krylov space, which
//! may stand for that of CG because CG's error has the least energy. Rounding adds a term that can
//! only be estimated: each pole's residual drift, times what `(A + σ_j)⁻¹` makes of it.

use super::functions::Functions;
use super::results::Results;
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::ritz::Ritz;
use crate::algorithm::shift::Shift;
use crate::algorithm::stopping::{Rounding, StoppingCriterion};
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::error::Result;
use crate::precision::Precision;
use crate::thresholds::{Thresholds, error_bound::*};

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
    fn result_norm(&self, function: usize, shifts: &[Shift], column: usize) -> f64 {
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
    /// Of the results' fields.
    precision: Precision,
    dimension: f64,
    /// The best lower bound so far for ‖y‖, by function, then column.
    result_norms: Vec<Vec<f64>>,
    /// The residual below which ‖y‖ is measured next.
    next_measurement: f64,
    /// The least residuals, by pole, then column, as of each system's last step.
    least_residuals: Vec<Vec<f64>>,
    /// Just below the Ritz values, and the step at which they are looked at next.
    lowest_ritz_value: f64,
    next_ritz_step: f64,
    /// The same for every pole.
    accuracy: Option<f64>,
    /// The run ends where more iterations would not lower the bound.
    pub stops_at_rounding: bool,
    /// Each column has only its own Lanczos vectors.
    pub are_separate: bool,
}

impl<'a> ErrorBound<'a> {
    pub fn new(
        space: &Space,
        functions: &'a Functions,
        results: Results<'a>,
        tolerance: f64,
    ) -> Self {
        let columns = results.sources.len();
        let mut bound = Self {
            functions,
            results,
            tolerance,
            precision: space.precision,
            dimension: space.dimension,
            result_norms: vec![vec![0.0; columns]; functions.constants.len()],
            next_measurement: MEASURING_STEP.powi(2),
            least_residuals: vec![vec![0.0; columns]; functions.poles.len()],
            lowest_ritz_value: f64::INFINITY,
            next_ritz_step: 1.0,
            accuracy: None,
            stops_at_rounding: true,
            are_separate: false,
        };
        bound.accuracy = bound.needed_residual();
        bound
    }

    /// Deflation asks this before ‖y‖ is known, so the value of r high in the spectrum stands in.
    /// That is mostly near the last pole, but all poles may lie below the spectrum.
    fn needed_residual(&self) -> Option<f64> {
        let functions = self.functions;
        let (poles, (lo, hi)) = (0..functions.poles.len(), functions.interval);
        let tops = [hi.min(functions.poles.last()?.abs() + lo.abs()), hi];
        let ratios = functions.residues.iter().enumerate().map(|(function, residues)| {
            let value = |x: f64| {
                let fractions =
                    poles.clone().map(|pole| residues[pole] / (x + functions.poles[pole]));
                (functions.constants[function] + fractions.sum::<f64>()).abs()
            };
            let known = self.result_norms[function].iter().copied().fold(f64::INFINITY, f64::min);
            let guess = tops.map(value).into_iter().filter(|&size| size > 0.0).reduce(f64::min);
            let size = if known > 0.0 { known } else { guess.unwrap_or(0.0) };
            size / poles.clone().map(|pole| functions.term(function, pole, 1.0)).sum::<f64>()
        });
        Some(
            (ACCURACY_FOR_DEFLATION * self.tolerance * ratios.fold(1.0, f64::min))
                .max(f64::MIN_POSITIVE),
        )
    }

    /// Rounding is magnified by the modes that the Ritz values show. A lower one that they miss is
    /// so faint, its rounding included, that it lies within the iterated residual.
    pub fn follow_lowest_ritz_value(&mut self, ritz: &Ritz, norm: f64) {
        let (Some(&sigma), lo) = (self.functions.poles.first(), self.functions.interval.0) else {
            return;
        };
        let mut lowest = self.lowest_ritz_value.min(norm).max(lo);
        // Nearer to the end of the interval, rounding alone moves a Ritz value.
        let floor = lo + f64::EPSILON * (norm + sigma.abs());
        while lowest > lo && !ritz.all_above(lowest) {
            lowest = (lowest + sigma) / RITZ_RESOLUTION - sigma;
            lowest = if lowest > floor { lowest } else { lo };
        }
        self.lowest_ritz_value = lowest;
    }

    /// What `(A + σ)⁻¹` makes of a rounding error. That points in no particular direction, so it is
    /// magnified like b itself, or by the lowest modes, of which it has its share.
    fn rounding_gain(&self, shift: &Shift, column: usize, lanczos: &Lanczos) -> f64 {
        let most = (self.lowest_ritz_value + shift.sigma).recip();
        let directions = self.dimension.min(if self.are_separate {
            lanczos.steps as f64
        } else {
            lanczos.vectors as f64
        });
        let share = (LOW_MODE_SHARE / directions.sqrt()).min(1.0).max(lanczos.systematic_share);
        (TYPICAL_GAIN * shift.systems[column].solution_norm).max(share * most)
    }

    /// The bound for one `y` of the measured `norm`, both relative to its source.
    pub fn relative_error(
        &self,
        shifts: &[Shift],
        lanczos: &Lanczos,
        function: usize,
        column: usize,
        norm: f64,
    ) -> f64 {
        // Each step may round a result to the smallest number that its field holds.
        let smallest = self.precision.smallest_normal() * self.precision.roundoff();
        let underflow = smallest * self.dimension.sqrt() * (lanczos.steps + 1) as f64;
        let error = self.error(shifts, lanczos, function, column)
            + underflow / self.results.sources[column].norm;
        match (self.functions.is_zero(function), norm > error) {
            (true, _) => 0.0,
            (_, true) => error / (norm - error),
            _ => f64::INFINITY,
        }
    }

    /// The error of one `y`, relative to its source.
    fn error(&self, shifts: &[Shift], lanczos: &Lanczos, function: usize, column: usize) -> f64 {
        self.terms(function, column).map(|(_, term)| term).sum::<f64>()
            + self.lasting_error(shifts, lanczos, function, column)
    }

    /// Whether most of the error of one `y` is rounding.
    pub fn is_at_rounding(
        &self,
        shifts: &[Shift],
        lanczos: &Lanczos,
        function: usize,
        column: usize,
    ) -> bool {
        self.error(shifts, lanczos, function, column)
            <= 2.0 * self.lasting_error(shifts, lanczos, function, column)
    }

    /// The part of the error that more iterations do not remove.
    fn lasting_error(
        &self,
        shifts: &[Shift],
        lanczos: &Lanczos,
        function: usize,
        column: usize,
    ) -> f64 {
        let functions = self.functions;
        let in_sum = self.precision.roundoff()
            * (Thresholds::of(self.precision).sum_rounding
                + SUM_GROWTH * (lanczos.steps as f64).sqrt());
        let noise = lanczos.symmetry.noise();
        let mut total = in_sum * functions.constants[function].abs();
        for (pole, shift) in shifts.iter().enumerate() {
            let system = &shift.systems[column];
            let solution = system.solution_norm;
            let drift = system.drift + noise * solution + self.precision.roundoff();
            let rounding = self.rounding_gain(shift, column, lanczos) * drift + in_sum * solution;
            // What was dropped may hold a mode that no Ritz value shows.
            total += functions.term(function, pole, system.deflated + lanczos.dropped * solution);
            total += functions.residues[function][pole].abs() * rounding;
        }
        total
    }

    /// The error that the live poles of one `y` may make together.
    fn budget(&self, shifts: &[Shift], lanczos: &Lanczos, function: usize, column: usize) -> f64 {
        // The final bound divides by the computed ‖y‖ less the error.
        let allowed =
            self.tolerance * self.result_norms[function][column] / (1.0 + 2.0 * self.tolerance);
        let rounding = self.lasting_error(shifts, lanczos, function, column);
        let retired =
            self.terms(function, column).filter(|&(pole, _)| !shifts[pole].systems[column].live);
        let retired: f64 = retired.map(|(_, term)| term).sum();
        let left = PLANNED_SHARE * allowed - ROUNDING_GROWTH * rounding - retired;
        let floor = if self.stops_at_rounding { NEGLIGIBLE_TRUNCATION * rounding } else { 0.0 };
        left.max(LEAST_POLE_SHARE * allowed).max(floor)
    }

    /// Each pole with its share of the error bound.
    fn terms(&self, function: usize, column: usize) -> impl Iterator<Item = (usize, f64)> {
        let poles = self.least_residuals.iter().enumerate();
        poles.map(move |(pole, least)| (pole, self.functions.term(function, pole, least[column])))
    }
}

impl StoppingCriterion for ErrorBound<'_> {
    fn goal(&self, _shift: usize) -> f64 {
        self.accuracy.unwrap_or(f64::INFINITY)
    }

    fn tolerance_used(
        &self,
        shifts: &[Shift],
        lanczos: &Lanczos,
        rounding: &dyn Fn(usize, usize) -> Rounding,
    ) -> f64 {
        let mut worst: f64 = 0.0;
        for column in 0..self.results.sources.len() {
            let error = |(pole, shift): (usize, &Shift)| {
                let Rounding { drift, error_norm } = rounding(pole, column);
                drift * (self.rounding_gain(shift, column, lanczos) + TYPICAL_GAIN * error_norm)
            };
            let errors: Vec<f64> = shifts.iter().enumerate().map(error).collect();
            for (residues, norms) in self.functions.residues.iter().zip(&self.result_norms) {
                let total: f64 =
                    residues.iter().zip(&errors).map(|(a, error)| a.abs() * error).sum();
                worst = worst.max(total / (self.tolerance * norms[column]));
            }
        }
        worst
    }

    fn retire(&mut self, shifts: &mut [Shift], lanczos: &Lanczos, ritz: &Ritz) {
        if lanczos.steps as f64 >= self.next_ritz_step {
            self.follow_lowest_ritz_value(ritz, lanczos.norm);
            self.next_ritz_step = RITZ_REVIEW_GROWTH * lanczos.steps as f64;
        }
        let poles = shifts.iter().zip(&mut self.least_residuals);
        for (shift, least) in poles.filter(|(shift, _)| shift.is_live()) {
            for (column, residual) in shift.least_residuals().into_iter().enumerate() {
                if shift.systems[column].live {
                    least[column] = residual;
                }
            }
        }

        let mut needed = vec![false; shifts.len()];
        for column in 0..self.results.sources.len() {
            needed.fill(false);
            for function in 0..self.result_norms.len() {
                let norm = &mut self.result_norms[function][column];
                *norm = norm.max(self.functions.result_norm(function, shifts, column));
                let budget = self.budget(shifts, lanczos, function, column);
                let terms = self.terms(function, column);
                let live: Vec<_> =
                    terms.filter(|&(pole, _)| shifts[pole].systems[column].live).collect();
                if live.iter().map(|(_, term)| term).sum::<f64>() > budget {
                    let share = EARLY_SHARE * budget / live.len() as f64;
                    live.iter().for_each(|&(pole, term)| needed[pole] |= term > share);
                }
            }
            for (shift, needed) in shifts.iter_mut().zip(&needed) {
                if shift.systems[column].live && !needed {
                    shift.retire(column);
                }
            }
        }
        self.accuracy = self.needed_residual();
    }

    /// `bᴴy` is a poor stand-in for ‖y‖ where r varies much over the spectrum, or changes its sign.
    fn solutions_updated(
        &mut self,
        space: &mut Space,
        spare: &[Field],
        shifts: &[Shift],
        lanczos: &Lanczos,
    ) -> Result<()> {
        let live = shifts.iter().flat_map(|shift| &shift.systems).filter(|system| system.live);
        let residual = live.map(|system| system.residual).fold(0.0, f64::max);
        // In single precision the outputs lack what has been summed there.
        if residual >= self.next_measurement || lanczos.precision() != space.precision {
            return Ok(());
        }
        self.next_measurement = 0.0;
        for function in 0..self.result_norms.len() {
            for (column, norm) in
                self.results.norms(space, spare, function)?.into_iter().enumerate()
            {
                let error = self.error(shifts, lanczos, function, column);
                let known = &mut self.result_norms[function][column];
                *known = known.max(norm - error);
                if error > NORM_ACCURACY * norm {
                    self.next_measurement = MEASURING_STEP * residual;
                }
            }
        }
        Ok(())
    }
}
