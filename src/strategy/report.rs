//! What a call found out, for the getters.

use super::verdict::Verdict;
use crate::algorithm::control::Findings;
use crate::error::{Result, try_vec};
use std::ffi::CStr;

#[derive(Clone, Copy, Default)]
pub struct SystemReport {
    pub iterations: u64,
    pub iterated_residual: f64,
    /// NaN where none was computed.
    pub true_residual: f64,
}

#[derive(Default)]
pub struct Report {
    pub n_rhs: usize,
    /// One for each output: by shift, or by rational function, then by right-hand side.
    pub systems: Vec<SystemReport>,
    pub corrections: u64,
    /// The low modes that were used, and the cause if the caller's were not.
    pub modes: usize,
    pub why_no_modes: Option<&'static CStr>,
    pub findings: Findings,
    pub verdict: Verdict,
}

impl Report {
    pub fn new(n_rhs: usize, outputs: usize) -> Result<Self> {
        let mut systems = try_vec(outputs, "the results of the systems")?;
        let unknown =
            SystemReport { iterations: 0, iterated_residual: f64::NAN, true_residual: f64::NAN };
        systems.resize(outputs, unknown);
        Ok(Self { n_rhs, systems, ..Self::default() })
    }

    pub fn system(&mut self, shift: usize, rhs: usize) -> &mut SystemReport {
        &mut self.systems[shift * self.n_rhs + rhs]
    }

    pub fn add_correction(&mut self, shift: usize, rhs: usize, iterations: u64) {
        self.corrections += 1;
        self.system(shift, rhs).iterations += iterations;
    }

    pub fn set_residuals(&mut self, shift: usize, rhs: usize, true_one: f64, iterated: f64) {
        let entry = self.system(shift, rhs);
        (entry.true_residual, entry.iterated_residual) = (true_one, iterated);
    }
}
