//! How many work fields a call takes, and what it gives up under a memory limit.

use super::options::{Options, Task};
use crate::algorithm::state::MAX_WINDOW_BLOCKS;

/// Lanczos blocks in memory by default, the one being built included.
const WINDOW_BLOCKS: usize = 12;
/// Under a memory limit, a narrower block is better than a window shorter than this.
const SHORT_WINDOW_BLOCKS: usize = 6;
/// The Lanczos process needs three blocks.
pub(super) const LANCZOS_BLOCKS: usize = 3;
/// A correction needs those, its directions and its solutions.
const CORRECTION_BLOCKS: usize = LANCZOS_BLOCKS + 2;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Plan {
    pub width: usize,
    pub fields: usize,
    /// What the small matrices and the results of the systems take at most, beyond `UNCOUNTED_BYTES`.
    pub matrix_bytes: usize,
    /// Of the single-precision layout. A lone one serves only to widen low modes.
    pub single_fields: usize,
    /// Further work fields, which stand in for all outputs until the end of a call in place.
    pub staged_outputs: usize,
}

/// Small matrices of up to this size are not counted, as a thread's stack is not.
const UNCOUNTED_BYTES: usize = 1 << 20;

impl Plan {
    /// For a call with nothing to solve.
    pub(crate) const EMPTY: Self =
        Self { width: 1, fields: 0, matrix_bytes: 0, single_fields: 0, staged_outputs: 0 };

    pub fn is_mixed(&self) -> bool {
        self.single_fields > 1
    }
}

/// For so many `blocks` of work fields. Each shift keeps two matrices for every step of the window and a few
/// of its own. When the window is emptied they become the coefficients of its update, which the kernels copy.
fn matrix_bytes(task: Task, width: usize, blocks: usize) -> usize {
    // The fields of a retired shift join the window, which lengthens it for all others.
    let window = (blocks - task.n_shifts + task.n_shifts / 2).min(MAX_WINDOW_BLOCKS);
    let matrices = (task.n_shifts + 2) * (12 + 6 * (window + 1));
    let bytes = matrices * (16 * width * width + 64) + 128 * task.n_shifts * task.n_rhs;
    bytes.saturating_sub(UNCOUNTED_BYTES)
}

/// The plans from best to smallest. The first is the one without a memory limit.
pub fn plans(task: Task, widest: usize, options: &Options, is_mixed: bool) -> Vec<Plan> {
    let keeps_width = options.block_width.is_some();
    let has_candidates = options.has_guesses && !task.summed && task.n_shifts > 1;
    let widens_modes =
        is_mixed && !task.summed && options.modes.as_ref().is_some_and(|modes| modes.in_single);
    let longest = WINDOW_BLOCKS + if has_candidates { task.n_shifts } else { 0 };
    let fewest = task.n_shifts + LANCZOS_BLOCKS;
    let fewest = if task.summed { fewest } else { fewest.max(CORRECTION_BLOCKS) };
    let mut plans = Vec::new();
    for width in (1..=widest).rev() {
        let plan = |blocks: usize, single_fields: usize| {
            let (fields, matrix_bytes) = (width * blocks, matrix_bytes(task, width, blocks));
            Plan { width, fields, matrix_bytes, single_fields, staged_outputs: 0 }
        };
        if is_mixed {
            // Single precision has a second set of solutions, or of sums, beside the caller's.
            let sums = if task.summed { 1 } else { task.n_shifts };
            for window in (SHORT_WINDOW_BLOCKS..=longest).rev() {
                let single_blocks = task.n_shifts + window.min(WINDOW_BLOCKS) + sums;
                plans.push(plan(task.n_shifts + window, width * single_blocks));
            }
        }
        let least =
            if keeps_width || width == 1 { fewest } else { task.n_shifts + SHORT_WINDOW_BLOCKS };
        for blocks in (least..=task.n_shifts + longest).rev() {
            plans.push(plan(blocks, widens_modes.into()));
        }
    }
    plans
}
