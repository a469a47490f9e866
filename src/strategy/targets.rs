//! The caller's tolerances, resolved once into a target for each shift.

#[derive(Clone, Copy)]
pub struct Target {
    pub index: usize,
    pub sigma: f64,
    /// The run waits for the shift, and the status speaks of it. False for a tolerance of 0.
    pub is_awaited: bool,
    /// The relative residual to reach, which is the tolerance. A shift that is not awaited converges no slower than
    /// any lower one, so above an awaited shift its goal is the tightest tolerance. Below them all it is infinite.
    pub goal: f64,
}

impl Target {
    pub fn name(&self) -> String {
        format!("shift {} ({:e})", self.index, self.sigma)
    }
}

pub fn resolve_targets(shifts: &[f64], tolerances: &[f64]) -> Vec<Target> {
    let awaited = shifts.iter().zip(tolerances).filter(|(_, tolerance)| **tolerance > 0.0);
    let (lowest, tightest) =
        awaited.fold((f64::INFINITY, 1.0), |(a, b), (sigma, own)| (sigma.min(a), own.min(b)));
    let target = |(index, (&sigma, &tolerance)): (usize, (&f64, &f64))| {
        let inherited = if sigma >= lowest { tightest } else { f64::INFINITY };
        let is_awaited = tolerance > 0.0;
        Target { index, sigma, is_awaited, goal: if is_awaited { tolerance } else { inherited } }
    };
    shifts.iter().zip(tolerances).enumerate().map(target).collect()
}

/// The least goal, and at most one.
pub fn tightest<'a>(targets: impl IntoIterator<Item = &'a Target>) -> f64 {
    targets.into_iter().map(|target| target.goal).fold(1.0, f64::min)
}
