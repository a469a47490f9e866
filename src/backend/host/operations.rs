//! Passes as calls of the host's two field operations. Each call may be a kernel launch, and each
//! inner product waits for the device, so a pass makes as few as it can.

use crate::backend::fields::Fields;
use crate::backend::interface::{Backend, Field, Product, Shape, Update, Write};
use crate::callbacks::{DSBCG_PRODUCTS_ALL, DSBCG_PRODUCTS_DIAGONAL, DSBCG_PRODUCTS_UPPER};
use crate::callbacks::{call_host, dsbcg_combine_fn, dsbcg_inner_products_fn};
use crate::error::Result;
use crate::small::Matrix;
use std::ffi::c_void;

/// Neither function is NULL.
#[derive(Clone, Copy)]
pub struct FieldOperations {
    pub inner_products: dsbcg_inner_products_fn,
    pub combine: dsbcg_combine_fn,
    pub context: *mut c_void,
}

/// The last of the work fields, as many as a block is wide, must be left to this back end.
pub struct HostBackend<'a> {
    pub fields: Fields<'a>,
    pub operations: FieldOperations,
}

/// The fields of all lists, each once.
fn union<'a>(lists: impl Iterator<Item = &'a [Field]>) -> Vec<Field> {
    let mut all = Vec::new();
    for field in lists.flatten() {
        if !all.contains(field) {
            all.push(*field);
        }
    }
    all
}

impl HostBackend<'_> {
    fn combine(
        &mut self,
        add: bool,
        inputs: &[Field],
        coefficients: &Matrix,
        outputs: &[Field],
    ) -> Result<()> {
        let FieldOperations { combine: Some(combine), context, .. } = self.operations else {
            unreachable!()
        };
        let (from, mut to) = (self.fields.records(inputs), self.fields.records(outputs));
        let pairs = coefficients.as_ptr().cast();
        // SAFETY: the host's callback, on arrays of the lengths that it is told.
        let call = || unsafe {
            combine(
                context,
                add.into(),
                from.len(),
                from.as_ptr(),
                pairs,
                to.len(),
                to.as_mut_ptr(),
            )
        };
        call_host("combine", call).and(self.fields.follow(outputs, to))
    }

    fn inner_products(&self, needed: i32, left: &[Field], right: &[Field]) -> Result<Matrix> {
        let FieldOperations { inner_products: Some(form), context, .. } = self.operations else {
            unreachable!()
        };
        let (left, right) = (self.fields.records(left), self.fields.records(right));
        let mut products = Matrix::zeros(left.len(), right.len());
        let pairs = products.as_mut_ptr().cast();
        // SAFETY: the host's callback, on arrays of the lengths that it is told.
        let call = || unsafe {
            form(context, needed, left.len(), left.as_ptr(), right.len(), right.as_ptr(), pairs)
        };
        call_host("inner_products", call).map(|()| products)
    }

    /// The host may not write what it reads. So what is added comes first, and an input that is set
    /// is written to a spare field, which then takes its place.
    fn update(&mut self, update: &Update) -> Result<()> {
        for add in [true, false] {
            let is_wanted =
                |&column: &usize| matches!(update.outputs[column], Write::Add(_)) == add;
            let columns: Vec<usize> = (0..update.outputs.len()).filter(is_wanted).collect();
            let mut outputs: Vec<Field> =
                columns.iter().map(|&column| update.outputs[column].field()).collect();
            let spares = (0..self.fields.work.fields.len()).rev().map(Field::Work);
            let overwritten = outputs.iter_mut().filter(|field| update.inputs.contains(field));
            let renamed: Vec<_> = overwritten
                .zip(spares)
                .map(|(field, spare)| (std::mem::replace(field, spare), spare))
                .collect();
            assert!(!add || renamed.is_empty(), "an update adds to its own input");
            if !outputs.is_empty() {
                self.combine(
                    add,
                    &update.inputs,
                    &update.coefficients.select_columns(&columns),
                    &outputs,
                )?;
            }
            renamed.into_iter().for_each(|(field, spare)| self.fields.exchange(field, spare));
        }
        Ok(())
    }

    /// Fields that are zeroed share one call.
    fn update_all(&mut self, updates: &[Update]) -> Result<()> {
        for group in updates.chunk_by(|a, b| a.inputs.is_empty() && b.inputs.is_empty()) {
            if let [update] = group {
                self.update(update)?;
            } else {
                let outputs: Vec<Write> =
                    group.iter().flat_map(|update| update.outputs.clone()).collect();
                let coefficients = Matrix::zeros(0, outputs.len());
                self.update(&Update { inputs: Vec::new(), coefficients, outputs })?;
            }
        }
        Ok(())
    }

    /// All products in one call.
    fn measure(&self, products: &[Product]) -> Result<Vec<Matrix>> {
        let (lefts, rights) =
            (products.iter().map(|both| both.left), products.iter().map(|both| both.right));
        let are_diagonal = products.iter().all(|both| both.shape == Shape::RealDiagonal);
        if are_diagonal || products.len() == 1 {
            let needed = match products[0].shape {
                Shape::General => DSBCG_PRODUCTS_ALL,
                Shape::Hermitian => DSBCG_PRODUCTS_UPPER,
                Shape::RealDiagonal => DSBCG_PRODUCTS_DIAGONAL,
            };
            let all = self.inner_products(
                needed,
                &lefts.collect::<Vec<_>>().concat(),
                &rights.collect::<Vec<_>>().concat(),
            )?;
            let mut end = 0;
            let part = |both: &Product| {
                let first = end;
                end += both.left.len();
                both.matrix(|row, column| all[(first + row, first + column)])
            };
            return Ok(products.iter().map(part).collect());
        }
        let (left, right) = (union(lefts), union(rights));
        let all = self.inner_products(DSBCG_PRODUCTS_ALL, &left, &right)?;
        let places = |all: &[Field], own: &[Field]| -> Vec<usize> {
            own.iter().filter_map(|field| all.iter().position(|other| other == field)).collect()
        };
        let part = |both: &Product| {
            let (rows, columns) = (places(&left, both.left), places(&right, both.right));
            both.matrix(|row, column| all[(rows[row], columns[column])])
        };
        Ok(products.iter().map(part).collect())
    }
}

impl Backend for HostBackend<'_> {
    fn apply(&mut self, inputs: &[Field], outputs: &[Field]) -> Result<()> {
        self.fields.apply(inputs, outputs)
    }

    fn pass(&mut self, updates: &[Update], products: &[Product]) -> Result<Vec<Matrix>> {
        self.update_all(updates).inspect_err(|_| self.keep_in_step(products))?;
        if products.is_empty() { Ok(Vec::new()) } else { self.measure(products) }
    }

    fn keep_in_step(&mut self, products: &[Product]) {
        // A failed callback may have left a field without a buffer.
        let mut fields = products.iter().flat_map(|both| both.left.iter().chain(both.right));
        let is_usable = |&field| {
            self.fields.layout.check_data(self.fields.record(field).data, String::new).is_ok()
        };
        if !products.is_empty() && fields.all(is_usable) {
            drop(self.measure(products));
        }
    }
}
