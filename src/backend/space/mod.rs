//! The vector space that the solver works in: a back end, with the ranks and the monitor around it.

pub mod ranks;
pub mod separation;

use crate::backend::interface::packing::{pack, unpack};
use crate::backend::interface::{Backend, Field, Product, Update, Write};
use crate::backend::space::ranks::Ranks;
use crate::backend::space::separation::Separation;
use crate::callbacks::{Callback, dsbcg_monitor_fn, dsbcg_progress};
use crate::error::{Error, Result};
use crate::panics;
use crate::precision::Precision;
use crate::small::Matrix;
use std::collections::BTreeSet;
use std::time::Instant;

/// Columns per pass where each has an update of its own, which bounds the streams that it walks.
pub(crate) const COLUMNS_PER_PASS: usize = 64;

/// What one call has spent.
#[derive(Default)]
pub struct Tally {
    pub iterations: u64,
    pub applications: u64,
    pub operator_seconds: f64,
    /// Of the above, what went to the single-precision operator.
    pub single_applications: u64,
    pub single_operator_seconds: f64,
    pub conversion_seconds: f64,
    pub monitor_seconds: f64,
}

/// The state after an iteration.
pub struct Progress {
    pub first_rhs: usize,
    pub block_width: usize,
    pub live_shifts: usize,
    pub residual: f64,
}

/// Every rank makes the same calls. A failure on one rank is held back until the next global sum,
/// where all ranks return it.
pub struct Space<'a> {
    pub backend: Box<dyn Backend + 'a>,
    /// Of the caller's fields.
    pub precision: Precision,
    /// Elements of a field, over all ranks.
    pub dimension: f64,
    /// The back end takes two real elements as one complex one. The real parts of its inner products are
    /// the real inner products, and from those the solver makes only real coefficients.
    pub is_real: bool,
    /// While the columns of a block are kept apart.
    pub separation: Option<Separation>,
    pub ranks: &'a mut Ranks,
    pub tally: &'a mut Tally,
    pub monitor: Callback<dsbcg_monitor_fn>,
}

/// Holds the solver to what `Backend::pass` promises a back end.
fn check_updates(updates: &[Update]) {
    let mut written = BTreeSet::new();
    for update in updates {
        assert_eq!(update.coefficients.shape(), (update.inputs.len(), update.outputs.len()));
        let is_stale = |input| written.contains(input);
        assert!(!update.inputs.iter().any(is_stale), "an update reads what an earlier one wrote");
        for output in &update.outputs {
            let is_input =
                matches!(output.field(), Field::Source(_) | Field::Mode(_) | Field::SingleMode(_));
            assert!(!is_input, "the caller's input must not be written");
            assert!(written.insert(output.field()), "a field is written twice in one pass");
        }
    }
}

impl Space<'_> {
    pub fn precision_of(&self, field: Field) -> Precision {
        if field.is_single() { Precision::Single } else { self.precision }
    }

    /// `outputs[k] = A inputs[k]`. It runs even after a failure on this rank, because the others
    /// may wait for its halos.
    pub fn apply(&mut self, inputs: &[Field], outputs: &[Field]) {
        assert_eq!(inputs.len(), outputs.len());
        let start = Instant::now();
        let applied = self.backend.apply(inputs, outputs);
        let seconds = start.elapsed().as_secs_f64();
        self.tally.operator_seconds += seconds;
        self.tally.applications += inputs.len() as u64;
        if inputs[0].is_single() {
            self.tally.single_operator_seconds += seconds;
            self.tally.single_applications += inputs.len() as u64;
        }
        self.follow(inputs, outputs);
        applied.unwrap_or_else(|error| self.fail(error));
    }

    /// `outputs[k] = inputs[k]`, in the other precision. It too may need the other ranks.
    pub fn convert(&mut self, inputs: &[Field], outputs: &[Field]) {
        assert_eq!(inputs.len(), outputs.len());
        let start = Instant::now();
        let converted = self.backend.convert(inputs, outputs);
        self.tally.conversion_seconds += start.elapsed().as_secs_f64();
        self.follow(inputs, outputs);
        converted.unwrap_or_else(|error| self.fail(error));
    }

    fn follow(&mut self, inputs: &[Field], outputs: &[Field]) {
        if let Some(separation) = &mut self.separation {
            separation.follow(inputs, outputs);
        }
    }

    /// `None` after a failure on this rank.
    fn local_pass(&mut self, updates: &[Update], products: &[Product]) -> Option<Vec<Matrix>> {
        let Some(separation) = &mut self.separation else {
            return self.whole_pass(updates, products);
        };
        let Some(shares) = separation.split(updates, products) else {
            let (values, separation) =
                (self.whole_pass(updates, products)?, self.separation.as_ref()?);
            return Some(
                products
                    .iter()
                    .zip(&values)
                    .map(|(product, values)| separation.mask(product, values))
                    .collect(),
            );
        };
        let mut values: Vec<Matrix> =
            products.iter().map(|product| product.matrix(|_, _| 0.0.into())).collect();
        for share in &shares {
            let parts = share.products(products);
            if !(share.updates.is_empty() && parts.is_empty())
                && let Some(parts) = self.whole_pass(&share.updates, &parts)
            {
                share.scatter(&parts, &mut values);
            }
        }
        (!self.ranks.has_failed()).then_some(values)
    }

    fn whole_pass(&mut self, updates: &[Update], products: &[Product]) -> Option<Vec<Matrix>> {
        check_updates(updates);
        let mut coefficients = updates.iter().flat_map(|update| update.coefficients.iter());
        assert!(
            !self.is_real || !coefficients.any(|z| z.im.abs() > 0.0),
            "a real field gets a complex factor"
        );
        if self.ranks.has_failed() {
            self.backend.keep_in_step(products);
            return None;
        }
        let outcome = panics::catch(|| self.backend.pass(updates, products));
        outcome.map_err(|error| self.fail(error)).ok()
    }

    pub fn update(&mut self, updates: &[Update]) {
        if !updates.is_empty() {
            self.local_pass(updates, &[]);
        }
    }

    pub fn zero(&mut self, fields: &[Field]) {
        for part in fields.chunks(COLUMNS_PER_PASS) {
            let zero = |&field| Update::sum(Write::Set(field), &[]);
            self.update(&part.iter().map(zero).collect::<Vec<_>>());
        }
    }

    /// The updates, then the products of the fields as they leave them, in one global sum.
    pub fn measure<const N: usize>(
        &mut self,
        updates: &[Update],
        products: [Product; N],
    ) -> Result<[Matrix; N]> {
        let wanted: Vec<Product> = products.into_iter().filter(|both| both.reals() > 0).collect();
        let local = match self.local_pass(updates, &wanted) {
            Some(matrices) => pack(&wanted, &matrices),
            None => vec![0.0; wanted.iter().map(Product::reals).sum()],
        };
        let mut matrices = unpack(&products, &self.ranks.sum(local)?);
        if self.is_real {
            matrices.iter_mut().flatten().for_each(|z| z.im = 0.0);
        }
        let mut matrices = matrices.into_iter();
        Ok(products.map(|_| matrices.next().expect("one matrix for each product")))
    }

    /// Notes a failure that the other ranks may not share.
    pub fn fail(&mut self, error: Error) {
        self.ranks.fail(error);
    }

    /// Counts an iteration and tells the monitor, which may ask to stop.
    pub fn report(&mut self, progress: impl FnOnce() -> Progress) {
        self.tally.iterations += 1;
        let Some(monitor) = self.monitor.function else { return };
        let Progress { first_rhs, block_width, live_shifts, residual } = progress();
        let (iteration, applications) = (self.tally.iterations, self.tally.applications);
        let progress = dsbcg_progress {
            iteration,
            applications,
            first_rhs,
            block_width,
            live_shifts,
            residual,
        };
        let start = Instant::now();
        // SAFETY: the host's callback, as it was registered.
        if panics::in_host(|| unsafe { monitor(self.monitor.context, &progress) }) != 0 {
            self.ranks.request_stop();
        }
        self.tally.monitor_seconds += start.elapsed().as_secs_f64();
    }

    /// True once every rank knows of a request to stop.
    pub fn stopped(&self) -> bool {
        self.ranks.stopped()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "reads what an earlier one wrote")]
    fn an_update_that_reads_an_earlier_result_is_refused() {
        let copy = |from, to| Update::sum(Write::Set(Field::Work(to)), &[(1.0, Field::Work(from))]);
        check_updates(&[copy(0, 1), copy(1, 2)]);
    }
}
