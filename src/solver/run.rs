//! One Lanczos process from a block of right-hand sides, driving all shifts.

use super::Context;
use super::block::{Block, Candidates, Factored};
use super::grouping::window_limit;
use super::health::Health;
use super::lanczos::{CHECKED_STEPS, Lanczos};
use super::recurrence::Recurrence;
use super::schedule::{Judge, Probation};
use super::small::largest;
use super::window::{Sink, flush};
use crate::error::{Result, ensure, error};
use crate::field::{Field, Product, Shape, Space, Update, Write, dsbcg_progress};

/// The condition number that deflation assumes until the solutions show a larger one.
const ASSUMED_CONDITION: f64 = 1e3;
/// Relative to ‖A‖. A dropped direction also moves eigenvalues, so a loose tolerance allows no more.
const MAX_DROPPED: f64 = 1e-12;

/// When the systems of a run are done.
pub trait Goal {
    /// About the residual that a shift must reach, or `None` if it is not waited for.
    fn accuracy(&self, shift: usize) -> Option<f64>;

    /// Retires the systems that need no more updates.
    fn retire(&mut self, shifts: &mut [Recurrence], health: &Health);

    /// The sink is up to date, and the run goes on. There is a spare field for each column.
    fn flushed(
        &mut self,
        _: &mut dyn Space,
        _spare: &[Field],
        _: &[Recurrence],
        _: &Health,
    ) -> Result<()> {
        Ok(())
    }
}

pub struct Start<'a> {
    /// The right-hand sides, each with the factor that gives it norm one.
    pub columns: Vec<(f64, Field)>,
    pub shifts: &'a [f64],
    /// The work fields at the run's disposal. A right-hand side among them has its own index.
    pub fields: &'a [Field],
    pub first_rhs: usize,
    pub probation: Probation,
    /// The lowest eigenvalue that the caller expects, or zero.
    pub lowest: f64,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Ending {
    /// The goal is met, or the Krylov space is exhausted.
    Finished,
    IterationLimit,
    Stopped,
    /// On probation: another width is faster. The sink may hold a part of the solutions.
    GivenUp,
    /// The operator's results are inconsistent.
    Disturbed,
    /// A + σ is not positive definite, for the shift of this index.
    Indefinite(usize),
}

pub struct Run {
    pub shifts: Vec<Recurrence>,
    pub health: Health,
    pub ending: Ending,
}

/// The fields that hold nothing now.
fn spare(all: &[Field], lanczos: &Lanczos, window: &[Block], shifts: &[Recurrence]) -> Vec<Field> {
    let index = |field: &Field| if let Field::Work(index) = *field { index } else { 0 };
    let mut used = vec![false; all.iter().map(index).max().unwrap_or(0) + 1];
    let blocks = window.iter().chain([&lanczos.previous, &lanczos.current]);
    let directions = shifts.iter().flat_map(|shift| &shift.directions);
    blocks
        .flat_map(|block| &block.fields)
        .chain(directions)
        .for_each(|field| used[index(field)] = true);
    all.iter().filter(|field| !used[index(field)]).copied().collect()
}

fn awaited<'a>(
    shifts: &'a [Recurrence],
    goal: &'a dyn Goal,
) -> impl Iterator<Item = (&'a Recurrence, f64)> {
    let live = shifts.iter().enumerate().filter(|(_, shift)| shift.is_live());
    live.filter_map(|(index, shift)| Some((shift, goal.accuracy(index)?)))
}

/// Dropping a direction costs its norm times its coefficient in a solution. That coefficient is
/// not known yet, so it is guessed from the solutions so far, with a wide margin.
fn harmless_norm(shifts: &[Recurrence], goal: &dyn Goal, norm: f64) -> f64 {
    let bounds = awaited(shifts, goal).map(|(shift, accuracy)| {
        let so_far = largest(shift.systems.iter().map(|system| system.solution_norm()));
        0.1 * accuracy / (ASSUMED_CONDITION / norm).max(10.0 * so_far)
    });
    bounds.fold(MAX_DROPPED * norm, f64::min)
}

fn first_block(context: &mut Context, start: &Start, accuracy: f64) -> Result<Factored> {
    let fields = &start.fields[..start.columns.len()];
    let copies = start.columns.iter().zip(fields);
    let copies: Vec<Update> =
        copies.map(|(&term, &to)| Update::sum(Write::Set(to), &[term])).collect();
    let product = Product::new(Shape::Hermitian, fields, fields);
    let gram = context.space.measure(&copies, &[product])?.remove(0);
    // What is dropped here stays in the residual as it is, whatever the conditioning.
    let harmless = 0.1 * accuracy.min(1e-3) / (fields.len() as f64).sqrt();
    let negligible = harmless.max(4.0 * context.roundoff());
    Candidates { fields: fields.to_vec(), gram, earlier: &[], origin: 0.0, negligible }
        .orthonormalize(context.space)
}

fn progress(
    start: &Start,
    lanczos: &Lanczos,
    shifts: &[Recurrence],
    goal: &dyn Goal,
) -> dsbcg_progress {
    let worst = |shift: &Recurrence| largest(shift.systems.iter().map(|system| system.residual));
    let pending = awaited(shifts, goal).map(|(shift, _)| worst(shift)).reduce(f64::max);
    dsbcg_progress {
        first_rhs: start.first_rhs,
        block_width: lanczos.current.width(),
        live_shifts: shifts.iter().filter(|shift| shift.is_live()).count(),
        residual: pending.unwrap_or_else(|| largest(shifts.iter().map(worst))),
        ..dsbcg_progress::default()
    }
}

impl Run {
    /// Adds the solutions to the sink, and takes its iterations from `budget`.
    pub fn iterate(
        context: &mut Context,
        start: &Start,
        goal: &mut dyn Goal,
        sink: &Sink,
        budget: &mut u64,
    ) -> Result<Self> {
        let precision = context.space.precision();
        let accuracies = (0..start.shifts.len()).filter_map(|shift| goal.accuracy(shift));
        let accuracy = accuracies.fold(f64::INFINITY, f64::min);
        let Factored { block, factor, mut lost, perturbation, .. } =
            first_block(context, start, accuracy)?;
        lost.iter_mut().for_each(|lost| *lost += perturbation);
        let width = block.width();
        context.report.deflations += (start.columns.len() - width) as u64;
        // Orthonormalising a skewed block magnifies its rounding, and with it the noise in which
        // an exact dependence, such as that of [b, Ab], ends. Dropping that much is for callers
        // whose solutions are checked afterwards.
        let is_checked = context.options.check_residuals && matches!(sink, Sink::Each { .. });
        let pivots = factor.row_iter().map(|row| row.norm().recip());
        let noise = 8.0
            * precision.roundoff()
            * largest(pivots).clamp(1.0, if is_checked { 64.0 } else { 1.0 });

        let mut rooms = start.fields[start.columns.len()..].chunks(width.max(1));
        let recurrence = |&shift: &f64| {
            Recurrence::new(shift, &factor, &lost, rooms.next().unwrap_or_default().to_vec())
        };
        let mut shifts: Vec<Recurrence> = start.shifts.iter().map(recurrence).collect();
        let mut lanczos = Lanczos::new(block, context.report.norm, !is_checked);
        let probation = if width == start.columns.len() { start.probation } else { Probation::Off };
        let mut judge = Judge::new(probation, start.lowest);
        let mut window = Vec::new();
        let mut indefinite: Option<usize> = None;
        context.report.ritz.begin_run();
        goal.retire(&mut shifts, &lanczos.health);

        let ending = loop {
            let (width, steps) = (lanczos.current.width(), lanczos.steps);
            // A bad pivot waits for the symmetry check, which may name the real cause.
            if let Some(shift) = indefinite.filter(|_| steps >= CHECKED_STEPS || width == 0) {
                // A pivot that only deflation has spoiled is no fault of the operator.
                let moved = lanczos.health.dropped;
                let is_ours = moved > 100.0 * precision.roundoff() * lanczos.health.norm
                    && context.report.ritz.all_above(-start.shifts[shift] - 4.0 * moved);
                break if is_ours { Ending::Disturbed } else { Ending::Indefinite(shift) };
            } else if steps >= CHECKED_STEPS && lanczos.health.is_disturbed(precision) {
                break Ending::Disturbed;
            } else if width == 0 || awaited(&shifts, goal).next().is_none() {
                break Ending::Finished;
            } else if context.space.stopped() {
                break Ending::Stopped;
            } else if *budget == 0 {
                break Ending::IterationLimit;
            }

            let mut image = spare(start.fields, &lanczos, &window, &shifts);
            if image.len() < width || window.len() >= window_limit(shifts.len(), steps) {
                context.space.update(&checked(flush(&mut shifts, &window, sink, false), context)?);
                window.clear();
                image = spare(start.fields, &lanczos, &window, &shifts);
                goal.flushed(context.space, &image, &shifts, &lanczos.health)?;
            }
            image.truncate(width);
            window.push(lanczos.current.clone());
            let negligible = |norm: f64| harmless_norm(&shifts, goal, norm).max(noise * norm);
            let step = lanczos.step(context.space, image, negligible)?;
            *budget -= 1;
            context.report.deflations += (width - lanczos.current.width()) as u64;
            context.report.norm = lanczos.health.norm;
            let recorded = context.report.ritz.push(&step.alpha, &step.beta);
            recorded.unwrap_or_else(|error| context.space.fail(error));
            if lanczos.steps == CHECKED_STEPS {
                lanczos.health.check_hermitian(precision, 0.0)?;
            }
            if indefinite.is_none() {
                indefinite =
                    shifts.iter_mut().position(|shift| shift.is_live() && !shift.advance(&step));
                goal.retire(&mut shifts, &lanczos.health);
            }
            context.space.report(progress(start, &lanczos, &shifts, goal));
            let open = awaited(&shifts, goal).map(|(shift, accuracy)| (shift.shift, accuracy));
            if judge.gives_up(&step, open) && !context.space.stopped() && *budget > 0 {
                break Ending::GivenUp;
            }
        };

        // A run too short to have seen ‖A‖ is blamed only for an asymmetry that matters.
        let harmless = if ending == Ending::Finished { accuracy } else { 0.0 };
        if (1..CHECKED_STEPS).contains(&lanczos.steps)
            && matches!(ending, Ending::Finished | Ending::Indefinite(_))
        {
            lanczos.health.check_hermitian(precision, harmless)?;
        }
        if !matches!(ending, Ending::Indefinite(_) | Ending::GivenUp) {
            context.space.update(&checked(flush(&mut shifts, &window, sink, true), context)?);
        }
        Ok(Self { shifts, health: lanczos.health, ending })
    }

    /// `name` turns the index of a shift of this run into the caller's words for it.
    pub fn check_definite(&self, name: impl Fn(usize) -> String) -> Result<()> {
        let Ending::Indefinite(shift) = self.ending else { return Ok(()) };
        Err(error!(
            NotPositiveDefinite,
            "A + shift is not positive definite (indefinite or singular) for {}",
            name(shift)
        ))
    }
}

/// Refuses coefficients that the fields' precision cannot hold.
fn checked(updates: Vec<Update>, context: &Context) -> Result<Vec<Update>> {
    let limit = context.space.precision().choose(f64::MAX, f64::from(f32::MAX)) / 4.0;
    let mut values = updates.iter().flat_map(|update| &update.coefficients);
    ensure!(
        values.all(|value| value.l1_norm() < limit),
        NotFinite,
        "the solution overflows the precision of the fields; scale the right-hand side down"
    );
    Ok(updates)
}
