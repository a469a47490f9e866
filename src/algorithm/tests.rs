//! The method's own relations, on the reference back end.

use super::control::{Control, Findings, Monitored};
use super::lanczos::Step;
use super::method;
use super::state::{Problem, State};
use super::window::Solutions;
use crate::backend::interface::Field;
use crate::backend::interface::reference::{Reference, random_matrix};
use crate::small::{Matrix, add_to_diagonal};
use crate::strategy::options::Options;
use crate::strategy::tolerances::Tolerances;

const N: usize = 90;
const SHIFTS: [f64; 2] = [0.0, 0.7];

fn operator() -> Matrix {
    let factor = random_matrix(N, N, 1);
    add_to_diagonal(factor.ad_mul(&factor).unscale(N as f64), 0.05)
}

/// Unit columns: independent ones, and ones whose third is A² times the first.
fn source_blocks() -> [Matrix; 3] {
    let mut dependent = random_matrix(N, 3, 3);
    dependent.set_column(2, &(operator() * operator() * dependent.column(0)));
    [random_matrix(N, 1, 2), random_matrix(N, 4, 2), dependent].map(|mut block| {
        block.column_iter_mut().for_each(|mut column| _ = column.normalize_mut());
        block
    })
}

/// V_k, V_{k+1} and the coefficients of one step.
struct Record {
    v: Matrix,
    next_v: Matrix,
    alpha: Matrix,
    beta: Matrix,
    next_beta: Matrix,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    ThreeTerm,
    /// The same, with the symmetry test in every step.
    Guarded,
    /// From this step on.
    TwoTermFrom(u64),
}

const FORMS: [Form; 4] =
    [Form::ThreeTerm, Form::Guarded, Form::TwoTermFrom(0), Form::TwoTermFrom(4)];

/// Makes so many steps. Returns their records, the last state, and each shift's X.
fn run(b: &Matrix, steps: u64, form: Form) -> (Vec<Record>, State, Vec<Matrix>) {
    let is_verified = form != Form::Guarded;
    let (reference, m) = (Reference::new(operator(), b), b.ncols());
    let outputs = |j: usize| (j * m..(j + 1) * m).map(Field::Output).collect::<Vec<_>>();
    let solutions = Solutions {
        fields: vec![outputs(0), outputs(1)],
        scales: vec![vec![1.0; m]; 2],
        weights: None,
    };
    let problem = Problem {
        sources: (0..m).map(|i| (1.0, Field::Source(i))).collect(),
        shifts: SHIFTS.to_vec(),
        fields: (0..7 * m).map(Field::Work).collect(),
        solutions,
    };
    let mut records = Vec::new();
    let shifts = vec![(true, vec![1e-10; m]); 2];
    let options = Options { check_residuals: is_verified, ..Options::default() };
    let mut criterion = Tolerances::new(&options, shifts, 0.0);
    let monitored = Monitored { first_rhs: 0, scales: vec![1.0; m] };
    let mut findings = Findings::default();
    let mut control = Control::new(&mut criterion, &mut findings, is_verified, &monitored);
    let state = reference.with_space(|mut space| {
        space.zero(&problem.solutions.fields.concat());
        let mut state = method::start(&mut space, problem, &mut control).unwrap();
        for _ in 0..steps {
            assert_eq!(control.ending(&space, &state), None);
            if form == Form::TwoTermFrom(state.lanczos.steps) {
                state.update_solutions(&mut space).unwrap();
                state.use_two_term_form(&mut space);
            }
            let Step { alpha, beta, next_beta, .. } =
                method::step(&mut space, &mut state, &mut control).unwrap();
            let [v, next_v] = [&state.lanczos.previous, &state.lanczos.current]
                .map(|block| reference.load(&block.fields) * &block.normalizer);
            records.push(Record { v, next_v, alpha, beta, next_beta });
        }
        assert_eq!(control.ending(&space, &state), None);
        state.finish_solutions(&mut space).unwrap();
        state
    });
    (records, state, vec![reference.load(&outputs(0)), reference.load(&outputs(1))])
}

/// All blocks that the operator was applied to, side by side.
fn basis(records: &[Record]) -> Matrix {
    Matrix::from_columns(&records.iter().flat_map(|step| step.v.column_iter()).collect::<Vec<_>>())
}

#[test]
fn every_step_obeys_the_lanczos_relation() {
    for (b, form) in source_blocks().iter().flat_map(|b| FORMS.map(|form| (b, form))) {
        let mut previous = Matrix::zeros(N, 0);
        for Record { v, next_v, alpha, beta, next_beta } in run(b, 12, form).0 {
            let expected = previous * beta.adjoint() + &v * alpha + next_v * next_beta;
            assert!((operator() * &v - expected).norm() < 1e-13);
            previous = v;
        }
    }
}

#[test]
fn the_lanczos_vectors_are_orthonormal_and_a_dependent_one_is_dropped() {
    for (b, vectors) in source_blocks().iter().zip([8, 32, 3 + 3 + 6 * 2]) {
        for form in FORMS {
            let v = basis(&run(b, 8, form).0);
            assert_eq!(v.ncols(), vectors);
            assert!((v.ad_mul(&v) - Matrix::identity(vectors, vectors)).norm() < 1e-11);
        }
    }
}

/// Equation (3.2) of the paper, solved densely.
#[test]
fn each_shift_has_the_galerkin_iterate_and_knows_its_norms() {
    for (b, steps) in source_blocks().iter().flat_map(|b| [1, 2, 5, 9].map(|steps| (b, steps))) {
        let (records, state, solutions) =
            run(b, steps, if steps == 9 { Form::TwoTermFrom(4) } else { Form::ThreeTerm });
        let v = basis(&records);
        for (shift, x) in state.shifts.iter().zip(solutions) {
            let shifted = add_to_diagonal(operator(), shift.sigma);
            let galerkin = &v * (v.ad_mul(&shifted) * &v).lu().solve(&v.ad_mul(b)).unwrap();
            assert!((&x - galerkin).norm() < 1e-10);
            let residual = b - &shifted * &x;
            let least = b - &shifted * &v * (&shifted * &v).svd(true, true).solve(b, 0.0).unwrap();
            for (i, system) in shift.systems.iter().enumerate() {
                assert!((system.residual - residual.column(i).norm()).abs() < 1e-11);
                assert!((system.solution_norm - x.column(i).norm()).abs() < 1e-10);
                assert!((system.energy - b.column(i).dotc(&x.column(i)).re).abs() < 1e-10);
                assert!((shift.least_residuals()[i] - least.column(i).norm()).abs() < 1e-9);
            }
        }
    }
}

#[test]
fn the_ritz_values_take_in_a_late_step_of_the_widest_block() {
    let (width, mut ritz) = (crate::limits::DSBCG_MAX_BLOCK_WIDTH, super::ritz::Ritz::default());
    ritz.begin_run();
    for step in 0..34 {
        let alpha = Matrix::identity(width, width).scale(if step == 33 { 1.0 } else { 2.0 });
        ritz.push(&alpha, &Matrix::zeros(width, if step == 0 { 0 } else { width })).unwrap();
    }
    assert!(!ritz.all_above(1.1));
}
