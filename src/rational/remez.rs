//! The Remez exchange for the relative error, on a barycentric form.
//!
//! Of the 2n + 2 reference points the even ones are the form's nodes, where it takes the value
//! `f (1 + E)`. Asking for `f (1 − E)` at the odd ones gives the eigenproblem
//! `Σ_k w_k [(f_k − f_i) + E (f_k + f_i)] / (x_i − x_k) = 0`, whose smallest E is wanted.

use super::big::{Big, Digits, Lu, dot, is_zero, magnitude, ratio, to_f64};
use super::cauchy::CauchySum;
use super::target::Target;
use crate::error::{Result, ensure, error};

const MAX_EXCHANGES: usize = 40;
const MAX_BITS: usize = 4096;
/// The peaks of the error agree to this when the exchange ends.
const LEVEL: f64 = 1e-6;
/// Samples of the error's slope between two reference points.
const SAMPLES: usize = 3;

pub struct Minimax {
    pub constant: Big,
    /// Residues and roots of the denominator.
    pub terms: Vec<(Big, Big)>,
    pub error: f64,
    pub peaks: Vec<f64>,
}

#[derive(Clone)]
struct Point {
    x: f64,
    value: Big,
}

struct Approximant<'a> {
    target: &'a Target,
    digits: Digits,
    denominator: CauchySum,
    /// The numerator's weights over the denominator's.
    node_values: Vec<Big>,
    level: Big,
}

/// The eigenvalue nearest to zero of `(loewner + E · mass) w = 0`, by inverse iteration. It moves
/// its shift only once the eigenvalue has emerged, so that it cannot settle on another.
fn smallest_eigenpair(
    loewner: &[Vec<Big>],
    mass: &[Vec<Big>],
    digits: Digits,
) -> Option<(Big, Vec<Big>)> {
    let size = loewner.len();
    let mut weights: Vec<Big> =
        (0..size).map(|k| digits.number(if k % 2 == 0 { 1.0 } else { -1.0 })).collect();
    let mut level = digits.number(0.0);
    for (wanted, steps) in [(1e-3, 200), (1e-24, 20)] {
        let shift = level.clone();
        let row =
            |(a, b): (&Vec<Big>, &Vec<Big>)| a.iter().zip(b).map(|(a, b)| a + b * &shift).collect();
        let lu = Lu::new(loewner.iter().zip(mass).map(row).collect())?;
        for _ in 0..steps {
            let next = lu.solve(&mass.iter().map(|row| dot(row, &weights)).collect::<Vec<_>>());
            let largest = (0..size).max_by_key(|&k| magnitude(&next[k]))?;
            if is_zero(&next[largest]) {
                return None;
            }
            let estimate = &shift - &weights[largest] / &next[largest];
            weights = next.iter().map(|weight| weight / &next[largest]).collect();
            let change = ratio(&(&estimate - &level), &estimate).abs();
            level = estimate;
            if change < wanted {
                break;
            }
        }
    }
    Some((level, weights))
}

impl<'a> Approximant<'a> {
    /// The function whose error alternates with equal size on the reference.
    fn levelled(target: &'a Target, reference: &[Point], digits: Digits) -> Option<Self> {
        if !reference.is_sorted_by(|a, b| a.x < b.x) {
            return None;
        }
        let nodes: Vec<&Point> = reference.iter().step_by(2).collect();
        let (mut loewner, mut mass) = (Vec::new(), Vec::new());
        for point in reference.iter().skip(1).step_by(2) {
            let entries = nodes.iter().map(|node| {
                let distance = digits.number(point.x) - digits.number(node.x);
                ((&node.value - &point.value) / &distance, (&node.value + &point.value) / distance)
            });
            let (differences, sums): (Vec<Big>, Vec<Big>) = entries.unzip();
            loewner.push(differences);
            mass.push(sums);
        }
        let (level, weights) = smallest_eigenpair(&loewner, &mass, digits)?;
        // Weights that do not alternate put a pole between two nodes.
        if weights.windows(2).any(|pair| &pair[0] * &pair[1] >= Big::ZERO) || is_zero(&level) {
            return None;
        }
        let node_values = nodes.iter().map(|node| &node.value + &node.value * &level).collect();
        let terms =
            weights.into_iter().zip(nodes.iter().map(|node| digits.number(node.x))).collect();
        let denominator = CauchySum { constant: digits.number(0.0), terms, digits };
        Some(Self { target, digits, denominator, node_values, level })
    }

    fn numerator(&self) -> CauchySum {
        let terms = self.denominator.terms.iter().zip(&self.node_values);
        let terms = terms.map(|((weight, node), value)| (weight * value, node.clone())).collect();
        CauchySum { constant: self.digits.number(0.0), terms, digits: self.digits }
    }

    /// r and r′. On a node the form is singular, so there they are taken a hair beside it.
    fn at(&self, x: f64) -> Option<(Big, Big)> {
        let mut x = self.digits.number(x);
        if self.denominator.terms.iter().any(|(_, node)| *node == x) {
            x +=
                self.digits.number(self.target.hi - self.target.lo) >> (self.digits.0 / 3) as isize;
        }
        let one = self.digits.number(1.0);
        let [mut top, mut bottom, mut top_slope, mut bottom_slope] = [Big::ZERO; 4];
        for ((weight, node), value) in self.denominator.terms.iter().zip(&self.node_values) {
            let reciprocal = &one / (&x - node);
            let term = weight * &reciprocal;
            let slope = &term * reciprocal;
            top += &term * value;
            top_slope -= &slope * value;
            bottom += term;
            bottom_slope -= slope;
        }
        (!is_zero(&bottom) && !is_zero(&top)).then(|| {
            let value = top / &bottom;
            let slope = (top_slope - &value * bottom_slope) / bottom;
            (value, slope)
        })
    }

    /// The relative error in units of the level.
    fn error(&self, point: &Point) -> Option<f64> {
        let node = self.denominator.terms.iter().any(|(_, node)| to_f64(node) == point.x);
        if node {
            return Some(1.0);
        }
        Some(ratio(&(self.at(point.x)?.0 - &point.value), &(&point.value * &self.level)))
    }

    /// The slope of that error.
    fn error_slope(&self, x: f64) -> Option<f64> {
        let (value, slope) = self.at(x)?;
        let wanted = self.target.logarithmic_slope(&self.digits.number(x), self.digits);
        Some(ratio(&(slope / value - wanted), &self.level))
    }

    /// The zero of the slope between two samples, by regula falsi with the Illinois rule.
    fn peak_between(&self, mut a: (f64, f64), mut b: (f64, f64)) -> Option<f64> {
        let width = b.0 - a.0;
        for _ in 0..30 {
            let x = b.0 - b.1 * (b.0 - a.0) / (b.1 - a.1);
            if !x.is_finite() || (x - b.0).abs() < 1e-4 * width {
                return x.is_finite().then_some(x);
            }
            let slope = self.error_slope(x)?;
            a = if slope * b.1 < 0.0 { b } else { (a.0, 0.5 * a.1) };
            b = (x, slope);
        }
        Some(b.0)
    }

    /// The next reference, and its largest error in units of the level.
    fn exchange(&self, reference: &[Point]) -> Option<(Vec<Point>, f64)> {
        let mut samples = Vec::new();
        for pair in reference.windows(2) {
            // Denser towards the left, where the next peak lies on a logarithmic scale.
            for sample in 0..SAMPLES {
                let fraction = ((sample as f64 + 0.5) / SAMPLES as f64).powi(2);
                let x = pair[0].x + (pair[1].x - pair[0].x) * fraction;
                samples.push((x, self.error_slope(x)?));
            }
        }
        samples.push((self.target.hi, self.error_slope(self.target.hi)?));
        let ends = [self.target.lo, self.target.hi].into_iter();
        let mut places: Vec<f64> =
            ends.filter(|&end| reference.iter().all(|point| point.x != end)).collect();
        for pair in samples.windows(2).filter(|pair| pair[0].1 * pair[1].1 < 0.0) {
            places.push(self.peak_between(pair[0], pair[1])?);
        }
        // The old points stay in the race, so that enough signs alternate.
        let signs = [1.0, -1.0].into_iter().cycle();
        let mut candidates: Vec<(Point, f64)> = reference.iter().cloned().zip(signs).collect();
        for x in places {
            let point = point_at(self.target, x, self.digits);
            let error = self.error(&point)?;
            candidates.push((point, error));
        }
        candidates.retain(|(_, error)| error.abs() >= 1.0);
        candidates.sort_by(|a, b| a.0.x.total_cmp(&b.0.x));
        let runs = candidates.chunk_by(|a, b| a.1 * b.1 > 0.0);
        let highest =
            runs.filter_map(|run| run.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())));
        let peaks: Vec<&(Point, f64)> = highest.collect();
        let mut kept = peaks.as_slice();
        while kept.len() > reference.len() {
            let last = kept.len() - 1;
            kept = if kept[0].1.abs() < kept[last].1.abs() { &kept[1..] } else { &kept[..last] };
        }
        let worst = kept.iter().map(|peak| peak.1.abs()).fold(0.0, f64::max);
        (kept.len() == reference.len())
            .then(|| (kept.iter().map(|peak| peak.0.clone()).collect(), worst))
    }

    fn partial_fractions(&self, peaks: &[Point]) -> Option<Minimax> {
        let numerator = self.numerator();
        let roots = self.denominator.zeros_below(self.target.lo)?;
        let term = |root: Big| (numerator.at(&root).0 / self.denominator.at(&root).1, root);
        let total =
            |sum: &CauchySum| sum.terms.iter().fold(Big::ZERO, |total, term| total + &term.0);
        let at_infinity = total(&self.denominator);
        (!is_zero(&at_infinity)).then(|| Minimax {
            constant: total(&numerator) / at_infinity,
            terms: roots.into_iter().map(term).collect(),
            error: to_f64(&self.level).abs(),
            peaks: peaks.iter().map(|point| point.x).collect(),
        })
    }
}

fn point_at(target: &Target, x: f64, digits: Digits) -> Point {
    Point { x, value: target.precise_value(&digits.number(x), digits) }
}

pub fn minimax(target: &Target, degree: usize) -> Result<Minimax> {
    // The problem is as ill conditioned as its error is small, and the values span the interval.
    let lost = target.rate() * (degree as f64 + 0.5) - target.error_scale().ln().min(0.0);
    let bits = (2.0 * lost + 2.0 * target.log_span()) / std::f64::consts::LN_2 + 192.0;
    ensure!(
        bits <= MAX_BITS as f64,
        Approximation,
        "degree {degree} is far more than so narrow an interval can use; ask for an error instead"
    );
    let digits = Digits(bits as usize);
    let fails = |why: &str| {
        error!(
            Approximation,
            "no approximation of degree {degree} with real poles below the interval was found: {why}. \
             One exists if the running sums of the exponents, in order of offset, keep one sign and \
             stay below 1; otherwise split the product"
        )
    };
    let places = target.first_reference(2 * degree + 2);
    let mut reference: Vec<Point> =
        places.into_iter().map(|x| point_at(target, x, digits)).collect();
    for _ in 0..MAX_EXCHANGES {
        let approximant = Approximant::levelled(target, &reference, digits)
            .ok_or_else(|| fails("a pole entered the interval"))?;
        let worst;
        (reference, worst) = approximant
            .exchange(&reference)
            .ok_or_else(|| fails("the error does not alternate"))?;
        if worst <= 1.0 + LEVEL {
            return approximant
                .partial_fractions(&reference)
                .ok_or_else(|| fails("the best one has other poles"));
        }
    }
    Err(fails("the exchange did not converge"))
}
