//! Complex updates for a CPU with 32 wide registers: the three real products of `product`, eight
//! columns at a time, from one copy of the tile that is split into real and imaginary parts.

use super::job::{Address, Combination};
use super::prefetch::LINE_BYTES;
use super::product::three_factors;
use super::term::Real;
use super::vector::{Plain, Vector};
use super::wide_columns::{COLUMNS, Columns, Input};
use num_complex::Complex64;
use std::collections::BTreeMap;
use std::ops::Range;

/// Two registers: a step of one field.
const STEP_BYTES: usize = 2 * LINE_BYTES;

pub struct WideUpdates<T> {
    groups: Vec<Columns<T>>,
    /// The inputs in the order of their copies.
    packed: Vec<Address>,
    /// All inputs and outputs, in ascending order.
    fields: Vec<Address>,
}

impl<T: Real> WideUpdates<T> {
    pub fn plan(updates: &[Combination]) -> Self {
        let mut wide = Self { groups: Vec::new(), packed: Vec::new(), fields: Vec::new() };
        let mut slots = BTreeMap::new();
        for update in updates {
            for columns in update.strips(COLUMNS) {
                wide.add_group(update, columns, &mut slots);
            }
            wide.fields.extend(update.targets.iter().map(|target| target.address));
        }
        wide.fields.extend(&wide.packed);
        wide.fields.sort_unstable();
        wide.fields.dedup();
        wide.share_fetches();
        wide
    }

    fn add_group(
        &mut self,
        update: &Combination,
        columns: Range<usize>,
        slots: &mut BTreeMap<Address, usize>,
    ) {
        let mut inputs: [Vec<Input<T>>; 3] = Default::default();
        let middle = columns.start + columns.len() / 2;
        let halves = [columns.start..middle, middle..columns.end];
        for (row, &field) in update.inputs.iter().enumerate() {
            let is_used = |column| update.coefficient(row, column) != Complex64::ZERO;
            let list = match halves.clone().map(|mut half| half.any(is_used)) {
                [true, true] => 0,
                [true, false] => 1,
                [false, true] => 2,
                [false, false] => continue,
            };
            let mut factors = [[T::default(); 3]; COLUMNS];
            for (to, column) in factors.iter_mut().zip(columns.clone()) {
                *to = three_factors(update.coefficient(row, column)).map(T::narrow);
            }
            let slot = slots.entry(field).or_insert_with(|| {
                self.packed.push(field);
                self.packed.len() - 1
            });
            inputs[list].push(Input { offset: *slot * STEP_BYTES, factors });
        }
        let outputs =
            update.targets[columns].iter().map(|to| (to.address.cast(), to.add)).collect();
        self.groups.push(Columns { inputs, outputs, fetches: Vec::new(), fetches_per_step: 0 });
    }

    /// By work, so that memory is asked at an even rate.
    fn share_fetches(&mut self) {
        let total = self.groups.iter().map(Columns::work).sum::<usize>();
        let steps = self.tile_bytes() / STEP_BYTES;
        let (mut done, mut given) = (0, 0);
        for group in &mut self.groups {
            done += group.work();
            let due = (self.fields.len() * done).div_ceil(total);
            for field in &self.fields[given..due] {
                let step = |step| field.cast_const().wrapping_add(step * STEP_BYTES);
                group.fetches.extend((0..steps).map(step));
            }
            group.fetches_per_step = due - given;
            given = due;
        }
    }

    /// Whether the field is fetched ahead of its use.
    pub fn fetches(&self, field: Address) -> bool {
        self.fields.binary_search(&field).is_ok()
    }

    /// The most of each field that `run` takes at once. A long tile spreads the cost of starting a
    /// group and of adding up inner products, but the copies must fit the second-level cache.
    pub fn tile_bytes(&self) -> usize {
        if self.packed.len() <= 144 { 1536 } else { 768 }
    }

    pub fn scratch_bytes(&self) -> usize {
        self.packed.len() * self.tile_bytes()
    }

    /// Updates `scalars`, a whole number of pairs of registers and at most a tile.
    ///
    /// # Safety
    /// The scalars are live in every field, in (re, im) pairs, `scratch` holds `scratch_bytes`, and
    /// the CPU has `V`, which is no wider than a cache line.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(&self, scalars: Range<usize>, scratch: *mut T) {
        let step_bytes = self.packed.len() * STEP_BYTES;
        // SAFETY: the caller's promise.
        unsafe {
            // Field by field, which spares the TLB.
            for (slot, field) in self.packed.iter().enumerate() {
                for step in 0..scalars.len() / (2 * V::LANES) {
                    let from = field.cast::<T>().add(scalars.start + step * 2 * V::LANES);
                    let (re, im) = V::split(V::load(from), V::load(from.add(V::LANES)));
                    let to = scratch.byte_add(step * step_bytes + slot * STEP_BYTES);
                    re.store(to);
                    im.store(to.add(V::LANES));
                }
            }
            for group in &self.groups {
                group.run::<V>(scalars.clone(), scratch, step_bytes);
            }
        }
    }

    /// Updates one (re, im) pair.
    ///
    /// # Safety
    /// As for `run`.
    #[inline(never)]
    pub unsafe fn run_on_element(&self, at: usize, scratch: *mut T) {
        // SAFETY: the caller's promise.
        unsafe { self.run::<Plain<T, 1>>(at..at + 2, scratch) }
    }
}
