//! What a solver keeps between solves, and the back end that it makes of that for a call.

use super::cpu::arithmetic::{Cpu, CpuBackend};
use super::fields::{CallerFields, Fields};
use super::interface::Backend;
use super::layout::Layout;
use super::memory::WorkFields;
use crate::callbacks::{Callback, dsbcg_apply_fn};

pub struct Engine {
    pub layout: Layout,
    pub operator: Callback<dsbcg_apply_fn>,
    pub work: WorkFields,
    pub cpu: Cpu,
}

impl Engine {
    pub fn new(layout: Layout, operator: Callback<dsbcg_apply_fn>) -> Self {
        Self { layout, operator, work: WorkFields::new(), cpu: Cpu::new() }
    }

    /// # Safety
    /// The caller's fields have the engine's layout, and no output overlaps another field.
    pub unsafe fn backend<'a>(&'a mut self, caller: CallerFields<'a>) -> Box<dyn Backend + 'a> {
        // SAFETY: the caller's promise, and the work fields were checked as they were made.
        let fields = unsafe { Fields::new(&self.layout, &mut self.work, self.operator, caller) };
        Box::new(CpuBackend { fields, cpu: &mut self.cpu })
    }
}
