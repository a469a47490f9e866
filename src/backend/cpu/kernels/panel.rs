//! A tile of many fields, packed in scratch memory so that the products run at the FMA rate.
//!
//! The order is `[panel][slot][plane][ROWS registers]`. A slot holds one field, and a panel
//! `ROWS` registers of its elements.

use super::gram::Tile;
use super::term::{ROWS, Real};
use super::vector::Vector;
use crate::backend::fields::geometry::Piece;

pub(crate) const RE: usize = 0;
pub(crate) const IM: usize = 1;
pub(crate) const PLANES: usize = 2;

#[derive(Clone, Copy)]
pub struct Panels<V: Vector> {
    pub base: *mut V::Real,
    pub slots: usize,
    pub count: usize,
}

impl<V: Vector> Panels<V> {
    /// Elements of one field in a panel.
    pub(crate) const HEIGHT: usize = ROWS * V::LANES;

    #[inline(always)]
    pub fn at(&self, panel: usize, plane: usize, slot: usize) -> *mut V::Real {
        self.base.wrapping_add(((panel * self.slots + slot) * PLANES + plane) * Self::HEIGHT)
    }

    /// Fills `slot` from a tile of (re, im) pairs.
    ///
    /// # Safety
    /// `pairs` holds a whole tile, and `base` all panels.
    #[inline(always)]
    pub unsafe fn pack(&self, slot: usize, pairs: *const V::Real) {
        for panel in 0..self.count {
            for row in 0..ROWS {
                let lane = row * V::LANES;
                // SAFETY: the caller's promise.
                unsafe {
                    let from = pairs.add(2 * (panel * Self::HEIGHT + lane));
                    let (re, im) = V::split(V::load(from), V::load(from.add(V::LANES)));
                    re.store(self.at(panel, RE, slot).add(lane));
                    im.store(self.at(panel, IM, slot).add(lane));
                }
            }
        }
    }

    /// Writes or adds `slot` to a tile of (re, im) pairs.
    ///
    /// # Safety
    /// As for `pack`.
    #[inline(always)]
    pub unsafe fn unpack(&self, slot: usize, pairs: *mut V::Real, add: bool) {
        for panel in 0..self.count {
            for row in 0..ROWS {
                let lane = row * V::LANES;
                // SAFETY: the caller's promise.
                unsafe {
                    let re = V::load(self.at(panel, RE, slot).add(lane));
                    let im = V::load(self.at(panel, IM, slot).add(lane));
                    let to = pairs.add(2 * (panel * Self::HEIGHT + lane));
                    let (mut low, mut high) = V::pair(re, im);
                    if add {
                        (low, high) = (low.add(V::load(to)), high.add(V::load(to.add(V::LANES))));
                    }
                    low.store(to);
                    high.store(to.add(V::LANES));
                }
            }
        }
    }
}

/// Copies a tile that is scattered, split or short into (re, im) pairs, padded with zeros.
///
/// # Safety
/// The pieces are live in `field`, and `pairs` holds `tile` elements, no fewer than they do.
#[inline(always)]
pub unsafe fn gather<T: Real>(
    field: *const T,
    pieces: &[Piece],
    split_run: usize,
    pairs: *mut T,
    tile: usize,
) {
    let mut done = 0;
    // SAFETY: the caller's promise.
    unsafe {
        for piece in pieces {
            let (from, to) = (field.add(piece.offset), pairs.add(2 * done));
            if split_run == 1 {
                to.copy_from_nonoverlapping(from, 2 * piece.elements);
            } else {
                for i in 0..piece.elements {
                    *to.add(2 * i) = *from.add(i);
                    *to.add(2 * i + 1) = *from.add(split_run + i);
                }
            }
            done += piece.elements;
        }
        pairs.add(2 * done).write_bytes(0, 2 * (tile - done));
    }
}

/// The inverse of `gather`.
///
/// # Safety
/// As for `gather`.
#[inline(always)]
pub unsafe fn scatter<T: Real>(field: *mut T, pieces: &[Piece], split_run: usize, pairs: *const T) {
    let mut done = 0;
    for piece in pieces {
        // SAFETY: the caller's promise.
        unsafe {
            let (from, to) = (pairs.add(2 * done), field.add(piece.offset));
            if split_run == 1 {
                to.copy_from_nonoverlapping(from, 2 * piece.elements);
            } else {
                for i in 0..piece.elements {
                    *to.add(i) = *from.add(2 * i);
                    *to.add(split_run + i) = *from.add(2 * i + 1);
                }
            }
        }
        done += piece.elements;
    }
}

/// The halves are a register of real parts and one of imaginary parts.
impl<V: Vector> Tile<V> for Panels<V> {
    const GROUP: usize = Self::HEIGHT / V::Wide::LANES;
    #[inline(always)]
    fn groups(&self) -> usize {
        self.count
    }
    #[inline(always)]
    fn offset(&self, panel: usize, step: usize) -> usize {
        panel * PLANES * self.slots * Self::HEIGHT + step * V::Wide::LANES
    }
    #[inline(always)]
    unsafe fn operand(&self, slot: usize) -> *const V::Real {
        self.at(0, RE, slot)
    }
    #[inline(always)]
    unsafe fn halves(&self, from: *const V::Real) -> [V::Wide; 2] {
        // SAFETY: the trait's contract.
        unsafe { [V::load_wide(from), V::load_wide(from.add(IM * Self::HEIGHT))] }
    }
    #[inline(always)]
    unsafe fn add_imaginary(sum: V::Wide, a: [V::Wide; 2], b: [V::Wide; 2]) -> V::Wide {
        // SAFETY: the trait's contract.
        unsafe { sum.add_product(a[0], b[1]).sub_product(a[1], b[0]) }
    }
    #[inline(always)]
    unsafe fn imaginary_signs() -> V::Wide {
        // SAFETY: the trait's contract.
        unsafe { V::Wide::splat(1.0) }
    }
}
