//! Moves a run to single precision. The Lanczos process goes on without a restart.

use super::mismatch::{Mismatch, compare_operators};
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::state::State;
use crate::algorithm::window::Solutions;
use crate::backend::interface::{Field, Update, Write};
use crate::backend::space::Space;
use crate::error::Result;
use crate::small::largest;

/// The double-precision side of a run that goes on in single.
pub struct Handover {
    /// The steps, and the rows of the call's Lanczos matrix, that there were before it.
    pub steps: u64,
    pub sound_ritz_rows: usize,
    solutions: Solutions,
    work: Vec<Field>,
    /// For each row of the solutions that is still updated, what its weights were divided by.
    rows: Vec<(usize, f64)>,
}

impl Handover {
    /// Whether so many single-precision fields hold the run, with room for the symmetry test.
    pub fn fits(fields: usize, solutions: &Solutions, shifts: usize) -> bool {
        fields >= (solutions.fields.len() + shifts + 4) * solutions.scales.len()
    }

    /// Moves the run to single-precision fields, where it sums only what x still lacks.
    pub fn begin(
        space: &mut Space,
        state: &mut State,
        fields: usize,
        mismatch: Mismatch,
        sound_ritz_rows: usize,
    ) -> Result<Self> {
        state.update_solutions(space)?;
        let (mut free, mut sums) = ((0..fields).map(Field::Single), state.solutions.clone());
        // The sums are scaled to about one, whatever b, A and the weights are.
        let norm = state.lanczos.norm.max(mismatch.operator_norm);
        for (column, scale) in sums.scales.iter_mut().enumerate() {
            let live = state
                .shifts
                .iter()
                .map(|shift| &shift.systems[column])
                .filter(|system| system.live);
            let residual = largest(live.map(|system| system.residual));
            *scale = if residual > 0.0 { norm / residual } else { 1.0 };
        }
        let mut rows = Vec::new();
        for (row, fields) in sums.fields.iter_mut().enumerate() {
            let size = match &mut sums.weights {
                None if !state.shifts[row].is_live() => continue,
                None => 1.0,
                Some(weights) => {
                    let size = largest(weights[row].iter().map(|weight| weight.abs()))
                        .max(f64::MIN_POSITIVE);
                    weights[row].iter_mut().for_each(|weight| *weight /= size);
                    size
                }
            };
            *fields = free.by_ref().take(fields.len()).collect();
            space.zero(fields);
            rows.push((row, size));
        }
        // The two-term form makes its P anew.
        state.two_term = None;
        let work = state.move_to(space, free.collect());
        state.lanczos.least_application_error = mismatch.application_error(norm);
        let solutions = std::mem::replace(&mut state.solutions, sums);
        Ok(Self { steps: state.lanczos.steps, sound_ritz_rows, solutions, work, rows })
    }

    /// One of the solutions in double precision, with the factor that it has there.
    pub fn solution(&self, row: usize, column: usize) -> (f64, Field) {
        (self.solutions.scales[column], self.solutions.fields[row][column])
    }

    /// The fields in double precision that the run has left.
    pub fn work(&self) -> &[Field] {
        &self.work
    }

    /// Adds the sums to the solutions, and shows each row of them to `inspect`, in double precision.
    fn add_sums(
        &self,
        space: &mut Space,
        sums: &Solutions,
        mut inspect: impl FnMut(&mut Space, &[Field]),
    ) {
        let widened = &self.work[..sums.scales.len()];
        for &(row, size) in &self.rows {
            space.convert(&sums.fields[row], widened);
            let add = |column: usize| {
                let scale = self.solutions.scales[column] * (size / sums.scales[column]);
                Update::sum(
                    Write::Add(self.solutions.fields[row][column]),
                    &[(scale, widened[column])],
                )
            };
            space.update(&(0..widened.len()).map(add).collect::<Vec<_>>());
            inspect(space, widened);
        }
    }

    /// Moves the one row of `sums` into the solutions. Returns it in double precision, and as many free fields.
    pub fn flush(&self, space: &mut Space, sums: &Solutions) -> (&[Field], &[Field]) {
        self.add_sums(space, sums, |_, _| ());
        space.zero(&sums.fields[0]);
        let width = sums.scales.len();
        self.work[..2 * width].split_at(width)
    }

    /// Ends the run. With `audits` it compares the operators on what each column has added, where a
    /// difference between them matters most.
    pub fn end(&self, space: &mut Space, state: &mut State, audits: bool) -> Result<()> {
        state.finish_solutions(space)?;
        if !audits {
            self.add_sums(space, &state.solutions, |_, _| ());
            return Ok(());
        }
        let width = self.solutions.scales.len();
        let (totals, work) = self.work[width..].split_at(width);
        space.zero(totals);
        self.add_sums(space, &state.solutions, |space, row| {
            let add = |(&total, &sum)| Update::sum(Write::Add(total), &[(1.0, sum)]);
            space.update(&totals.iter().zip(row).map(add).collect::<Vec<_>>());
        });
        let lanczos = &mut state.lanczos;
        for &total in totals {
            if let Some(found) = compare_operators(space, (1.0, total), work, lanczos.norm)? {
                let share = found.systematic(found.operator_norm) / lanczos.application_error();
                lanczos.systematic_share = lanczos.systematic_share.max(share);
            }
        }
        Ok(())
    }

    /// After a failure in single precision: names the operator, if it is the cause.
    pub fn examine(&self, space: &mut Space, lanczos: &Lanczos) -> Result<()> {
        space.convert(&lanczos.previous.fields[..1], &self.work[..1]);
        compare_operators(space, (1.0, self.work[0]), &self.work, lanczos.trusted_norm).map(drop)
    }
}
