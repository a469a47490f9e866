//! Random problems: `DSBCG_OK` implies the accuracy, and what can be reached is reached.
//!
//! `PROPTEST_CASES` sets how many are drawn, and `FIRST_SEED` which. A solve that fails is written to a file, which
//! becomes a regression test when it is copied to `tests/cases/`.

use super::support::*;
use proptest::prelude::{ProptestConfig, any};
use proptest::test_runner::{RngSeed, TestRunner};
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

/// The kernels cut a field into chunks of 768 elements, so this is several.
const MAX_ELEMENTS: f64 = 2500.0;

fn seeds() -> Vec<u64> {
    let first = std::env::var("FIRST_SEED").map_or(2011, |seed| seed.parse().unwrap());
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(first),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let seeds = RefCell::new(Vec::new());
    let keep = |seed| {
        seeds.borrow_mut().push(seed);
        Ok(())
    };
    TestRunner::new(config).run(&any::<u64>(), keep).unwrap();
    seeds.into_inner()
}

fn for_each_case(draw: fn(&mut Random) -> Case, check: fn(&Case)) {
    for seed in seeds() {
        let case = draw(&mut Random(seed));
        if catch_unwind(AssertUnwindSafe(|| check(&case))).is_err() {
            let path = format!("{}/case-{seed}.txt", env!("CARGO_TARGET_TMPDIR"));
            std::fs::write(&path, case.to_string()).unwrap();
            panic!("seed {seed} has failed, and is written out in {path}");
        }
    }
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
    let n = shape.len();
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
    let sets = Host::new(&a, single).instruction_sets();
    let mut case = Case::new(shape, a, b);
    case.set("real", is_real.into());
    case.set("joint_check", random.below(2));
    case.set("instruction_set", sets[random.below(sets.len())] as usize);
    case.set("block_width", random.below(9));
    if random.below(4) == 0 {
        case.set("fields", 9 + random.below(40) * if Host::MIXED { 4 } else { 1 });
    }
    // From a stream of their own, so that a further option leaves the problems as they are.
    let mut random = Random(!random.0);
    case.set("operator_cost", [10, 20, 30][random.below(3)]);
    case.set("separate_sources", (random.below(3) == 0).into());
    for option in ["iterate_past_rounding", "retire_at_rounding", "compare_once"] {
        case.set(option, random.below(2));
    }
    case
}

/// With shifts, and in a third of the cases some of the lowest modes, exact or rounded, in either precision.
fn draw_solve(random: &mut Random) -> Case {
    let mut case = draw(random);
    let ((lowest, highest), roundoff) = (case.spectral_range(), case.roundoff());
    for j in 0..1 + random.below(5) {
        case.shifts.push(match random.below(4) {
            0 => 0.0,
            1 => -0.9 * lowest * random.unit(),
            _ => highest * random.between(1e-8, 1e3),
        });
        let is_zero = j > 0 && random.below(6) == 0;
        case.tolerances.push(if is_zero { 0.0 } else { random.between(roundoff, 0.1) });
    }
    let a = &case.a;
    let mut order: Vec<usize> = (0..a.len()).collect();
    order.sort_by(|&i, &j| a.spectrum[i].total_cmp(&a.spectrum[j]));
    order.truncate(if random.below(3) == 0 { 1 + random.below(12) } else { 0 });
    let round = if random.below(2) == 0 { to_single } else { Vector::clone };
    case.modes = order.iter().map(|&k| round(&a.eigenvector(k))).collect();
    case.mode_values = order.iter().map(|&k| a.spectrum[k]).collect();
    case.set("modes_in_single", random.below(2));
    case
}

/// With a sound operator, only rounding may keep a call from its tolerance.
fn check_status(host: &Host, outcome: &Outcome) {
    let is_rounding = outcome.status == DSBCG_TOLERANCE_NOT_REACHED
        && host.shortfalls() == DSBCG_SHORTFALL_ROUNDING;
    assert!(outcome.status == DSBCG_OK || is_rounding, "{}", outcome.message);
}

fn check_solve(case: &Case) {
    let Case { a, b, shifts, tolerances, .. } = case;
    let (host, highest, roundoff): (Host, _, _) =
        (case.host(), case.spectral_range().1, case.roundoff());
    let outcome = host.solve_each(b, shifts, tolerances);
    check_status(&host, &outcome);
    let mut all_reachable = true;
    for (k, residual) in outcome.residuals(a, shifts).into_iter().enumerate() {
        let (shift, tolerance, b) =
            (shifts[k / b.len()], tolerances[k / b.len()], &outcome.b[k % b.len()]);
        let exact = a.function(|x| 1.0 / (x + shift), b);
        let reachable =
            30.0 * roundoff * (highest + shift.abs()) * exact.norm() <= tolerance * b.norm();
        if tolerance > 0.0 && (reachable || outcome.status == DSBCG_OK) {
            assert!(
                residual <= tolerance,
                "system {k}: {residual:e} > {tolerance:e}; {}",
                outcome.message
            );
        }
        all_reachable &= reachable || tolerance == 0.0;
    }
    assert!(outcome.status == DSBCG_OK || !all_reachable, "{}", outcome.message);
}

/// Zero, the solution, the solution with an error of any size, or something far off.
fn draw_guess(a: &Hermitian, shift: f64, b: &Vector, random: &mut Random) -> Vector {
    let exact = a.function(|x| 1.0 / (x + shift), b);
    let error = [0.0, random.between(1e-12, 1.0), 1e3][random.below(3)] * exact.norm();
    let guess = &exact + random.vector(a.len()).normalize().scale(error);
    if random.below(5) == 0 { guess.scale(0.0) } else { guess }
}

/// Guesses, a limit, a monitor, an interval and the check turned off, in any combination.
fn draw_options(random: &mut Random) -> Case {
    let mut case = draw_solve(random);
    let [has_guesses, has_limit, has_monitor, stops, has_interval, is_unchecked] =
        [2, 2, 2, 3, 2, 3].map(|odds| random.below(odds) == 0);
    let [limit, stop] = [(); 2].map(|()| random.between(1.0, 100.0) as usize);
    let systems = case.shifts.iter().flat_map(|&shift| case.b.iter().map(move |b| (shift, b)));
    let round = if case.shape.single { to_single } else { Vector::clone };
    let guesses = systems
        .filter(|_| has_guesses)
        .map(|(shift, b)| round(&draw_guess(&case.a, shift, b, random)));
    case.guesses = guesses.collect();
    case.set("residual_check", (!is_unchecked).into());
    case.set("interval", has_interval.into());
    if has_limit {
        case.set("max_iterations", limit);
    }
    if has_monitor {
        case.set("stop", if stops { stop } else { 0 });
    }
    case
}

fn check_options(case: &Case) {
    let Case { a, b, shifts, tolerances, guesses, .. } = case;
    let (host, (lowest, highest), roundoff): (Host, _, _) =
        (case.host(), case.spectral_range(), case.roundoff());
    let (limit, stop) = (case.get("max_iterations"), case.get("stop"));
    let (has_guesses, is_unchecked) = (!guesses.is_empty(), case.get("residual_check") == Some(0));
    let first_report = Rc::new(Cell::new(None));
    if let Some(stop) = stop {
        let first = first_report.clone();
        host.watch(move |progress| {
            first.set(first.get().or(Some(progress.residual)));
            progress.iteration == stop as u64
        });
    }

    let outcome = host.solve_each_from(b, shifts, tolerances, guesses);
    let mut allowed = DSBCG_SHORTFALL_ROUNDING;
    allowed |= if limit.is_some() { DSBCG_SHORTFALL_ITERATION_LIMIT } else { 0 };
    allowed |= if stop > Some(0) { DSBCG_SHORTFALL_STOPPED } else { 0 };
    assert!(outcome.status >= 0 && host.shortfalls() & !allowed == 0, "{}", outcome.message);
    // At worst, each source is a block of its own.
    assert!(
        limit.is_none_or(|limit| host.count(DSBCG_COUNT_ITERATIONS) <= (limit * b.len()) as u64)
    );
    let mut worst_guess = 0.0f64;
    for (k, residual) in outcome.residuals(a, shifts).into_iter().enumerate() {
        let (shift, tolerance, b) =
            (shifts[k / b.len()], tolerances[k / b.len()], &outcome.b[k % b.len()]);
        if b.norm() == 0.0 {
            continue;
        }
        let rounding = 30.0 * roundoff * (highest + shift.abs()) * outcome.x[k].norm() / b.norm();
        // An unchecked run says nothing of a drift below 256 u‖A‖‖x‖.
        let (before, drift) = (
            guesses.get(k).map_or(1.0, |guess| a.residual(shift, guess, b)),
            if is_unchecked { 9.0 * rounding } else { 0.0 },
        );
        worst_guess = worst_guess.max(before.min(1.0) + rounding);
        assert!(
            !has_guesses || residual <= before * (1.0 + 4.0 * f64::EPSILON) + rounding,
            "system {k}: {residual:e} from {before:e}"
        );
        assert!(
            outcome.status != DSBCG_OK || tolerance == 0.0 || residual <= tolerance + drift,
            "system {k}: {residual:e} > {tolerance:e}"
        );
    }
    // One step of CG raises a residual by at most the root of the condition number.
    let least_shift = shifts.iter().copied().fold(0.0, f64::min);
    let growth = ((highest + least_shift) / (lowest + least_shift)).sqrt();
    if let Some(first) = first_report.get().filter(|_| has_guesses && shifts.len() == 1) {
        assert!(first <= growth * worst_guess, "{first:e} after guesses at {worst_guess:e}");
    }
}

fn draw_function(case: &Case, random: &mut Random) -> Rational {
    let (lowest, highest) = case.spectral_range();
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
fn apply(case: &Case, host: &Host, rational: &Rational, tolerance: f64) -> (bool, f64) {
    let outcome = host.apply(rational, &case.b, tolerance);
    check_status(host, &outcome);
    let worst = outcome.error(&case.a, rational);
    // The reference has rounding of its own.
    assert!(outcome.status != DSBCG_OK || worst <= tolerance + 2e-15, "{worst:e} > {tolerance:e}");
    (outcome.status == DSBCG_OK, worst)
}

#[test]
fn solves() {
    for_each_case(draw_solve, check_solve);
}

#[test]
fn solves_with_any_options() {
    for_each_case(draw_options, check_options);
}

#[test]
fn rare_cases_that_have_failed_before() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases")).unwrap();
    for path in files.map(|file| file.unwrap().path()) {
        println!("{}", path.display());
        // By way of its own text, as a new case would come.
        let case = Case::read(&std::fs::read_to_string(path).unwrap());
        check_options(&Case::read(&case.to_string()));
    }
}

#[test]
fn a_restart_in_the_two_term_form_fits_the_least_memory_for_mixed_precision() {
    let (a, b) = (Hermitian::even(1278, 3.0, 536.0), Random(1).vectors(1278, 1));
    let mut case = Case::new(Shape::packed(1278, false), a, b);
    (case.shifts, case.tolerances) = (vec![0.0, 1.7], vec![2.4e-16, 4e-7]);
    // Only the first shift misses, by so much that its restart meets rounding before it changes to single.
    case.guesses = vec![case.b[0].unscale(400.0), case.a.function(|x| 1.0 / (x + 1.7), &case.b[0])];
    for fields in 12..=16 {
        case.set("fields", fields);
        check_options(&case);
    }
}

#[test]
fn rational_functions_are_right_if_ok_and_ok_a_little_above_the_attainable_error() {
    // Multiples of that error, each with the part of the cases that must be OK there.
    const MARGINS: [(f64, f64); 2] = [(30.0, 0.9), (300.0, 0.99)];
    let mut ok = [0.0; 2];
    for mut random in seeds().into_iter().map(Random) {
        println!("seed {}", random.0);
        let case = draw(&mut random);
        let (host, rational, roundoff) =
            (case.host(), draw_function(&case, &mut random), case.roundoff());
        let apply = |tolerance| apply(&case, &host, &rational, tolerance);
        // That of a run which stops at rounding. No field holds a result to better than one rounding.
        host.set(dsbcg_solver_set_iterate_past_rounding, 0);
        let attainable = apply(1e-3 * roundoff).1.max(roundoff);
        host.set(
            dsbcg_solver_set_iterate_past_rounding,
            case.options["iterate_past_rounding"] as i32,
        );
        let mut is_ok = false;
        for ((margin, _), count) in MARGINS.iter().zip(&mut ok) {
            is_ok = is_ok || apply(margin * attainable).0;
            *count += f64::from(is_ok);
        }
        if !is_ok {
            println!("{attainable:.1e} is attained, but {}; {:?}", last_error(), case.options);
        }
        apply(attainable * random.between(0.3, 30.0));
        apply(random.between(roundoff, 0.1));
    }
    for ((margin, least), count) in MARGINS.into_iter().zip(ok) {
        let part = count / seeds().len() as f64;
        println!("{part:.3} are OK at {margin} times the attainable error");
        assert!(part >= least);
    }
}
