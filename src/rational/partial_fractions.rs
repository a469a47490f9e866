//! A rational function in partial fractions: from the caller, from the Remez algorithm, or inverted.

use super::big::{self, Big, Digits};
use super::cauchy::CauchySum;
use super::remez;
use super::target::{Target, check_interval};
use crate::error::{Result, ensure, error};
use crate::limits::{DSBCG_MAX_DEGREE, DSBCG_MAX_SHIFTS};

/// No error below this survives the rounding of the coefficients to doubles.
const ROUNDING_FLOOR: f64 = 5e-16;
/// Points between two extrema at which the rounded coefficients are measured.
const GRID_POINTS: usize = 16;

/// `r(x) = constant + Σ residues[j] / (x + poles[j])`
#[derive(Clone)]
pub struct Rational {
    pub constant: f64,
    pub residues: Vec<f64>,
    pub poles: Vec<f64>,
    pub interval: Option<(f64, f64)>,
    /// The largest relative error, or NaN if the function is unknown.
    pub error: f64,
    /// The function, and the points where the error peaks.
    origin: Option<(Target, Vec<f64>)>,
}

/// `a + b`, and what rounding took from it.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

impl Rational {
    pub fn new(
        constant: f64,
        residues: &[f64],
        poles: &[f64],
        interval: Option<(f64, f64)>,
    ) -> Result<Self> {
        let degree = poles.len();
        ensure!(
            degree <= DSBCG_MAX_SHIFTS,
            TooLarge,
            "{degree} poles; the limit is {DSBCG_MAX_SHIFTS}"
        );
        ensure!(constant.is_finite(), NotFinite, "the constant is {constant}");
        interval.map_or(Ok(()), |(lo, hi)| check_interval(lo, hi))?;
        let (residues, poles) = (residues.to_vec(), poles.to_vec());
        let rational = Self { constant, residues, poles, interval, error: f64::NAN, origin: None };
        let lo = rational.assumed_interval().0;
        for (j, (residue, pole)) in rational.residues.iter().zip(&rational.poles).enumerate() {
            ensure!(residue.is_finite(), NotFinite, "residues[{j}] is {residue}");
            ensure!(pole.is_finite(), NotFinite, "poles[{j}] is {pole}");
            ensure!(
                lo + pole > 0.0,
                InvalidArgument,
                "poles[{j}] is {pole:e}, but x + pole must be positive from x = {lo:e} on; the terms \
                 are residue / (x + pole), and a pole of 0 or less needs an interval"
            );
        }
        Ok(rational)
    }

    /// Without an interval, A is taken to have no negative eigenvalue.
    pub fn assumed_interval(&self) -> (f64, f64) {
        self.interval.unwrap_or((0.0, f64::INFINITY))
    }

    /// The residues and poles, with each pole once, in ascending order, and no residue zero.
    pub fn terms(&self) -> Vec<(f64, f64)> {
        let mut terms: Vec<_> = self.residues.iter().zip(&self.poles).collect();
        terms.sort_by(|a, b| a.1.total_cmp(b.1));
        let merged = terms.chunk_by(|a, b| a.1 == b.1);
        let merged = merged.map(|same| (same.iter().map(|term| term.0).sum(), *same[0].1));
        merged.filter(|term| term.0 != 0.0).collect()
    }

    /// In twice the working precision, because the terms of a positive power cancel.
    pub fn evaluate(&self, x: f64) -> f64 {
        let (mut sum, mut rest) = (self.constant, 0.0);
        for (&residue, &pole) in self.residues.iter().zip(&self.poles) {
            let (denominator, denominator_rest) = two_sum(x, pole);
            let term = residue / denominator;
            let term_rest =
                (term.mul_add(-denominator, residue) - term * denominator_rest) / denominator;
            let rounded;
            (sum, rounded) = two_sum(sum, term);
            rest += rounded + term_rest;
        }
        if rest.is_finite() { sum + rest } else { sum }
    }

    /// Rounds the terms `residue / (x − root)` to doubles, and measures what is left.
    fn rounded(
        constant: &Big,
        terms: &[(Big, Big)],
        interval: Option<(f64, f64)>,
        origin: Option<(Target, Vec<f64>)>,
    ) -> Result<Self> {
        let residues: Vec<f64> = terms.iter().map(|(residue, _)| big::to_f64(residue)).collect();
        let poles: Vec<f64> = terms.iter().map(|(_, root)| -big::to_f64(root)).collect();
        let mut rational = Self::new(big::to_f64(constant), &residues, &poles, interval)
            .map_err(|cause| error!(Approximation, "the result cannot be applied: {cause}"))?;
        if let Some((target, peaks)) = &origin {
            let between = |pair: &[f64]| {
                let (from, step) = (pair[0], (pair[1] - pair[0]) / GRID_POINTS as f64);
                (0..GRID_POINTS).map(move |point| from + step * point as f64)
            };
            let points = peaks.windows(2).flat_map(between).chain([target.hi]);
            let errors = points.map(|x| (rational.evaluate(x) / target.value(x) - 1.0).abs());
            rational.error = errors.fold(0.0, f64::max);
        }
        Ok(Self { origin, ..rational })
    }

    /// The approximation, and its error before the coefficients were rounded.
    fn levelled(target: &Target, degree: usize) -> Result<(Self, f64)> {
        ensure!(degree > 0, InvalidArgument, "the degree is 0");
        ensure!(
            degree <= DSBCG_MAX_DEGREE,
            TooLarge,
            "degree {degree}; the limit is {DSBCG_MAX_DEGREE}"
        );
        let best = remez::minimax(target, degree)?;
        let origin = Some((target.clone(), best.peaks));
        let rational =
            Self::rounded(&best.constant, &best.terms, Some((target.lo, target.hi)), origin)?;
        Ok((rational, best.error))
    }

    pub fn minimax(target: &Target, degree: usize) -> Result<Self> {
        Ok(Self::levelled(target, degree)?.0)
    }

    /// The minimax approximation of the lowest degree whose error is at most `wanted`.
    pub fn within(target: &Target, wanted: f64) -> Result<Self> {
        ensure!(wanted.is_finite(), NotFinite, "the target error is {wanted}");
        ensure!(wanted > 0.0, InvalidArgument, "the target error is {wanted:e}, not positive");
        ensure!(
            wanted >= ROUNDING_FLOOR,
            Approximation,
            "an error of {wanted:e} is below what double-precision coefficients can hold"
        );
        let rate = target.rate();
        let estimate = ((target.error_scale() / wanted).ln() / rate - 0.5).ceil();
        let mut degree = (estimate as usize).clamp(1, DSBCG_MAX_DEGREE);
        let mut too_low = 0;
        let mut found: Option<Self> = None;
        loop {
            let (rational, exact) = Self::levelled(target, degree)?;
            if rational.error <= wanted {
                // One degree less multiplies the error by nearly exp(rate).
                if degree == too_low + 1 || exact * (0.8 * rate).exp() > wanted {
                    return Ok(rational);
                }
                found = Some(rational);
                degree -= 1;
                continue;
            } else if let Some(found) = found {
                return Ok(found);
            }
            let reached = rational.error;
            ensure!(
                exact > 0.1 * wanted,
                Approximation,
                "an error of {wanted:e} cannot be reached: the partial fractions cancel, and rounding \
                 them to double precision leaves {reached:.1e}; narrow the interval"
            );
            ensure!(
                degree < DSBCG_MAX_DEGREE,
                Approximation,
                "an error of {wanted:e} cannot be reached: the highest degree, {degree}, gives {reached:.1e}"
            );
            too_low = degree;
            degree += 1;
        }
    }

    /// `1 / r`, whose poles are the zeros of r.
    pub fn inverse(&self) -> Result<Self> {
        let degree = self.poles.len();
        ensure!(
            degree <= DSBCG_MAX_DEGREE,
            TooLarge,
            "degree {degree}; the limit is {DSBCG_MAX_DEGREE}"
        );
        ensure!(
            self.constant != 0.0,
            Approximation,
            "the constant is 0, so the inverse grows without bound and has no partial fractions"
        );
        let digits = Digits(320);
        let terms = self.terms().into_iter();
        let terms = terms.map(|(residue, pole)| (digits.number(residue), digits.number(-pole)));
        let sum =
            CauchySum { constant: digits.number(self.constant), terms: terms.collect(), digits };
        let zeros = sum.zeros_below(self.assumed_interval().0).ok_or_else(|| {
            error!(
                Approximation,
                "the function has zeros that are complex, repeated or not below its interval"
            )
        })?;
        let one = digits.number(1.0);
        let terms: Vec<_> = zeros.into_iter().map(|zero| (&one / sum.at(&zero).1, zero)).collect();
        let origin = self.origin.as_ref().map(|(target, peaks)| (target.inverse(), peaks.clone()));
        Self::rounded(&(&one / &sum.constant), &terms, self.interval, origin)
    }
}
