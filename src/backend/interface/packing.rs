//! Inner products as the reals that the kernels sum and that travel between ranks.

use crate::backend::interface::{Product, Shape};
use crate::small::Matrix;
use num_complex::Complex64;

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

impl Product<'_> {
    pub fn reals(&self) -> usize {
        self.shape.reals(self.left.len(), self.right.len())
    }

    /// The matrix of this shape, from the entries that it wants.
    pub fn matrix(&self, entry: impl Fn(usize, usize) -> Complex64) -> Matrix {
        let (rows, columns) = (self.left.len(), self.right.len());
        match self.shape {
            Shape::General => Matrix::from_fn(rows, columns, entry),
            Shape::RealDiagonal => Matrix::from_fn(rows, 1, |row, _| entry(row, row).re.into()),
            Shape::Hermitian => Matrix::from_fn(rows, columns, |row, column| {
                let upper = entry(row.min(column), row.max(column));
                match row.cmp(&column) {
                    std::cmp::Ordering::Less => upper,
                    std::cmp::Ordering::Equal => upper.re.into(),
                    std::cmp::Ordering::Greater => upper.conj(),
                }
            }),
        }
    }
}

pub fn pack(products: &[Product], matrices: &[Matrix]) -> Vec<f64> {
    let mut reals = Vec::new();
    for (product, matrix) in products.iter().zip(matrices) {
        match product.shape {
            Shape::General => reals.extend(matrix.iter().flat_map(|z| [z.re, z.im])),
            Shape::RealDiagonal => reals.extend(matrix.iter().map(|z| z.re)),
            Shape::Hermitian => {
                for (index, column) in matrix.column_iter().enumerate() {
                    reals.extend(column.iter().flat_map(|z| [z.re, z.im]).take(2 * index + 1));
                }
            }
        }
    }
    reals
}

pub fn unpack(products: &[Product], mut reals: &[f64]) -> Vec<Matrix> {
    let matrix = |product: &Product| {
        let own;
        (own, reals) = reals.split_at(product.reals());
        product.matrix(|row, column| {
            let at = product.shape.position(product.left.len(), row, column);
            Complex64::new(own[at], own.get(at + 1).copied().unwrap_or(0.0))
        })
    };
    products.iter().map(matrix).collect()
}
