//! Sums `constant + Σ weight / (x − node)`: partial fractions, and barycentric denominators.

use super::big::{Big, Digits, is_zero, ratio};

const MAX_NEWTON_STEPS: usize = 4000;

pub struct CauchySum {
    pub constant: Big,
    /// Weights and nodes.
    pub terms: Vec<(Big, Big)>,
    pub digits: Digits,
}

impl CauchySum {
    /// The value, the derivative and `Σ 1 / (x − node)`, for an x that is no node.
    pub fn at(&self, x: &Big) -> (Big, Big, Big) {
        let one = self.digits.number(1.0);
        let (mut value, mut slope, mut reciprocals) = (self.constant.clone(), Big::ZERO, Big::ZERO);
        for (weight, node) in &self.terms {
            let reciprocal = &one / (x - node);
            let term = weight * &reciprocal;
            slope -= &term * &reciprocal;
            value += term;
            reciprocals += reciprocal;
        }
        (value, slope, reciprocals)
    }

    /// All zeros in descending order, if they are real, simple and below `limit`.
    ///
    /// Newton's method on the numerator polynomial falls monotonically from the right onto its
    /// largest zero exactly when all zeros are real. Those already found are divided out.
    pub fn zeros_below(&self, limit: f64) -> Option<Vec<Big>> {
        let count = self.terms.len() - usize::from(is_zero(&self.constant));
        let one = self.digits.number(1.0);
        let limit = self.digits.number(limit);
        let nodes = self.terms.iter().map(|(_, node)| super::big::magnitude(&(node - &limit)));
        let nearest = nodes.filter(|distance| !is_zero(distance)).min().unwrap_or(one.clone());
        // A hair inside, since the limit itself may be a node.
        let mut x = &limit - nearest * self.digits.number(1e-30);
        let mut zeros: Vec<Big> = Vec::with_capacity(count);
        let mut steps = 0..MAX_NEWTON_STEPS;
        while zeros.len() < count {
            steps.next()?;
            if self.terms.iter().any(|(_, node)| *node == x) || zeros.contains(&x) {
                return None;
            }
            let (value, slope, reciprocals) = self.at(&x);
            let found = zeros.iter().fold(Big::ZERO, |sum, zero| sum + &one / (&x - zero));
            let denominator = slope + &value * (reciprocals - found);
            if is_zero(&denominator) {
                return None;
            }
            let step = value / denominator;
            x -= &step;
            let progress = ratio(&step, &(&limit - &x));
            if progress.abs() < 1e-28 {
                zeros.push(x.clone());
                // The next zero lies further left, so just right of this one is a safe start.
                x += (&limit - &x) * self.digits.number(1e-6);
            } else if step < Big::ZERO && progress.abs() > 1e-20 {
                return None;
            }
        }
        Some(zeros)
    }
}
