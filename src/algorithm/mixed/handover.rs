//! Moves a run to single precision. The Lanczos process goes on without a restart.

use super::mismatch::{Mismatch, compare_operators};
use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::shift::{Shift, System};
use crate::algorithm::state::State;
use crate::algorithm::window::Solutions;
use crate::backend::interface::{Field, Update, Write};
use crate::backend::space::Space;
use crate::error::Result;
use crate::small::largest;
use crate::thresholds::mixed::SUM_HEADROOM;

/// The double-precision side of a run that goes on in single.
pub struct Handover {
    /// The steps, and the rows of the call's Lanczos matrix, that there were before it.
    pub steps: u64,
    pub sound_ritz_rows: usize,
    solutions: Solutions,
    /// The fields in double precision that the run has left.
    pub work: Vec<Field>,
    /// ‖A‖
    norm: f64,
    /// For each column, the factor that gives the rest of its solutions about norm one.
    unit_scales: Vec<f64>,
    /// For each row of the solutions that is still updated, what its weights were divided by.
    rows: Vec<(usize, f64)>,
}

/// For each system of a shift, a factor that gives what x lacks at least the norm `SUM_HEADROOM`.
fn scales_of(shift: &Shift, norm: f64) -> Vec<f64> {
    let factor = SUM_HEADROOM * (norm + shift.sigma.abs());
    let scale = |x: &System| if x.live { (factor / x.residual).min(f64::MAX) } else { 1.0 };
    shift.systems.iter().map(scale).collect()
}

impl Handover {
    /// Whether so many single-precision fields hold the run, with room for the symmetry test.
    pub fn fits(fields: usize, solutions: &Solutions, shifts: usize) -> bool {
        fields >= (solutions.fields.len() + shifts + 4) * solutions.columns()
    }

    /// Moves the run to single-precision fields, where it sums only what x still lacks.
    pub fn begin(
        space: &mut Space,
        state: &mut State,
        fields: &[Field],
        mismatch: Mismatch,
        sound_ritz_rows: usize,
    ) -> Result<Self> {
        state.update_solutions(space)?;
        let (mut free, mut sums) = (fields.iter().copied(), state.solutions.clone());
        // The sums are scaled into the range of single precision, whatever b, A and the weights are.
        let norm = state.lanczos.norm.max(mismatch.operator_norm);
        let unit_scale = |column: usize| {
            let systems = state.shifts.iter().map(|shift| &shift.systems[column]);
            let residual = largest(systems.filter(|x| x.live).map(|x| x.residual));
            if residual > 0.0 { norm / residual } else { 1.0 }
        };
        let unit_scales: Vec<f64> = (0..sums.columns()).map(unit_scale).collect();
        for (scales, shift) in sums.scales.iter_mut().zip(&state.shifts) {
            *scales = match sums.weights {
                Some(_) => unit_scales.clone(),
                None => scales_of(shift, norm),
            };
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
        let steps = state.lanczos.steps;
        Ok(Self { steps, sound_ritz_rows, solutions, work, norm, unit_scales, rows })
    }

    /// One of the solutions in double precision, with the factor that it has there.
    pub fn solution(&self, row: usize, column: usize) -> (f64, Field) {
        (self.solutions.scales[0][column], self.solutions.fields[row][column])
    }

    /// Adds one row of the sums to the solutions, and leaves it in the first work fields. Returns its scales.
    fn add_row<'s>(
        &self,
        space: &mut Space,
        sums: &'s Solutions,
        (row, size): (usize, f64),
    ) -> &'s [f64] {
        let widened = &self.work[..sums.columns()];
        let scales = &sums.scales[if sums.weights.is_some() { 0 } else { row }];
        space.convert(&sums.fields[row], widened);
        let add = |column: usize| {
            let (scale, solution) = self.solution(row, column);
            Update::sum(Write::Add(solution), &[(scale * (size / scales[column]), widened[column])])
        };
        space.update(&(0..widened.len()).map(add).collect::<Vec<_>>());
        scales
    }

    /// Moves the sums of one shift into its solutions. Returns them in double precision, and as many free fields.
    pub fn flush(&self, space: &mut Space, sums: &Solutions, shift: usize) -> (&[Field], &[Field]) {
        self.add_row(space, sums, (shift, 1.0));
        space.zero(&sums.fields[shift]);
        self.work[..2 * sums.columns()].split_at(sums.columns())
    }

    /// A shift that is updated to the end adds ever smaller terms, which make up the far tail of its solution.
    /// Once they have used up the headroom, its sums start again from zero at a new scale, so that none underflows.
    pub fn rescale_sums(&self, space: &mut Space, state: &mut State) -> Result<()> {
        for index in 0..state.shifts.len() {
            let (shift, sums) = (&state.shifts[index], &state.solutions);
            let size = self.norm + shift.sigma.abs();
            let is_small = |(x, scale): (&System, &f64)| x.live && scale * x.residual < size;
            if sums.weights.is_none() && shift.systems.iter().zip(&sums.scales[index]).any(is_small)
            {
                state.update_solutions(space)?;
                self.flush(space, &state.solutions, index);
                state.solutions.scales[index] = scales_of(&state.shifts[index], self.norm);
            }
        }
        Ok(())
    }

    /// Ends the run. With `audits` it compares the operators on what each column has added, where a
    /// difference between them matters most.
    pub fn end(&self, space: &mut Space, state: &mut State, audits: bool) -> Result<()> {
        state.finish_solutions(space)?;
        let width = self.solutions.columns();
        let (totals, work) = self.work[width..].split_at(if audits { width } else { 0 });
        space.zero(totals);
        for &row in &self.rows {
            let scales = self.add_row(space, &state.solutions, row);
            let add = |(k, &total): (usize, &Field)| {
                Update::sum(Write::Add(total), &[(self.unit_scales[k] / scales[k], self.work[k])])
            };
            space.update(&totals.iter().enumerate().map(add).collect::<Vec<_>>());
        }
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
