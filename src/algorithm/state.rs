//! The state of one run, and which work field holds what.

use super::lanczos::Lanczos;
use super::qr::Block;
use super::shift::Shift;
use super::two_term::TwoTerm;
use super::window::{Solutions, deferred_updates};
use crate::backend::interface::Field;
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::small::{Matrix, largest};
use crate::thresholds::lanczos::OVERFLOW_MARGIN;

/// A longer window, which converged shifts would make room for, no longer pays.
pub(crate) const MAX_WINDOW_BLOCKS: usize = 16;
/// With few shifts an update costs less than the first touch of another block's memory, so the
/// window starts short, and grows by a block in this many steps.
const STEPS_PER_WINDOW_BLOCK: usize = 8;

/// One block of right-hand sides.
#[derive(Clone)]
pub struct Problem {
    /// Each with the factor that gives it norm one.
    pub sources: Vec<(f64, Field)>,
    pub shifts: Vec<f64>,
    /// The work fields at the run's disposal: three for each source, and one more for each shift.
    /// A source among them has its own index.
    pub fields: Vec<Field>,
    pub solutions: Solutions,
}

pub struct State {
    pub lanczos: Lanczos,
    /// Once the process has changed to that form.
    pub two_term: Option<TwoTerm>,
    pub shifts: Vec<Shift>,
    pub solutions: Solutions,
    pub fields: Vec<Field>,
    /// The Lanczos blocks that P and X have not seen yet.
    window: Vec<Block>,
}

impl State {
    pub fn new(lanczos: Lanczos, mut shifts: Vec<Shift>, problem: Problem) -> Self {
        let Problem { sources, fields, solutions, .. } = problem;
        let rooms = fields[sources.len()..].chunks(lanczos.current.width().max(1));
        shifts.iter_mut().zip(rooms).for_each(|(shift, room)| shift.directions = room.to_vec());
        Self { lanczos, two_term: None, shifts, solutions, fields, window: Vec::new() }
    }

    /// The rooms for P, of each shift and of the two-term form.
    fn directions(&self) -> impl Iterator<Item = &Vec<Field>> {
        let of_shifts = self.shifts.iter().map(|shift| &shift.directions);
        of_shifts.chain(self.two_term.iter().map(|two_term| &two_term.directions))
    }

    /// Of those that are still updated. There is one as long as the run goes on.
    pub fn lowest_shift(&self) -> &Shift {
        let live = self.shifts.iter().filter(|shift| shift.is_live());
        live.min_by(|a, b| a.sigma.total_cmp(&b.sigma)).expect("a live shift")
    }

    /// A bound for `‖x − x_k‖ / ‖x_k‖` of all live systems, up to one, if no eigenvalue is below `lowest`.
    pub fn unsolved_part(&self, lowest: f64) -> f64 {
        let parts = self.shifts.iter().flat_map(|shift| {
            let floor = (lowest + shift.sigma).max(0.0);
            let live = shift.systems.iter().filter(|system| system.live);
            live.map(move |system| (system.residual / (floor * system.solution_norm)).min(1.0))
        });
        largest(parts)
    }

    /// The norm to which the rounding of α is relative. The two-term form adds a shift and takes it off again.
    pub fn rounded_norm(&self) -> f64 {
        self.lanczos.norm + self.two_term.as_ref().map_or(0.0, |two_term| two_term.sigma.abs())
    }

    /// The residuals of the lowest shift, in terms of the stored fields of the current block.
    pub fn residual_coefficients(&self) -> Matrix {
        &self.lanczos.current.normalizer * &self.lowest_shift().c
    }

    /// Changes to the two-term form for the rest of the run, or forms its P anew. The window is empty.
    pub fn use_two_term_form(&mut self, space: &mut Space) {
        self.two_term = None;
        let room = self.spare()[..self.lanczos.current.width()].to_vec();
        let seed = self.lowest_shift();
        let mut two_term = TwoTerm::new(space, &self.lanczos, seed, room);
        // In mixed precision, polishing the drift costs less than a pass in each step would.
        let is_last_precision = self.lanczos.precision() == space.precision;
        two_term.direct =
            self.shifts.iter().position(|shift| is_last_precision && std::ptr::eq(shift, seed));
        self.two_term = Some(two_term);
    }

    /// The fields that hold nothing now.
    pub fn spare(&self) -> Vec<Field> {
        let blocks = self.window.iter().chain([&self.lanczos.previous, &self.lanczos.current]);
        let directions = self.directions().flatten();
        let last = self.fields.iter().map(|field| field.work_index()).max().unwrap_or(0);
        let mut is_used = vec![false; last + 1];
        for field in blocks.flat_map(|block| &block.fields).chain(directions) {
            is_used[field.work_index()] = true;
        }
        let mut spare = self.fields.clone();
        spare.retain(|field| !is_used[field.work_index()]);
        spare
    }

    fn spare_count(&self) -> usize {
        // The last block of the window is the previous one.
        let earlier = self.window.iter().rev().skip(1);
        let blocks = earlier.chain([&self.lanczos.previous, &self.lanczos.current]);
        let directions: usize = self.directions().map(Vec::len).sum();
        self.fields.len() - directions - blocks.map(Block::width).sum::<usize>()
    }

    /// Whether a step can keep W beside Z, with every shift still live.
    pub fn has_room_to_keep_image(&self) -> bool {
        self.fields.len() >= (self.shifts.len() + 4) * self.lanczos.current.width()
    }

    fn fields_per_step(&self) -> usize {
        self.lanczos.current.width() * (1 + usize::from(self.lanczos.symmetry.tests_pairs()))
    }

    pub fn window_is_full(&self) -> bool {
        let growing = 2 + self.shifts.len() + self.lanczos.steps as usize / STEPS_PER_WINDOW_BLOCK;
        self.window.len() >= growing.min(MAX_WINDOW_BLOCKS)
            || self.spare_count() < self.fields_per_step()
    }

    /// Fields for W and for Z, which are the same unless the symmetry test needs both. V_k joins
    /// the window.
    pub fn fields_for_step(&mut self) -> (Vec<Field>, Vec<Field>) {
        let (spare, width) = (self.spare(), self.lanczos.current.width());
        self.window.push(self.lanczos.current.clone());
        (spare[..width].to_vec(), spare[self.fields_per_step() - width..][..width].to_vec())
    }

    /// Brings every P and X up to date, and frees the fields of the window and of retired shifts.
    pub fn update_solutions(&mut self, space: &mut Space) -> Result<()> {
        self.empty_window(space, true)
    }

    /// Brings every X up to date, at the end of the run.
    pub fn finish_solutions(&mut self, space: &mut Space) -> Result<()> {
        self.empty_window(space, false)
    }

    /// Converts the blocks and the directions into `fields`, with an empty window. Returns the old ones.
    pub fn move_to(&mut self, space: &mut Space, fields: Vec<Field>) -> Vec<Field> {
        let (mut free, mut from, mut to) = (fields.iter().copied(), Vec::new(), Vec::new());
        let mut rename = |held: &mut Vec<Field>, filled: usize| {
            from.extend_from_slice(&held[..filled]);
            *held = free.by_ref().take(held.len()).collect();
            to.extend_from_slice(&held[..filled]);
        };
        for block in [&mut self.lanczos.previous, &mut self.lanczos.current] {
            let width = block.width();
            rename(&mut block.fields, width);
        }
        self.shifts
            .iter_mut()
            .for_each(|shift| rename(&mut shift.directions, shift.stored_directions));
        space.convert(&from, &to);
        self.lanczos.note_conversion(space.precision_of(to[0]));
        std::mem::replace(&mut self.fields, fields)
    }

    fn empty_window(&mut self, space: &mut Space, goes_on: bool) -> Result<()> {
        let updates = deferred_updates(&mut self.shifts, &self.window, &self.solutions, goes_on);
        self.window.clear();
        let limit = self.lanczos.precision().largest() / OVERFLOW_MARGIN;
        let mut values = updates.iter().flat_map(|update| &update.coefficients);
        ensure!(
            values.all(|value| value.l1_norm() < limit),
            NotFinite,
            "the solution overflows the precision of the fields; scale the right-hand side down"
        );
        space.update(&updates);
        Ok(())
    }
}
