//! Inner products of a tile of fields, in blocks that fit the registers. They are formed in f64.

use super::vector::Vector;
use crate::backend::interface::Shape;
use std::array::from_fn;
use std::ptr::null;

/// Which entries of a block are wanted: all, the upper triangle with a real diagonal, or the real
/// diagonal alone.
const FULL: u8 = 0;
const TRIANGLE: u8 = 1;
const PAIRS: u8 = 2;

/// The rows and the columns of a block.
const SIDE: usize = 2;

/// Fields that are read two f64 registers at a time, which hold whole complex elements.
/// The unsafe methods need valid arguments, and the CPU to have `V`.
pub trait Tile<V: Vector>: Copy {
    /// Steps come in groups of this many, a loop that the compiler unrolls.
    const GROUP: usize;
    fn groups(&self) -> usize;
    /// The scalars from an operand's start to a step.
    fn offset(&self, group: usize, step: usize) -> usize;
    unsafe fn operand(&self, index: usize) -> *const V::Real;
    unsafe fn halves(&self, from: *const V::Real) -> [V::Wide; 2];
    /// `sum + Im(conj(a) · b)`, spread over the lanes, but for their `imaginary_signs`.
    unsafe fn add_imaginary(sum: V::Wide, a: [V::Wide; 2], b: [V::Wide; 2]) -> V::Wide;
    unsafe fn imaginary_signs() -> V::Wide;
}

pub struct GramBlock {
    rows: usize,
    columns: usize,
    /// The block lies on the diagonal, so it is an upper triangle with a real diagonal.
    diagonal: bool,
    /// Only the diagonal entries are wanted.
    pairs: bool,
    left: [usize; SIDE],
    right: [usize; SIDE],
    /// Where each entry stands among the job's sums, by `[row][column]`.
    positions: [[usize; SIDE]; SIDE],
}

impl GramBlock {
    /// The blocks of a product of the operands `left` and `right`, whose sums start at `first`.
    pub fn cover(shape: Shape, left: &[usize], right: &[usize], first: usize) -> Vec<Self> {
        let block = |row: usize, rows: usize, column: usize, columns: usize| Self {
            rows,
            columns,
            diagonal: shape != Shape::General && row == column,
            pairs: shape == Shape::RealDiagonal,
            left: from_fn(|i| left[row + i.min(rows - 1)]),
            right: from_fn(|j| right[column + j.min(columns - 1)]),
            positions: from_fn(|i| {
                from_fn(|j| first + shape.position(left.len(), row + i, column + j))
            }),
        };
        let mut blocks = Vec::new();
        for column in (0..right.len()).step_by(SIDE) {
            let rows = match shape {
                Shape::General => 0..left.len(),
                Shape::Hermitian => 0..column + 1,
                Shape::RealDiagonal => column..column + 1,
            };
            let columns = (right.len() - column).min(SIDE);
            blocks.extend(
                rows.step_by(SIDE)
                    .map(|row| block(row, (left.len() - row).min(SIDE), column, columns)),
            );
        }
        blocks
    }

    /// FMAs per step.
    #[inline(always)]
    pub fn work(&self) -> usize {
        let per_entry = if self.pairs && self.rows == 2 {
            1
        } else if self.diagonal {
            2
        } else {
            4
        };
        per_entry * self.rows * self.columns
    }

    /// Adds a tile's share to `sums`, which has a register every `stride` values.
    ///
    /// # Safety
    /// The tile holds the block's operands, `sums` its positions, and the CPU has `V`.
    #[inline(always)]
    pub unsafe fn run<V: Vector, T: Tile<V>>(&self, tile: T, sums: *mut f64, stride: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            match (self.rows, self.columns, self.diagonal) {
                (2, 2, false) => self.accumulate::<V, _, 2, 2, FULL>(tile, sums, stride),
                (2, 2, true) if self.pairs => {
                    self.accumulate::<V, _, 2, 2, PAIRS>(tile, sums, stride)
                }
                (2, 2, true) => self.accumulate::<V, _, 2, 2, TRIANGLE>(tile, sums, stride),
                (2, _, _) => self.accumulate::<V, _, 2, 1, FULL>(tile, sums, stride),
                (_, 2, _) => self.accumulate::<V, _, 1, 2, FULL>(tile, sums, stride),
                (_, _, false) => self.accumulate::<V, _, 1, 1, FULL>(tile, sums, stride),
                (_, _, true) => self.accumulate::<V, _, 1, 1, PAIRS>(tile, sums, stride),
            }
        }
    }

    #[inline(always)]
    unsafe fn accumulate<V: Vector, T: Tile<V>, const M: usize, const N: usize, const FORM: u8>(
        &self,
        tile: T,
        sums: *mut f64,
        stride: usize,
    ) {
        let is_complex = |i: usize, j: usize| FORM == FULL || (FORM != PAIRS && i < j);
        // SAFETY: passed on from `run`.
        unsafe {
            let zero = V::Wide::splat(0.0);
            let (mut left, mut right) = ([null(); M], [null(); N]);
            (0..M).for_each(|i| left[i] = tile.operand(self.left[i]));
            (0..N).for_each(|j| right[j] = tile.operand(self.right[j]));
            // On the diagonal the second register takes half of the real part, which halves the
            // chain of dependent FMAs.
            let mut entries = [[[zero; 2]; N]; M];
            for group in 0..tile.groups() {
                for step in 0..T::GROUP {
                    let offset = tile.offset(group, step);
                    for (j, right) in right.iter().enumerate() {
                        let b = tile.halves(right.add(offset));
                        for (i, row) in entries.iter_mut().enumerate() {
                            let (a, entry) = (tile.halves(left[i].add(offset)), &mut row[j]);
                            if is_complex(i, j) {
                                entry[0] = entry[0].add_product(a[0], b[0]).add_product(a[1], b[1]);
                                entry[1] = T::add_imaginary(entry[1], a, b);
                            } else if i == j {
                                *entry = [
                                    entry[0].add_product(a[0], b[0]),
                                    entry[1].add_product(a[1], b[1]),
                                ];
                            }
                        }
                    }
                }
            }
            for (i, row) in entries.iter().enumerate() {
                for (j, &[re, im]) in row.iter().enumerate() {
                    let sum = sums.wrapping_add(self.positions[i][j] * stride);
                    if is_complex(i, j) {
                        re.add(V::Wide::load(sum)).store(sum);
                        let so_far = V::Wide::load(sum.add(stride));
                        so_far.add_product(im, T::imaginary_signs()).store(sum.add(stride));
                    } else if i == j {
                        re.add(im).add(V::Wide::load(sum)).store(sum);
                    }
                }
            }
        }
    }
}
