//! One pass over the modes, a few at a time.

use super::ModeValues;
use crate::backend::interface::{Field, Update, Write};
use crate::backend::space::{COLUMNS_PER_PASS, Space};
use crate::error::Result;
use std::ops::Range;

/// Shows `body` the indices and the fields of each group, in the caller's precision. Modes in single
/// precision are widened into the `staging` fields, so that their sums do not round like them.
pub fn for_each_group(
    space: &mut Space,
    modes: &ModeValues,
    staging: &[Field],
    mut body: impl FnMut(&mut Space, Range<usize>, &[Field]) -> Result<()>,
) -> Result<()> {
    let size = if modes.in_single { staging.len().min(COLUMNS_PER_PASS) } else { COLUMNS_PER_PASS };
    for first in (0..modes.values.len()).step_by(size) {
        let group = first..modes.values.len().min(first + size);
        let mut fields: Vec<Field> = group.clone().map(Field::Mode).collect();
        if modes.in_single {
            fields = staging[..group.len()].to_vec();
            for (index, &field) in group.clone().zip(&fields) {
                // The host converts only work fields.
                let copy = Field::Single(0);
                space.update(&[Update::sum(Write::Set(copy), &[(1.0, Field::SingleMode(index))])]);
                space.convert(&[copy], &[field]);
            }
        }
        body(space, group, &fields)?;
    }
    Ok(())
}
