//! The fields that `y = r(A) b` is summed in, for one block.

use crate::backend::interface::{Field, Product, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::strategy::sources::Source;

#[derive(Clone, Copy)]
pub struct Results<'a> {
    /// By function, then column.
    pub outputs: &'a [Vec<Field>],
    pub sources: &'a [Source],
}

impl Results<'_> {
    /// `‖y‖ / ‖b‖` for one function. It overwrites a `spare` field for each column.
    pub fn norms(&self, space: &mut Space, spare: &[Field], function: usize) -> Result<Vec<f64>> {
        let (outputs, copies) = (&self.outputs[function], &spare[..self.sources.len()]);
        let copy = |(column, source): (usize, &Source)| {
            Update::sum(Write::Set(copies[column]), &[(source.norm.recip(), outputs[column])])
        };
        let updates: Vec<Update> = self.sources.iter().enumerate().map(copy).collect();
        let [squares] = space.measure(&updates, [Product::squared_norms(copies)])?;
        for (square, source) in squares.iter().zip(self.sources) {
            ensure!(square.is_finite(), NotFinite, "the result for b[{}] overflows", source.index);
        }
        Ok(squares.iter().map(|square| square.re.sqrt()).collect())
    }
}
