//! The checks on a solve's arguments, all made before any output is written.

use crate::backend::fields::layout::Layout;
use crate::error::{Result, ensure, error, try_vec};
use crate::precision::Precision;
use crate::rational::target::check_interval;
use std::ffi::c_void;

pub fn check_tolerance(tolerance: f64, name: impl Fn() -> String) -> Result<()> {
    ensure!(tolerance.is_finite(), NotFinite, "{} is {tolerance}", name());
    ensure!(tolerance >= 0.0, InvalidArgument, "{} is negative: {tolerance:e}", name());
    Ok(())
}

pub fn check_shifts(shifts: &[f64], tolerances: &[f64]) -> Result<()> {
    for (j, (shift, &tolerance)) in shifts.iter().zip(tolerances).enumerate() {
        ensure!(shift.is_finite(), NotFinite, "shifts[{j}] (shift {j}) is {shift}");
        check_tolerance(tolerance, || format!("tolerances[{j}] (shift {j})"))?;
    }
    ensure!(
        tolerances.is_empty() || tolerances.iter().any(|&tolerance| tolerance > 0.0),
        NoTolerance,
        "all tolerances are 0, so no shift would end the solve"
    );
    Ok(())
}

/// Inputs may overlap each other, since they are only read. Each list comes with its C name.
/// With `allows_in_place`, an output may be the very field of its own source.
pub fn check_fields(
    layout: &Layout,
    (input, sources): (&str, &[*const c_void]),
    (output, outputs): (&str, &[*mut c_void]),
    allows_in_place: bool,
) -> Result<()> {
    let name = |index: usize| match index.checked_sub(sources.len()) {
        None => format!("{input}[{index}]"),
        Some(index) => format!("{output}[{index}]"),
    };
    let mut fields = try_vec(sources.len() + outputs.len(), "the overlap check")?;
    let pointers =
        sources.iter().copied().chain(outputs.iter().map(|pointer| pointer.cast_const()));
    for (index, pointer) in pointers.enumerate() {
        layout.check_address(pointer, || name(index))?;
        fields.push((pointer.addr(), index));
    }
    fields.sort_unstable();
    let reach = if layout.is_opaque() { layout.field_bytes().min(1) } else { layout.field_bytes() };
    for (position, &(start, index)) in fields.iter().enumerate() {
        let near = fields[position + 1..].iter().take_while(|next| next.0 - start < reach);
        // At one address, a source comes before any output.
        let is_in_place = |&&(address, other): &&(usize, usize)| {
            allows_in_place && address == start && other % sources.len() == index
        };
        let mut written =
            near.filter(|next| index.max(next.1) >= sources.len() && !is_in_place(next));
        if let Some(&(_, other)) = written.find(|next| layout.overlaps_at(next.0 - start)) {
            return Err(error!(
                Overlap,
                "{} overlaps {}",
                name(index.max(other)),
                name(index.min(other))
            ));
        }
    }
    Ok(())
}

/// Modes of the `single` layout beside the outputs of the other. Handles of two layouts may coincide.
pub fn check_single_modes(
    single: &Layout,
    modes: &[*const c_void],
    layout: &Layout,
    outputs: &[*mut c_void],
) -> Result<()> {
    check_fields(single, ("modes", modes), ("", &[]), false)?;
    if single.is_opaque() || layout.is_opaque() {
        return Ok(());
    }
    let mut starts = try_vec(outputs.len(), "the overlap check")?;
    starts.extend(outputs.iter().map(|pointer| pointer.addr()).zip(0..));
    starts.sort_unstable();
    // Fields with gaps may interleave, so only their first live bytes are compared.
    let (own, other) = (single.leading_bytes(), layout.leading_bytes());
    for (mode, start) in modes.iter().map(|pointer| pointer.addr()).enumerate() {
        let next = starts
            .partition_point(|output: &(usize, usize)| output.0 + other.end <= start + own.start);
        if let Some((_, output)) =
            starts.get(next).filter(|output| output.0 + other.start < start + own.end)
        {
            return Err(error!(Overlap, "x[{output}] overlaps modes[{mode}]"));
        }
    }
    Ok(())
}

/// lo = hi = 0 stands for none.
pub fn optional_interval(lo: f64, hi: f64) -> Result<Option<(f64, f64)>> {
    if lo == 0.0 && hi == 0.0 { Ok(None) } else { check_interval(lo, hi).map(|()| Some((lo, hi))) }
}

/// For a solver and the single-precision one that it is to own.
pub fn check_precisions(double: &Layout, single: &Layout, host_converts: bool) -> Result<()> {
    ensure!(
        double.precision() == Precision::Double,
        InvalidArgument,
        "the layout of solver is not DSBCG_F64"
    );
    ensure!(
        single.precision() == Precision::Single,
        InvalidArgument,
        "the layout of single is not DSBCG_F32"
    );
    let is_opaque = double.is_opaque() || single.is_opaque();
    ensure!(
        host_converts || !is_opaque,
        NullPointer,
        "convert is NULL, but an opaque layout needs it"
    );
    let [wide, narrow] = [double, single].map(|layout| layout.geometry().elements());
    ensure!(
        host_converts || wide == narrow,
        InvalidLayout,
        "convert is NULL, but the layouts have {wide} and {narrow} live elements"
    );
    Ok(())
}
