//! One shift's block LDLᴴ recurrence, in small matrices only:
//!
//! ```text
//! L_k = D_{k−1}⁻¹ β_kᴴ     D_k = α_k + σ − β_k L_k     P_k = V_k − P_{k−1} L_k
//! Y_k = D_k⁻¹ C_k          X += P_k Y_k                C_{k+1} = −β_{k+1} Y_k
//! ```
//!
//! The residual is `V_{k+1} C_{k+1}`. All is relative to right-hand sides of norm one.

use super::direction_rounding::DirectionRounding;
use super::lanczos::Step;
use super::qr::Factored;
use crate::backend::interface::Field;
use crate::small::{
    Matrix, Small, add_to_diagonal, cholesky, largest, solve_adjoint, solve_upper, store,
    to_matrix, view,
};
use crate::thresholds::lanczos::MAX_DIRECTION_NORM;
use crate::thresholds::mixed::ERROR_NORM_DECAY;
use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, Dyn, U1};

/// One right-hand side at one shift.
#[derive(Clone, Default)]
pub struct System {
    /// The norm of the iterated residual.
    pub residual: f64,
    /// The part of the right-hand side that was deflated at the start, and stays unsolved.
    pub deflated: f64,
    /// An estimate of `‖Σ F_k y_k‖` and of the rounding of a stored P, by which the true residual differs from
    /// the iterated one. It counts only the steps that estimate their F_k.
    pub drift: f64,
    /// About ‖x − x_k‖, from the rate of convergence: `‖PᴴP Y‖`.
    pub error_norm: f64,
    /// `bᴴx`
    pub energy: f64,
    /// `‖x‖`
    pub solution_norm: f64,
    pub iterations: u64,
    pub live: bool,
}

/// L_k and Y_k of a step that the fields have not seen yet.
pub struct Deferred {
    pub l: Matrix,
    pub y: Matrix,
}

/// The factorisation of one more step.
pub struct Pivot {
    /// The Cholesky factor of D_k.
    d: Matrix,
    next_l: Matrix,
}

/// `Σ y_kᴴ M_k y_k` for the coefficients y_k of V_k in each x, without touching a field. With
/// `M_k = I` that is ‖x‖².
struct RunningNorm {
    /// `L_kᴴ (P_{k−1}ᴴ M P_{k−1}) L_k`, which with M_k makes `P_kᴴ M P_k`.
    inherited: Matrix,
    /// `P_{k−1}ᴴ M X`
    overlap: Matrix,
    squares: Vec<f64>,
}

impl RunningNorm {
    fn new(l: &Matrix, columns: usize) -> Self {
        Self {
            inherited: Matrix::zeros(l.ncols(), l.ncols()),
            overlap: Matrix::zeros(l.nrows(), columns),
            squares: vec![0.0; columns],
        }
    }

    /// `gram` is `P_kᴴ M P_k`. Returns that times Y_k.
    fn advance<D: Dim>(&mut self, gram: Small<D>, step: &Deferred, next_l: &Matrix) -> Small<D>
    where
        DefaultAllocator: Allocator<D, D>,
    {
        let (y, next_l) = (view::<D>(&step.y), view::<D>(next_l));
        let before = -view::<D>(&step.l).ad_mul(&view::<D>(&self.overlap));
        let added = &gram * y;
        let overlap = &before + &added;
        store(&mut self.overlap, &overlap);
        let both = before + overlap;
        for (i, square) in self.squares.iter_mut().enumerate() {
            *square += y.column(i).dotc(&both.column(i)).re;
        }
        store(&mut self.inherited, &next_l.ad_mul(&(gram * next_l)));
        added
    }

    fn norm(&self, column: usize) -> f64 {
        self.squares[column].max(0.0).sqrt()
    }
}

pub struct Shift {
    pub sigma: f64,
    pub systems: Vec<System>,
    /// Room for P, of which the first `stored_directions` fields hold it as of the last update.
    pub directions: Vec<Field>,
    pub stored_directions: usize,
    pub direction_rounding: DirectionRounding,
    pub deferred: Vec<Deferred>,
    pub has_bad_pivot: bool,
    /// The Cholesky factor of D_k, if the two-term form has already added this step to X.
    pub direct_pivot: Option<Matrix>,
    /// The lowest Rayleigh quotient of A + σ that a search direction has had.
    pub lowest_quotient: f64,
    /// L, `βL` and C of the next step.
    pub l: Matrix,
    pub eliminated: Matrix,
    pub c: Matrix,
    /// For each retired system, its column of C as it was then.
    last_columns: Vec<Matrix>,
    solution: RunningNorm,
    drift: Option<RunningNorm>,
}

impl Shift {
    /// `first` is `B = V_1 C_1`.
    pub fn new(sigma: f64, first: &Factored) -> Self {
        let (width, columns) = first.factor.shape();
        let system = |(column, &deflated): (usize, &f64)| System {
            residual: first.factor.column(column).norm(),
            deflated,
            live: true,
            ..System::default()
        };
        let l = Matrix::zeros(0, width);
        Self {
            sigma,
            systems: first.deflated.iter().enumerate().map(system).collect(),
            directions: Vec::new(),
            stored_directions: 0,
            direction_rounding: DirectionRounding::default(),
            deferred: Vec::new(),
            has_bad_pivot: false,
            direct_pivot: None,
            lowest_quotient: f64::INFINITY,
            last_columns: vec![Matrix::zeros(0, 0); columns],
            solution: RunningNorm::new(&l, columns),
            drift: None,
            l,
            eliminated: Matrix::zeros(width, width),
            c: first.factor.clone(),
        }
    }

    pub fn is_live(&self) -> bool {
        self.systems.iter().any(|system| system.live)
    }

    /// The largest of the block.
    pub fn residual(&self) -> f64 {
        largest(self.systems.iter().map(|system| system.residual))
    }

    /// Ends the updates of one system: with a zero column of C, its column of Y stays zero.
    pub fn retire(&mut self, column: usize) {
        self.systems[column].live = false;
        self.last_columns[column] = self.c.columns(column, 1).into();
        self.c.column_mut(column).fill(0.0.into());
    }

    /// A system's residual in terms of the block after so many `steps`, unless it was retired before.
    pub fn last_residual(&self, column: usize, steps: u64) -> Option<Matrix> {
        let system = &self.systems[column];
        let coefficients = || {
            if system.live {
                self.c.columns(column, 1).into()
            } else {
                self.last_columns[column].clone()
            }
        };
        (system.iterations == steps).then(coefficients)
    }

    /// The residuals of the live systems have been replaced by their true ones.
    pub fn reset_drift(&mut self) {
        self.drift = None;
        self.systems.iter_mut().filter(|system| system.live).for_each(|system| system.drift = 0.0);
    }

    /// Whether all matrices of this step are numbers.
    fn is_scalar(&self, step: &Step) -> bool {
        [&self.l, &self.c, &step.next_beta].iter().all(|matrix| matrix.shape() == (1, 1))
    }

    /// `None` if D_k is not positive definite. Then X stays, and only P goes on, as the evidence.
    pub fn factorize(&mut self, step: &Step) -> Option<Pivot> {
        let pivot = if self.is_scalar(step) {
            self.factorize_in::<U1>(step)
        } else {
            self.factorize_in::<Dyn>(step)
        };
        if pivot.is_none() {
            self.has_bad_pivot = true;
            self.deferred.push(Deferred { l: self.l.clone(), y: self.c.scale(0.0) });
        }
        pivot
    }

    fn factorize_in<D: Dim>(&mut self, step: &Step) -> Option<Pivot>
    where
        DefaultAllocator: Allocator<D, D>,
    {
        let d = match &self.direct_pivot {
            Some(d) => view::<D>(d).into_owned(),
            None => cholesky(&add_to_diagonal(
                view::<D>(&step.alpha) - view::<D>(&self.eliminated),
                self.sigma,
            ))?,
        };
        let half = solve_adjoint(&d, view::<D>(&step.next_beta).adjoint());
        store(&mut self.eliminated, &half.ad_mul(&half));
        Some(Pivot { next_l: to_matrix(&solve_upper(&d, half)), d: to_matrix(&d) })
    }

    pub fn advance(&mut self, pivot: Pivot, step: &Step) {
        if self.is_scalar(step) {
            self.advance_in::<U1>(pivot, step)
        } else {
            self.advance_in::<Dyn>(pivot, step)
        }
    }

    fn advance_in<D: Dim>(&mut self, pivot: Pivot, step: &Step)
    where
        DefaultAllocator: Allocator<D, D>,
    {
        let d = view::<D>(&pivot.d).into_owned();
        let half = solve_adjoint(&d, view::<D>(&self.c).into_owned());
        let y = solve_upper(&d, half.clone());
        store(&mut self.c, &-(view::<D>(&step.next_beta) * &y));

        let mut deferred = Deferred { l: std::mem::replace(&mut self.l, pivot.next_l), y: pivot.d };
        store(&mut deferred.y, &y);
        let gram = self.direction_gram::<D>();
        let quotients =
            d.column_iter().enumerate().map(|(i, root)| root.norm_squared() / gram[(i, i)].re);
        self.lowest_quotient = quotients.fold(self.lowest_quotient, f64::min);
        let stored = self.direction_rounding.take_gram(&deferred.l, step.error_gram.as_ref());
        self.direction_rounding.note_step((0..y.nrows()).map(|j| gram[(j, j)].re));
        if let Some(metric) = &step.error_gram {
            let drift =
                self.drift.get_or_insert_with(|| RunningNorm::new(&deferred.l, self.c.ncols()));
            stored.into_iter().for_each(|stored| drift.inherited += stored);
            let own = (step.solution_rounding * self.sigma).powi(2);
            let gram = view::<D>(metric) + view::<D>(&drift.inherited);
            drift.advance(add_to_diagonal(gram, own), &deferred, &self.l);
        }
        let error_norm = self.solution.advance(gram, &deferred, &self.l);
        if self.direct_pivot.take().is_some() {
            deferred.y.fill(0.0.into());
        }
        self.deferred.push(deferred);
        for (i, system) in self.systems.iter_mut().enumerate().filter(|(_, system)| system.live) {
            system.residual = self.c.column(i).norm();
            system.energy += half.column(i).norm_squared();
            system.solution_norm = self.solution.norm(i);
            system.drift = self.drift.as_ref().map_or(0.0, |drift| drift.norm(i));
            system.error_norm =
                error_norm.column(i).norm().max(ERROR_NORM_DECAY * system.error_norm);
            system.iterations += 1;
        }
    }

    /// `PᴴP` of the next step.
    fn direction_gram<D: Dim>(&self) -> Small<D>
    where
        DefaultAllocator: Allocator<D, D>,
    {
        add_to_diagonal(view::<D>(&self.solution.inherited).into_owned(), 1.0)
    }

    /// For each system, the least residual that the Krylov space holds, as MINRES would find it.
    /// That is the part of the residual along the next P, of squared norm `Cᴴ (PᴴP)⁻¹ C`.
    pub fn least_residuals(&self) -> Vec<f64> {
        let parts = match cholesky(&self.direction_gram::<Dyn>()) {
            Some(factor) if factor.norm() <= MAX_DIRECTION_NORM => {
                solve_adjoint(&factor, self.c.clone())
            }
            _ => self.c.clone(),
        };
        parts.column_iter().map(|part| part.norm()).collect()
    }
}
