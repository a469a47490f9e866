//! The deferred update: a window of Lanczos blocks enters every shift's P and X in one pass.
//! The Lanczos process never needs those, so until then only the small matrices advance.

use super::qr::Block;
use super::shift::Shift;
use crate::backend::interface::{Field, Update, Write};
use crate::small::Matrix;

/// Where the solutions go: `fields[j][i] += scales[j][i] x_ij`, or with weights
/// `fields[f][i] += Σ_j weights[f][j] scales[j][i] x_ij`, so that no solution is stored.
#[derive(Clone)]
pub struct Solutions {
    pub fields: Vec<Vec<Field>>,
    pub scales: Vec<Vec<f64>>,
    pub weights: Option<Vec<Vec<f64>>>,
}

impl Solutions {
    pub fn columns(&self) -> usize {
        self.fields[0].len()
    }
}

/// A shift's deferred steps as one matrix. Its rows belong to the window's fields, then to the
/// stored P. Its columns give the new P, if the shift goes on, then the increments of X.
struct Composed {
    inputs: Vec<Field>,
    coefficients: Matrix,
    window_rows: usize,
    new_directions: usize,
}

/// Runs the recurrence backwards: with `G_w = [I | Y_w]` and `G_{k-1} = [0 | Y_{k-1}] − L_k G_k`,
/// G_k is the coefficient of V_k, and G_0 that of the stored P.
fn compose(shift: &mut Shift, window: &[Block], scales: &[f64], goes_on: bool) -> Composed {
    let deferred = std::mem::take(&mut shift.deferred);
    let blocks = &window[..deferred.len()];
    let width = blocks.last().map_or(0, Block::width);
    let new_directions = if goes_on { width } else { 0 };
    let mut carried = Matrix::zeros(width, new_directions + scales.len());
    carried.columns_mut(0, new_directions).fill_with_identity();
    let mut inputs: Vec<Field> = blocks.iter().flat_map(|block| &block.fields).copied().collect();
    let window_rows = inputs.len();
    inputs.extend(&shift.directions[..shift.stored_directions]);
    let mut coefficients = Matrix::zeros(inputs.len(), carried.ncols());
    let (mut row, mut earlier) = (window_rows, carried.clone());
    for (step, block) in deferred.iter().zip(blocks).rev() {
        let mut increments = carried.columns_mut(new_directions, scales.len());
        increments += &step.y;
        row -= block.width();
        block.normalizer.mul_to(&carried, &mut coefficients.rows_mut(row, block.width()));
        if earlier.nrows() != step.l.nrows() {
            earlier = Matrix::zeros(step.l.nrows(), carried.ncols());
        }
        earlier.gemm((-1.0).into(), &step.l, &carried, 0.0.into());
        std::mem::swap(&mut carried, &mut earlier);
    }
    coefficients.rows_mut(window_rows, shift.stored_directions).copy_from(&carried);
    if goes_on {
        shift.direction_rounding.note_store(&carried);
    }
    for (column, &scale) in (new_directions..).zip(scales) {
        coefficients.column_mut(column).scale_mut(scale);
    }
    shift.directions.truncate(new_directions);
    shift.stored_directions = new_directions;
    Composed { inputs, coefficients, window_rows, new_directions }
}

/// Leaves out the columns of systems that had converged before this window.
pub fn without_idle_columns(
    inputs: Vec<Field>,
    coefficients: &Matrix,
    outputs: &[Write],
) -> Option<Update> {
    let busy = |&column: &usize| {
        matches!(outputs[column], Write::Set(_))
            || coefficients.column(column).iter().any(|&value| value != 0.0.into())
    };
    let columns: Vec<usize> = (0..outputs.len()).filter(busy).collect();
    (!columns.is_empty()).then(|| Update {
        inputs,
        coefficients: coefficients.select_columns(&columns),
        outputs: columns.iter().map(|&column| outputs[column]).collect(),
    })
}

/// All shifts' increments, weighted, as one update that reads the window once.
fn merge(
    shifts: &[(usize, Composed)],
    window: &[Block],
    outputs: &[Vec<Field>],
    weights: &[Vec<f64>],
) -> Option<Update> {
    let mut inputs: Vec<Field> = window.iter().flat_map(|block| &block.fields).copied().collect();
    let mut next_row = inputs.len();
    inputs.extend(shifts.iter().flat_map(|(_, shift)| &shift.inputs[shift.window_rows..]));
    let targets: Vec<Write> = outputs.iter().flatten().copied().map(Write::Add).collect();
    let mut merged = Matrix::zeros(inputs.len(), targets.len());
    for (index, shift) in shifts {
        let width = shift.coefficients.ncols() - shift.new_directions;
        let increments = shift.coefficients.columns(shift.new_directions, width);
        let stored = shift.inputs.len() - shift.window_rows;
        for (function, weights) in weights.iter().enumerate() {
            for (to, from, rows) in
                [(0, 0, shift.window_rows), (next_row, shift.window_rows, stored)]
            {
                let mut part = merged.view_mut((to, function * width), (rows, width));
                part += increments.rows(from, rows).scale(weights[*index]);
            }
        }
        next_row += stored;
    }
    without_idle_columns(inputs, &merged, &targets)
}

/// The updates that bring all fields up to date. Unless the run `goes_on`, no P is needed.
pub fn deferred_updates(
    shifts: &mut [Shift],
    window: &[Block],
    solutions: &Solutions,
    goes_on: bool,
) -> Vec<Update> {
    let Solutions { fields: outputs, scales, weights } = solutions;
    let mut composed = Vec::new();
    for (index, shift) in shifts.iter_mut().enumerate() {
        let goes_on = goes_on && (shift.is_live() || shift.has_bad_pivot);
        if !shift.deferred.is_empty() {
            composed.push((index, compose(shift, window, &scales[index], goes_on)));
        } else if !goes_on {
            shift.directions.clear();
        }
    }
    let mut updates = Vec::new();
    if let Some(weights) = weights {
        // First, because it reads the P that the others overwrite.
        updates.extend(merge(&composed, window, outputs, weights));
    }
    for (index, shift) in composed {
        let mut targets: Vec<Write> =
            shifts[index].directions.iter().copied().map(Write::Set).collect();
        if weights.is_none() {
            targets.extend(outputs[index].iter().copied().map(Write::Add));
        }
        updates.extend(without_idle_columns(shift.inputs, &shift.coefficients, &targets));
    }
    updates
}
