//! What surrounds the method's steps: when to stop, what to deflate, the guards and the monitor.

use super::guards::symmetry::{SymmetryTest, Watch};
use super::lanczos::{Lanczos, Step};
use super::ritz::Ritz;
use super::shift::Shift;
use super::state::{Problem, State};
use super::stopping::{StoppingCriterion, awaited};
use crate::backend::space::{Progress, Space};
use crate::error::Result;
use crate::small::{Matrix, largest};
use crate::thresholds::symmetry::FULL_TEST_STEPS;
use crate::thresholds::{Thresholds, deflation};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Ending {
    /// The criterion is met, or the Krylov space is exhausted.
    Finished,
    IterationLimit,
    /// By the host's monitor.
    Stopped,
    /// The operator's results contradict each other, so the recurrence says nothing about X.
    Breakdown,
    /// D_k is not positive definite for the shift of this index.
    BadPivot(usize),
}

impl Ending {
    /// Whether more iterations would have helped.
    pub fn is_cut_short(self) -> bool {
        matches!(self, Self::IterationLimit | Self::Stopped)
    }
}

/// How a run's columns stand to the caller's right-hand sides, for the monitor.
pub struct Monitored {
    pub first_rhs: usize,
    /// The norm of each column over that of its right-hand side.
    pub scales: Vec<f64>,
}

impl Monitored {
    fn residual(&self, shift: &Shift) -> f64 {
        largest(shift.systems.iter().zip(&self.scales).map(|(x, scale)| scale * x.residual))
    }
}

/// What the runs of one call have found out.
#[derive(Default)]
pub struct Findings {
    /// An estimate of ‖A‖.
    pub norm: f64,
    pub deflations: u64,
    pub ritz: Ritz,
    /// How far rounding or a faulty application may have moved a Ritz value out of the spectrum.
    pub ritz_error: f64,
    /// The same, for the steps in the lower one of two precisions.
    pub single_ritz_error: f64,
    /// Some run saw an asymmetry that may explain a failure.
    pub suspects_asymmetry: bool,
}

pub struct Control<'a> {
    pub criterion: &'a mut dyn StoppingCriterion,
    pub findings: &'a mut Findings,
    /// True residuals follow the run, so it need not watch every application.
    pub is_verified: bool,
    monitored: &'a Monitored,
    /// By how much the sources' near-dependence magnifies rounding. Set by `begin`.
    noise_growth: f64,
}

impl<'a> Control<'a> {
    pub fn new(
        criterion: &'a mut dyn StoppingCriterion,
        findings: &'a mut Findings,
        is_verified: bool,
        monitored: &'a Monitored,
    ) -> Self {
        Self { criterion, findings, is_verified, monitored, noise_growth: 1.0 }
    }

    /// The least residual that any shift must reach.
    pub fn accuracy(&self, shifts: usize) -> f64 {
        self.criterion.tightest(shifts)
    }

    /// Rounding noise is dropped although it costs more than is `harmless`, as far as that is safe.
    fn droppable(&self, noise: f64, harmless: f64) -> f64 {
        let affordable = (deflation::UNVERIFIED_NOISE * harmless).max(deflation::EXHAUSTED * noise);
        if self.is_verified { noise } else { noise.min(affordable) }
    }

    /// The norm up to which a part of the right-hand sides is dropped. It stays in the residual as
    /// it is, whatever the conditioning.
    pub fn source_threshold(&self, space: &Space, problem: &Problem) -> f64 {
        let accuracy = self.accuracy(problem.shifts.len()).min(deflation::LOOSEST_ACCURACY);
        let harmless = deflation::DROPPED_SHARE * accuracy / (problem.sources.len() as f64).sqrt();
        harmless.max(self.droppable(deflation::SOURCE_NOISE * space.precision.roundoff(), harmless))
    }

    /// The norm up to which a direction of Z is dropped. That costs its norm times its coefficient
    /// in a solution, which is guessed from the solutions so far.
    pub fn deflation_threshold(&self, shifts: &[Shift], lanczos: &Lanczos) -> f64 {
        let norm = lanczos.scale();
        let bounds = awaited(shifts, self.criterion).map(|(shift, accuracy)| {
            let so_far = largest(shift.systems.iter().map(|system| system.solution_norm));
            let expected =
                (deflation::ASSUMED_CONDITION / norm).max(deflation::SOLUTION_GROWTH * so_far);
            deflation::DROPPED_SHARE * accuracy / expected
        });
        let harmless = bounds.fold(f64::INFINITY, f64::min);
        let rounding = lanczos.precision().roundoff() * norm;
        let noise = deflation::STEP_NOISE * self.noise_growth * rounding;
        harmless.min(deflation::MAX_DROPPED * norm).max(self.droppable(noise, harmless))
    }

    /// `factor` is the C_1 of the sources.
    pub fn begin(&mut self, space: &Space, state: &mut State, factor: &Matrix) {
        self.findings.deflations += (factor.ncols() - factor.nrows()) as u64;
        self.findings.ritz.begin_run();
        state.lanczos.norm = self.findings.norm;
        let watch = if self.is_verified {
            let pivots = largest(factor.row_iter().map(|row| row.norm().recip()));
            self.noise_growth = pivots.clamp(1.0, deflation::MAX_NOISE_GROWTH);
            Watch::FirstSteps
        } else if state.has_room_to_keep_image() {
            Watch::Pairs
        } else {
            Watch::EveryStepInFull
        };
        state.lanczos.symmetry = SymmetryTest::new(watch, space.dimension);
        self.criterion.retire(&mut state.shifts, &state.lanczos, &self.findings.ritz);
    }

    pub fn ending(&self, space: &Space, state: &State) -> Option<Ending> {
        let lanczos = &state.lanczos;
        if let Some(shift) = state.shifts.iter().position(|shift| shift.has_bad_pivot) {
            Some(Ending::BadPivot(shift))
        } else if lanczos.has_broken_down
            || (lanczos.steps >= FULL_TEST_STEPS && lanczos.symmetry.has_broken_down)
        {
            Some(Ending::Breakdown)
        } else if lanczos.current.width() == 0
            || awaited(&state.shifts, self.criterion).count() == 0
        {
            Some(Ending::Finished)
        } else if space.stopped() {
            Some(Ending::Stopped)
        } else {
            None
        }
    }

    /// Ends the updates of one column. Returns whether the run was still waiting for it.
    pub fn cut_off(&self, state: &mut State, column: usize) -> bool {
        let is_awaited =
            awaited(&state.shifts, self.criterion).any(|(shift, _)| shift.systems[column].live);
        let live = state.shifts.iter_mut().filter(|shift| shift.systems[column].live);
        live.for_each(|shift| shift.retire(column));
        is_awaited
    }

    pub fn solutions_updated(&mut self, space: &mut Space, state: &State) -> Result<()> {
        self.criterion.solutions_updated(space, &state.spare(), &state.shifts, &state.lanczos)
    }

    pub fn step_done(&mut self, space: &mut Space, state: &mut State, step: &Step) -> Result<()> {
        let (findings, lanczos) = (&mut *self.findings, &state.lanczos);
        let precision = lanczos.precision();
        let rounding =
            Thresholds::of(precision).ritz_rounding * precision.roundoff() * state.rounded_norm();
        findings.norm = lanczos.norm;
        findings.deflations += (step.next_beta.ncols() - step.next_beta.nrows()) as u64;
        let is_lower = precision != space.precision;
        let error =
            if is_lower { &mut findings.single_ritz_error } else { &mut findings.ritz_error };
        *error = error.max(rounding + lanczos.symmetry.noise());
        findings.suspects_asymmetry |= lanczos.symmetry.is_suspect(precision, lanczos.norm);
        findings.ritz.push(&step.alpha, &step.beta).unwrap_or_else(|error| space.fail(error));
        if lanczos.steps == FULL_TEST_STEPS {
            lanczos.symmetry.check(precision, lanczos.norm, 0.0)?;
        }
        self.criterion.retire(&mut state.shifts, lanczos, &findings.ritz);
        space.report(|| self.progress(state));
        Ok(())
    }

    fn progress(&self, state: &State) -> Progress {
        let residual = |shift| self.monitored.residual(shift);
        let pending = awaited(&state.shifts, self.criterion).map(|(shift, _)| residual(shift));
        let of_all = || largest(state.shifts.iter().map(residual));
        Progress {
            first_rhs: self.monitored.first_rhs,
            block_width: state.lanczos.current.width(),
            live_shifts: state.shifts.iter().filter(|shift| shift.is_live()).count(),
            residual: pending.reduce(f64::max).unwrap_or_else(of_all),
        }
    }
}
