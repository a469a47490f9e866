//! How wide the blocks are and how many work fields they get. A model decides, never a clock, so
//! that runs repeat and ranks agree.

use super::Options;

/// Lanczos blocks in memory by default, the one being built included.
const WINDOW_BLOCKS: usize = 12;
/// Under a memory limit, a narrower block is better than a window shorter than this.
const SHORT_WINDOW_BLOCKS: usize = 6;
const MAX_MODEL_WIDTH: usize = 32;
/// A longer window, which converged shifts would make room for, no longer pays.
const MAX_WINDOW_BLOCKS: usize = 16;

/// The blocks after which the window is flushed at the latest. With few shifts a flush costs less
/// than the first touch of another block's memory, so the window grows only as the run goes on.
pub fn window_limit(shifts: usize, steps: u64) -> usize {
    (2 + shifts as u64 + steps / 8).min(MAX_WINDOW_BLOCKS as u64) as usize
}

/// The size of a call.
#[derive(Clone, Copy)]
pub struct Task {
    pub n_rhs: usize,
    pub n_shifts: usize,
    /// Only sums over the shifts are wanted.
    pub summed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Plan {
    pub width: usize,
    pub fields: usize,
}

impl Task {
    /// Time per application, in axpys, that the library and a multi-shift CG spend on top of it.
    /// Fitted to `make bench`; about half of the shifts are live on average.
    fn own_costs(&self, width: f64) -> (f64, f64) {
        let live = 0.5 * (self.n_shifts as f64 + 1.0);
        let products = if self.summed { 0.5 * live + 0.5 } else { live };
        (2.0 + 0.12 * live + width * (0.33 + 0.165 * products), 4.0 + 1.25 * live)
    }

    fn model_width(&self, operator_cost: f64) -> usize {
        let split_width = |limit: usize| self.n_rhs as f64 / self.n_rhs.div_ceil(limit) as f64;
        // Applications per right-hand side, relative to width one, on an ill-conditioned problem.
        let applications = |width: f64| 0.17 + 0.83 * width.powf(-0.76);
        let time = |limit| {
            let width = split_width(limit);
            applications(width) * (operator_cost + self.own_costs(width).0)
        };
        // Where a block saves nothing, it must still cost about what multi-shift CG does.
        let never_loses = |limit: &usize| {
            let (own, multi_shift) = self.own_costs(split_width(*limit));
            own <= multi_shift + 0.1 * operator_cost
        };
        // The inner products take columns in pairs, so an odd limit gains nothing.
        let limits = (2..=self.n_rhs.next_multiple_of(2).min(MAX_MODEL_WIDTH)).step_by(2);
        let widths = limits.filter(never_loses);
        widths.fold(1, |best, width| if time(width) < time(best) { width } else { best })
    }

    /// The plans from best to smallest. The first is the one without a memory limit.
    pub fn plans(&self, options: &Options) -> Vec<Plan> {
        if self.n_rhs == 0 || (self.n_shifts == 0 && !self.summed) {
            return vec![Plan { width: 1, fields: 0 }];
        }
        let limit = options.block_width.unwrap_or_else(|| self.model_width(options.operator_cost));
        let widest = self.n_rhs.div_ceil(self.n_rhs.div_ceil(limit));
        // The Lanczos process needs three blocks, and a correction two more besides.
        let fewest = if self.summed { self.n_shifts + 3 } else { (self.n_shifts + 3).max(5) };
        let mut plans = Vec::new();
        for width in (1..=widest).rev() {
            let keeps_width = width == 1 || options.block_width.is_some();
            let blocks = if keeps_width { fewest } else { self.n_shifts + SHORT_WINDOW_BLOCKS };
            let windows = (blocks..=self.n_shifts + WINDOW_BLOCKS).rev();
            plans.extend(windows.map(|blocks| Plan { width, fields: width * blocks }));
        }
        plans
    }
}
