//! Layout handles.

use super::boundary::{array, call, create, destroy, required_mut};
use crate::backend::fields::layout::Layout;
use crate::callbacks::{DSBCG_F32, DSBCG_F64};
use crate::error::{Result, ensure, error};
use crate::precision::Precision;
use crate::status::dsbcg_status;

/// Which bytes of a field are live. The others are never read or written.
pub struct dsbcg_layout(pub(crate) Layout);

pub(super) fn precision_named(precision: i32) -> Result<Precision> {
    match precision {
        DSBCG_F64 => Ok(Precision::Double),
        DSBCG_F32 => Ok(Precision::Single),
        other => Err(error!(InvalidArgument, "precision is {other}, not DSBCG_F64 or DSBCG_F32")),
    }
}

fn packed(precision: i32, sites: usize, complex_per_site: usize) -> Result<Layout> {
    Layout::new(precision_named(precision)?, sites, complex_per_site)
}

/// # Safety
/// `table` is NULL or has `count` entries.
unsafe fn set_table<T: Copy>(
    layout: &mut Layout,
    table: *const T,
    count: usize,
    widen: fn(T) -> i128,
) -> Result<()> {
    // SAFETY: the caller's promise.
    let table = unsafe { array(table, count, usize::MAX / 16, "the site table") }?;
    layout.set_site_table(count, |index| widen(table[index]))
}

/// # Safety
/// `layout` is NULL or a handle.
unsafe fn change(
    layout: *mut dsbcg_layout,
    edit: impl FnOnce(&mut Layout) -> Result<()>,
) -> dsbcg_status {
    call(|| {
        // SAFETY: the caller's promise.
        let layout = &mut unsafe { required_mut(layout, "layout") }?.0;
        ensure!(!layout.is_opaque(), InvalidLayout, "an opaque layout has no sites to arrange");
        edit(layout)
    })
}

/// precision: DSBCG_F64 or DSBCG_F32. Until a setter says otherwise: all sites, packed, (re, im)
/// pairs. `sites` counts the sites of this rank, and may be 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_new(
    precision: i32,
    sites: usize,
    complex_per_site: usize,
    out: *mut *mut dsbcg_layout,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { create(out, || packed(precision, sites, complex_per_site).map(dsbcg_layout)) }
}

/// A subset of a full field, as in Chroma: the `count` sites of `site_table`, or, if that is NULL,
/// `count` sites from `first_site` on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_new_chroma(
    precision: i32,
    sites: usize,
    complex_per_site: usize,
    first_site: usize,
    count: usize,
    site_table: *const i32,
    out: *mut *mut dsbcg_layout,
) -> dsbcg_status {
    let make = || {
        let mut layout = packed(precision, sites, complex_per_site)?;
        if site_table.is_null() {
            layout.set_site_range(first_site, count)?;
        } else {
            // SAFETY: the header's contract.
            unsafe { set_table(&mut layout, site_table, count, i128::from) }?;
        }
        Ok(dsbcg_layout(layout))
    };
    // SAFETY: the header's contract.
    unsafe { create(out, make) }
}

/// A field as in Grid: outer sites of `complex_per_site` SIMD vectors, each of `lanes` (re, im)
/// pairs. For the setters, a site is an outer site with all its lanes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_new_grid(
    precision: i32,
    outer_sites: usize,
    complex_per_site: usize,
    lanes: usize,
    out: *mut *mut dsbcg_layout,
) -> dsbcg_status {
    let make = || {
        ensure!(lanes > 0, InvalidLayout, "lanes is 0");
        packed(precision, outer_sites, complex_per_site.saturating_mul(lanes)).map(dsbcg_layout)
    };
    // SAFETY: the header's contract.
    unsafe { create(out, make) }
}

/// Fields that the library cannot address, as on a GPU. The entries of b, x and y are then the host's
/// handles, which are not NULL, and reach the callbacks as `handle`. The solver needs a field
/// allocator and field operations. The library never follows `data`, which may be NULL.
/// `complex_elements` counts those of this rank.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_new_opaque(
    precision: i32,
    complex_elements: usize,
    out: *mut *mut dsbcg_layout,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { create(out, || Ok(dsbcg_layout(packed(precision, complex_elements, 1)?.opaque()))) }
}

/// NULL is allowed, here and in the other frees.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_free(layout: *mut dsbcg_layout) {
    // SAFETY: the header's contract.
    unsafe { destroy(layout) }
}

/// Only `count` sites from `first_site` on are live. Replaces an earlier range or table.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_set_site_range(
    layout: *mut dsbcg_layout,
    first_site: usize,
    count: usize,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { change(layout, |layout| layout.set_site_range(first_site, count)) }
}

/// Only the listed sites, in any order, are live. Copies the table. Replaces an earlier range or table.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_set_site_table(
    layout: *mut dsbcg_layout,
    site_table: *const usize,
    count: usize,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { change(layout, |layout| set_table(layout, site_table, count, |site| site as i128)) }
}

/// Sites lie `bytes` apart, as a member of an array of site structs does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_set_site_stride(
    layout: *mut dsbcg_layout,
    bytes: usize,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { change(layout, |layout| layout.set_site_stride(bytes)) }
}

/// Within a site, `run` real parts are followed by their `run` imaginary parts, and so on. `run`
/// divides complex_per_site; 1 is (re, im) pairs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dsbcg_layout_set_split_run(
    layout: *mut dsbcg_layout,
    run: usize,
) -> dsbcg_status {
    // SAFETY: the header's contract.
    unsafe { change(layout, |layout| layout.set_split_run(run)) }
}
