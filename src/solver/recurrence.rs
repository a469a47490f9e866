//! One shift's block LDLᴴ recurrence, in small matrices only:
//!
//! ```text
//! L_k = D_{k-1}⁻¹ β_kᴴ     D_k = α_k + σ − β_k L_k     P_k = V_k − P_{k-1} L_k
//! Y_k = D_k⁻¹ C_k          X += P_k Y_k                C_{k+1} = −β_{k+1} Y_k
//! ```
//!
//! The residual is `V_{k+1} C_{k+1}`. All is relative to right-hand sides of norm one.

use super::lanczos::Step;
use super::small::{cholesky, solve_adjoint, solve_upper};
use crate::field::{Field, Matrix};

/// One right-hand side at one shift.
#[derive(Clone)]
pub struct System {
    /// The norm of the iterated residual.
    pub residual: f64,
    /// The part of the right-hand side that was deflated at the start, and stays unsolved.
    pub lost: f64,
    /// `bᴴx`
    pub energy: f64,
    squared_norm: f64,
    pub iterations: u64,
    pub live: bool,
}

impl System {
    /// `‖x‖`
    pub fn solution_norm(&self) -> f64 {
        self.squared_norm.max(0.0).sqrt()
    }
}

/// A step that the fields have not seen yet.
pub struct Deferred {
    pub coupling: Matrix,
    pub advance: Matrix,
}

pub struct Recurrence {
    pub shift: f64,
    pub systems: Vec<System>,
    /// Room for P, of which the first `stored_directions` fields hold it as of the last flush.
    pub directions: Vec<Field>,
    pub stored_directions: usize,
    pub deferred: Vec<Deferred>,
    /// The Cholesky factor of D.
    pivot: Matrix,
    /// C
    residuals: Matrix,
    /// `PᴴP` and `PᴴX`, from which ‖x‖ follows without touching a field.
    direction_gram: Matrix,
    direction_overlap: Matrix,
}

impl Recurrence {
    /// `start` is the C of `B = V_1 C`.
    pub fn new(shift: f64, start: &Matrix, lost: &[f64], directions: Vec<Field>) -> Self {
        let system = |(column, &lost): (usize, &f64)| System {
            residual: start.column(column).norm(),
            lost,
            energy: 0.0,
            squared_norm: 0.0,
            iterations: 0,
            live: true,
        };
        Self {
            shift,
            systems: lost.iter().enumerate().map(system).collect(),
            directions,
            stored_directions: 0,
            deferred: Vec::new(),
            pivot: Matrix::zeros(0, 0),
            residuals: start.clone(),
            direction_gram: Matrix::zeros(0, 0),
            direction_overlap: Matrix::zeros(0, start.ncols()),
        }
    }

    pub fn is_live(&self) -> bool {
        self.systems.iter().any(|system| system.live)
    }

    /// Ends the updates of one system: with a zero column of C, its column of Y stays zero.
    pub fn retire(&mut self, column: usize) {
        self.systems[column].live = false;
        self.residuals.column_mut(column).fill(0.0.into());
    }

    /// False if the pivot shows that A + σ is not positive definite.
    #[must_use]
    pub fn advance(&mut self, step: &Step) -> bool {
        let half = solve_adjoint(&self.pivot, step.beta.adjoint());
        let mut pivot = &step.alpha - half.ad_mul(&half);
        (0..pivot.nrows()).for_each(|i| pivot[(i, i)] += self.shift);
        let Some(pivot) = cholesky(&pivot) else { return false };
        let coupling = solve_upper(&self.pivot, half);
        let whitened = solve_adjoint(&pivot, self.residuals.clone());
        let advance = solve_upper(&pivot, whitened.clone());
        self.pivot = pivot;
        self.residuals = -(&step.next_beta * &advance);

        self.direction_gram = coupling.ad_mul(&(&self.direction_gram * &coupling));
        (0..coupling.ncols()).for_each(|i| self.direction_gram[(i, i)] += 1.0);
        let before = -coupling.ad_mul(&self.direction_overlap);
        self.direction_overlap = &before + &self.direction_gram * &advance;
        let both = before + &self.direction_overlap;

        for (i, system) in self.systems.iter_mut().enumerate().filter(|(_, system)| system.live) {
            system.residual = self.residuals.column(i).norm();
            system.energy += whitened.column(i).norm_squared();
            system.squared_norm += advance.column(i).dotc(&both.column(i)).re;
            system.iterations += 1;
        }
        self.deferred.push(Deferred { coupling, advance });
        true
    }
}
