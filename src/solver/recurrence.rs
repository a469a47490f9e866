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

/// Beyond this norm of P, rounding may hide the smallest eigenvalue of `PᴴP`, which is at least one.
const MAX_DIRECTION_NORM: f64 = 1e6;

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
    /// `L` and `βL` of the next step.
    coupling: Matrix,
    eliminated: Matrix,
    /// C
    residuals: Matrix,
    /// `PᴴP` of the next step and `PᴴX` of the last, from which ‖x‖ follows without touching a field.
    direction_gram: Matrix,
    direction_overlap: Matrix,
}

impl Recurrence {
    /// `start` is the C of `B = V_1 C`.
    pub fn new(shift: f64, start: &Matrix, lost: &[f64], directions: Vec<Field>) -> Self {
        let width = start.nrows();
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
            coupling: Matrix::zeros(0, width),
            eliminated: Matrix::zeros(width, width),
            residuals: start.clone(),
            direction_gram: Matrix::identity(width, width),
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
        let mut pivot = &step.alpha - &self.eliminated;
        (0..pivot.nrows()).for_each(|i| pivot[(i, i)] += self.shift);
        let Some(pivot) = cholesky(&pivot) else { return false };
        let whitened = solve_adjoint(&pivot, self.residuals.clone());
        let advance = solve_upper(&pivot, whitened.clone());
        self.residuals = -(&step.next_beta * &advance);

        let before = -self.coupling.ad_mul(&self.direction_overlap);
        self.direction_overlap = &before + &self.direction_gram * &advance;
        let both = before + &self.direction_overlap;

        for (i, system) in self.systems.iter_mut().enumerate().filter(|(_, system)| system.live) {
            system.residual = self.residuals.column(i).norm();
            system.energy += whitened.column(i).norm_squared();
            system.squared_norm += advance.column(i).dotc(&both.column(i)).re;
            system.iterations += 1;
        }

        let half = solve_adjoint(&pivot, step.next_beta.adjoint());
        self.eliminated = half.ad_mul(&half);
        let next = solve_upper(&pivot, half);
        self.direction_gram = next.ad_mul(&(&self.direction_gram * &next));
        (0..next.ncols()).for_each(|i| self.direction_gram[(i, i)] += 1.0);
        let coupling = std::mem::replace(&mut self.coupling, next);
        self.deferred.push(Deferred { coupling, advance });
        true
    }

    /// For each system, the least residual that the Krylov space holds, as MINRES would find it.
    /// That is the part of the residual along the next P, of squared norm `Cᴴ (PᴴP)⁻¹ C`.
    pub fn least_residuals(&self) -> Vec<f64> {
        let parts = match cholesky(&self.direction_gram) {
            Some(factor) if factor.norm() <= MAX_DIRECTION_NORM => {
                solve_adjoint(&factor, self.residuals.clone())
            }
            _ => self.residuals.clone(),
        };
        parts.column_iter().map(|part| part.norm()).collect()
    }
}
