//! Conjugate residuals for `M d = r`, with `M = (A + σ) / scale` and ‖r‖ = 1 at the start, on independent columns:
//!
//! ```text
//! β = rᴴMr / (the same of the last step)     p = r + β p     Mp = Mr + β Mp
//! α = rᴴMr / ‖Mp‖²                           d += α p        r −= α Mp
//! ```

use crate::backend::interface::{Field, Product, Shape, Update, Write};
use crate::backend::space::Space;
use crate::error::{Result, ensure};

pub struct Column {
    /// Gets the solution times `weight`.
    pub d: Field,
    weight: f64,
    pub r: Field,
    p: Field,
    image_of_p: Field,
    image_of_r: Field,
    /// `rᴴMr` in the last step, or infinity before the first.
    energy: f64,
    /// ‖r‖
    pub residual: f64,
    pub steps: u64,
    /// M has proved indefinite, or r was zero. Then d and r stay as they are.
    pub has_broken_down: bool,
}

impl Column {
    pub fn new([d, r]: [Field; 2], [p, image_of_p, image_of_r]: [Field; 3], weight: f64) -> Self {
        let (energy, residual, steps, has_broken_down) = (f64::INFINITY, 1.0, 0, false);
        Self { d, weight, r, p, image_of_p, image_of_r, energy, residual, steps, has_broken_down }
    }
}

pub fn step(space: &mut Space, columns: &mut [&mut Column], sigma: f64, scale: f64) -> Result<()> {
    let (r, images): (Vec<Field>, Vec<Field>) = columns.iter().map(|c| (c.r, c.image_of_r)).unzip();
    space.apply(&r, &images);
    let products = [Product::new(Shape::RealDiagonal, &r, &images), Product::squared_norms(&r)];
    let [energies, squares] = space.measure(&[], products)?;
    let mut updates = Vec::new();
    for (k, c) in columns.iter_mut().enumerate() {
        let energy = (energies[k].re + sigma * squares[k].re) / scale;
        ensure!(
            energy.is_finite(),
            NotFinite,
            "the operator's output has NaN or infinity: out[{k}]"
        );
        // The first step must not read p, which may hold NaN.
        let (beta, terms) = (energy / c.energy, 1 + usize::from(c.steps > 0));
        let image = [(scale.recip(), c.image_of_r), (sigma / scale, c.r), (beta, c.image_of_p)];
        updates.push(Update::sum(Write::Set(c.p), &[(1.0, c.r), (beta, c.p)][..terms]));
        updates.push(Update::sum(Write::Set(c.image_of_p), &image[..=terms]));
        c.energy = energy;
    }
    let images: Vec<Field> = columns.iter().map(|c| c.image_of_p).collect();
    let [lengths] = space.measure(&updates, [Product::squared_norms(&images)])?;
    updates.clear();
    for (k, c) in columns.iter_mut().enumerate() {
        let alpha = c.energy / lengths[k].re;
        c.steps += 1;
        c.has_broken_down = !(alpha.is_normal() && alpha > 0.0);
        if !c.has_broken_down {
            updates.push(Update::sum(Write::Add(c.d), &[(alpha * c.weight, c.p)]));
            updates.push(Update::sum(Write::Add(c.r), &[(-alpha, c.image_of_p)]));
            c.residual = (squares[k].re - alpha * c.energy).max(0.0).sqrt();
        }
    }
    space.update(&updates);
    Ok(())
}
