//! The general pass: pack a tile of every field, multiply, write back, form the inner products.

use super::geometry::{Geometry, Piece};
use super::gram::{GramBlock, Tile};
use super::job::{Address, Job};
use super::panel::{PLANES, Panels, ROWS, Unpacking, gather, scatter};
use super::prefetch::Schedule;
use super::product::Product;
use super::vector::{Real, Vector};
use std::collections::BTreeMap;
use std::ops::Range;

/// A tile is as long as keeps its packed form in the first-level cache...
const PACKED_BYTES: usize = 20 << 10;
/// ...but within these many bytes of each field, since shorter bursts waste memory bandwidth.
const TILE_BYTES: Range<usize> = 384..1536;
/// Packing or unpacking a panel of one field takes about as long as this many FMAs.
const COPY_WORK: usize = 6 * ROWS;

pub struct Tiled<T> {
    /// The fields that are packed, by slot.
    sources: Vec<Address>,
    products: Vec<Product<T>>,
    grams: Vec<GramBlock>,
    slots: usize,
    panels: usize,
    schedule: Schedule,
}

impl<T: Real> Tiled<T> {
    pub fn plan<V: Vector<Real = T>>(job: &Job) -> Self {
        let targets = || job.updates.iter().flat_map(|update| &update.targets);
        let inputs = job.updates.iter().flat_map(|update| &update.inputs);
        let operands = job.products.iter().flat_map(|both| both.left.iter().chain(&both.right));
        let unwritten = operands.filter(|&&field| targets().all(|to| to.address != field));
        let earlier =
            job.products.iter().filter(|both| both.left_before).flat_map(|both| &both.left);
        let mut sources = Vec::new();
        let mut slot_of = BTreeMap::new();
        for &field in inputs.chain(unwritten).chain(earlier) {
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
            products.push(Product::plan(update, &slots_of(&update.inputs, &slot_of), first));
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
            let left = slots_of(&both.left, if both.left_before { &slot_of } else { &slot_after });
            let right = slots_of(&both.right, &slot_after);
            grams.extend(GramBlock::cover(both.shape, &left, &right, first_sum));
            first_sum += both.reals();
        }

        let plane_bytes = Panels::<V>::HEIGHT * size_of::<T>();
        let planes = if products.is_empty() { 2 } else { PLANES };
        let mut panels = TILE_BYTES.start.div_ceil(2 * plane_bytes);
        while 2 * panels * plane_bytes < TILE_BYTES.end
            && 2 * panels * plane_bytes * planes * slots <= PACKED_BYTES
        {
            panels *= 2;
        }
        let work = COPY_WORK * (sources.len() + targets().count())
            + products.iter().map(Product::work).sum::<usize>()
            + grams.iter().map(GramBlock::work).sum::<usize>() * Panels::<V>::HEIGHT
                / V::Wide::LANES;
        let schedule = Schedule::new(&touched, 2 * panels * plane_bytes, panels * work);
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
        let complex = self.products.iter().any(Product::is_complex);
        let copy_work = self.panels * COPY_WORK;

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
                    pacer.worked(copy_work);
                    let field = source.cast::<T>();
                    let pairs = if let Some(offset) = in_place {
                        field.add(offset)
                    } else {
                        gather(field, pieces, split_run, staging, tile);
                        staging
                    };
                    if complex {
                        panels.pack::<true>(slot, pairs);
                    } else {
                        panels.pack::<false>(slot, pairs);
                    }
                }
                for product in &self.products {
                    product.run(panels, &mut pacer);
                    for (slot, target) in (product.first_slot..).zip(&product.targets) {
                        pacer.worked(copy_work);
                        let field = target.address.cast::<T>();
                        let how = Unpacking {
                            three_products: product.is_complex(),
                            add: target.add,
                            keep: !self.grams.is_empty(),
                        };
                        if let Some(offset) = in_place {
                            panels.unpack(slot, field.add(offset), how);
                        } else {
                            if target.add {
                                gather(field, pieces, split_run, staging, tile);
                            }
                            panels.unpack(slot, staging, how);
                            scatter(field, pieces, split_run, staging);
                        }
                    }
                }
                for gram in &self.grams {
                    pacer.worked(panels.steps() * gram.work());
                    gram.run(panels, sums, V::Wide::LANES);
                }
            }
        }
    }
}
