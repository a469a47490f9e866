//! What a solver keeps between solves, and the back end that it makes of that for a call.

use super::cpu::arithmetic::{Cpu, CpuBackend};
use super::fields::{CallerFields, Fields};
use super::interface::Backend;
use super::layout::Layout;
use super::memory::WorkFields;
use crate::callbacks::{Callback, dsbcg_apply_fn};
use crate::error::Result;

pub struct Engine {
    pub layout: Layout,
    pub operator: Callback<dsbcg_apply_fn>,
    pub work: WorkFields,
}

impl Engine {
    pub fn new(layout: Layout, operator: Callback<dsbcg_apply_fn>) -> Self {
        Self { layout, operator, work: WorkFields::new() }
    }

    /// What so many work fields take. It saturates.
    pub fn bytes(&self, fields: usize) -> usize {
        fields.saturating_mul(self.layout.field_bytes())
    }

    pub fn held_bytes(&self) -> usize {
        self.work.fields.len() * self.layout.field_bytes()
    }

    pub fn shrink_to(&mut self, fields: usize) {
        self.work.shrink_to(fields);
    }

    pub fn grow_to(&mut self, fields: usize) -> Result<()> {
        self.work.grow_to(fields, &self.layout)
    }

    /// # Safety
    /// The caller's fields have the engine's layout, and no output overlaps another field.
    pub unsafe fn fields<'a>(&'a mut self, caller: CallerFields<'a>) -> Fields<'a> {
        // SAFETY: the caller's promise, and the work fields were checked as they were made.
        unsafe { Fields::new(&self.layout, &mut self.work, self.operator, caller) }
    }

    /// # Safety
    /// As for `fields`.
    pub unsafe fn backend<'a>(
        &'a mut self,
        cpu: &'a mut Cpu,
        caller: CallerFields<'a>,
    ) -> Box<dyn Backend + 'a> {
        // SAFETY: the caller's promise.
        Box::new(CpuBackend { fields: unsafe { self.fields(caller) }, cpu })
    }
}
