//! What the small dense matrices need beyond nalgebra.

use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, Dyn, MatrixView, OMatrix, U1};
use num_complex::Complex64;

/// Of any shape if D is `Dyn`. With `U1` it is a number, which needs no heap. On a cluster's small local
/// lattices, allocating would take longer than the work on the fields.
pub type Small<D> = OMatrix<Complex64, D, D>;
pub type Matrix = Small<Dyn>;

pub fn view<D: Dim>(matrix: &Matrix) -> MatrixView<'_, Complex64, D, D, U1, Dyn> {
    let (rows, columns) = matrix.shape();
    matrix.generic_view((0, 0), (D::from_usize(rows), D::from_usize(columns)))
}

pub fn to_matrix<D: Dim>(small: &Small<D>) -> Matrix
where
    DefaultAllocator: Allocator<D, D>,
{
    Matrix::from_column_slice(small.nrows(), small.ncols(), small.as_slice())
}

/// Uses the memory of `to` again, if it can.
pub fn store<D: Dim>(to: &mut Matrix, small: &Small<D>)
where
    DefaultAllocator: Allocator<D, D>,
{
    if to.shape() == small.shape() {
        to.as_mut_slice().copy_from_slice(small.as_slice());
    } else {
        *to = to_matrix(small);
    }
}

/// The upper triangular R with `RᴴR = matrix`, or `None` if the matrix is not positive definite.
/// nalgebra's own takes complex square roots of negative pivots, so it cannot tell.
pub fn cholesky<D: Dim>(matrix: &Small<D>) -> Option<Small<D>>
where
    DefaultAllocator: Allocator<D, D>,
{
    let size = matrix.shape_generic().0;
    let mut factor = Small::zeros_generic(size, size);
    for column in 0..size.value() {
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
pub fn solve_upper<D: Dim>(factor: &Small<D>, mut right: Small<D>) -> Small<D>
where
    DefaultAllocator: Allocator<D, D>,
{
    factor.solve_upper_triangular_mut(&mut right);
    right
}

/// `factor⁻ᴴ right`, for a regular upper triangle.
pub fn solve_adjoint<D: Dim>(factor: &Small<D>, mut right: Small<D>) -> Small<D>
where
    DefaultAllocator: Allocator<D, D>,
{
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

pub fn add_to_diagonal<D: Dim>(mut matrix: Small<D>, value: f64) -> Small<D>
where
    DefaultAllocator: Allocator<D, D>,
{
    (0..matrix.nrows()).for_each(|i| matrix[(i, i)] += value);
    matrix
}
