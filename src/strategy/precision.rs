//! Mixed precision: a run starts in double, and goes on in single once what is still missing of x is
//! so small that its rounding no longer matters. The Lanczos process is not restarted, so nothing is
//! lost, and a loose tolerance runs in single from its first step.

use crate::algorithm::lanczos::Lanczos;
use crate::algorithm::shift::Shift;
use crate::algorithm::state::State;
use crate::algorithm::stopping::{Rounding, StoppingCriterion, awaited};
use crate::algorithm::window::Solutions;
use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};
use crate::precision::Precision;
use crate::small::largest;
use crate::thresholds::symmetry::ANTI_HERMITIAN_PART;
use crate::thresholds::{Thresholds, mixed::*};

/// `A_single v − A v` for a vector of norm one.
#[derive(Clone, Copy)]
pub struct Mismatch {
    norm: f64,
    /// Its part along v, which moves eigenvalues.
    along: f64,
    /// An estimate of ‖A‖.
    pub operator_norm: f64,
}

/// Leaves the difference in the last of the `work` fields. `None` if `v` is zero, or its image is
/// beyond the range of single precision.
fn apply_both(space: &mut Space, v: (f64, Field), work: &[Field]) -> Result<Option<Mismatch>> {
    let (unit, image, difference) = (&work[..1], &work[1..2], &work[2..3]);
    let [square] =
        space.measure(&[Update::sum(Write::Set(unit[0]), &[v])], [Product::squared_norms(unit)])?;
    let length = square[0].re.sqrt();
    space.apply(unit, image);
    let [square] = space.measure(&[], [Product::squared_norms(image)])?;
    let operator_norm = square[0].re.sqrt() / length;
    ensure!(!square[0].re.is_nan(), NotFinite, "the operator's output has NaN or infinity: out[0]");
    if !(OPERATOR_RANGE.recip()..OPERATOR_RANGE).contains(&operator_norm) {
        ensure!(
            square[0].re.is_finite(),
            NotFinite,
            "the operator's output has NaN or infinity, or overflows: out[0]"
        );
        return Ok(None);
    }
    space.convert(unit, &[Field::Single(0)]);
    space.apply(&[Field::Single(0)], &[Field::Single(1)]);
    space.convert(&[Field::Single(1)], difference);
    let subtract =
        Update::sum(Write::Set(difference[0]), &[(1.0, difference[0]), (-1.0, image[0])]);
    let products =
        [Product::squared_norms(difference), Product::new(Shape::RealDiagonal, unit, difference)];
    let [square, along] = space.measure(&[subtract], products)?;
    ensure!(
        square[0].re.is_finite(),
        NotFinite,
        "in single precision, the operator's output has NaN or infinity: out[0]"
    );
    let (norm, along) = (square[0].re.sqrt() / length, along[0].re.abs() / (length * length));
    Ok(Some(Mismatch { norm, along, operator_norm }))
}

/// Refuses a single-precision operator that is another operator on `v`. It overwrites three `work`
/// fields, of which `v` may be the first. `known_norm` is ‖A‖ as far as it is known.
pub fn compare_operators(
    space: &mut Space,
    v: (f64, Field),
    work: &[Field],
    known_norm: f64,
) -> Result<Option<Mismatch>> {
    let Some(mut found) = apply_both(space, v, work)? else { return Ok(None) };
    found.operator_norm = found.operator_norm.max(known_norm);
    if found.norm > MAX_MISMATCH * found.operator_norm {
        // Rounding is relative to ‖A‖, which a low mode does not show. The rounding itself does.
        let noise = apply_both(space, (found.norm.recip(), work[2]), work)?;
        found.operator_norm =
            found.operator_norm.max(noise.map_or(0.0, |noise| noise.operator_norm));
    }
    ensure!(
        found.norm <= MAX_MISMATCH * found.operator_norm,
        PrecisionMismatch,
        "the single-precision operator is not the same operator: the two differ by {:.1e} of their \
         norm; check its gauge field, its parameters and the conversion",
        found.norm / found.operator_norm
    );
    Ok(Some(found))
}

/// A finer test of symmetry than single precision allows, on what `compare_operators` left.
pub fn is_symmetric(space: &mut Space, work: &[Field]) -> Result<bool> {
    space.apply(&work[1..2], &work[2..3]);
    // Of v, A v and A² v.
    let [gram] = space.measure(&[], [Product::gram(&work[..3])])?;
    ensure!(
        gram[(2, 2)].is_finite(),
        NotFinite,
        "the operator's output has NaN or infinity, or overflows: out[0]"
    );
    let size = gram[(0, 0)].re.sqrt() * gram[(2, 2)].re.sqrt();
    Ok((gram[(0, 2)] - gram[(1, 1)]).norm() * space.dimension.sqrt() <= ANTI_HERMITIAN_PART * size)
}

impl Mismatch {
    /// The error of one application in single precision.
    fn application_error(&self, norm: f64) -> f64 {
        let usual =
            Thresholds::of(Precision::Single).application_rounding * Precision::Single.roundoff();
        self.norm.max(usual * norm.max(self.operator_norm))
    }

    /// The part of it that is the same in every application, and so may lie along the low modes.
    fn systematic(&self, norm: f64) -> f64 {
        self.along.max(self.norm - USUAL_MISMATCH * Precision::Single.roundoff() * norm)
    }
}

/// When a run changes to single precision, and when it gives that up.
#[derive(Clone, Copy)]
pub struct Policy {
    pub mismatch: Mismatch,
    /// True residuals follow, so that a gap can be corrected.
    pub is_verified: bool,
    /// The lowest eigenvalue that the caller expects, or zero.
    pub lowest: f64,
}

impl Policy {
    /// About ‖x − x_k‖. The recurrence knows it once convergence is steady. Until then it takes an
    /// ordinary condition number, unless a negative shift or a large x says that it is worse.
    fn missing(&self, shift: &Shift, column: usize, norm: f64) -> f64 {
        let (system, floor) = (&shift.systems[column], self.lowest + shift.sigma);
        let gain = match floor < 0.0 {
            true => SINGULAR_CONDITION / norm,
            false => (ORDINARY_CONDITION / norm).min(floor.recip()),
        };
        let is_extreme = norm * system.solution_norm > SINGULAR_CONDITION;
        let gain = if is_extreme { gain.max(system.solution_norm) } else { gain };
        let most = if floor > 0.0 { system.residual / floor } else { f64::INFINITY };
        if system.live { system.missing.max(gain * system.residual).min(most) } else { 0.0 }
    }

    pub fn single_suffices(&self, state: &State, criterion: &dyn StoppingCriterion) -> bool {
        let (shifts, lanczos) = (&state.shifts, &state.lanczos);
        let norm = lanczos.norm.max(self.mismatch.operator_norm);
        let remaining = largest(
            awaited(shifts, criterion).map(|(shift, accuracy)| shift.residual() / accuracy),
        );
        let error = self.mismatch.application_error(norm);
        let rounding = |index: usize, column: usize| {
            let (shift, missing) = (&shifts[index], self.missing(&shifts[index], column, norm));
            Rounding { gap: error * (1.0 + shift.sigma.abs() / norm) * missing, missing }
        };
        let allowed = if self.is_verified { CORRECTABLE_GAP } else { HARMLESS_GAP };
        remaining > (if lanczos.steps == 0 { 1.0 } else { MIN_REMAINING })
            && lanczos.current.width() > 0
            && criterion.harm(shifts, lanczos, &rounding) <= allowed
    }

    /// Whether x has grown so far beyond the forecast that the run is better repeated in double.
    pub fn single_fails(&self, state: &State, criterion: &dyn StoppingCriterion) -> bool {
        let rounding = |index: usize, column: usize| Rounding {
            gap: state.shifts[index].systems[column].gap,
            missing: 0.0,
        };
        let limit = if self.is_verified { MAX_CORRECTABLE_GAP } else { MAX_UNVERIFIED_GAP };
        criterion.harm(&state.shifts, &state.lanczos, &rounding) > limit
    }
}

/// The double-precision side of a run that goes on in single.
pub struct Handover {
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
        let work = state.move_to(space, free.collect());
        state.lanczos.least_application_error = mismatch.application_error(norm);
        Ok(Self { solutions: std::mem::replace(&mut state.solutions, sums), work, rows })
    }

    /// Adds the sums to the solutions. With `audits` it compares the operators on what it added,
    /// where a difference between them matters most.
    pub fn end(&self, space: &mut Space, state: &mut State, audits: bool) -> Result<()> {
        state.finish_solutions(space)?;
        let (widened, work) = self.work.split_at(self.solutions.scales.len());
        for (index, &(row, size)) in self.rows.iter().enumerate() {
            space.convert(&state.solutions.fields[row], widened);
            let add = |column: usize| {
                let scale = self.solutions.scales[column] * (size / state.solutions.scales[column]);
                Update::sum(
                    Write::Add(self.solutions.fields[row][column]),
                    &[(scale, widened[column])],
                )
            };
            let mut updates: Vec<Update> = (0..widened.len()).map(add).collect();
            if audits {
                // Unequal weights, so that opposite columns do not cancel.
                let terms: Vec<_> =
                    (1..).zip(widened).map(|(k, &sum)| (f64::from(k).sqrt(), sum)).collect();
                updates.push(Update::sum(
                    if index == 0 { Write::Set(work[0]) } else { Write::Add(work[0]) },
                    &terms,
                ));
            }
            space.update(&updates);
        }
        let lanczos = &mut state.lanczos;
        if audits && let Some(found) = compare_operators(space, (1.0, work[0]), work, lanczos.norm)?
        {
            lanczos.systematic_share =
                found.systematic(found.operator_norm) / lanczos.application_error();
        }
        Ok(())
    }

    /// After a failure in single precision: names the operator, if it is the cause.
    pub fn examine(&self, space: &mut Space, lanczos: &Lanczos) -> Result<()> {
        space.convert(&lanczos.previous.fields[..1], &self.work[..1]);
        compare_operators(space, (1.0, self.work[0]), &self.work, lanczos.trusted_norm).map(drop)
    }
}
