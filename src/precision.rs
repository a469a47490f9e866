//! The scalar types that fields are stored in.

#[derive(Clone, Copy, PartialEq, Eq, Debug, Hash)]
pub enum Precision {
    Double,
    Single,
}

impl Precision {
    pub fn scalar_bytes(self) -> usize {
        self.choose(8, 4)
    }

    /// u, the largest relative error of one rounding.
    pub fn roundoff(self) -> f64 {
        self.choose(f64::EPSILON, f64::from(f32::EPSILON)) / 2.0
    }

    pub fn largest(self) -> f64 {
        self.choose(f64::MAX, f64::from(f32::MAX))
    }

    pub fn smallest_normal(self) -> f64 {
        self.choose(f64::MIN_POSITIVE, f64::from(f32::MIN_POSITIVE))
    }

    pub fn choose<T>(self, double: T, single: T) -> T {
        match self {
            Precision::Double => double,
            Precision::Single => single,
        }
    }
}
