//! Fields: the trait through which the solver reaches them, and its form for CPU memory.

mod callbacks;
mod cpu;
mod layout;
mod memory;
mod ranks;
mod threads;

pub use callbacks::*;
pub use cpu::{CpuSpace, Engine, Tally};
pub use layout::Layout;
pub use memory::HostAllocator;
pub use ranks::{Agreement, Ranks};

pub use crate::kernels::{Precision, Shape};

use crate::error::{Error, Result};
use num_complex::Complex64;

pub type Matrix = nalgebra::DMatrix<Complex64>;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Field {
    Work(usize),
    /// The caller's right-hand side, which is never written.
    Source(usize),
    /// The caller's result.
    Output(usize),
}

#[derive(Clone, Copy)]
pub enum Write {
    Set(Field),
    Add(Field),
}

/// `outputs = inputs · coefficients`. It may overwrite its own inputs.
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
}

/// `leftᴴ right`, over all ranks. A `RealDiagonal` comes back as one column.
pub struct Product<'a> {
    pub shape: Shape,
    pub left: &'a [Field],
    pub right: &'a [Field],
    /// The left fields are taken as they were before the pass.
    pub left_before: bool,
}

impl<'a> Product<'a> {
    pub fn new(shape: Shape, left: &'a [Field], right: &'a [Field]) -> Self {
        Self { shape, left, right, left_before: false }
    }

    pub fn with_left_before(self) -> Self {
        Self { left_before: true, ..self }
    }

    pub fn squared_norms(fields: &'a [Field]) -> Self {
        Self::new(Shape::RealDiagonal, fields, fields)
    }
}

/// What the solver needs of fields. Every rank makes the same calls.
///
/// A failure on one rank is held back until the next global sum, where all ranks return it.
pub trait Space {
    fn precision(&self) -> Precision;

    /// `outputs[k] = A inputs[k]`, on work fields.
    fn apply(&mut self, inputs: &[Field], outputs: &[Field]);

    /// One pass over memory. No update may read what an earlier one wrote.
    fn update(&mut self, updates: &[Update]);

    /// The same pass, with the products of the fields as it leaves them, in one global sum.
    fn measure(&mut self, updates: &[Update], products: &[Product]) -> Result<Vec<Matrix>>;

    /// Notes a failure that the other ranks may not share.
    fn fail(&mut self, error: Error);

    /// Tells the monitor, which may ask to stop. The space fills in the running totals.
    fn report(&mut self, progress: dsbcg_progress);

    /// True once every rank knows of a request to stop.
    fn stopped(&self) -> bool;
}
