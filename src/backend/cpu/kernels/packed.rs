//! The general pass: pack a tile of every field, multiply, write back, form the inner products.

use super::gram::{GramBlock, Tile};
use super::job::{Address, Job};
use super::panel::{PLANES, Panels, gather, scatter};
use super::prefetch::Schedule;
use super::product::Product;
use super::term::{ROWS, Real};
use super::vector::Vector;
use crate::backend::fields::geometry::{Geometry, Piece};
use std::collections::BTreeMap;
use std::ops::Range;

/// Packing a panel of one field takes about as long as this many FMAs.
const PACK_WORK: usize = 6 * ROWS;

/// The bytes of each field in a tile, as measured. Long tiles spread the cost of starting each
/// field, but little is prefetched while one is packed, which a pass near the memory's limit cannot
/// afford. With very many fields, a long one would not stay in the second-level cache.
fn tile_bytes(slots: usize) -> usize {
    match slots {
        0..=8 => 1536,
        9..=32 | 129.. => 384,
        33..=128 => 768,
    }
}

pub struct Packed<T> {
    /// The fields that are packed, by slot.
    sources: Vec<Address>,
    products: Vec<Product<T>>,
    grams: Vec<GramBlock>,
    slots: usize,
    panels: usize,
    schedule: Schedule,
}

impl<T: Real> Packed<T> {
    pub fn plan<V: Vector<Real = T>>(job: &Job) -> Self {
        let targets = || job.updates.iter().flat_map(|update| &update.targets);
        let inputs = job.updates.iter().flat_map(|update| &update.inputs);
        let operands = job.products.iter().flat_map(|both| both.left.iter().chain(&both.right));
        let unwritten = operands.filter(|&&field| targets().all(|to| to.address != field));
        let mut sources = Vec::new();
        let mut slot_of = BTreeMap::new();
        for &field in inputs.chain(unwritten) {
            slot_of.entry(field).or_insert_with(|| {
                sources.push(field);
                sources.len() - 1
            });
        }
        let mut touched = sources.clone();
        touched.extend(targets().map(|to| to.address).filter(|to| !slot_of.contains_key(to)));

        let slots_of = |fields: &[Address], slot_of: &BTreeMap<Address, usize>| -> Vec<usize> {
            fields.iter().map(|field| slot_of[field]).collect()
        };
        let mut slots = sources.len();
        let mut products = Vec::with_capacity(job.updates.len());
        for update in &job.updates {
            // Without inner products no result is needed again, so all share the same slots.
            let first = if job.products.is_empty() { sources.len() } else { slots };
            products.push(Product::plan::<V>(update, &slots_of(&update.inputs, &slot_of), first));
            slots = slots.max(first + update.targets.len());
        }
        let mut slot_after = slot_of.clone();
        for product in &products {
            slot_after
                .extend(product.targets.iter().map(|to| to.address).zip(product.first_slot..));
        }
        let mut grams = Vec::new();
        let mut first_sum = 0;
        for both in &job.products {
            let left = slots_of(&both.left, &slot_after);
            let right = slots_of(&both.right, &slot_after);
            grams.extend(GramBlock::cover(both.shape, &left, &right, first_sum));
            first_sum += both.reals();
        }

        let panels = tile_bytes(slots) / (PLANES * Panels::<V>::HEIGHT * size_of::<T>());
        let work = PACK_WORK * sources.len()
            + products.iter().map(Product::work).sum::<usize>()
            + grams.iter().map(GramBlock::work).sum::<usize>() * Panels::<V>::HEIGHT
                / V::Wide::LANES;
        let schedule = Schedule::new(&touched, tile_bytes(slots), panels * work);
        Self { sources, products, grams, slots, panels, schedule }
    }

    /// The panels, and one tile of (re, im) pairs for `gather`.
    pub fn scratch_bytes<V: Vector>(&self) -> usize {
        (PLANES * self.slots + 2) * self.panels * Panels::<V>::HEIGHT * size_of::<T>()
    }

    /// Runs the pass on `elements`, adding to one register of `sums` for each sum.
    ///
    /// # Safety
    /// That of `Program::run`; `scratch` holds `scratch_bytes`.
    #[inline(always)]
    pub unsafe fn run<V: Vector<Real = T>>(
        &self,
        geometry: &Geometry,
        elements: Range<usize>,
        scratch: *mut T,
        pieces: &mut Vec<Piece>,
        sums: *mut f64,
    ) {
        let panels = Panels::<V> { base: scratch, slots: self.slots, count: self.panels };
        let staging = panels.at(self.panels, 0, 0);
        let tile = self.panels * Panels::<V>::HEIGHT;
        let split_run = geometry.split_run;
        let gapless = geometry.gapless_start().filter(|_| split_run == 1);

        for start in elements.clone().step_by(tile) {
            // Where the tile starts, if it can be read in place, and where the next one may.
            let (in_place, next) = match gapless {
                Some(first) if start + tile <= elements.end => {
                    (Some(first + 2 * start), first + 2 * (start + tile))
                }
                _ => {
                    geometry.locate(start..elements.end.min(start + tile), pieces);
                    let last = pieces[pieces.len() - 1];
                    let whole = split_run == 1 && last.elements == tile;
                    (whole.then_some(last.offset), last.offset + 2 * last.elements)
                }
            };
            let mut pacer = self.schedule.pacer(next * size_of::<T>());

            // SAFETY: the tile is live in every field, and the plan's slots fit the scratch.
            unsafe {
                for (slot, source) in self.sources.iter().enumerate() {
                    pacer.worked(self.panels * PACK_WORK);
                    let field = source.cast::<T>();
                    let pairs = if let Some(offset) = in_place {
                        field.add(offset)
                    } else {
                        gather(field, pieces, split_run, staging, tile);
                        staging
                    };
                    panels.pack(slot, pairs);
                }
                for product in &self.products {
                    product.run(panels, &mut pacer);
                    for (slot, target) in (product.first_slot..).zip(&product.targets) {
                        let field = target.address.cast::<T>();
                        let pairs = in_place.map_or(staging, |offset| field.add(offset));
                        if target.add && in_place.is_none() {
                            gather(field, pieces, split_run, staging, tile);
                        }
                        panels.unpack(slot, pairs, target.add);
                        if in_place.is_none() {
                            scatter(field, pieces, split_run, staging);
                        }
                        if target.add && !self.grams.is_empty() {
                            panels.pack(slot, pairs);
                        }
                    }
                }
                for gram in &self.grams {
                    pacer.worked(self.panels * Panels::<V>::GROUP * gram.work());
                    gram.run(panels, sums, V::Wide::LANES);
                }
            }
        }
    }
}
