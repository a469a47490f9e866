//! Removes a residual that is mostly high modes, by conjugate residuals on each column.
//!
//! That method has the least residual in the Krylov space. On such a residual it takes several times fewer
//! steps than CG, which spends its effort on the low modes, where the solution is right already.

use super::context::Context;
use super::iterate::{Iterate, evaluate};
use super::pool::Pool;
use crate::algorithm::conjugate_residuals::{Column, step};
use crate::backend::engine::mixed::in_single;
use crate::backend::interface::{Field, Update, Write};
use crate::backend::space::Progress;
use crate::error::Result;
use crate::small::largest;
use crate::thresholds::correction::{CORRECTION_AIM, TRIAL_REDUCTION};
use crate::thresholds::polishing::*;

/// How long polishing may go on before it has reached its goal.
#[derive(Clone, Copy)]
pub enum Patience {
    Steps(u64),
    /// While the gain from the last doubling of the steps, if it lasts, reaches the goal by `GUESS_HORIZON`.
    WhileFast,
}

/// To be asked once after each step. `reviewed` is the residual when the steps were last a power of two.
fn goes_on(x: &Iterate, column: &Column, reviewed: &mut f64, patience: Patience) -> bool {
    // Near rounding, only a trial shows whether anything is to be gained.
    let most = if x.has_drift() { MAX_REDUCTION } else { TRIAL_REDUCTION };
    let goal = (CORRECTION_AIM * x.target.goal / x.relative).max(most);
    let is_patient = match patience {
        Patience::Steps(most) => column.steps < most,
        Patience::WhileFast if column.steps.is_power_of_two() => {
            let gain = column.residual / std::mem::replace(reviewed, column.residual);
            let doublings = (GUESS_HORIZON / column.steps).ilog2() as i32;
            column.steps < FIRST_REVIEW || column.residual * gain.powi(doublings) <= goal
        }
        Patience::WhileFast => true,
    };
    column.residual > goal && is_patient && !column.has_broken_down
}

/// Adds a correction to each iterate of one shift, in single precision if it may and can, and evaluates it.
pub fn polish(
    context: &mut Context,
    iterates: &mut [&mut Iterate],
    patience: Patience,
    may_use_single: bool,
    pool: &Pool,
) -> Result<()> {
    let (target, single) = (iterates[0].target, context.speedups.single.filter(|_| may_use_single));
    let norm = context.findings.norm.max(single.map_or(0.0, |single| single.operator_norm));
    // Before any run ‖A‖ is not known, but only single precision needs it.
    let scale = if norm > 0.0 { norm + target.sigma.abs() } else { 1.0 };
    let normalize = |x: &&mut Iterate| {
        // A residual of zero can miss its goal by the rounding of its evaluation. Its column ends in one step.
        let factor = if x.residual_norm > 0.0 { x.residual_norm.recip() } else { 0.0 };
        Update::sum(Write::Set(x.residual), &[(factor, x.residual)])
    };
    context.space.update(&iterates.iter().map(normalize).collect::<Vec<_>>());
    let (mut pool, mut singles) =
        (pool.clone(), Pool::new(Field::Single, context.plan.single_fields));
    let column = |x: &&mut Iterate| match single {
        Some(_) => Column::new(singles.take_array(), singles.take_array(), 1.0),
        None => Column::new([x.solution, x.residual], pool.take_array(), x.residual_norm / scale),
    };
    let mut columns: Vec<Column> = iterates.iter().map(column).collect();
    let residuals: Vec<Field> = iterates.iter().map(|x| x.residual).collect();
    let (corrections, narrowed): (Vec<Field>, Vec<Field>) =
        columns.iter().map(|c| (c.d, c.r)).unzip();
    if single.is_some() {
        context.space.convert(&residuals, &narrowed);
        context.space.zero(&corrections);
    }

    let mut open: Vec<_> = iterates.iter().zip(&mut columns).map(|(x, c)| (&**x, c, 1.0)).collect();
    while !open.is_empty() {
        let mut stepping: Vec<&mut Column> = open.iter_mut().map(|(_, c, _)| &mut **c).collect();
        step(&mut context.space, &mut stepping, target.sigma, scale)
            .map_err(|error| if single.is_some() { in_single(error) } else { error })?;
        context.budget.spend(open.iter().map(|(x, ..)| x.source.index));
        let residuals = open.iter().map(|(x, c, _)| c.residual * x.residual_norm / x.source_norm());
        let (first_rhs, block_width, residual) =
            (context.first_rhs, open.len(), largest(residuals));
        context.space.report(|| Progress { first_rhs, block_width, live_shifts: 1, residual });
        open.retain_mut(|(x, c, reviewed)| {
            goes_on(x, c, reviewed, patience) && x.may_go_on(context)
        });
    }

    if single.is_some() {
        context.space.convert(&corrections, &residuals);
        let add = |x: &&mut Iterate| {
            Update::sum(Write::Add(x.solution), &[(x.residual_norm / scale, x.residual)])
        };
        context.space.update(&iterates.iter().map(add).collect::<Vec<_>>());
    }
    for (x, column) in iterates.iter().zip(&columns) {
        context.report.add_correction(target.index, x.source.index, column.steps);
    }
    let before = largest(iterates.iter().map(|x| x.relative));
    evaluate(context, iterates)?;
    context.log(|| {
        let steps = columns.iter().map(|column| column.steps).max().unwrap_or(0);
        let (name, after) = (target.name(), largest(iterates.iter().map(|x| x.relative)));
        format!("polish: {name} goes from {before:.1e} to {after:.1e} in {steps} steps")
    });
    Ok(())
}
