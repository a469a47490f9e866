//! The whole solver on the reference back end.

use super::context::Context;
use super::options::{Options, Task};
use super::plan::plans;
use super::report::Report;
use super::solve::solve;
use crate::backend::interface::Field;
use crate::backend::interface::reference::{Reference, random_matrix};
use crate::rational::apply::apply;
use crate::rational::functions::Functions;
use crate::rational::partial_fractions::Rational;
use crate::small::{Matrix, add_to_diagonal};

const N: usize = 70;
const M: usize = 5;
const SHIFTS: [f64; 2] = [0.01, 0.4];

/// The outputs of a call, and the dense solutions for each shift.
fn outputs(summed: bool, call: impl FnOnce(&mut Context)) -> (Matrix, [Matrix; 2]) {
    let (factor, b) = (random_matrix(N, N, 1), random_matrix(N, M, 2));
    let reference = Reference::new(factor.ad_mul(&factor).unscale(N as f64), &b);
    let count = if summed { M } else { 2 * M };
    let mut report = Report::new(M, count).unwrap();
    let plan = plans(Task::new(M, 2, summed), 3, &Options::default(), false)[0];
    reference.with_space(|space| {
        call(&mut Context::new(space, &Options::default(), &mut report, plan));
    });
    report.verdict.conclude(Ok(()), 0).unwrap();
    let dense = |sigma| add_to_diagonal(reference.operator.clone(), sigma).lu().solve(&b).unwrap();
    (reference.load(&(0..count).map(Field::Output).collect::<Vec<_>>()), SHIFTS.map(dense))
}

#[test]
fn a_solve_matches_a_dense_one() {
    let (x, exact) = outputs(false, |context| solve(context, &SHIFTS, &[1e-12; 2]).unwrap());
    for (j, exact) in exact.iter().enumerate() {
        assert!((x.columns(j * M, M) - exact).norm() < 1e-10 * exact.norm());
    }
}

#[test]
fn a_rational_function_matches_the_dense_sum() {
    let rational = Rational::new(0.0, &[1.0, 3.0], &SHIFTS, None).unwrap();
    let functions = Functions::new(&[&rational]).unwrap();
    let (y, [first, second]) = outputs(true, |context| apply(context, &functions, 1e-10).unwrap());
    assert!((&y - first - second.scale(3.0)).norm() < 1e-10 * y.norm());
}
