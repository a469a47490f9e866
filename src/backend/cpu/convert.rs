//! Copies the live elements of fields, in the order of memory, into a layout of the other precision.

use super::kernels::panel::{gather, scatter};
use super::kernels::term::Real;
use super::threads::Threads;
use crate::backend::fields::geometry::Geometry;
use crate::backend::fields::layout::Layout;
use crate::callbacks::dsbcg_field;
use crate::error::Result;
use crate::precision::Precision;
use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;

/// Elements at a time, which stay in the first-level cache in both precisions.
const TILE: usize = 512;

/// A field's exposed address, which threads can share.
type Side<'a> = (&'a Geometry, usize);

/// # Safety
/// Both are fields of their geometry with these elements, and no other thread touches them.
unsafe fn convert_range<From: Real, To: Real>(from: Side, to: Side, elements: Range<usize>) {
    let (mut read, mut written) = ([From::default(); 2 * TILE], [To::default(); 2 * TILE]);
    let mut pieces = Vec::new();
    for start in elements.clone().step_by(TILE) {
        let tile = start..elements.end.min(start + TILE);
        // SAFETY: the caller's promise, and a tile holds the pieces.
        unsafe {
            from.0.locate(tile.clone(), &mut pieces);
            gather(
                with_exposed_provenance_mut(from.1),
                &pieces,
                from.0.split_run,
                read.as_mut_ptr(),
                TILE,
            );
            written.iter_mut().zip(&read).for_each(|(to, from)| *to = To::narrow(from.widen()));
            to.0.locate(tile, &mut pieces);
            scatter(with_exposed_provenance_mut(to.1), &pieces, to.0.split_run, written.as_ptr());
        }
    }
}

/// # Safety
/// The sources and targets are distinct fields of their layouts, which have as many elements.
pub unsafe fn convert(
    threads: &mut Threads,
    from: &Layout,
    sources: &[dsbcg_field],
    to: &Layout,
    targets: &[dsbcg_field],
) -> Result<()> {
    let address = |field: &dsbcg_field| field.data.expose_provenance();
    let pairs: Vec<_> = sources.iter().map(address).zip(targets.iter().map(address)).collect();
    let elements = from.geometry().elements();
    let tasks = threads.tasks().min(elements.div_ceil(TILE));
    let convert = match to.precision() {
        Precision::Single => convert_range::<f64, f32>,
        Precision::Double => convert_range::<f32, f64>,
    };
    threads.run(tasks, &|task| {
        let share = task * elements / tasks..(task + 1) * elements / tasks;
        for &(source, target) in &pairs {
            // SAFETY: the caller's promise, and each element belongs to one task.
            unsafe { convert((from.geometry(), source), (to.geometry(), target), share.clone()) };
        }
        Ok(())
    })
}
