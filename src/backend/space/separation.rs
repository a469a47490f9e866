//! Gives each column of a block a Krylov space of its own.
//!
//! A field that derives from column i alone is read as `e_i ⊗ field`, so that it is orthogonal to those of
//! all other columns. The block method then is one CG for each column. They share the operator's calls and
//! the global sums, but the work on fields grows as the width, and not as its square.

use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::small::Matrix;
use num_complex::Complex64;
use std::collections::BTreeMap;

pub struct Separation {
    /// The column of each field that has one.
    owners: BTreeMap<Field, usize>,
    width: usize,
}

/// One column's share of a product: the indices of its fields, and the fields.
struct Factors {
    indices: [Vec<usize>; 2],
    fields: [Vec<Field>; 2],
}

/// One column's share of a pass.
pub struct Share {
    pub updates: Vec<Update>,
    factors: Vec<Factors>,
}

impl Share {
    /// Its parts of the `whole` products, where it has any.
    pub fn products(&self, whole: &[Product]) -> Vec<Product<'_>> {
        let parts = whole.iter().zip(&self.factors);
        parts
            .map(|(product, Factors { fields: [left, right], .. })| {
                Product::new(product.shape, left, right)
            })
            .filter(|part| part.reals() > 0)
            .collect()
    }

    /// Puts the values of those parts into their places.
    pub fn scatter(&self, parts: &[Matrix], whole: &mut [Matrix]) {
        let present = self
            .factors
            .iter()
            .zip(whole)
            .filter(|(factors, _)| factors.indices.iter().all(|side| !side.is_empty()));
        for ((Factors { indices: [rows, columns], .. }, whole), part) in present.zip(parts) {
            for (values, &column) in part.column_iter().zip(columns) {
                // A diagonal is stored as one column.
                let column = column.min(whole.ncols() - 1);
                rows.iter().zip(&values).for_each(|(&row, &value)| whole[(row, column)] = value);
            }
        }
    }
}

/// The inputs that an output of the update depends on.
fn rows_in_use(update: &Update, output: usize) -> impl Iterator<Item = usize> {
    (0..update.inputs.len())
        .filter(move |&row| update.coefficients[(row, output)] != Complex64::ZERO)
}

impl Separation {
    pub fn new(columns: &[Field]) -> Self {
        Self { owners: columns.iter().copied().zip(0..).collect(), width: columns.len() }
    }

    fn owner(&self, field: &Field) -> Option<usize> {
        self.owners.get(field).copied()
    }

    fn assign(&mut self, owners: Vec<(Field, Option<usize>)>) {
        for (field, owner) in owners {
            match owner {
                Some(column) => self.owners.insert(field, column),
                None => self.owners.remove(&field),
            };
        }
    }

    /// Each output comes from its input alone.
    pub fn follow(&mut self, inputs: &[Field], outputs: &[Field]) {
        self.assign(outputs.iter().zip(inputs).map(|(&to, from)| (to, self.owner(from))).collect());
    }

    /// The column that all terms of an output belong to.
    fn source(&self, update: &Update, output: usize) -> Option<usize> {
        let mut owners = rows_in_use(update, output).map(|row| self.owner(&update.inputs[row]));
        let first = owners.next()?;
        first.filter(|_| owners.all(|owner| owner == first))
    }

    /// For each column. `None` if an output mixes columns, or one column would overwrite another's input.
    fn split_updates(&self, updates: &[Update]) -> Option<Vec<Vec<Update>>> {
        let mut shares: Vec<Vec<Update>> = (0..self.width).map(|_| Vec::new()).collect();
        for update in updates {
            let mut outputs = vec![Vec::new(); self.width];
            for (output, write) in update.outputs.iter().enumerate() {
                let (column, field) = (self.source(update, output)?, write.field());
                let is_read = || updates.iter().any(|update| update.inputs.contains(&field));
                if self.owner(&field) != Some(column) && is_read() {
                    return None;
                }
                outputs[column].push(output);
            }
            for (share, outputs) in
                shares.iter_mut().zip(outputs).filter(|(_, outputs)| !outputs.is_empty())
            {
                let mut rows: Vec<usize> =
                    outputs.iter().flat_map(|&output| rows_in_use(update, output)).collect();
                rows.sort_unstable();
                rows.dedup();
                share.push(Update {
                    inputs: rows.iter().map(|&row| update.inputs[row]).collect(),
                    coefficients: update.coefficients.select_rows(&rows).select_columns(&outputs),
                    outputs: outputs.iter().map(|&output| update.outputs[output]).collect(),
                });
            }
        }
        Some(shares)
    }

    fn is_separable(&self, product: &Product) -> bool {
        let is_paired = |(left, right)| self.owner(left) == self.owner(right);
        product.left.iter().chain(product.right).all(|field| self.owner(field).is_some())
            && (product.shape == Shape::General
                || product.left.iter().zip(product.right).all(is_paired))
    }

    fn factors(&self, product: &Product, column: usize) -> Factors {
        let own = |side: &[Field]| -> (Vec<usize>, Vec<Field>) {
            side.iter()
                .copied()
                .enumerate()
                .filter(|(_, field)| self.owner(field) == Some(column))
                .unzip()
        };
        let [left, right] = [product.left, product.right].map(own);
        Factors { indices: [left.0, right.0], fields: [left.1, right.1] }
    }

    /// Follows the fields through a pass, and splits it by columns if that can be done.
    pub fn split(&mut self, updates: &[Update], products: &[Product]) -> Option<Vec<Share>> {
        let shares = self.split_updates(updates);
        let mut owners = Vec::new();
        for update in updates {
            for (output, write) in update.outputs.iter().enumerate() {
                let source = self.source(update, output);
                let is_kept =
                    matches!(write, Write::Set(_)) || source == self.owner(&write.field());
                owners.push((write.field(), source.filter(|_| is_kept)));
            }
        }
        self.assign(owners);
        let shares =
            shares.filter(|_| products.iter().all(|product| self.is_separable(product)))?;
        let share = |(column, updates)| Share {
            updates,
            factors: products.iter().map(|product| self.factors(product, column)).collect(),
        };
        Some(shares.into_iter().enumerate().map(share).collect())
    }

    /// For a product that was formed whole: removes what couples two columns.
    pub fn mask(&self, product: &Product, values: &Matrix) -> Matrix {
        product.matrix(|row, column| {
            match (
                product.shape,
                self.owner(&product.left[row]),
                self.owner(&product.right[column]),
            ) {
                (Shape::RealDiagonal, ..) => values[row],
                (_, Some(left), Some(right)) if left != right => Complex64::ZERO,
                _ => values[(row, column)],
            }
        })
    }
}
