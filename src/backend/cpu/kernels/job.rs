//! One pass over memory, as the kernels receive it: updates, then inner products.

use crate::backend::interface::{Field, Product, Shape, Update, Write};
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

/// Inner products of the fields as the updates leave them.
pub struct InnerProducts {
    pub shape: Shape,
    pub left: Vec<Address>,
    pub right: Vec<Address>,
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

impl<'a> Job<'a> {
    pub fn new(
        updates: &'a [Update],
        products: &[Product],
        address: impl Fn(Field) -> Address,
    ) -> Self {
        let addresses = |fields: &[Field]| fields.iter().copied().map(&address).collect();
        let target = |write: &Write| Target {
            address: address(write.field()),
            add: matches!(write, Write::Add(_)),
        };
        let combination = |update: &'a Update| {
            assert_eq!(update.coefficients.shape(), (update.inputs.len(), update.outputs.len()));
            Combination {
                inputs: addresses(&update.inputs),
                coefficients: update.coefficients.as_slice().into(),
                targets: update.outputs.iter().map(target).collect(),
            }
        };
        let inner = |&Product { shape, left, right }: &Product| InnerProducts {
            shape,
            left: addresses(left),
            right: addresses(right),
        };
        Job {
            updates: updates.iter().map(combination).collect(),
            products: products.iter().map(inner).collect(),
        }
    }

    /// The length of the job's result.
    pub fn sums(&self) -> usize {
        self.products.iter().map(InnerProducts::reals).sum()
    }
}
