//! Random problems: `DSBCG_OK` implies the accuracy, and what can be reached is reached.
//!
//! `PROPTEST_CASES` sets how many are drawn, and `FIRST_SEED` which. `ONLY_SEED` repeats a case that failed.

use super::support::*;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use std::cell::Cell;
use std::rc::Rc;

/// The kernels cut a field into chunks of 768 elements, so this is several.
const MAX_ELEMENTS: f64 = 2500.0;

struct Case {
    a: Hermitian,
    host: Host,
    b: Vec<Vector>,
    lowest: f64,
    highest: f64,
    roundoff: f64,
}

fn for_each_seed(check: impl Fn(u64) -> Result<(), TestCaseError>) {
    if let Ok(seed) = std::env::var("ONLY_SEED") {
        return check(seed.parse().unwrap()).unwrap();
    }
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(
            std::env::var("FIRST_SEED").map_or(2011, |seed| seed.parse().unwrap()),
        ),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    };
    TestRunner::new(config).run(&any::<u64>(), check).unwrap();
}

fn spectrum(n: usize, lowest: f64, random: &mut Random) -> Vec<f64> {
    let clusters: Vec<f64> =
        (0..1 + random.below(6)).map(|_| random.between(lowest, 1.0)).collect();
    let (kind, spread) = (random.below(4), random.between(1e-14, 1e-2));
    let eigenvalue = |i: usize| match kind {
        0 => lowest + random.unit(),
        1 => random.between(lowest, 1.0),
        2 => clusters[i % clusters.len()] * (1.0 + spread * random.unit()),
        _ if i < 3 => lowest * (1.0 + random.unit()),
        _ => 0.1 + random.unit(),
    };
    (0..n).map(eigenvalue).collect()
}

/// A column that is fresh, zero, or close to something that the earlier ones generate.
fn column(a: &Hermitian, earlier: &[Vector], scale: f64, random: &mut Random) -> Vector {
    let fresh = random.vector(a.len());
    let other = earlier.get(random.below(earlier.len())).filter(|other| other.norm() > 0.0);
    let power = 1 + random.below(5) as i32;
    let near = match (random.below(8), other) {
        (0, _) => return Vector::zeros(a.len()),
        (1, _) => a.eigenvector(random.below(a.len())),
        (2, Some(other)) => other * Complex64::new(0.3, -2.0),
        (3, Some(other)) => a.function(|x| (x / scale).powi(power), other),
        (4, Some(other)) => a.function(|x| 1.0 / (x / scale + 0.01), other),
        _ => return fresh,
    };
    let offset = if random.below(3) == 0 { 0.0 } else { random.between(1e-16, 1e-2) };
    near.normalize() + fresh.scale(offset)
}

fn draw(random: &mut Random) -> Case {
    let single = random.below(3) == 0 && !Host::MIXED;
    let size = if random.below(12) == 0 {
        random.between(700.0, MAX_ELEMENTS)
    } else {
        random.between(1.0, 160.0)
    };
    let shape = Shape::random(size as usize, single, random);
    let (n, roundoff) = (shape.len(), shape.pick(1.1e-16, 6e-8));
    let scale = random.between(1e-6, 1e6);
    // A large problem of the worst conditioning would take seconds.
    let least = if n > 160 { 1e-3 } else { shape.pick(1e-8, 1e-4) };
    let spectrum = spectrum(n, random.between(least, 1.0), random);
    // A real symmetric matrix acts on the real and on the imaginary parts alike.
    let is_real = random.below(4) == 0;
    let make = if is_real { Hermitian::real } else { Hermitian::new };
    let a = make(spectrum.iter().map(|x| x * scale).collect(), random);
    let mut b = Vec::new();
    for _ in 0..1 + random.below(7) {
        b.push(column(&a, &b, scale, random));
    }
    b.iter_mut().for_each(|column| column.scale_mut(random.between(1e-8, 1e8)));
    let host = Host::shaped(shape, &a);
    host.set(dsbcg_solver_set_real, is_real.into());
    host.set(dsbcg_solver_set_joint_check, random.below(2) as i32);
    let sets = host.instruction_sets();
    host.set(dsbcg_solver_set_threads, 1);
    host.set(dsbcg_solver_set_instruction_set, sets[random.below(sets.len())]);
    host.set(dsbcg_solver_set_block_width, random.below(9));
    if random.below(4) == 0 {
        host.allocate_fields().set(
            dsbcg_solver_set_memory_limit,
            (9 + usize::from(Host::OPAQUE) + random.below(40) * if Host::MIXED { 4 } else { 1 })
                * host.state.shape.bytes(),
        );
    }
    let (lowest, highest) =
        a.spectrum.iter().fold((f64::MAX, 0.0f64), |(low, high), &x| (low.min(x), high.max(x)));
    Case { a, host, b, lowest, highest, roundoff }
}

/// In a third of the cases: some of the lowest modes, exact or rounded, in either precision of the host.
fn offer_modes(a: &Hermitian, host: &Host, random: &mut Random) {
    let mut order: Vec<usize> = (0..a.len()).collect();
    order.sort_by(|&i, &j| a.spectrum[i].total_cmp(&a.spectrum[j]));
    order.truncate(if random.below(3) == 0 { 1 + random.below(12) } else { 0 });
    let round = if random.below(2) == 0 { to_single } else { Vector::clone };
    let modes: Vec<Vector> = order.iter().map(|&k| round(&a.eigenvector(k))).collect();
    let values: Vec<f64> = order.iter().map(|&k| a.spectrum[k]).collect();
    assert_eq!(host.set_modes(&modes, &values, Host::MIXED && random.below(2) == 0).0, DSBCG_OK);
}

/// With a sound operator, only rounding may keep a call from its tolerance.
fn check_status(host: &Host, outcome: &Outcome) -> Result<(), TestCaseError> {
    let is_rounding = outcome.status == DSBCG_TOLERANCE_NOT_REACHED
        && host.shortfalls() == DSBCG_SHORTFALL_ROUNDING;
    prop_assert!(outcome.status == DSBCG_OK || is_rounding, "{}", outcome.message);
    Ok(())
}

fn draw_shifts(
    lowest: f64,
    highest: f64,
    roundoff: f64,
    random: &mut Random,
) -> (Vec<f64>, Vec<f64>) {
    let shifts: Vec<f64> = (0..1 + random.below(5))
        .map(|_| match random.below(4) {
            0 => 0.0,
            1 => -0.9 * lowest * random.unit(),
            _ => highest * random.between(1e-8, 1e3),
        })
        .collect();
    let tolerances: Vec<f64> = (0..shifts.len())
        .map(|j| if j > 0 && random.below(6) == 0 { 0.0 } else { random.between(roundoff, 0.1) })
        .collect();
    (shifts, tolerances)
}

fn check_solve(seed: u64) -> Result<(), TestCaseError> {
    let mut random = Random(seed);
    let Case { a, host, b, lowest, highest, roundoff } = draw(&mut random);
    let (shifts, tolerances) = draw_shifts(lowest, highest, roundoff, &mut random);
    offer_modes(&a, &host, &mut random);
    let outcome = host.solve_each(&b, &shifts, &tolerances);
    check_status(&host, &outcome)?;
    let mut all_reachable = true;
    for (k, residual) in outcome.residuals(&a, &shifts).into_iter().enumerate() {
        let (shift, tolerance, b) =
            (shifts[k / b.len()], tolerances[k / b.len()], &outcome.b[k % b.len()]);
        let exact = a.function(|x| 1.0 / (x + shift), b);
        let reachable =
            30.0 * roundoff * (highest + shift.abs()) * exact.norm() <= tolerance * b.norm();
        if tolerance > 0.0 && (reachable || outcome.status == DSBCG_OK) {
            prop_assert!(
                residual <= tolerance,
                "system {k}: {residual:e} > {tolerance:e}; {}",
                outcome.message
            );
        }
        all_reachable &= reachable || tolerance == 0.0;
    }
    prop_assert!(outcome.status == DSBCG_OK || !all_reachable, "{}", outcome.message);
    Ok(())
}

/// Zero, the solution, the solution with an error of any size, or something far off.
fn draw_guess(a: &Hermitian, shift: f64, b: &Vector, random: &mut Random) -> Vector {
    let exact = a.function(|x| 1.0 / (x + shift), b);
    let error = [0.0, random.between(1e-12, 1.0), 1e3][random.below(3)] * exact.norm();
    let guess = &exact + random.vector(a.len()).normalize().scale(error);
    if random.below(5) == 0 { guess.scale(0.0) } else { guess }
}

/// Guesses, a limit, a monitor, an interval and the check turned off, in any combination.
fn check_options(seed: u64) -> Result<(), TestCaseError> {
    let mut random = Random(seed);
    let Case { a, host, b, lowest, highest, roundoff } = draw(&mut random);
    let (shifts, tolerances) = draw_shifts(lowest, highest, roundoff, &mut random);
    offer_modes(&a, &host, &mut random);
    let [has_guesses, has_limit, has_monitor, stops, has_interval, is_unchecked] =
        [2, 2, 2, 3, 2, 3].map(|odds| random.below(odds) == 0);
    let [limit, stop] = [(); 2].map(|()| random.between(1.0, 100.0) as u64);
    let mut guesses = Vec::new();
    for (&shift, b) in shifts.iter().flat_map(|shift| b.iter().map(move |b| (shift, b))) {
        let guess = draw_guess(&a, shift, b, &mut random);
        guesses.push(if host.state.shape.single { to_single(&guess) } else { guess });
    }
    host.set(dsbcg_solver_set_initial_guess, has_guesses.into());
    host.set(dsbcg_solver_set_residual_check, (!is_unchecked).into());
    if has_limit {
        host.set(dsbcg_solver_set_max_iterations, limit);
    }
    if has_interval {
        assert_eq!(
            c!(dsbcg_solver_set_interval(host.solver, 0.5 * lowest, 2.0 * highest)),
            DSBCG_OK
        );
    }
    let first_report = Rc::new(Cell::new(None));
    if has_monitor {
        let first = first_report.clone();
        host.watch(move |progress| {
            first.set(first.get().or(Some(progress.residual)));
            stops && progress.iteration == stop
        });
    }

    let outcome = host.solve_each_from(&b, &shifts, &tolerances, &guesses);
    let mut allowed = DSBCG_SHORTFALL_ROUNDING;
    allowed |= if has_limit { DSBCG_SHORTFALL_ITERATION_LIMIT } else { 0 };
    allowed |= if has_monitor && stops { DSBCG_SHORTFALL_STOPPED } else { 0 };
    prop_assert!(outcome.status >= 0 && host.shortfalls() & !allowed == 0, "{}", outcome.message);
    // At worst, each source is a block of its own.
    prop_assert!(!has_limit || host.count(DSBCG_COUNT_ITERATIONS) <= limit * b.len() as u64);
    let mut worst_guess = 0.0f64;
    for (k, residual) in outcome.residuals(&a, &shifts).into_iter().enumerate() {
        let (shift, tolerance, b) =
            (shifts[k / b.len()], tolerances[k / b.len()], &outcome.b[k % b.len()]);
        if b.norm() == 0.0 {
            continue;
        }
        let rounding = 30.0 * roundoff * (highest + shift.abs()) * outcome.x[k].norm() / b.norm();
        // An unchecked run says nothing of a gap below 256 u‖A‖‖x‖.
        let (before, gap) =
            (a.residual(shift, &guesses[k], b), if is_unchecked { 9.0 * rounding } else { 0.0 });
        worst_guess = worst_guess.max(before.min(1.0) + rounding);
        prop_assert!(
            !has_guesses || residual <= before * (1.0 + 4.0 * f64::EPSILON) + rounding,
            "system {k}: {residual:e} from {before:e}"
        );
        prop_assert!(
            outcome.status != DSBCG_OK || tolerance == 0.0 || residual <= tolerance + gap,
            "system {k}: {residual:e} > {tolerance:e}"
        );
    }
    // One step of CG raises a residual by at most the root of the condition number.
    let least_shift = shifts.iter().copied().fold(0.0, f64::min);
    let growth = ((highest + least_shift) / (lowest + least_shift)).sqrt();
    if let Some(first) = first_report.get().filter(|_| has_guesses && shifts.len() == 1) {
        prop_assert!(first <= growth * worst_guess, "{first:e} after guesses at {worst_guess:e}");
    }
    Ok(())
}

fn draw_function(case: &Case, random: &mut Random) -> Rational {
    let (lowest, highest) = (case.lowest, case.highest);
    let (lo, hi) = match random.below(3) {
        0 => (0.0, 0.0),
        1 => (0.5 * lowest, 1.5 * highest),
        // MILC's tables hold from 1e-15 to 90, and have poles far below the spectrum.
        _ => (1e-16 * highest, 10.0 * highest),
    };
    let lowest_pole = lowest * if random.below(2) == 0 { 0.1 } else { 1e-4 };
    let poles: Vec<f64> =
        (0..1 + random.below(6)).map(|_| random.between(lowest_pole, 10.0 * highest)).collect();
    let mut residues: Vec<f64> =
        poles.iter().map(|pole| pole.max(lowest) * random.between(1e-3, 1.0)).collect();
    let mut constant = random.unit();
    // The form of a positive power: the terms cancel most of the constant at the low end.
    if random.below(3) == 0 {
        constant = 1.1
            * residues
                .iter()
                .zip(&poles)
                .map(|(residue, pole)| residue / (pole + lowest))
                .sum::<f64>();
        residues.iter_mut().for_each(|residue| *residue = -*residue);
    }
    Rational::new(constant, &residues, &poles, lo, hi).unwrap()
}

/// Whether the call is OK, and the largest error of its results. An OK result must be right.
fn apply(case: &Case, rational: &Rational, tolerance: f64) -> Result<(bool, f64), TestCaseError> {
    let outcome = case.host.apply(rational, &case.b, tolerance);
    check_status(&case.host, &outcome)?;
    let worst = outcome.error(&case.a, rational);
    // The reference has rounding of its own.
    prop_assert!(
        outcome.status != DSBCG_OK || worst <= tolerance + 2e-15,
        "{worst:e} > {tolerance:e}"
    );
    Ok((outcome.status == DSBCG_OK, worst))
}

#[test]
fn solves() {
    for_each_seed(check_solve);
}

#[test]
fn solves_with_any_options() {
    for_each_seed(check_options);
}

#[test]
fn rare_cases_of_options() {
    for (seed, case) in [
        (10107105139560799016, "a guess whose residual rounds to zero"),
        (14436085836715260843, "an unchecked single source whose space runs out"),
        (6703323193463579587, "an unchecked block whose directions cancel"),
        (16951848952701904993, "one whose directions cancel some steps after they were stored"),
        (
            13158101138730402650,
            "a restart in the two-term form with the least memory for mixed precision",
        ),
        (7588459981820977678, "a shift without a tolerance that would end worse than its guess"),
        (9694270591862193045, "Ritz values in single precision under a shift far above ‖A‖"),
    ] {
        check_options(seed).expect(case);
    }
}

#[test]
fn rational_functions_are_right_if_ok_and_ok_a_little_above_the_attainable_error() {
    // Multiples of that error, each with the part of the cases that must be OK there.
    const MARGINS: [(f64, f64); 2] = [(30.0, 0.9), (300.0, 0.99)];
    let (cases, ok) = (Cell::new(0.0), [Cell::new(0.0), Cell::new(0.0)]);
    for_each_seed(|seed| {
        let mut random = Random(seed);
        let case = draw(&mut random);
        let rational = draw_function(&case, &mut random);
        // No field holds a result to better than one rounding.
        let attainable = apply(&case, &rational, 1e-3 * case.roundoff)?.1.max(case.roundoff);
        let mut is_ok = false;
        for ((margin, _), count) in MARGINS.iter().zip(&ok) {
            is_ok = is_ok || apply(&case, &rational, margin * attainable)?.0;
            count.set(count.get() + f64::from(is_ok));
        }
        cases.set(cases.get() + 1.0);
        apply(&case, &rational, attainable * random.between(0.3, 30.0))?;
        apply(&case, &rational, random.between(case.roundoff, 0.1)).map(drop)
    });
    for ((margin, least), count) in MARGINS.into_iter().zip(ok) {
        let part = count.get() / cases.get();
        println!("{part:.3} are OK at {margin} times the attainable error");
        assert!(part >= least);
    }
}
