//! Complex updates for a CPU with 32 wide registers: the three real products of `product`, eight
//! columns at a time, on two registers of each field.
//!
//! The strips of a small update read the fields themselves, beside FMAs that hide it. Others share
//! a copy of the tile, split into real and imaginary parts. Making it field by field spares the TLB.

mod plan;
mod strip;

use super::job::Address;
use super::prefetch::{LINE_BYTES, open_pages};
use super::vector::{Plain, Real, Vector};
use std::ops::Range;
use strip::{COMPARING, DIRECT, PACKED, Strip};

/// How far ahead of a load its field is fetched. Less leaves memory's latency showing.
pub const AHEAD_BYTES: usize = 1536;
/// Two registers: a step of one field.
const STEP_BYTES: usize = 2 * LINE_BYTES;

pub struct Broad<T> {
    strips: Vec<Strip<T>>,
    /// The inputs in the order of their copies, or none if the strips read the fields.
    packed: Vec<Address>,
    /// All that the strips touch, in ascending order.
    fields: Vec<Address>,
    /// Some column has a comparison.
    compares: bool,
}

/// One thread's working memory. `sums` has a register every `stride` values.
#[derive(Clone, Copy)]
pub struct Room<T> {
    pub scratch: *mut T,
    pub sums: *mut f64,
    pub stride: usize,
}

impl<T: Real> Broad<T> {
    /// The most of each field that `run` takes at once. A long tile spreads the cost of starting a
    /// strip and of adding up inner products, but the copies must fit the second-level cache.
    pub fn tile_bytes(&self) -> usize {
        match self.packed.len() {
            0 => 3072,
            1..=144 => 1536,
            _ => 768,
        }
    }

    pub fn scratch_bytes(&self) -> usize {
        self.packed.len() * self.tile_bytes()
    }

    /// Updates `scalars`, a whole number of pairs of registers and at most a tile.
    ///
    /// # Safety
    /// The scalars are live in every field, in (re, im) pairs, the room holds `scratch_bytes` and
    /// the job's sums, and the CPU has `V`, which is no wider than a cache line.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(&self, scalars: Range<usize>, room: Room<T>) {
        open_pages(&self.fields, size_of::<T>() * scalars.start..size_of::<T>() * scalars.end);
        let packed_bytes = self.packed.len() * STEP_BYTES;
        // SAFETY: the caller's promise.
        unsafe {
            for (slot, field) in self.packed.iter().enumerate() {
                for step in 0..scalars.len() / (2 * V::LANES) {
                    let from = field.cast::<T>().add(scalars.start + step * 2 * V::LANES);
                    let (re, im) = V::split(V::load(from), V::load(from.add(V::LANES)));
                    let to = room.scratch.byte_add(step * packed_bytes + slot * STEP_BYTES);
                    re.store(to);
                    im.store(to.add(V::LANES));
                }
            }
            for strip in &self.strips {
                if !self.packed.is_empty() {
                    strip.run::<V, PACKED>(scalars.clone(), room, packed_bytes);
                } else if self.compares {
                    strip.run::<V, COMPARING>(scalars.clone(), room, 0);
                } else {
                    strip.run::<V, DIRECT>(scalars.clone(), room, 0);
                }
            }
        }
    }

    /// Updates one (re, im) pair.
    ///
    /// # Safety
    /// As for `run`.
    #[inline(never)]
    pub unsafe fn run_on_element(&self, at: usize, room: Room<T>) {
        // SAFETY: the caller's promise.
        unsafe { self.run::<Plain<T, 1>>(at..at + 2, room) }
    }
}
