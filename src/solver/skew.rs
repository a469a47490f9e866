//! Spares a Lanczos step the normalisation of the operator's output.
//!
//! The next block spans `Z = A V_k − V_k α − V_{k-1} βᴴ`, and so does `Z S` for any regular S. With
//! the S for which `V_k S` are the stored fields at norm one, `A V_k S` is the operator's output,
//! only scaled. The next block then inherits the skew of this one, which grows slowly.

use super::block::Block;
use super::small::solve_upper;
use crate::field::Matrix;

/// A block that magnifies rounding by more than this is normalised in full.
const MAX_GROWTH: f64 = 1.5;

pub struct Skew {
    /// S and S⁻¹, both upper triangular.
    pub factor: Matrix,
    pub inverse: Matrix,
    /// `A V_k S` in terms of the operator's output.
    pub of_image: Matrix,
    /// By how much S⁻¹ can magnify a column.
    pub growth: f64,
}

impl Skew {
    pub fn after(block: &Block) -> Self {
        let growth = block.growth();
        let identity = Matrix::identity(block.width(), block.width());
        if growth > MAX_GROWTH {
            let of_image = block.normalizer.clone();
            return Self { factor: identity.clone(), inverse: identity, of_image, growth: 1.0 };
        }
        let (mut inverse, mut of_image) = (block.normalizer.clone(), identity.clone());
        for (column, &length) in block.lengths.iter().enumerate() {
            inverse.row_mut(column).scale_mut(length);
            of_image[(column, column)] = length.recip().into();
        }
        Self { factor: solve_upper(&inverse, identity), inverse, of_image, growth }
    }
}
