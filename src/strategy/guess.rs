//! Starts a solve from the caller's x.
//!
//! Residuals of different shifts are then no longer parallel, so each shift needs a run of its own. Where those would
//! cost more than one run from zero, that is made in work fields, and replaces the guesses that are worse.

use super::context::Context;
use super::from_zero::{Row, solve_from_zero};
use super::iterate::{Iterate, reload, those};
use super::plan::LANCZOS_BLOCKS;
use super::polish::{Patience, polish};
use super::pool::Pool;
use super::refine::refine;
use super::sources::Source;
use super::speedups::Speedups;
use super::targets::{Target, tightest};
use crate::algorithm::mixed::mismatch::has_outliers;
use crate::backend::interface::{Product, Update, Write};
use crate::error::{Result, ensure};
use crate::small::largest;
use crate::thresholds::correction::{LEAST_PROGRESS, NEAR_GUESSES};

/// Refuses a guess that is not finite, before any output is written.
pub fn check_guesses(context: &mut Context, sources: &[Source], targets: &[Target]) -> Result<()> {
    let copy = context.pool().take(1);
    for (b, target) in sources.iter().flat_map(|b| targets.iter().map(move |target| (b, target))) {
        let guess = (b.exact_scale(), context.output(target.index, b.index));
        let update = Update::sum(Write::Set(copy[0]), &[guess]);
        let [square] = context.space.measure(&[update], [Product::squared_norms(&copy)])?;
        ensure!(
            square[0].is_finite(),
            NotFinite,
            "the initial guess x[{}] has NaN or infinity, or is far too large",
            target.index * context.report.n_rhs + b.index
        );
    }
    Ok(())
}

/// Returns the speed-ups that have served.
pub fn solve_from_guesses<'a>(
    context: &mut Context,
    sources: &[Source],
    targets: &[Target],
    speedups: Speedups<'a>,
) -> Result<Speedups<'a>> {
    // All shifts use the same fields. The lowest comes last, so that those then hold its residuals.
    let mut order = targets.to_vec();
    order.sort_by(|a, b| b.sigma.total_cmp(&a.sigma));
    let (mut missing, mut pool) = (Vec::<Vec<Iterate>>::new(), context.pool());
    for target in order {
        missing.iter_mut().flatten().for_each(|x| x.relative = f64::INFINITY);
        pool = context.pool();
        let outputs = Row::in_outputs(context, target, sources, 1.0).solutions;
        let mut guesses = Iterate::of_all(context, target, sources, &outputs, &mut pool)?;
        for x in &mut guesses {
            x.note_as_best(context, x.relative);
            if x.residual_norm > x.source_norm() && x.solution_norm > 0.0 {
                x.zero_output(context);
            }
        }
        // A shift without a goal goes along with the others.
        missing.extend(
            (guesses.iter().any(|x| x.best > target.goal) || target.goal.is_infinite())
                .then_some(guesses),
        );
    }

    // The digits that the shifts lack add up, while a run from zero gains them for all at once.
    let lacks = |shift: &Vec<Iterate>| largest(shift.iter().map(|x| (x.best / x.target.goal).ln()));
    let is_far = missing.iter().map(lacks).sum::<f64>() > -NEAR_GUESSES * tightest(targets).ln();
    let is_shared = is_far && missing.len() > 1 && missing.iter().any(|x| x[0].target.is_awaited);
    let are_useless = missing.iter().flatten().all(|x| x.best >= 1.0);
    let has_room = context.plan.fields >= (2 * missing.len() + LANCZOS_BLOCKS) * sources.len();
    let starts_afresh = is_shared && (are_useless || has_room);
    context.log(|| {
        let way = if starts_afresh { "are solved together from zero" } else { "are refined" };
        format!("guesses: {} of {} shifts miss, and {way}", missing.len(), targets.len())
    });
    if !starts_afresh {
        for guesses in missing.iter_mut().rev() {
            let mut guesses: Vec<_> =
                guesses.iter_mut().filter(|x| x.best > x.target.goal).collect();
            polish_good_guesses(context, &mut guesses, speedups, &pool)?;
            refine(context, guesses, None, speedups, &pool)?;
        }
        return Ok(speedups);
    }

    // A solve that is cut short and resumed may never finish a run from zero, so each try advances the easiest system.
    let easiest =
        missing.iter_mut().flatten().find(|x| x.best > x.target.goal && x.may_go_on(context));
    if let Some(x) = easiest.filter(|_| !are_useless) {
        let goal = x.target.goal;
        x.target.goal = goal.max(LEAST_PROGRESS * x.best);
        polish_guesses(context, &mut [&mut *x], Patience::Steps(u64::MAX), speedups, &pool)?;
        x.target.goal = goal;
    }
    let mut pool = context.pool();
    let row = |guesses: &Vec<Iterate>| {
        let mut row = Row::in_outputs(context, guesses[0].target, sources, 1.0);
        if !are_useless {
            row.solutions = pool.take(sources.len());
            row.guess_residuals = guesses.iter().map(|x| x.best).collect();
        }
        row
    };
    let rows: Vec<Row> = missing.iter().map(row).collect();
    rows.iter().for_each(|row| context.space.zero(&row.solutions));
    solve_from_zero(context, sources, &rows, speedups, &pool)
}

/// The results replace the outputs that are worse.
fn polish_guesses(
    context: &mut Context,
    guesses: &mut [&mut Iterate],
    patience: Patience,
    speedups: Speedups,
    pool: &Pool,
) -> Result<()> {
    reload(context, guesses)?;
    polish(context, guesses, patience, speedups, pool)?;
    those(guesses, |x| x.relative < x.best).into_iter().for_each(|x| x.store(context, x.relative));
    Ok(())
}

/// A guess that was made from another solution is mostly wrong in its high modes, so polishing comes first. It is
/// tried only where ‖r‖ ≤ √goal, which leaves room for a restart after it.
fn polish_good_guesses(
    context: &mut Context,
    guesses: &mut [&mut Iterate],
    speedups: Speedups,
    pool: &Pool,
) -> Result<()> {
    let mut open = those(guesses, |x| x.may_go_on(context));
    reload(context, &mut open)?;
    open.iter_mut().for_each(|x| x.is_explained = true);
    open.retain(|x| {
        x.has_drift() && x.best.powi(2) <= x.target.goal && !context.wants_tails(x.target.goal)
    });
    let Some(first) = open.first().filter(|_| speedups.modes.is_none()) else { return Ok(()) };
    // A shared Krylov space finds isolated high modes in fewer steps than each column would take to polish.
    let shares_outliers = !context.options.separates_sources
        && match speedups.single {
            Some(single) => single.has_outliers,
            None => has_outliers(&mut context.space, first.source.unit(), pool.free())?,
        };
    if shares_outliers {
        Ok(())
    } else {
        polish_guesses(context, &mut open, Patience::WhileFast, speedups, pool)
    }
}
