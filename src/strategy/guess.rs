//! Starts a solve from the caller's x.
//!
//! Residuals of different shifts are then no longer parallel, so each shift is corrected on its own.
//! That is done only where it is expected to cost less than all shifts together from zero.

use super::context::Context;
use super::correction::Corrector;
use super::sources::Source;
use crate::backend::interface::{Field, Product, Update, Write};
use crate::error::{Result, ensure};
use crate::small::largest;

/// Refuses a guess that is not finite, before any output is written.
pub fn check_guesses(context: &mut Context, sources: &[Source]) -> Result<()> {
    let (n_rhs, copy) = (context.report.n_rhs, [Field::Work(0)]);
    for source in sources {
        for index in (source.index..context.report.systems.len()).step_by(n_rhs) {
            let update =
                Update::sum(Write::Set(copy[0]), &[(source.exact_scale(), Field::Output(index))]);
            let [square] = context.space.measure(&[update], [Product::squared_norms(&copy)])?;
            ensure!(
                square[0].is_finite(),
                NotFinite,
                "the initial guess x[{index}] has NaN or infinity, or is far too large"
            );
        }
    }
    Ok(())
}

/// Solves a block from its guesses, or returns false if they do not pay. It may then have zeroed some.
pub fn solve_from_guesses(context: &mut Context, correctors: &[Corrector]) -> Result<bool> {
    let floor = |corrector: &Corrector| context.lowest() + corrector.sigma;
    let hardest = correctors.iter().map(floor).fold(f64::INFINITY, f64::min);
    // CG's iterations go with the root of the condition number, which only an interval tells.
    let pace = |corrector| {
        if context.lowest() > 0.0 && hardest > 0.0 {
            (hardest / floor(corrector)).sqrt()
        } else {
            1.0
        }
    };
    let paces: Vec<f64> = correctors.iter().map(pace).collect();
    let digits = |residual: f64, tolerance: f64| {
        if tolerance > 0.0 { (residual / tolerance).ln().max(0.0) } else { 0.0 }
    };
    let from_zero =
        largest(correctors.iter().zip(&paces).map(|(one, pace)| pace * digits(1.0, one.tolerance)));

    let (mut from_guesses, mut iterates) = (0.0, Vec::new());
    let tightest = correctors
        .iter()
        .map(|one| one.tolerance)
        .filter(|&wanted| wanted > 0.0)
        .fold(1.0, f64::min);
    for (corrector, pace) in correctors.iter().zip(&paces) {
        iterates = corrector.evaluate_guesses(context)?;
        let residual = largest(iterates.iter().map(|x| x.relative.min(1.0)));
        // A shift without a tolerance would be updated to the end, so it must be about as good.
        if corrector.tolerance == 0.0 && residual > tightest {
            return Ok(false);
        }
        from_guesses += pace * digits(residual, corrector.tolerance);
    }
    if correctors.len() > 1 && from_guesses > from_zero {
        return Ok(false);
    }
    let mut budget = context.options.max_iterations;
    // The work fields still hold the residuals of the last shift.
    let mut evaluated = Some(iterates);
    for corrector in correctors.iter().rev() {
        if evaluated.is_some() || corrector.misses(context) {
            let iterates =
                evaluated.take().map_or_else(|| corrector.evaluate_guesses(context), Ok)?;
            corrector.refine(context, iterates, &mut budget)?;
        }
    }
    Ok(true)
}
