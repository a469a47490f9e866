//! Cuts a job's updates into the strips of `Broad`.

use super::strip::{COLUMNS, Column, Strip, Term};
use super::{Broad, STEP_BYTES};
use crate::kernels::job::{Address, Combination, InnerProducts, Shape, Target};
use crate::kernels::product::three_factors;
use crate::kernels::vector::Real;
use num_complex::Complex64;
use std::collections::BTreeMap;
use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;

/// A strip's loads and loop cost about as much as this many more columns.
const STRIP_OVERHEAD_COLUMNS: usize = 2;
/// Two strips read up to this many fields in place. More no longer fit the first-level TLB.
const MAX_DIRECT_FIELDS: usize = 48;

/// Both updates as one strip, if that is faster: the shifts of a narrow block share their window.
fn joined<'a>(first: &Combination, second: &Combination) -> Option<Combination<'a>> {
    let shared = first.inputs.iter().zip(&second.inputs).take_while(|(a, b)| a == b).count();
    let rows = first.inputs.len() + second.inputs.len() - shared;
    let columns = first.targets.len() + second.targets.len();
    let cost = |rows: usize, columns: usize| rows * (columns + STRIP_OVERHEAD_COLUMNS);
    let apart = [first, second].map(|update| cost(update.inputs.len(), update.targets.len()));
    // Halves of equal width skip each other's inputs.
    let pays =
        first.targets.len() == second.targets.len() || cost(rows, columns) < apart[0] + apart[1];
    if shared == 0 || columns > COLUMNS || !pays {
        return None;
    }
    let mut coefficients = vec![Complex64::ZERO; rows * columns];
    let mut to = coefficients.chunks_exact_mut(rows);
    for (update, own_rows) in [(first, shared), (second, first.inputs.len())] {
        for (from, to) in update.coefficients.chunks_exact(update.inputs.len()).zip(&mut to) {
            to[..shared].copy_from_slice(&from[..shared]);
            to[own_rows..][..from.len() - shared].copy_from_slice(&from[shared..]);
        }
    }
    Some(Combination {
        inputs: [&first.inputs, &second.inputs[shared..]].concat(),
        coefficients: coefficients.into(),
        targets: [&first.targets[..], &second.targets].concat(),
    })
}

/// The target that this input is, with its coefficient there, if that is real and the only one.
fn only_scaled(update: &Combination, input: usize) -> Option<(usize, f64)> {
    let column = update.targets.iter().position(|to| to.address == update.inputs[input])?;
    let own = update.coefficient(input, column);
    let is_used = |&other: &usize| update.coefficient(input, other) != Complex64::ZERO;
    let is_alone = (0..update.targets.len()).filter(is_used).eq([column]);
    (is_alone && own.im == 0.0).then_some((column, own.re))
}

impl<T: Real> Strip<T> {
    fn plan(update: &Combination, columns: Range<usize>) -> Self {
        let column = |target: &Target| Column {
            field: target.address.cast(),
            own: target.add.then_some(T::narrow(1.0)),
            other: target.address.cast_const().cast(),
            comparisons: [None; 2],
        };
        let mut strip = Self {
            terms: Default::default(),
            columns: update.targets[columns.clone()].iter().map(column).collect(),
            fetches: Vec::new(),
            fetches_per_step: 0,
        };
        let middle = columns.start + columns.len() / 2;
        let halves = [columns.start..middle, middle..columns.end];
        for (input, field) in update.inputs.iter().enumerate() {
            let is_used = |column| update.coefficient(input, column) != Complex64::ZERO;
            let list = match halves.clone().map(|mut half| half.any(is_used)) {
                [true, true] => 0,
                [true, false] => 1,
                [false, true] => 2,
                [false, false] => continue,
            };
            if let Some((column, factor)) = only_scaled(update, input) {
                let own = strip.columns[column - columns.start].own.get_or_insert_default();
                *own = T::narrow(own.widen() + factor);
                continue;
            }
            let mut factors = [[T::default(); 3]; COLUMNS];
            for (to, column) in factors.iter_mut().zip(columns.clone()) {
                *to = three_factors(update.coefficient(input, column)).map(T::narrow);
            }
            strip.terms[list].push(Term { offset: field.expose_provenance(), factors });
        }
        strip
    }

    fn reads_a_target_of(&self, other: &Self) -> bool {
        let is_target =
            |term: &Term<T>| other.columns.iter().any(|to| to.field.addr() == term.offset);
        self.terms.iter().flatten().any(is_target)
    }

    /// FMAs per step.
    fn work(&self) -> usize {
        let [both, left, right] = self.terms.each_ref().map(Vec::len);
        let (all, half) = (self.columns.len(), self.columns.len() / 2);
        3 * (both * all + left * half + right * (all - half)) + 2 * all
    }
}

impl<T: Real> Broad<T> {
    pub fn plan(updates: &[Combination]) -> Self {
        let mut strips: Vec<Strip<T>> = Vec::new();
        let mut rest = updates.iter().peekable();
        while let Some(first) = rest.next() {
            let mut several = None;
            while let Some(more) =
                rest.peek().and_then(|next| joined(several.as_ref().unwrap_or(first), next))
            {
                several = Some(more);
                rest.next();
            }
            let update = several.as_ref().unwrap_or(first);
            // From the right, so that an upper triangular update reads nothing that it has written.
            strips.extend(update.strips(COLUMNS).rev().map(|columns| Strip::plan(update, columns)));
        }

        let inputs = strips.iter().flat_map(|strip| &strip.terms).flatten();
        let inputs = inputs.map(|term| with_exposed_provenance_mut(term.offset));
        let targets = strips.iter().flat_map(|strip| &strip.columns).map(|to| to.field.cast());
        let mut fields: Vec<Address> = inputs.chain(targets).collect();
        fields.sort_unstable();
        fields.dedup();
        let needs_packing = match &strips[..] {
            [_] => false,
            [first, second] => fields.len() > MAX_DIRECT_FIELDS || second.reads_a_target_of(first),
            _ => true,
        };
        let mut broad = Self { strips, packed: Vec::new(), fields, compares: false };
        if needs_packing {
            broad.assign_slots();
            broad.share_fetches();
        }
        broad
    }

    fn assign_slots(&mut self) {
        let mut slots = BTreeMap::new();
        for term in self.strips.iter_mut().flat_map(|strip| &mut strip.terms).flatten() {
            let slot = slots.entry(term.offset).or_insert_with(|| {
                self.packed.push(with_exposed_provenance_mut(term.offset));
                self.packed.len() - 1
            });
            term.offset = *slot * STEP_BYTES;
        }
    }

    /// By work, so that memory is asked at an even rate.
    fn share_fetches(&mut self) {
        let total = self.strips.iter().map(Strip::work).sum::<usize>();
        let steps = self.tile_bytes() / STEP_BYTES;
        let (mut done, mut given) = (0, 0);
        for strip in &mut self.strips {
            done += strip.work();
            let due = (self.fields.len() * done).div_ceil(total);
            for field in &self.fields[given..due] {
                let step = |step| field.cast_const().wrapping_add(step * STEP_BYTES);
                strip.fetches.extend((0..steps).map(step));
            }
            strip.fetches_per_step = due - given;
            given = due;
        }
    }

    /// Whether the field is fetched ahead of its use.
    pub fn fetches(&self, field: Address) -> bool {
        self.fields.binary_search(&field).is_ok()
    }

    /// Takes on the products if it can form each just as it overwrites the left field, which saves
    /// a copy of that. Their sums start at `first_sum`.
    pub fn adopt(&mut self, products: &InnerProducts, first_sum: usize) -> bool {
        if !products.left_before || products.shape != Shape::RealDiagonal || !self.packed.is_empty()
        {
            return false;
        }
        let mut columns: Vec<_> =
            self.strips.iter_mut().flat_map(|strip| &mut strip.columns).collect();
        let written: Vec<Address> = columns.iter().map(|column| column.field.cast()).collect();
        let writes = |field| written.iter().filter(|&&to| to == field).count();
        let mut places = Vec::new();
        for (&left, &right) in products.left.iter().zip(&products.right) {
            let Some(column) = written.iter().position(|&to| to == left) else { return false };
            let place = (column, usize::from(right != left));
            let is_free =
                columns[column].comparisons[place.1].is_none() && !places.contains(&place);
            if !is_free || writes(left) > 1 || (right != left && writes(right) > 0) {
                return false;
            }
            places.push(place);
        }
        for ((&(column, which), right), sum) in places.iter().zip(&products.right).zip(first_sum..)
        {
            columns[column].comparisons[which] = Some(sum);
            if which == 1 {
                columns[column].other = right.cast_const().cast();
            }
        }
        self.compares |= !places.is_empty();
        true
    }
}
