//! The function to approximate: `Π (x + offset)^exponent` on an interval.

use super::big::{Big, Digits};
use crate::error::{Result, ensure};
use crate::limits::DSBCG_MAX_FACTORS;
use std::f64::consts::PI;

const QUADRATURE_POINTS: usize = 4096;
/// Far beyond what real poles can approximate; it keeps the powers finite.
const MAX_EXPONENT: f64 = DSBCG_MAX_FACTORS as f64;

pub fn check_interval(lo: f64, hi: f64) -> Result<()> {
    ensure!(lo.is_finite() && hi.is_finite(), NotFinite, "the interval [{lo}, {hi}] is not finite");
    ensure!(lo < hi, InvalidArgument, "the interval [{lo:e}, {hi:e}] needs lo < hi");
    Ok(())
}

#[derive(Clone)]
pub struct Target {
    /// Offsets, ascending and distinct, with exponents that are not zero.
    factors: Vec<(f64, f64)>,
    pub lo: f64,
    pub hi: f64,
}

impl Target {
    pub fn new(offsets: &[f64], exponents: &[f64], lo: f64, hi: f64) -> Result<Self> {
        let count = offsets.len();
        ensure!(
            count <= DSBCG_MAX_FACTORS,
            TooLarge,
            "{count} factors; the limit is {DSBCG_MAX_FACTORS}"
        );
        check_interval(lo, hi)?;
        let mut factors: Vec<(f64, f64)> = Vec::new();
        for (k, (&offset, &exponent)) in offsets.iter().zip(exponents).enumerate() {
            ensure!(offset.is_finite(), NotFinite, "offset {k} is {offset}");
            ensure!(exponent.is_finite(), NotFinite, "exponent {k} is {exponent}");
            ensure!(
                lo + offset > 0.0,
                InvalidArgument,
                "lo is {lo:e}, but x + {offset:e} must be positive on the whole interval"
            );
            let span = [lo + offset, hi + offset];
            ensure!(
                span.iter().all(|end| (1e-100..1e100).contains(end)),
                InvalidArgument,
                "x + {offset:e} leaves the range from 1e-100 to 1e100 on the interval"
            );
            match factors.iter_mut().find(|factor| factor.0 == offset) {
                Some(factor) => factor.1 += exponent,
                None => factors.push((offset, exponent)),
            }
        }
        factors.retain(|factor| factor.1 != 0.0);
        factors.sort_by(|a, b| a.0.total_cmp(&b.0));
        ensure!(
            factors.iter().any(|factor| factor.1.fract() != 0.0),
            InvalidArgument,
            "the exponents are 0 or add up to whole numbers, so there is nothing to approximate"
        );
        let total: f64 = exponents.iter().sum();
        ensure!(
            count > 1 || total.abs() < 1.0,
            InvalidArgument,
            "the exponent is {total}, not between -1 and 1"
        );
        ensure!(
            factors.iter().all(|factor| factor.1.abs() <= MAX_EXPONENT),
            InvalidArgument,
            "the exponents of one offset add up to more than {MAX_EXPONENT} in size"
        );
        Ok(Self { factors, lo, hi })
    }

    pub fn inverse(&self) -> Self {
        Self {
            factors: self.factors.iter().map(|&(offset, exponent)| (offset, -exponent)).collect(),
            ..*self
        }
    }

    pub fn value(&self, x: f64) -> f64 {
        self.factors.iter().map(|(offset, exponent)| (x + offset).powf(*exponent)).product()
    }

    pub fn precise_value(&self, x: &Big, digits: Digits) -> Big {
        let logarithm = |&(offset, exponent): &(f64, f64)| {
            (x + digits.number(offset)).ln() * digits.number(exponent)
        };
        self.factors.iter().map(logarithm).fold(digits.number(0.0), |sum, term| sum + term).exp()
    }

    /// `f′ / f`, which needs no power.
    pub fn logarithmic_slope(&self, x: &Big, digits: Digits) -> Big {
        let term = |&(offset, exponent): &(f64, f64)| {
            digits.number(exponent) / (x + digits.number(offset))
        };
        self.factors.iter().map(term).fold(Big::ZERO, |sum, term| sum + term)
    }

    /// The branch cut runs from `-near` to `-far`, or to infinity if the exponents do not cancel.
    fn cut(&self) -> (f64, f64) {
        let total: f64 = self.factors.iter().map(|factor| factor.1).sum();
        let last = self.factors[self.factors.len() - 1].0;
        (self.factors[0].0, if total.abs() < 1e-12 { last } else { f64::INFINITY })
    }

    /// The logarithm of hi/lo after the Möbius map that takes the cut to the negative axis.
    pub fn log_span(&self) -> f64 {
        let (near, far) = self.cut();
        let stretch = if far.is_finite() { (far - near) / (self.hi + far) } else { 1.0 };
        ((self.hi - self.lo) / (self.lo + near) * stretch).ln_1p()
    }

    /// The error falls by `exp(-rate)` with each degree: Zolotarev's rate for the mapped interval.
    pub fn rate(&self) -> f64 {
        let mean = |b: f64| {
            (0..40).fold((1.0, b), |(a, b): (f64, f64), _| (0.5 * (a + b), (a * b).sqrt())).0
        };
        let span = self.log_span();
        2.0 * PI * mean((-0.5 * span).exp()) / mean((-(-span).exp_m1()).sqrt())
    }

    /// The error at degree n is about this times `exp(-rate · (n + ½))`.
    pub fn error_scale(&self) -> f64 {
        let partial = self.factors.iter().scan(0.0, |sum, factor| {
            *sum += factor.1;
            Some(4.0 * (PI * *sum).sin().abs())
        });
        partial.fold(0.0, f64::max)
    }

    /// Where the error of x^(±½) peaks, carried over by the same map: `count` points from lo to
    /// hi, evenly spaced in the measure `du / √(u (u − lo)(hi − u))`.
    pub fn first_reference(&self, count: usize) -> Vec<f64> {
        let span = self.log_span();
        // With ln(u / lo) = span · sin²(θ/2) the density in θ is smooth.
        let from_lo = |angle: f64| span * (0.5 * angle).sin().powi(2);
        let step = PI / QUADRATURE_POINTS as f64;
        let mut cumulative = vec![0.0];
        for point in 0..QUADRATURE_POINTS {
            let angle = (point as f64 + 0.5) * step;
            let ends = (-from_lo(angle)).exp_m1() * (-from_lo(PI - angle)).exp_m1();
            cumulative.push(cumulative[point] + angle.sin() / ends.sqrt());
        }
        let (near, far) = self.cut();
        let at = |index: usize| {
            let wanted = cumulative[QUADRATURE_POINTS] * index as f64 / (count - 1) as f64;
            let cell = cumulative.partition_point(|&sum| sum <= wanted) - 1;
            let within = (wanted - cumulative[cell]) / (cumulative[cell + 1] - cumulative[cell]);
            let growth = from_lo((cell as f64 + within) * step).exp_m1() * (self.lo + near);
            let bend = if far.is_finite() { (self.lo + far) / (far - near - growth) } else { 1.0 };
            self.lo + growth * bend
        };
        (0..count - 1).map(at).chain([self.hi]).collect()
    }
}
