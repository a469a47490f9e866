//! The plainest back end, for tests: whole vectors, a dense operator, and no fusion.

use crate::backend::interface::{Backend, Field, Product, Update, Write};
use crate::backend::space::ranks::Ranks;
use crate::backend::space::{Space, Tally};
use crate::callbacks::Callback;
use crate::error::Result;
use crate::precision::Precision;
use crate::small::Matrix;
use num_complex::Complex64;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

/// Copies share their fields, so that a test can read them while a solve runs.
#[derive(Clone)]
pub struct Reference {
    pub operator: Matrix,
    fields: Rc<RefCell<BTreeMap<Field, Matrix>>>,
}

impl Reference {
    /// The columns of `sources` are the right-hand sides.
    pub fn new(operator: Matrix, sources: &Matrix) -> Self {
        let reference = Self { operator, fields: Rc::default() };
        reference.store(&(0..sources.ncols()).map(Field::Source).collect::<Vec<_>>(), sources);
        reference
    }

    /// The fields side by side. One that was never set cannot be read.
    pub fn load(&self, fields: &[Field]) -> Matrix {
        let stored = self.fields.borrow();
        let columns: Vec<&Matrix> = fields.iter().map(|field| &stored[field]).collect();
        Matrix::from_fn(self.operator.nrows(), fields.len(), |row, column| columns[column][row])
    }

    pub fn store(&self, fields: &[Field], values: &Matrix) {
        for (column, &field) in fields.iter().enumerate() {
            self.fields.borrow_mut().insert(field, values.columns(column, 1).into_owned());
        }
    }

    /// Runs `body` on one rank, without a monitor.
    pub fn with_space<T>(&self, body: impl FnOnce(Space) -> T) -> T {
        body(Space {
            backend: Box::new(self.clone()),
            precision: Precision::Double,
            dimension: self.operator.nrows() as f64,
            is_real: false,
            separation: None,
            ranks: &mut Ranks::default(),
            tally: &mut Tally::default(),
            monitor: Callback::default(),
        })
    }
}

impl Backend for Reference {
    fn apply(&mut self, inputs: &[Field], outputs: &[Field]) -> Result<()> {
        self.store(outputs, &(&self.operator * self.load(inputs)));
        Ok(())
    }

    fn pass(&mut self, updates: &[Update], products: &[Product]) -> Result<Vec<Matrix>> {
        for update in updates {
            let results = self.load(&update.inputs) * &update.coefficients;
            for (column, &output) in update.outputs.iter().enumerate() {
                let mut result = results.columns(column, 1).into_owned();
                if let Write::Add(field) = output {
                    result += self.load(&[field]);
                }
                self.store(&[output.field()], &result);
            }
        }
        let measure = |product: &Product| {
            let all = self.load(product.left).ad_mul(&self.load(product.right));
            product.matrix(|row, column| all[(row, column)])
        };
        Ok(products.iter().map(measure).collect())
    }
}

/// Entries that are uniform in the unit square around zero, the same for the same seed.
pub fn random_matrix(rows: usize, columns: usize, mut seed: u64) -> Matrix {
    let mut next = move || {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (seed >> 11) as f64 / (1u64 << 53) as f64 - 0.5
    };
    Matrix::from_fn(rows, columns, |_, _| Complex64::new(next(), next()))
}
