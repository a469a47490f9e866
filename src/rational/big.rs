//! Extended precision.

use dashu_float::FBig;
use dashu_float::round::mode::HalfEven;

pub type Big = FBig<HalfEven, 2>;

/// A working precision, in bits.
#[derive(Clone, Copy)]
pub struct Digits(pub usize);

impl Digits {
    /// `value` must be finite.
    pub fn number(self, value: f64) -> Big {
        let exact = Big::try_from(value).expect("a finite number");
        exact.with_precision(self.0).value()
    }
}

pub fn to_f64(value: &Big) -> f64 {
    value.to_f64().value()
}

pub fn is_zero(value: &Big) -> bool {
    value.repr().is_zero()
}

/// `a / b` as a double, for numbers that may each be beyond its range.
pub fn ratio(a: &Big, b: &Big) -> f64 {
    if is_zero(b) { f64::INFINITY } else { to_f64(&(a / b)) }
}

pub fn magnitude(value: &Big) -> Big {
    if *value < Big::ZERO { -value.clone() } else { value.clone() }
}

/// An LU factorisation with row pivoting.
pub struct Lu {
    rows: Vec<Vec<Big>>,
    order: Vec<usize>,
}

impl Lu {
    /// `None` if the matrix is singular.
    pub fn new(mut rows: Vec<Vec<Big>>) -> Option<Self> {
        let size = rows.len();
        let mut order: Vec<usize> = (0..size).collect();
        for k in 0..size {
            let best = (k..size).max_by_key(|&row| magnitude(&rows[row][k]))?;
            rows.swap(k, best);
            order.swap(k, best);
            let (pivot, below) = rows[k..].split_first_mut()?;
            if is_zero(&pivot[k]) {
                return None;
            }
            for row in below {
                let factor = &row[k] / &pivot[k];
                (k + 1..size).for_each(|column| row[column] -= &factor * &pivot[column]);
                row[k] = factor;
            }
        }
        Some(Self { rows, order })
    }

    pub fn solve(&self, right: &[Big]) -> Vec<Big> {
        let mut x: Vec<Big> = self.order.iter().map(|&row| right[row].clone()).collect();
        for (k, row) in self.rows.iter().enumerate() {
            x[k] = &x[k] - dot(&row[..k], &x);
        }
        for (k, row) in self.rows.iter().enumerate().rev() {
            x[k] = (&x[k] - dot(&row[k + 1..], &x[k + 1..])) / &row[k];
        }
        x
    }
}

pub fn dot(a: &[Big], b: &[Big]) -> Big {
    a.iter().zip(b).fold(Big::ZERO, |sum, (a, b)| sum + a * b)
}
