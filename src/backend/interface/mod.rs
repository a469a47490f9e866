//! What a back end must do: apply the operator, combine fields, and form their inner products.

pub mod packing;
#[cfg(test)]
pub mod reference;

use crate::error::Result;
use crate::small::Matrix;

/// A field by its role. Only a back end knows where it lives.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Field {
    Work(usize),
    /// A work field of the second, single-precision layout.
    Single(usize),
    /// The caller's right-hand side, which is never written.
    Source(usize),
    /// The caller's result.
    Output(usize),
    /// The caller's low mode, which is never written.
    Mode(usize),
    /// The same in the single-precision layout.
    SingleMode(usize),
}

impl Field {
    /// Among the work fields of its precision.
    pub fn work_index(self) -> usize {
        let (Field::Work(index) | Field::Single(index)) = self else {
            panic!("{self:?} is no work field")
        };
        index
    }

    pub fn is_single(self) -> bool {
        matches!(self, Field::Single(_) | Field::SingleMode(_))
    }
}

#[derive(Clone, Copy)]
pub enum Write {
    Set(Field),
    Add(Field),
}

impl Write {
    pub fn field(self) -> Field {
        let (Write::Set(field) | Write::Add(field)) = self;
        field
    }
}

/// `outputs = inputs · coefficients`. It may set work fields that are among its own inputs.
pub struct Update {
    pub inputs: Vec<Field>,
    pub coefficients: Matrix,
    pub outputs: Vec<Write>,
}

impl Update {
    /// `output = Σ coefficient · field`; no terms give zero.
    pub fn sum(output: Write, terms: &[(f64, Field)]) -> Self {
        Self {
            inputs: terms.iter().map(|term| term.1).collect(),
            coefficients: Matrix::from_fn(terms.len(), 1, |row, _| terms[row].0.into()),
            outputs: vec![output],
        }
    }

    pub fn set(outputs: &[Field], inputs: Vec<Field>, coefficients: Matrix) -> Self {
        Self { inputs, coefficients, outputs: outputs.iter().copied().map(Write::Set).collect() }
    }
}

/// Which of the inner products `left[i]ᴴ right[j]` are wanted.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Shape {
    General,
    /// The upper triangle, with a real diagonal. The lower one is its mirror image.
    Hermitian,
    /// The real parts of the diagonal, as one column.
    RealDiagonal,
}

/// `leftᴴ right`. Without fields it costs nothing.
#[derive(Clone, Copy)]
pub struct Product<'a> {
    pub shape: Shape,
    pub left: &'a [Field],
    pub right: &'a [Field],
}

impl<'a> Product<'a> {
    pub fn new(shape: Shape, left: &'a [Field], right: &'a [Field]) -> Self {
        assert!(shape == Shape::General || left.len() == right.len());
        Self { shape, left, right }
    }

    pub fn gram(fields: &'a [Field]) -> Self {
        Self::new(Shape::Hermitian, fields, fields)
    }

    pub fn squared_norms(fields: &'a [Field]) -> Self {
        Self::new(Shape::RealDiagonal, fields, fields)
    }

    pub fn when(wanted: bool, shape: Shape, left: &'a [Field], right: &'a [Field]) -> Self {
        if wanted { Self::new(shape, left, right) } else { Self::new(shape, &[], &[]) }
    }
}

/// One rank's fields. It need not know of other ranks, of the monitor or of the method.
pub trait Backend {
    /// `outputs[k] = A inputs[k]`, on work fields.
    fn apply(&mut self, inputs: &[Field], outputs: &[Field]) -> Result<()>;

    /// Makes the updates, then forms the products over this rank's elements. They come together so
    /// that they can share one pass over memory. No update reads what an earlier one wrote.
    fn pass(&mut self, updates: &[Update], products: &[Product]) -> Result<Vec<Matrix>>;

    /// Stands for a pass after this rank has failed. If forming the products takes all ranks, the
    /// others are waiting in it.
    fn keep_in_step(&mut self, _products: &[Product]) {}

    /// Copies work fields into the other precision. Only a back end with two is asked to.
    fn convert(&mut self, _inputs: &[Field], _outputs: &[Field]) -> Result<()> {
        unreachable!("this back end has one precision")
    }
}
