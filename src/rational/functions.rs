//! The functions of one call, over the union of their poles.

use super::partial_fractions::Rational;
use crate::error::{Result, ensure};
use crate::limits::DSBCG_MAX_SHIFTS;

pub struct Functions {
    pub poles: Vec<f64>,
    /// By function, then pole.
    pub residues: Vec<Vec<f64>>,
    pub constants: Vec<f64>,
    /// Where all of them hold.
    pub interval: (f64, f64),
}

impl Functions {
    pub fn new(rationals: &[&Rational]) -> Result<Self> {
        let mut poles: Vec<f64> =
            rationals.iter().flat_map(|r| &r.poles).map(|pole| pole + 0.0).collect();
        poles.sort_by(f64::total_cmp);
        poles.dedup();
        let count = poles.len();
        ensure!(
            count <= DSBCG_MAX_SHIFTS,
            TooLarge,
            "{count} distinct poles; the limit is {DSBCG_MAX_SHIFTS}"
        );
        let spread = |rational: &&Rational| {
            let mut residues = vec![0.0; poles.len()];
            for (residue, pole) in rational.residues.iter().zip(&rational.poles) {
                residues[poles.partition_point(|other| other < pole)] += residue;
            }
            residues
        };
        let intervals = rationals.iter().map(|rational| rational.assumed_interval());
        Ok(Self {
            residues: rationals.iter().map(spread).collect(),
            constants: rationals.iter().map(|rational| rational.constant).collect(),
            interval: intervals
                .fold((f64::NEG_INFINITY, f64::INFINITY), |a, b| (a.0.max(b.0), a.1.min(b.1))),
            poles,
        })
    }

    pub fn is_zero(&self, function: usize) -> bool {
        self.constants[function] == 0.0 && self.residues[function].iter().all(|&a| a == 0.0)
    }

    /// Every number that the ranks must agree on.
    pub fn numbers(&self) -> Vec<f64> {
        let interval = [self.interval.0, self.interval.1];
        [&self.poles[..], &self.residues.concat(), &self.constants, &interval].concat()
    }
}
