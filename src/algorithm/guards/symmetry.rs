//! Compares `⟨u, Av⟩` with `⟨Au, v⟩` on the Lanczos vectors. That shows an operator that is not
//! Hermitian, one that is less accurate than the fields, and a single corrupted application.

use crate::error::{Result, ensure};
use crate::precision::Precision;
use crate::thresholds::{Thresholds, symmetry::*};

/// What is tested after the first steps, which test all pairs of vectors.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Watch {
    /// Nothing.
    #[default]
    FirstSteps,
    /// Each vector with its successor. W must be kept beside Z.
    Pairs,
    /// All pairs again. It takes no further field, but is slower and less sensitive.
    EveryStepInFull,
}

#[derive(Default)]
pub struct SymmetryTest {
    watch: Watch,
    dimension: f64,
    /// The largest asymmetry of the full test.
    asymmetry: f64,
    /// The largest asymmetry that rounding does not explain, and the steps that had one.
    unexplained: f64,
    unexplained_steps: f64,
    unexplained_squares: f64,
    /// The largest of them, each times the part of the solutions that its step could still spoil.
    unexplained_at_stake: f64,
    /// The part of the solutions that was beyond harm before the last step, and before this one.
    settled: [f64; 2],
    /// The operator has been clearly less accurate than the fields.
    pub is_inconsistent: bool,
    pub has_broken_down: bool,
}

impl SymmetryTest {
    pub fn new(watch: Watch, dimension: f64) -> Self {
        Self { watch, dimension, ..Self::default() }
    }

    pub fn tests_pairs(&self) -> bool {
        self.watch == Watch::Pairs
    }

    pub fn tests_in_full(&self, steps_done: u64) -> bool {
        steps_done < FULL_TEST_STEPS || self.watch == Watch::EveryStepInFull
    }

    /// Before a step: at most this part of any solution is still to come.
    pub fn note_unsolved(&mut self, part: f64) {
        self.settled = [self.settled[1], 1.0 - part];
    }

    /// `roundings` is what is usual for the test, in u‖A‖. Returns the asymmetry that rounding explains.
    fn record(&mut self, asymmetry: f64, roundings: f64, precision: Precision, norm: f64) -> f64 {
        let summation = SUMMATION_ERROR * self.dimension.min(MAX_SUM_LENGTH).sqrt();
        let explained =
            norm * (roundings * precision.roundoff() + summation * Precision::Double.roundoff());
        if asymmetry > explained {
            self.unexplained = self.unexplained.max(asymmetry);
            let at_stake = asymmetry * (1.0 - self.settled[0].min(self.settled[1]));
            self.unexplained_at_stake = self.unexplained_at_stake.max(at_stake);
            self.unexplained_steps += 1.0;
            self.unexplained_squares += asymmetry * asymmetry;
            let is_gross = asymmetry > norm * Thresholds::of(precision).breakdown;
            self.has_broken_down |= is_gross && self.watch != Watch::FirstSteps;
        }
        explained
    }

    /// The asymmetry `within` V_k, and `across` from V_{k−1}. The latter has the loss of orthogonality
    /// in it, so the pair test is the better witness where there is one. Blocks lose so much that it
    /// then counts as an error, but is laid to the operator only if it is gross.
    pub fn record_full_test(
        &mut self,
        within: f64,
        across: f64,
        is_block: bool,
        precision: Precision,
        norm: f64,
    ) {
        self.asymmetry = self.asymmetry.max(within).max(across);
        let roundings = Thresholds::of(precision).full_test_rounding;
        let asymmetry = if self.tests_pairs() { within } else { within.max(across) };
        let explained = self.record(asymmetry, roundings, precision, norm);
        self.is_inconsistent |= if is_block { within } else { asymmetry } > BLAME * explained;
    }

    pub fn record_pair_test(&mut self, asymmetry: f64, precision: Precision, norm: f64) {
        let roundings = Thresholds::of(precision).pair_test_rounding;
        self.is_inconsistent |=
            asymmetry > BLAME * self.record(asymmetry, roundings, precision, norm);
    }

    /// The error of the worst application to a vector of norm one, if it was more than rounding.
    /// The more steps have seen it, the less likely it is that all saw too little.
    pub fn noise(&self) -> f64 {
        let margin = 1.0 + (UNLUCKY_PROJECTION - 1.0) / self.unexplained_steps.max(1.0).sqrt();
        let typical = (self.unexplained_squares / self.unexplained_steps).sqrt();
        let is_steady = self.unexplained_steps >= STEADY_STEPS
            && self.unexplained_at_stake <= STEADY_SPREAD * typical;
        margin * if is_steady { typical } else { self.unexplained } * self.dimension.sqrt()
    }

    pub fn is_suspect(&self, precision: Precision, norm: f64) -> bool {
        let rounding = BLAME * Thresholds::of(precision).pair_test_rounding * precision.roundoff();
        self.asymmetry > norm * rounding.max(ANTI_HERMITIAN_PART / self.dimension.sqrt())
    }

    /// `harmless` is an asymmetry, over ‖A‖, that is known not to matter.
    pub fn check(&self, precision: Precision, norm: f64, harmless: f64) -> Result<()> {
        ensure!(
            self.asymmetry <= norm * harmless.max(Thresholds::of(precision).asymmetry),
            NotHermitian,
            "the operator is not Hermitian, or one of its first applications was corrupted: \
             <u, Av> and <Au, v> differ by {:.1e} of its norm",
            self.asymmetry / norm
        );
        Ok(())
    }
}
