//! Starts a solve from the caller's x.
//!
//! Residuals of different shifts are then no longer parallel, so each shift needs a run of its own. Where those would
//! cost more than one run from zero, that is made in work fields, and replaces the guesses that are worse.

use super::context::Context;
use super::from_zero::solve_from_zero;
use super::iterate::{Iterate, reload, those};
use super::plan::LANCZOS_BLOCKS;
use super::polish::{Patience, polish};
use super::pool::Pool;
use super::refine::refine;
use super::sources::{Source, outputs, scaled_norm};
use super::targets::{Target, tightest};
use crate::algorithm::mixed::mismatch::has_outliers;
use crate::error::{Result, ensure};
use crate::small::largest;
use crate::thresholds::correction::{LEAST_PROGRESS, NEAR_GUESSES};

/// Refuses a guess that is not finite, before any output is written.
pub fn check_guesses(context: &mut Context, sources: &[Source], targets: &[Target]) -> Result<()> {
    for (b, target) in sources.iter().flat_map(|b| targets.iter().map(move |target| (b, target))) {
        let guess = context.output(target.index, b.index);
        ensure!(
            scaled_norm(context, b.exact_scale(), guess)?.is_finite(),
            NotFinite,
            "the initial guess x[{}] has NaN or infinity, or is far too large",
            target.index * context.report.n_rhs + b.index
        );
    }
    Ok(())
}

pub fn solve_from_guesses(
    context: &mut Context,
    sources: &[Source],
    targets: &[Target],
) -> Result<()> {
    // All shifts use the same fields. The lowest comes last, so that those then hold its residuals.
    let mut order = targets.to_vec();
    order.sort_by(|a, b| b.sigma.total_cmp(&a.sigma));
    let (mut missing, mut pool) = (Vec::<Vec<Iterate>>::new(), context.pool());
    for target in order {
        missing.iter_mut().flatten().for_each(|x| x.relative = f64::INFINITY);
        pool = context.pool();
        let outputs = outputs(context, target.index, sources);
        let mut guesses = Iterate::of_all(context, target, sources, &outputs, &mut pool)?;
        for x in &mut guesses {
            x.note_as_best(context, x.relative);
            if x.residual_norm > x.source_norm() && x.solution_norm > 0.0 {
                x.zero_output(context);
            }
        }
        // A shift without a goal goes along with the others.
        if guesses.iter().any(|x| x.best > target.goal) || target.goal.is_infinite() {
            missing.push(guesses);
        }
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
            let mut open: Vec<_> = guesses.iter_mut().filter(|x| x.best > x.target.goal).collect();
            polish_good_guesses(context, &mut open, &pool)?;
            refine(context, open, None, &pool)?;
        }
        return Ok(());
    }

    let targets: Vec<Target> = missing.iter().map(|guesses| guesses[0].target).collect();
    if are_useless {
        return solve_from_zero(context, sources, &targets, None);
    }
    // A solve that is cut short and resumed may never finish a run from zero, so each try advances the easiest system.
    let mut all = missing.iter_mut().flatten();
    if let Some(x) = all.find(|x| x.best > x.target.goal && x.may_go_on(context)) {
        x.target.goal = x.target.goal.max(LEAST_PROGRESS * x.best);
        polish_guesses(context, &mut [x], Patience::Steps(u64::MAX), &pool)?;
    }
    let best: Vec<_> = missing.iter().map(|shift| shift.iter().map(|x| x.best).collect()).collect();
    solve_from_zero(context, sources, &targets, Some(&best))
}

/// The results replace the outputs that are worse.
fn polish_guesses(
    context: &mut Context,
    guesses: &mut [&mut Iterate],
    patience: Patience,
    pool: &Pool,
) -> Result<()> {
    reload(context, guesses)?;
    polish(context, guesses, patience, true, pool)?;
    those(guesses, |x| x.relative < x.best).into_iter().for_each(|x| x.store(context, x.relative));
    Ok(())
}

/// A guess that was made from another solution is mostly wrong in its high modes, so polishing comes first. It is
/// tried only where ‖r‖ ≤ √goal, which leaves room for a restart after it.
fn polish_good_guesses(context: &mut Context, all: &mut [&mut Iterate], pool: &Pool) -> Result<()> {
    let mut open = those(all, |x| x.may_go_on(context));
    reload(context, &mut open)?;
    open.iter_mut().for_each(|x| x.is_explained = true);
    open.retain(|x| {
        x.has_drift() && x.best.powi(2) <= x.target.goal && !context.wants_tails(x.target.goal)
    });
    if open.is_empty() || context.speedups.modes.is_some() {
        return Ok(());
    }
    // A shared Krylov space finds isolated high modes in fewer steps than each column would take to polish.
    let shares_outliers = !context.options.separates_sources
        && match context.speedups.single {
            Some(single) => single.has_outliers,
            None => has_outliers(&mut context.space, open[0].source.unit(), pool.free())?,
        };
    if shares_outliers {
        Ok(())
    } else {
        polish_guesses(context, &mut open, Patience::WhileFast, pool)
    }
}
