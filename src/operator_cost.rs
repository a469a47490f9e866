//! Times the operator against an axpy. This is the one place that decides anything by a clock, and
//! only when the caller asks.

use crate::backend::interface::{Field, Product, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, error};
use crate::strategy::context::Context;
use crate::strategy::sources::measure_sources;
use std::time::Instant;

/// The median is taken, so the first sample may be cold.
const SAMPLES: usize = 7;

/// The time of one application, in blocks of the plan's width, over that of one axpy.
pub fn measure_operator_cost(context: &mut Context) -> Result<f64> {
    let source =
        measure_sources(context)?.pop().ok_or_else(|| error!(InvalidArgument, "b is zero"))?;
    let (fields, width) = (context.pool().free().to_vec(), context.plan.width);
    let space = &mut context.space;
    fields
        .iter()
        .for_each(|&field| space.update(&[Update::sum(Write::Set(field), &[source.unit()])]));
    let mut ratios = Vec::new();
    for _ in 0..SAMPLES {
        // The inner product makes a device finish, and each pass walks all fields, as a solve does.
        let mut seconds = |work: &dyn Fn(&mut Space), last: &[Field]| {
            let start = Instant::now();
            work(space);
            space
                .measure(&[], [Product::squared_norms(last)])
                .map(|_| start.elapsed().as_secs_f64())
        };
        let (inputs, images) = (&fields[..width], &fields[width..2 * width]);
        let waiting = seconds(&|_| (), &images[..1])?;
        let applying = seconds(&|space| space.apply(inputs, images), &images[..1])?;
        let axpy = |pair: &[Field]| Update::sum(Write::Add(pair[1]), &[(0.5, pair[0])]);
        let pairs = || fields[width..].chunks_exact(2);
        let adding =
            seconds(&|space| pairs().for_each(|pair| space.update(&[axpy(pair)])), &images[..1])?;
        let each =
            vec![(applying - waiting).max(0.0) / width as f64, adding / pairs().count() as f64];
        let totals = space.ranks.sum(each)?;
        ratios.push(totals[0] / totals[1]);
    }
    ratios.sort_by(f64::total_cmp);
    Ok(ratios[SAMPLES / 2])
}
