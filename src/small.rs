//! What the small dense matrices need beyond nalgebra.

use num_complex::Complex64;

pub type Matrix = nalgebra::DMatrix<Complex64>;

/// The upper triangular R with `RᴴR = matrix`, or `None` if the matrix is not positive definite.
/// nalgebra's own takes complex square roots of negative pivots, so it cannot tell.
pub fn cholesky(matrix: &Matrix) -> Option<Matrix> {
    let size = matrix.nrows();
    let mut factor = Matrix::zeros(size, size);
    for column in 0..size {
        for row in 0..=column {
            let known: Complex64 =
                (0..row).map(|k| factor[(k, row)].conj() * factor[(k, column)]).sum();
            let rest = matrix[(row, column)] - known;
            factor[(row, column)] = if row < column {
                rest / factor[(row, row)].re
            } else if rest.re > 0.0 {
                rest.re.sqrt().into()
            } else {
                return None;
            };
        }
    }
    Some(factor)
}

/// `factor⁻¹ right`, for a regular upper triangle.
pub fn solve_upper(factor: &Matrix, mut right: Matrix) -> Matrix {
    factor.solve_upper_triangular_mut(&mut right);
    right
}

/// `factor⁻ᴴ right`, for a regular upper triangle.
pub fn solve_adjoint(factor: &Matrix, mut right: Matrix) -> Matrix {
    factor.ad_solve_upper_triangular_mut(&mut right);
    right
}

pub fn hermitian_part(matrix: &Matrix) -> Matrix {
    (matrix + matrix.adjoint()).scale(0.5)
}

pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}

pub fn largest_column_norm(matrix: &Matrix) -> f64 {
    largest(matrix.column_iter().map(|column| column.norm()))
}

/// The norms of the fields whose Gram matrix this is.
pub fn lengths(gram: &Matrix) -> Vec<f64> {
    (0..gram.nrows()).map(|i| gram[(i, i)].re.max(0.0).sqrt()).collect()
}

pub fn is_finite(matrix: &Matrix) -> bool {
    matrix.iter().all(|value| value.is_finite())
}

/// The blocks one below the other.
pub fn stack(blocks: &[&Matrix], columns: usize) -> Matrix {
    let mut stacked = Matrix::zeros(blocks.iter().map(|block| block.nrows()).sum(), columns);
    let mut row = 0;
    for block in blocks {
        stacked.rows_mut(row, block.nrows()).copy_from(block);
        row += block.nrows();
    }
    stacked
}

/// `diag(factors) · matrix`
pub fn scale_rows(mut matrix: Matrix, factors: impl IntoIterator<Item = f64>) -> Matrix {
    matrix.row_iter_mut().zip(factors).for_each(|(mut row, factor)| row.scale_mut(factor));
    matrix
}

pub fn add_to_diagonal(mut matrix: Matrix, value: f64) -> Matrix {
    (0..matrix.nrows()).for_each(|i| matrix[(i, i)] += value);
    matrix
}
