//! Two engines as one back end: `Field::Single` belongs to the one in single precision.

use crate::backend::cpu::arithmetic::Cpu;
use crate::backend::cpu::convert::convert;
use crate::backend::engine::Engine;
use crate::backend::fields::CallerFields;
use crate::backend::interface::{Backend, Field, Product, Update};
use crate::callbacks::{Callback, DSBCG_F32, DSBCG_F64, call_host, dsbcg_convert_fn};
use crate::error::{Error, Result};
use crate::small::Matrix;

/// What `dsbcg_solver_set_single_precision` adds.
pub struct SinglePrecision<'a> {
    pub engine: &'a mut Engine,
    pub convert: Callback<dsbcg_convert_fn>,
}

pub struct Mixed<'a> {
    double: &'a mut Engine,
    single: SinglePrecision<'a>,
    cpu: &'a mut Cpu,
    caller: CallerFields<'a>,
}

impl<'a> Mixed<'a> {
    /// # Safety
    /// That of `Engine::backend`, for `double`, and for `single` with the modes that are its. Without a convert callback, the CPU can address both
    /// layouts, and they have the same number of elements.
    pub unsafe fn new(
        double: &'a mut Engine,
        single: SinglePrecision<'a>,
        cpu: &'a mut Cpu,
        caller: CallerFields<'a>,
    ) -> Self {
        Self { double, single, cpu, caller }
    }

    /// Runs `body` on the back end that has all of `fields`.
    fn with_owner<T>(
        &mut self,
        mut fields: impl Iterator<Item = Field>,
        body: impl FnOnce(&mut dyn Backend) -> Result<T>,
    ) -> Result<T> {
        let is_single = fields.next().is_some_and(Field::is_single);
        assert!(fields.all(|field| field.is_single() == is_single), "a pass mixes the precisions");
        let (engine, caller) = match is_single {
            true => (
                &mut *self.single.engine,
                CallerFields { modes: self.caller.modes, ..CallerFields::default() },
            ),
            false => (&mut *self.double, self.caller),
        };
        // SAFETY: promised to `new`.
        let outcome = body(&mut *unsafe { engine.backend(self.cpu, caller) });
        outcome.map_err(|error| if is_single { in_single(error) } else { error })
    }
}

pub fn in_single(error: Error) -> Error {
    Error { message: format!("in single precision, {error}"), ..error }
}

impl Backend for Mixed<'_> {
    fn apply(&mut self, inputs: &[Field], outputs: &[Field]) -> Result<()> {
        self.with_owner(inputs.iter().chain(outputs).copied(), |owner| owner.apply(inputs, outputs))
    }

    fn pass(&mut self, updates: &[Update], products: &[Product]) -> Result<Vec<Matrix>> {
        let written = updates.iter().flat_map(|update| &update.outputs).map(|write| write.field());
        let inputs = updates.iter().flat_map(|update| &update.inputs);
        let read =
            inputs.chain(products.iter().flat_map(|both| both.left.iter().chain(both.right)));
        self.with_owner(written.chain(read.copied()), |owner| owner.pass(updates, products))
    }

    fn keep_in_step(&mut self, products: &[Product]) {
        let read = products.iter().flat_map(|both| both.left.iter().chain(both.right));
        drop(self.with_owner(read.copied(), |owner| {
            owner.keep_in_step(products);
            Ok(())
        }));
    }

    fn convert(&mut self, inputs: &[Field], outputs: &[Field]) -> Result<()> {
        let narrows = outputs[0].is_single();
        assert!(inputs.iter().all(|field| field.is_single() != narrows));
        // SAFETY: only work fields are converted.
        let [double, single] = [&mut *self.double, &mut *self.single.engine]
            .map(|engine| unsafe { engine.fields(CallerFields::default()) });
        let (from, mut to) = if narrows { (double, single) } else { (single, double) };
        let (sources, mut targets) = (from.records(inputs), to.records(outputs));
        let Callback { function: Some(function), context } = self.single.convert else {
            for (layout, fields) in [(from.layout, &sources), (to.layout, &targets)] {
                // A failed operator may have left a field without a buffer.
                fields.iter().try_for_each(|field| {
                    layout.check_address(field.data, || "a work field".into())
                })?;
            }
            // SAFETY: work fields of the two layouts, which `new` was promised to match.
            return unsafe {
                convert(&mut self.cpu.threads, from.layout, &sources, to.layout, &targets)
            };
        };
        let precision = if narrows { DSBCG_F32 } else { DSBCG_F64 };
        // SAFETY: the host's callback, on two arrays of the length that it is told.
        let call = || unsafe {
            function(context, precision, sources.len(), sources.as_ptr(), targets.as_mut_ptr())
        };
        call_host("convert", call).and(to.follow(outputs, targets))
    }
}
