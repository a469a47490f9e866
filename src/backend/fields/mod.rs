//! The fields of one call as the host knows them, and the host's operator on them.

pub mod geometry;
pub mod layout;
pub mod memory;

use crate::backend::fields::layout::Layout;
use crate::backend::fields::memory::WorkFields;
use crate::backend::interface::Field;
use crate::callbacks::{Callback, call_host, dsbcg_apply_fn, dsbcg_field};
use crate::error::Result;
use std::ffi::c_void;
use std::ptr::null_mut;

/// The caller's arrays of fields.
#[derive(Clone, Copy, Default)]
pub struct CallerFields<'a> {
    pub sources: &'a [*const c_void],
    pub outputs: &'a [*mut c_void],
    /// In either precision.
    pub modes: &'a [*const c_void],
}

pub struct Fields<'a> {
    pub layout: &'a Layout,
    pub work: &'a mut WorkFields,
    operator: Callback<dsbcg_apply_fn>,
    caller: CallerFields<'a>,
}

impl<'a> Fields<'a> {
    /// # Safety
    /// The caller's fields and the work fields have the layout, and no output overlaps another field.
    pub unsafe fn new(
        layout: &'a Layout,
        work: &'a mut WorkFields,
        operator: Callback<dsbcg_apply_fn>,
        caller: CallerFields<'a>,
    ) -> Self {
        Self { layout, work, operator, caller }
    }

    pub fn record(&self, field: Field) -> dsbcg_field {
        let pointer = match field {
            Field::Source(index) => self.caller.sources[index].cast_mut(),
            Field::Mode(index) | Field::SingleMode(index) => self.caller.modes[index].cast_mut(),
            Field::Output(index) => self.caller.outputs[index],
            work => return self.work.fields[work.work_index()],
        };
        match self.layout.is_opaque() {
            true => dsbcg_field { data: null_mut(), handle: pointer },
            false => dsbcg_field { data: pointer, handle: null_mut() },
        }
    }

    pub fn records(&self, fields: &[Field]) -> Vec<dsbcg_field> {
        fields.iter().map(|&field| self.record(field)).collect()
    }

    /// Takes note of where a callback left its work fields, even if it failed.
    pub fn follow(&mut self, outputs: &[Field], records: Vec<dsbcg_field>) -> Result<()> {
        let mut outcome = Ok(());
        for (&field, record) in outputs.iter().zip(records) {
            if !matches!(field, Field::Output(_)) {
                outcome = outcome.and(self.work.follow(field.work_index(), record, self.layout));
            }
        }
        outcome
    }

    /// Two work fields change their names.
    pub fn exchange(&mut self, a: Field, b: Field) {
        self.work.swap(a.work_index(), b.work_index());
    }

    pub fn apply(&mut self, inputs: &[Field], outputs: &[Field]) -> Result<()> {
        let Callback { function: Some(apply), context } = self.operator else { return Ok(()) };
        let (from, mut to) = (self.records(inputs), self.records(outputs));
        // SAFETY: the host's callback, on two arrays of the length that it is told.
        let call = || unsafe { apply(context, from.len(), from.as_ptr(), to.as_mut_ptr()) };
        call_host("operator", call).and(self.follow(outputs, to))
    }
}
