//! Cuts a job's updates into the strips of `Broad`.

use super::{Broad, COLUMNS, Column, Comparison, Strip, Term};
use crate::kernels::job::{Address, Combination, InnerProducts, Shape, Target};
use crate::kernels::product::three_factors;
use crate::kernels::vector::Real;
use num_complex::Complex64;
use std::ops::Range;

/// A strip's loads and loop cost about as much as this many more columns.
const STRIP_OVERHEAD_COLUMNS: usize = 2;

/// Both updates as one strip, if that is faster: the shifts of a narrow block share their window.
fn joined<'a>(first: &Combination, second: &Combination) -> Option<Combination<'a>> {
    let shared = first.inputs.iter().zip(&second.inputs).take_while(|(a, b)| a == b).count();
    let rows = first.inputs.len() + second.inputs.len() - shared;
    let columns = first.targets.len() + second.targets.len();
    let cost = |rows: usize, columns: usize| rows * (columns + STRIP_OVERHEAD_COLUMNS);
    let apart = [first, second].map(|update| cost(update.inputs.len(), update.targets.len()));
    if shared == 0 || columns > COLUMNS || cost(rows, columns) >= apart[0] + apart[1] {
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

impl<T: Real> Broad<T> {
    pub fn plan(updates: &[Combination]) -> Self {
        let mut broad = Self::default();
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
            update.strips(COLUMNS).for_each(|columns| broad.add_strip(update, columns));
        }
        broad
    }

    fn add_strip(&mut self, update: &Combination, columns: Range<usize>) {
        let targets = &update.targets[columns.clone()];
        let (mut fresh, mut kept) = (Vec::new(), Vec::new());
        let mut stairs: Vec<Option<Term<T>>> = columns.clone().map(|_| None).collect();
        for (input, &field) in update.inputs.iter().enumerate() {
            let is_used = |column| update.coefficient(input, column) != Complex64::ZERO;
            let first_use = (columns.start..update.targets.len()).position(is_used);
            // An input that only later strips use must still be kept before this one overwrites it.
            let is_overwritten = || targets.iter().any(|target| target.address == field);
            let Some(first_use) = first_use.filter(|&at| at < columns.len() || is_overwritten())
            else {
                continue;
            };
            let mut factors = [[T::default(); 3]; COLUMNS];
            for (to, column) in factors.iter_mut().zip(columns.clone()) {
                *to = three_factors(update.coefficient(input, column)).map(T::narrow);
            }
            let next_place = self.scratch_bytes();
            let place = *self.places.entry(field).or_insert(next_place);
            let term = Term { field: field.cast_const().cast(), place, factors };
            match stairs.get_mut(first_use) {
                _ if place != next_place => kept.push(term),
                Some(stair) => fresh.extend(stair.replace(term)),
                None => fresh.push(term),
            }
        }
        let is_triangular = stairs.iter().all(Option::is_some);
        fresh.extend(stairs.into_iter().flatten());
        let unread = targets.iter().filter(|target| !self.places.contains_key(&target.address));
        let unread = unread.map(|target| target.address.cast_const().cast()).collect();
        let column = |&Target { address, add }| Column {
            field: address.cast(),
            add,
            comparisons: Vec::new(),
        };
        let columns = targets.iter().map(column).collect();
        self.strips.push(Strip { fresh, is_triangular, kept, columns, unread });
    }

    fn writes(&self, field: Address) -> usize {
        let columns = self.strips.iter().flat_map(|strip| &strip.columns);
        columns.filter(|column| column.field == field.cast()).count()
    }

    /// Whether the field is fetched ahead of its use.
    pub fn fetches(&self, field: Address) -> bool {
        self.places.contains_key(&field) || self.writes(field) > 0
    }

    /// Takes on the products if it can form each just as it overwrites the left field, which saves
    /// a copy of that. Their sums start at `first_sum`.
    pub fn adopt(&mut self, products: &InnerProducts, first_sum: usize) -> bool {
        let pairs = || products.left.iter().zip(&products.right);
        let fits = products.left_before
            && products.shape == Shape::RealDiagonal
            && pairs().all(|(&left, &right)| {
                self.writes(left) == 1 && (right == left || self.writes(right) == 0)
            });
        if fits {
            for column in self.strips.iter_mut().flat_map(|strip| &mut strip.columns) {
                let own =
                    pairs().zip(first_sum..).filter(|((left, _), _)| left.cast() == column.field);
                let comparison = |((_, right), sum): ((_, &Address), _)| Comparison {
                    with: right.cast_const().cast(),
                    sum,
                };
                column.comparisons.extend(own.map(comparison));
            }
        }
        fits
    }
}
