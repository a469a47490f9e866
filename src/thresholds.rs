//! Every numerical threshold of the solver, with its reason. u is the unit roundoff, and n the
//! number of complex elements in a field. The drift is the true residual less the iterated one.

use crate::precision::Precision;

/// The thresholds that depend on the precision of the fields.
pub struct Thresholds {
    /// Cholesky QR loses the square of this factor in orthogonality, so it takes no block whose
    /// normalisation magnifies rounding by more.
    pub cholesky_growth: f64,
    /// A direction below this part of the terms that it was computed from has cancelled, and must
    /// be orthogonalised again.
    pub cancellation: f64,
    /// A Gram matrix holds squares, so it resolves a dependence only down to some 10 √u.
    pub gram_resolution: f64,
    /// The asymmetry, over ‖A‖, that is refused at once. With double fields it passes an operator
    /// that works in single precision.
    pub asymmetry: f64,
    /// The same in later steps, where it means that the three-term recurrence has broken.
    pub breakdown: f64,
    /// The asymmetry of the full test, in u‖A‖, that the loss of local orthogonality explains.
    pub full_test_rounding: f64,
    /// The asymmetry of the pair test, in u‖A‖, that the operator's own rounding explains.
    pub pair_test_rounding: f64,
    /// The error of a sound operator's application, in u‖A‖.
    pub application_rounding: f64,
    /// Roundings of each term in adding up r(A)b, those of its coefficients included.
    pub sum_rounding: f64,
    /// An eigenvalue below this many u‖A‖ cannot be told from zero.
    pub singular: f64,
    /// Rounding moves a Ritz value out of the spectrum by up to this many u‖A‖.
    pub ritz_rounding: f64,
    /// A right-hand side's norm lies within this factor of one, which leaves room for a solution.
    pub source_range: f64,
}

const DOUBLE: Thresholds = Thresholds {
    cholesky_growth: 32.0,
    cancellation: 1e-2,
    gram_resolution: 1e-6,
    asymmetry: 2e-6,
    breakdown: 1e-4,
    full_test_rounding: 1e4,
    pair_test_rounding: 8.0,
    application_rounding: 2.0,
    sum_rounding: 8.0,
    singular: 32.0,
    ritz_rounding: 256.0,
    source_range: 1e290,
};

/// Sums and small matrices are in double, so several of these are fewer roundings.
const SINGLE: Thresholds = Thresholds {
    cholesky_growth: 12.0,
    cancellation: 3e-2,
    gram_resolution: 1e-3,
    asymmetry: 1e-4,
    breakdown: 1e-3,
    full_test_rounding: 1e3,
    pair_test_rounding: 6.0,
    application_rounding: 2.0,
    sum_rounding: 4.0,
    singular: 2.0,
    ritz_rounding: 16.0,
    source_range: 1e34,
};

impl Thresholds {
    pub fn of(precision: Precision) -> &'static Self {
        precision.choose(&DOUBLE, &SINGLE)
    }
}

pub mod qr {
    /// Passes of the rank-revealing QR. Each resolves three to six more digits of a dependence.
    pub(crate) const MAX_ROUNDS: usize = 12;
    /// Cholesky QR keeps this far from the deflation threshold, which only the other path applies.
    pub(crate) const DEFLATION_MARGIN: f64 = 4.0;
    /// An overlap with earlier blocks of this many u is as clean as they are themselves.
    pub(crate) const CLEAN_OVERLAP: f64 = 16.0;
    /// Each round doubles that, this many times, so that the rounds end.
    pub(crate) const MAX_DOUBLINGS: usize = 8;
}

pub mod deflation {
    /// The part of the wanted residual that a dropped direction may cost.
    pub(crate) const DROPPED_SHARE: f64 = 0.1;
    /// A loose tolerance drops no more of the right-hand sides than this one does.
    pub(crate) const LOOSEST_ACCURACY: f64 = 1e-3;
    /// Normalising leaves a right-hand side wrong by this many u.
    pub(crate) const SOURCE_NOISE: f64 = 4.0;
    /// An exact dependence leaves this many u‖A‖ after a Lanczos step.
    pub(crate) const STEP_NOISE: f64 = 8.0;
    /// Nearly dependent right-hand sides magnify that noise. Up to this factor is dropped too,
    /// where true residuals follow.
    pub(crate) const MAX_NOISE_GROWTH: f64 = 64.0;
    /// Without true residuals, a direction at the level of rounding may hide a low mode. It is dropped only if
    /// that costs at most this many times `DROPPED_SHARE` of the tolerance, by an estimate that is itself high.
    pub(crate) const UNVERIFIED_NOISE: f64 = 20.0;
    /// Below this part of the noise nothing is left of a direction: the space is exhausted.
    pub(crate) const EXHAUSTED: f64 = 1e-5;
    /// ‖A‖‖x‖/‖b‖ is taken to be this until the solutions show more.
    pub(crate) const ASSUMED_CONDITION: f64 = 1e3;
    /// A solution may still grow by this factor.
    pub(crate) const SOLUTION_GROWTH: f64 = 10.0;
    /// Over ‖A‖. A dropped direction also moves eigenvalues, so a loose tolerance allows no more.
    pub(crate) const MAX_DROPPED: f64 = 1e-12;
}

pub mod lanczos {
    /// A stored block that magnifies rounding by more than this is normalised in the next step.
    pub(crate) const MAX_GROWTH: f64 = 1.5;
    /// In roundings, the overlap of neighbouring blocks that is left alone. What is removed
    /// perturbs the Lanczos relation, so this stays small.
    pub(crate) const TOLERATED_OVERLAP: f64 = 6.0;
    /// An error along the Lanczos vectors counts this many times, as they are rich in low modes.
    pub(crate) const DIRECTED_ERROR: f64 = 2.5;
    /// Storing a vector of norm one changes its image by up to u‖A‖, which is this part of an application's error.
    pub(crate) const STORED_ROUNDING: f64 = 0.5;
    /// After the first steps, an estimate of ‖A‖ that jumps by more is a corrupted application.
    pub(crate) const MAX_NORM_JUMP: f64 = 10.0;
    /// Beyond this norm of P, rounding may hide the lowest eigenvalue of PᴴP, which is at least one.
    pub(crate) const MAX_DIRECTION_NORM: f64 = 1e6;
    /// A coefficient stays this far below the largest number, since three real products add parts.
    pub(crate) const OVERFLOW_MARGIN: f64 = 4.0;
    /// A square is taken from those of its terms if they are at most this much larger. On a lattice they are six times.
    pub(crate) const MAX_PREDICTED_CANCELLATION: f64 = 32.0;
    /// With ‖A‖ within this factor of one, the squares of an image's elements are in the range of single precision.
    pub(crate) const PREDICTABLE_NORM: f64 = 1e8;
    /// Ritz values are bisected to this part of their size, or of u‖A‖ for one near zero.
    pub(crate) const RITZ_ACCURACY: f64 = 1e-12;
}

pub mod symmetry {
    /// Steps that test the symmetry in full. Real vectors need two to show anything.
    pub(crate) const FULL_TEST_STEPS: u64 = 3;
    /// A sum of n terms is off by this many √n roundings of a double, if they are added in order.
    pub(crate) const SUMMATION_ERROR: f64 = 0.25;
    /// Long sums are added in pieces, so their error grows no further than at this length.
    pub(crate) const MAX_SUM_LENGTH: f64 = 1e5;
    /// An inner product sees 1/√n of an error on average, and at times this factor less.
    pub(crate) const UNLUCKY_PROJECTION: f64 = 4.0;
    /// An asymmetry in this many steps, nowhere above this multiple of its mean, is an operator's steady
    /// rounding. Its mean then counts, and not its largest value. A peak counts as far as it can still do harm.
    pub(crate) const STEADY_STEPS: f64 = 16.0;
    pub(crate) const STEADY_SPREAD: f64 = 3.0;
    /// An operator is blamed for an asymmetry this many times what rounding explains.
    pub(crate) const BLAME: f64 = 8.0;
    /// After a failure, an operator is blamed for an anti-Hermitian part above this, over ‖A‖.
    /// Matrix elements that were rounded to single precision stay below it.
    pub(crate) const ANTI_HERMITIAN_PART: f64 = 1e-6;
    /// An asymmetry is no rounding if it repeats to this part on vectors that round otherwise.
    pub(crate) const REPEATABLE: f64 = 0.1;
}

pub mod residuals {
    /// Iterating slightly past the tolerance spares a correction for a small residual drift.
    pub(crate) const ITERATED_SHARE: f64 = 0.98;
    /// However large the drift and the deflated part are, the iterated residual need not go below this part of the tolerance.
    pub(crate) const LEAST_ITERATED_SHARE: f64 = 0.1;
    /// At this part of u‖A + σ‖‖x‖, the true residual no longer follows the iterated one.
    pub(crate) const STAGNANT_RESIDUAL: f64 = 0.1;
    /// Forming b − Ax − σx rounds b and σx about twice.
    pub(crate) const EVALUATION_ROUNDINGS: f64 = 2.0;
    /// A residual above this many u‖A + σ‖‖x‖ is more than the rounding of a sound operator.
    pub(crate) const ROUNDING_LIMIT: f64 = 32.0;
    /// Without true residuals, an estimated drift of up to this many errors of an application is left unsaid.
    /// Inverse iteration, for one, relies on that.
    pub(crate) const UNREPORTED_DRIFT: f64 = 128.0;
    /// From this part of the tolerance in u‖A‖‖x‖ on, a run takes the two-term form, which rounds more kindly.
    pub(crate) const HARMLESS_WHITE_DRIFT: f64 = 0.01;
    /// A tolerance below this many u asks for the far tail of a solution. Above it, a run ends before it gets there.
    pub(crate) const TAIL_TOLERANCE: f64 = 0.01;
    /// Squares beyond this, or its inverse, may have left the range of a double.
    pub(crate) const SAFE_SQUARE: f64 = 1e250;
    /// The factor that brings such a field back.
    pub(crate) const RESCALE: f64 = 1e200;
}

pub mod joint_check {
    /// From this dimension on, independent errors cancel by a few percent at most.
    pub(crate) const MANY_DIMENSIONS: f64 = 1000.0;
    /// Two drifts, each as large as tolerance − ‖r‖, cancel to this part by chance in about one case of a thousand.
    pub(crate) const LIMIT_IF_DRIFTS_MAY_CANCEL: f64 = 1.0 / 16.0;
    /// A sum beyond this many times its limit is more than a poor estimate of the drifts.
    pub(crate) const NARROW_MISS: f64 = 2.0;
    /// A smaller group that misses is cheaper to check one by one.
    pub(crate) const LEAST_RETRIED_GROUP: usize = 5;
    /// The next try aims at this part of the limit.
    pub(crate) const RETRY_SHARE: f64 = 0.9;
    /// The residuals of the systems that end before the run may together take this part of the limit.
    pub(crate) const EARLY_RESIDUALS: f64 = 0.1;
}

pub mod correction {
    /// The correction of a drift aims at this part of the tolerance, since it adds no drift of its own.
    pub(crate) const CORRECTION_AIM: f64 = 0.97;
    /// Before a run from zero, one guess is improved by this factor.
    pub(crate) const LEAST_PROGRESS: f64 = 0.5;
    /// Guesses of several shifts are refined one by one if together they lack at most this part of the digits.
    /// A restart takes up to three times the steps for a digit that a block's run from zero does.
    pub(crate) const NEAR_GUESSES: f64 = 0.25;
    /// A round that gains less than this has met the rounding in the residual itself.
    pub(crate) const MIN_GAIN: f64 = 1.5;
    /// Near rounding, a first restart reduces the residual only to this part, to find out cheaply whether it gains at all.
    pub(crate) const TRIAL_REDUCTION: f64 = 0.2;
    /// Later rounds aim at this part of their goal, since their own rounding comes on top.
    pub(crate) const OVERSHOOT: f64 = 0.3;
    /// A residual within this factor of the tolerance, or of u‖A + σ‖‖x‖, counts as near it.
    pub(crate) const NEAR: f64 = 2.0;
    /// A sound run's true residual is within this factor of its iterated one and its drift together.
    pub(crate) const SOUND_RESIDUAL: f64 = 2.0;
    /// Near the tolerance, even this small gain is worth another round.
    pub(crate) const MIN_GAIN_WHEN_NEAR: f64 = 1.05;
    /// An application that is wrong by ε leaves a drift of ε |y_k|, where y_k is that step's part of x. So ε, which
    /// moves the Ritz values, may be this many times drift / ‖x‖.
    pub(crate) const FAULT_PER_DRIFT: f64 = 100.0;
}

/// The error of r(A)b. The factors for rounding are fitted to the property tests.
pub mod error_bound {
    /// The part of the tolerance that is planned with, since ‖y‖ is only estimated.
    pub(crate) const PLANNED_SHARE: f64 = 0.97;
    /// The residuals leave room for the estimate of rounding to grow by this factor.
    pub(crate) const ROUNDING_GROWTH: f64 = 2.0;
    /// Live poles keep this part of the tolerance even if rounding takes all of it.
    pub(crate) const LEAST_POLE_SHARE: f64 = 0.05;
    /// Below this part of the estimate of rounding, more iterations change nothing.
    pub(crate) const NEGLIGIBLE_TRUNCATION: f64 = 0.003;
    /// A pole that ends before the others gets this part of an even share. Solving it harder costs
    /// only its own updates, and leaves more room to the last poles, which cost applications.
    pub(crate) const EARLY_SHARE: f64 = 0.125;
    /// The part of the tolerance that deflation is told of.
    pub(crate) const ACCURACY_FOR_DEFLATION: f64 = 0.02;
    /// ‖y‖ is measured whenever the residuals have fallen by this factor.
    pub(crate) const MEASURING_STEP: f64 = 0.01;
    /// That ends once it is known to this part.
    pub(crate) const NORM_ACCURACY: f64 = 0.01;
    /// The lowest Ritz value is followed to this factor.
    pub(crate) const RITZ_RESOLUTION: f64 = 1.25;
    /// It is looked at again whenever the run has grown by this factor.
    pub(crate) const RITZ_REVIEW_GROWTH: f64 = 1.25;
    /// Roundings of each term of the result, times the root of the steps, as the updates add up.
    pub(crate) const SUM_GROWTH: f64 = 0.3;
    /// Rounding errors are magnified like b itself, with this margin.
    pub(crate) const TYPICAL_GAIN: f64 = 1.1;
    /// The part of a rounding error along the lowest modes, times the root of the number of Lanczos
    /// vectors. It is not 1/√n, because rounded coefficients err along those vectors.
    pub(crate) const LOW_MODE_SHARE: f64 = 4.0;
}

/// The change from double to single precision. Drifts are multiples of the tolerance, as estimated,
/// which is about twice what they turn out to be.
pub mod mixed {
    /// The two operators may differ by this part of their norm. Rounding makes about 1e-7.
    pub(crate) const MAX_MISMATCH: f64 = 2e-5;
    /// Under a lower iteration limit, comparing the operators would cost much of what it can save.
    pub(crate) const MIN_LIMIT: u64 = 16;
    /// A difference of up to this many u‖A‖ is rounding, which has no preferred direction.
    pub(crate) const USUAL_MISMATCH: f64 = 6.0;
    /// Single precision is not used for an operator whose norm is beyond this, or its inverse.
    pub(crate) const OPERATOR_RANGE: f64 = 1e15;
    /// Sums in single precision start at this norm, and are rescaled when their terms have fallen to one.
    /// That leaves 1e26 for growth, and each term the whole range of its Lanczos vector.
    pub(crate) const SUM_HEADROOM: f64 = 1e12;
    /// ‖A‖‖x‖/‖b‖ before the recurrence knows better: that of light quarks on an ordinary lattice.
    pub(crate) const ORDINARY_CONDITION: f64 = 100.0;
    /// The same where a negative shift is meant to come near an eigenvalue.
    pub(crate) const SINGULAR_CONDITION: f64 = 1e5;
    /// The estimate of what x lacks falls by at most this in a step, since CG's progress is uneven.
    pub(crate) const ERROR_NORM_DECAY: f64 = 0.8;
    /// Without true residuals: the drift that is planned for, and the one at which the run is repeated.
    pub(crate) const HARMLESS_DRIFT: f64 = 0.15;
    pub(crate) const MAX_UNVERIFIED_DRIFT: f64 = 0.8;
    /// The part of its estimate that a drift usually is.
    pub(crate) const TYPICAL_DRIFT: f64 = 0.4;
    /// Single precision cannot resolve an eigenvalue below this many u‖A‖.
    pub(crate) const RESOLVED_EIGENVALUE: f64 = 2.0;
    /// Rounding in single precision usually moves a low Ritz value by less than this many u‖A‖.
    pub(crate) const TYPICAL_RITZ_ERROR: f64 = 2.0;
    /// Or by less than this many times what one application has shown, which is one sample of a random error.
    pub(crate) const MEASURED_RITZ_MARGIN: f64 = 4.0;
    /// A source shows isolated high modes if its second application grows this many times as much as its first.
    pub(crate) const OUTLIER_GROWTH: f64 = 4.0;
    /// The run then stays in double precision for so many steps.
    pub(crate) const OUTLIER_STEPS: u64 = 16;
}

/// The precision of the steps of a checked solve. Fitted to Grid's Möbius, clover and staggered
/// operators, and to the property tests.
pub mod relaxation {
    /// Polishing a drift of f tolerances takes about this many steps, times f to this power.
    pub(crate) const POLISHING_STEPS: f64 = 1.5;
    pub(crate) const POLISHING_POWER: f64 = 0.45;
    /// Polishing may cost this many applications for each step that has been made in double.
    pub(crate) const PATIENCE: f64 = 0.8;
    /// The same for a shared Krylov space. That gains by resolving low modes, and must do so twice after early rounding.
    pub(crate) const BLOCK_PATIENCE: f64 = 0.12;
    /// Without an interval, a mode that has not shown yet may lie this low, over ‖A‖.
    pub(crate) const HIDDEN_EIGENVALUE: f64 = 1e-6;
    /// A mode has this part of its mean weight in a right-hand side, or more, in all but 1% of cases.
    pub(crate) const FAINT_WEIGHT: f64 = 0.1;
    /// The probability that is given to such a mode, in the expected cost of polishing.
    pub(crate) const HIDDEN_LIKELIHOOD: f64 = 0.1;
    /// A residual r that is still large after k steps shows modes below those that the search directions
    /// have reached, by a factor of about this times k r².
    pub(crate) const STAGNATION_GROWTH: f64 = 100.0;
    /// A drift of more tolerances than this for each mode brings back modes that the run has resolved.
    pub(crate) const MAX_DRIFT_PER_MODE: f64 = 30.0;
    /// The white noise from rounding the residuals themselves, in tolerances: in all, and along one mode.
    pub(crate) const MAX_RESIDUAL_ROUNDING: f64 = 4.0;
    pub(crate) const MAX_RESIDUAL_ROUNDING_PER_MODE: f64 = 0.03;
    /// The drift, in tolerances, that is planned for if the operator's own rounding is white.
    pub(crate) const MAX_WHITE_DRIFT: f64 = 1.0;
    /// Rounding counts as mostly high modes from this `colour_of_rounding` on: 0 is white noise, and 1 is A^½ times that.
    pub(crate) const MIN_COLOUR: f64 = 0.5;
    /// After so many steps the search direction is smooth enough to show that.
    pub(crate) const SMOOTHING_STEPS: u64 = 8;
}

/// Residual replacement. Fitted to Grid's staggered operator, and to the property tests.
pub mod replacement {
    /// Of A + σ, as far as the shift and the low modes bound it.
    pub(crate) const MAX_CONDITION: f64 = 1e5;
    /// Below this, a single step can take the residual under its drift.
    pub(crate) const MIN_CONDITION: f64 = 2.0;
    /// The rounding noise, in tolerances, that the caller's low modes may get back.
    pub(crate) const MAX_MODE_NOISE: f64 = 0.3;
    /// A drift is closed at this part of the residual. From ten times that, it delays convergence.
    pub(crate) const DRIFT_PER_RESIDUAL: f64 = 1e-3;
    /// One that turns out larger than this is left to the corrections.
    pub(crate) const MAX_DRIFT_PER_RESIDUAL: f64 = 0.2;
    /// A drift below this part of the tolerance stays.
    pub(crate) const NEGLIGIBLE_DRIFT: f64 = 0.3;
}

pub mod polishing {
    /// A true residual of up to this many times the iterated one and the estimated drift is taken as a drift.
    pub(crate) const DRIFT_MARGIN: f64 = 4.0;
    /// One round in single precision reduces a residual to this part at best.
    pub(crate) const MAX_REDUCTION: f64 = 1e-5;
    /// A round may take this many steps more than the run that left the drift.
    pub(crate) const MIN_STEPS: u64 = 10;
    /// A guess is polished while the gain from the last doubling of the steps, if it lasts, does the job by this step.
    /// A wide block solves a hard problem from zero in little more. It is a power of two.
    pub(crate) const GUESS_HORIZON: u64 = 128;
    /// High modes gain 2 to 3 in a doubling, and white noise on a lattice √2. That shows from this step on.
    pub(crate) const FIRST_REVIEW: u64 = 8;
}

/// Sizes of the caller's low modes. Their residuals are `‖A u − λ u‖`.
pub mod low_modes {
    /// Of a mode with all others, and of its norm with one. Rounding to half precision passes.
    pub(crate) const MAX_OVERLAP: f64 = 1e-2;
    /// Modes with a mean residual above this part of ‖A‖ belong to another operator.
    pub(crate) const MAX_RESIDUAL: f64 = 1e-2;
    /// A value is wrong if it is off by this part of the largest one.
    pub(crate) const MAX_VALUE_ERROR: f64 = 0.05;
    /// Unless that is within this part of ‖A‖, as it is for any mode with a residual of 1e-4.
    pub(crate) const TOLERATED_RESIDUAL: f64 = 3e-4;
    /// If the drift's Rayleigh quotient is q times the highest value, q^(−this) of it lies on slowly converging modes.
    pub(crate) const SLOW_PART_POWER: f64 = 1.5;
    /// A run ends, and restarts, where ‖r‖ is this many times that part.
    pub(crate) const RUN_MARGIN: f64 = 3.0;
    /// A search direction below this part of the highest value shows an eigenvalue that the modes lack.
    pub(crate) const MISSED_EIGENVALUE: f64 = 0.5;
    /// Modes that need a restart earlier are so inexact that they may have missed low eigenvalues altogether.
    pub(crate) const MAX_RESTART_REDUCTION: f64 = 1e-5;
    /// A correction takes this many times the iterations for each digit that the first run does.
    pub(crate) const CORRECTION_PENALTY: f64 = 1.5;
    /// Beside those, it costs about so many for its check and its slow start.
    pub(crate) const CORRECTION_STEPS: f64 = 4.0;
    /// The forecast is rough, so restarts must be expected to take at most this part of a plain solve.
    pub(crate) const MAX_EXPECTED_COST: f64 = 0.8;
    /// Sources are kept apart if there are this many times the modes that their block would resolve by itself. That
    /// then costs at most about a tenth in applications, and saves most of the library's own work.
    pub(crate) const MODES_FOR_SEPARATION: f64 = 2.5;
    /// The same in mixed precision, where sources that are apart can change to single precision earlier.
    pub(crate) const MIXED_MODES_FOR_SEPARATION: f64 = 1.3;
}

pub mod width {
    /// Where a block saves nothing, it may lose this part of the operator's time to multi-shift CG.
    pub(crate) const TOLERATED_LOSS: f64 = 0.1;
}
