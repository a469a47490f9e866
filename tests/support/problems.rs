//! Seeded operators with known spectra, and right-hand sides.

use nalgebra::{DMatrix, DVector};
pub use num_complex::Complex64;

pub type Vector = DVector<Complex64>;

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((z ^ (z >> 31)) >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.unit() * count as f64) as usize
    }

    /// Uniform in the logarithm.
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low * (high / low).powf(self.unit())
    }

    pub fn vector(&mut self, n: usize) -> Vector {
        Vector::from_fn(n, |_, _| Complex64::new(self.unit() - 0.5, self.unit() - 0.5))
    }

    pub fn vectors(&mut self, n: usize, count: usize) -> Vec<Vector> {
        (0..count).map(|_| self.vector(n)).collect()
    }
}

/// `Q diag(spectrum) Qᴴ`, with Q a product of reflections, so that it is cheap at any size.
#[derive(Clone)]
pub struct Hermitian {
    pub spectrum: Vec<f64>,
    pub mirrors: Vec<Vector>,
}

impl Hermitian {
    pub fn new(spectrum: Vec<f64>, random: &mut Random) -> Self {
        let mirrors = (0..3).map(|_| random.vector(spectrum.len()).normalize()).collect();
        Self { spectrum, mirrors }
    }

    pub fn real(spectrum: Vec<f64>, random: &mut Random) -> Self {
        let mut a = Self::new(spectrum, random);
        a.mirrors.iter_mut().for_each(|mirror| *mirror = mirror.map(|z| z.re.into()).normalize());
        a
    }

    pub fn diagonal(spectrum: Vec<f64>) -> Self {
        Self { spectrum, mirrors: Vec::new() }
    }

    /// Eigenvalues evenly spaced from `low` to `high`.
    pub fn even(n: usize, low: f64, high: f64) -> Self {
        let spectrum = (0..n).map(|i| low + (high - low) * i as f64 / (n - 1).max(1) as f64);
        Self::new(spectrum.collect(), &mut Random(1))
    }

    /// The same, evenly in the logarithm.
    pub fn geometric(n: usize, low: f64, high: f64) -> Self {
        let spectrum = (0..n).map(|i| low * (high / low).powf(i as f64 / (n - 1) as f64));
        Self::new(spectrum.collect(), &mut Random(1))
    }

    /// Diagonal, of order 1000, from 0.01 to 5.01, and denser at the low end.
    pub fn ramp() -> Self {
        Self::diagonal((0..1000).map(|i| 0.01 + 5.0 * (f64::from(i) / 999.0).powf(1.4)).collect())
    }

    /// The same with five isolated low modes.
    pub fn ramp_with_low_modes() -> Self {
        let mut a = Self::ramp();
        a.spectrum[..5].copy_from_slice(&[1e-4, 3e-4, 5e-4, 7e-4, 9e-4]);
        a
    }

    pub fn len(&self) -> usize {
        self.spectrum.len()
    }

    fn reflect<'a>(mirrors: impl Iterator<Item = &'a Vector>, mut x: Vector) -> Vector {
        for mirror in mirrors {
            // A mirror's norm is one only to rounding, which would add up over the reflections.
            x.axpy(-2.0 * mirror.dotc(&x) / mirror.norm_squared(), mirror, 1.0.into());
        }
        x
    }

    /// `f(A) x`, exact but for rounding.
    pub fn function(&self, f: impl Fn(f64) -> f64, x: &Vector) -> Vector {
        let mut y = Self::reflect(self.mirrors.iter(), x.clone());
        y.iter_mut().zip(&self.spectrum).for_each(|(value, &eigenvalue)| *value *= f(eigenvalue));
        Self::reflect(self.mirrors.iter().rev(), y)
    }

    pub fn apply(&self, x: &Vector) -> Vector {
        self.function(|eigenvalue| eigenvalue, x)
    }

    pub fn eigenvector(&self, index: usize) -> Vector {
        Self::reflect(self.mirrors.iter().rev(), unit_vector(self.len(), index))
    }

    /// The first eigenvectors, and their eigenvalues.
    pub fn modes(&self, count: usize) -> (Vec<Vector>, Vec<f64>) {
        ((0..count).map(|index| self.eigenvector(index)).collect(), self.spectrum[..count].to_vec())
    }

    /// Squares of eigenvalues λ ≤ 1 of a massless operator, of which `below_mass λ / mass + c λ⁴` lie below λ.
    pub fn banks_casher(n: usize, below_mass: f64, mass: f64) -> Vec<f64> {
        let (slope, quartic) = (below_mass / mass, n as f64 - below_mass / mass);
        let value = |index: usize| {
            let newton = |x: f64, _| {
                x - (slope * x + quartic * x.powi(4) - index as f64 - 0.5)
                    / (slope + 4.0 * quartic * x.powi(3))
            };
            (0..60).fold(1.0, newton).powi(2)
        };
        (0..n).map(value).collect()
    }

    pub fn dense(&self) -> DMatrix<Complex64> {
        let columns: Vec<Vector> =
            (0..self.len()).map(|i| self.apply(&unit_vector(self.len(), i))).collect();
        DMatrix::from_columns(&columns)
    }

    /// `‖b − (A + σ) x‖ / ‖b‖`, at any scale of b.
    pub fn residual(&self, shift: f64, x: &Vector, b: &Vector) -> f64 {
        let scale = exact_scale(b);
        let (x, b) = (x.scale(scale), b.scale(scale));
        distance(&(self.apply(&x) + x.scale(shift)), &b)
    }
}

fn exact_scale(x: &Vector) -> f64 {
    let largest = x.iter().map(|value| value.l1_norm()).fold(0.0, f64::max);
    if largest > 0.0 { (-largest.log2().round()).exp2() } else { 1.0 }
}

/// `‖x − reference‖ / ‖reference‖` at any scale; zero for two zeros, and infinite for NaN.
pub fn distance(x: &Vector, reference: &Vector) -> f64 {
    let scale = exact_scale(reference);
    let difference = (x - reference).scale(scale).norm();
    match difference {
        0.0 => 0.0,
        _ if difference.is_nan() => f64::INFINITY,
        _ => difference / reference.scale(scale).norm(),
    }
}

pub fn unit_vector(n: usize, index: usize) -> Vector {
    Vector::from_fn(n, |i, _| f64::from(i == index).into())
}

pub fn rounded_to_single(value: Complex64) -> Complex64 {
    Complex64::new(f64::from(value.re as f32), f64::from(value.im as f32))
}

pub fn to_single(x: &Vector) -> Vector {
    x.map(rounded_to_single)
}
