//! What a solver keeps between solves, and the back end that it makes of that for a call.

pub mod mixed;

use crate::backend::cpu::arithmetic::{Cpu, CpuBackend};
use crate::backend::fields::layout::Layout;
use crate::backend::fields::memory::WorkFields;
use crate::backend::fields::{CallerFields, Fields};
use crate::backend::host::operations::{FieldOperations, HostBackend};
use crate::backend::interface::Backend;
use crate::callbacks::{Callback, dsbcg_apply_fn};
use crate::error::{Result, ensure};

pub struct Engine {
    pub layout: Layout,
    pub operator: Callback<dsbcg_apply_fn>,
    pub work: WorkFields,
    /// The host's, in place of the CPU's kernels.
    pub operations: Option<FieldOperations>,
}

impl Engine {
    pub fn new(layout: Layout, operator: Callback<dsbcg_apply_fn>) -> Self {
        Self { layout, operator, work: WorkFields::new(), operations: None }
    }

    /// The work fields that it takes to offer the solver so many, for blocks of this width.
    pub fn fields_for(&self, fields: usize, width: usize) -> usize {
        fields + if fields > 0 && self.operations.is_some() { width } else { 0 }
    }

    /// Refuses an opaque layout that lacks a callback.
    pub fn check_complete(&self) -> Result<()> {
        for (is_set, setter) in [
            (self.operations.is_some(), "field_operations"),
            (self.work.is_from_host(), "field_allocator"),
        ] {
            ensure!(
                is_set || !self.layout.is_opaque(),
                InvalidArgument,
                "an opaque layout needs dsbcg_solver_set_{setter}"
            );
        }
        Ok(())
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
        assert!(self.check_complete().is_ok());
        // SAFETY: the caller's promise.
        match (self.operations, unsafe { self.fields(caller) }) {
            (Some(operations), fields) => Box::new(HostBackend { fields, operations }),
            (None, fields) => Box::new(CpuBackend { fields, cpu }),
        }
    }
}
