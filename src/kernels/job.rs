//! One pass over memory, as the kernels receive it: updates, then inner products.

use num_complex::Complex64;
use std::borrow::Cow;
use std::ops::Range;

/// The start of a field's buffer.
pub type Address = *mut u8;

#[derive(Clone, Copy)]
pub struct Target {
    pub address: Address,
    /// Add to the field instead of overwriting it.
    pub add: bool,
}

/// `targets[j] (+)= Σ_i inputs[i] · coefficients[j · inputs.len() + i]`
///
/// A target may be among its own update's inputs, but no later update may read it.
pub struct Combination<'a> {
    pub inputs: Vec<Address>,
    pub coefficients: Cow<'a, [Complex64]>,
    pub targets: Vec<Target>,
}

impl Combination<'_> {
    pub fn coefficient(&self, input: usize, target: usize) -> Complex64 {
        self.coefficients[target * self.inputs.len() + input]
    }

    /// The targets in the fewest groups of nearly equal size, none above `limit`.
    pub fn strips(&self, limit: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
        let width = self.targets.len();
        let count = width.div_ceil(limit);
        (0..count).map(move |index| index * width / count..(index + 1) * width / count)
    }

    pub fn is_real(&self) -> bool {
        self.coefficients.iter().all(|value| value.im == 0.0)
    }
}

/// Which of the inner products `left[i]ᴴ right[j]` are formed.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Shape {
    General,
    /// The upper triangle, with a real diagonal.
    Hermitian,
    /// The real parts of the diagonal.
    RealDiagonal,
}

impl Shape {
    /// How many reals stand for the product.
    pub fn reals(self, rows: usize, columns: usize) -> usize {
        match self {
            Shape::General => 2 * rows * columns,
            Shape::Hermitian => columns * columns,
            Shape::RealDiagonal => columns,
        }
    }

    /// Where an entry's real part stands among them. Its imaginary part, if any, is next.
    pub fn position(self, rows: usize, row: usize, column: usize) -> usize {
        match self {
            Shape::General => 2 * (column * rows + row),
            Shape::Hermitian => column * column + 2 * row,
            Shape::RealDiagonal => column,
        }
    }
}

/// Inner products of the fields as the updates leave them.
pub struct InnerProducts {
    pub shape: Shape,
    pub left: Vec<Address>,
    pub right: Vec<Address>,
    /// The left fields are taken as they were before the updates.
    pub left_before: bool,
}

impl InnerProducts {
    pub fn reals(&self) -> usize {
        self.shape.reals(self.left.len(), self.right.len())
    }

    /// True if the products are only real parts of `left[i]ᴴ right[i]`.
    pub fn is_real_diagonal(&self) -> bool {
        self.shape == Shape::RealDiagonal || self.reals() <= 1
    }
}

pub struct Job<'a> {
    pub updates: Vec<Combination<'a>>,
    pub products: Vec<InnerProducts>,
}

impl Job<'_> {
    /// The length of the job's result.
    pub fn sums(&self) -> usize {
        self.products.iter().map(InnerProducts::reals).sum()
    }
}
