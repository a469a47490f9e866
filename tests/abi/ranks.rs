//! Several ranks, played by threads, so that each can be given its own fault.

use super::support::*;
use std::ops::Range;
use std::rc::Rc;
use std::sync::mpsc;
use std::time::Duration;

const N: usize = 300;
const SHIFTS: [f64; 2] = [0.0, 0.3];
/// The second rank owns nothing.
const PARTS: [Range<usize>; 3] = [0..200, 200..200, 200..300];

/// One rank's channels to all ranks and from them.
struct Wires(Vec<mpsc::Sender<Vec<f64>>>, Vec<mpsc::Receiver<Vec<f64>>>);

impl Wires {
    /// A sum that some rank does not join, or joins with another length, fails the test.
    fn sum(&self, values: &mut [f64]) {
        self.0.iter().for_each(|sender| sender.send(values.to_vec()).expect("a rank left early"));
        values.fill(0.0);
        for receiver in &self.1 {
            let part = receiver.recv_timeout(Duration::from_secs(60)).expect("a rank hangs");
            assert_eq!(part.len(), values.len());
            values.iter_mut().zip(part).for_each(|(sum, value)| *sum += value);
        }
    }
}

fn operator(part: Range<usize>) -> Hermitian {
    Hermitian::diagonal(Hermitian::even(N, 0.02, 4.0).spectrum[part].to_vec())
}

fn sources(part: Range<usize>) -> Vec<Vector> {
    Random(1).vectors(N, 3).iter().map(|b| b.rows_range(part.clone()).into_owned()).collect()
}

/// Runs `body` on each rank. Opaque fields have a reduction that sums over the ranks by itself, as
/// QUDA's does, and whose result only the first rank hands on.
fn on_ranks<T: Send>(body: impl Fn(usize, &Host, &[Vector]) -> T + Sync) -> Vec<T> {
    on_ranks_with(&operator(0..N), body)
}

/// The same for another diagonal operator.
fn on_ranks_with<T: Send>(
    a: &Hermitian,
    body: impl Fn(usize, &Host, &[Vector]) -> T + Sync,
) -> Vec<T> {
    let mut senders: [Vec<_>; 3] = Default::default();
    let mut receivers: [Vec<_>; 3] = Default::default();
    for from in &mut senders {
        for to in &mut receivers {
            let (sender, receiver) = mpsc::channel::<Vec<f64>>();
            from.push(sender);
            to.push(receiver);
        }
    }
    std::thread::scope(|scope| {
        let start = |(rank, (senders, receivers))| {
            let body = &body;
            scope.spawn(move || {
                let part = a.spectrum[Range::clone(&PARTS[rank])].to_vec();
                let host = Host::new(&Hermitian::diagonal(part), false);
                let wires = Rc::new(Wires(senders, receivers));
                let shared = wires.clone();
                host.sum_with(move |values| shared.sum(values));
                *host.state.reduction.borrow_mut() = Box::new(move |products| {
                    wires.sum(products);
                    if rank != 0 {
                        products.fill(0.0);
                    }
                });
                body(rank, &host, &sources(PARTS[rank].clone()))
            })
        };
        let threads: Vec<_> = senders.into_iter().zip(receivers).enumerate().map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// All ranks must return `status`, and then solve again.
#[track_caller]
fn all_return(
    status: dsbcg_status,
    words: &str,
    body: impl Fn(bool, &Host, &[Vector]) -> Outcome + Sync,
) {
    for odd_rank in 0..3 {
        let outcomes = on_ranks(|rank, host, b| {
            let outcome = body(rank == odd_rank, host, b);
            host.set(dsbcg_solver_set_memory_limit, 0).set(dsbcg_solver_set_block_width, 0);
            host.set(dsbcg_solver_set_instruction_set, DSBCG_ISA_AUTO).watch(|_| false);
            host.solve(b, &SHIFTS, 1e-8).ok();
            outcome
        });
        for (rank, outcome) in outcomes.into_iter().enumerate() {
            outcome.expect(
                status,
                if rank == odd_rank || status == DSBCG_ERROR_RANK_MISMATCH { words } else { "" },
            );
        }
    }
}

#[test]
fn the_parts_make_the_solution_even_if_one_rank_has_less_memory() {
    for limit in [0, 14 * 100 * 16] {
        let parts = on_ranks(|rank, host, b| {
            host.set(dsbcg_solver_set_memory_limit, if rank == 2 { limit } else { 0 });
            (host.solve(b, &SHIFTS, 1e-10).ok().x, host.count(DSBCG_COUNT_BLOCK_WIDTH))
        });
        assert!(parts.iter().all(|part| part.1 == if limit == 0 { 3 } else { 1 }));
        for k in 0..6 {
            let x =
                Vector::from_iterator(N, parts.iter().flat_map(|part| part.0[k].iter().copied()));
            assert!(operator(0..N).residual(SHIFTS[k / 3], &x, &sources(0..N)[k % 3]) <= 1e-10);
        }
    }
}

#[test]
fn a_fault_on_one_rank_ends_the_solve_on_all() {
    all_return(DSBCG_ERROR_NOT_FINITE, "shifts[0]", |odd, host, b| {
        host.solve(b, &[if odd { f64::NAN } else { 0.0 }], 1e-8)
    });
    all_return(DSBCG_ERROR_OUT_OF_MEMORY, "create callback", |odd, host, b| {
        host.allocate_fields().state.failing_call.set(if odd { 5 } else { 0 });
        host.solve(b, &SHIFTS, 1e-8)
    });
    all_return(DSBCG_ERROR_CALLBACK, "operator callback", |odd, host, b| {
        host.state.failing_application.set(if odd { 31 } else { 0 });
        let outcome = host.solve(b, &SHIFTS, 1e-8);
        assert_eq!(host.callback_code(), FAILURE_CODE);
        outcome
    });
    // Whichever callback comes then, but for the sums, which cannot fail on one rank alone.
    all_return(DSBCG_ERROR_CALLBACK, "callback failed", |odd, host, b| {
        let state = host.state.clone();
        host.watch(move |progress| {
            if odd && progress.iteration == 9 {
                state.failing_call.set(state.calls.get() + 1);
            }
            false
        });
        host.solve(b, &SHIFTS, 1e-8)
    });
    all_return(DSBCG_STOPPED, "monitor", |odd, host, b| {
        let outcome =
            host.watch(move |progress| odd && progress.iteration == 7).solve(b, &SHIFTS, 1e-8);
        assert_eq!(host.count(DSBCG_COUNT_ITERATIONS), 8);
        outcome
    });
    all_return(DSBCG_ERROR_MEMORY_LIMIT, "memory limit", |_, host, b| {
        host.set(dsbcg_solver_set_memory_limit, usize::from(b[0].len() == 100))
            .solve(b, &SHIFTS, 1e-8)
    });
}

#[test]
fn a_fault_on_one_rank_ends_a_solve_with_one_shift_in_any_application() {
    let solve = |host: &Host, b: &[Vector]| host.solve(&b[..1], &[2.0], 1e-12);
    let applications = on_ranks(|_, host, b| {
        solve(host, b).ok();
        host.applications()
    });
    for when in 1..=applications[0] {
        on_ranks(|rank, host, b| {
            host.state.failing_application.set(if rank == 2 { when } else { 0 });
            solve(host, b).expect(DSBCG_ERROR_CALLBACK, "");
        });
    }
}

#[test]
fn ranks_that_disagree_are_told_on_what() {
    let mismatch = DSBCG_ERROR_RANK_MISMATCH;
    all_return(mismatch, "shifts", |odd, host, b| {
        host.solve(b, &[if odd { 0.1f64.next_up() } else { 0.1 }], 1e-8)
    });
    all_return(mismatch, "tolerances", |odd, host, b| {
        host.solve(b, &SHIFTS, if odd { 1e-9 } else { 1e-8 })
    });
    all_return(mismatch, "right-hand sides", |odd, host, b| {
        host.solve(&b[usize::from(odd)..], &SHIFTS, 1e-8)
    });
    all_return(mismatch, "options", |odd, host, b| {
        host.set(dsbcg_solver_set_block_width, odd.into()).solve(b, &SHIFTS, 1e-8)
    });
    for (setter, name) in [
        (dsbcg_solver_set_separate_sources as unsafe extern "C" fn(_, _) -> _, "separate sources"),
        (dsbcg_solver_set_compare_once, "comparing once"),
        (dsbcg_solver_set_retire_at_rounding, "retiring at rounding"),
    ] {
        all_return(mismatch, name, |odd, host, b| {
            let outcome = host.set(setter, odd.into()).solve(b, &SHIFTS, 1e-8);
            host.set(setter, 0);
            outcome
        });
    }
    all_return(mismatch, "rational", |odd, host, b| {
        host.apply(&Rational::new(odd.into(), &[1.0], &[1.0], 0.0, 0.0).unwrap(), b, 1e-8)
    });
    let sets = Host::new(&operator(0..1), false).instruction_sets();
    if let ([scalar, .., widest], false) = (&sets[..], Host::OPAQUE) {
        all_return(mismatch, "instruction set", |odd, host, b| {
            host.set(dsbcg_solver_set_instruction_set, *if odd { scalar } else { widest })
                .solve(b, &SHIFTS, 1e-8)
        });
    }
}

#[test]
fn low_modes_on_one_rank_are_handled_alike_on_all() {
    let (mut a, shifts) = (operator(0..N), [0.0, 1e-4, 1e-3]);
    a.spectrum[..3].copy_from_slice(&[1e-4, 3e-4, 5e-4]);
    let alone = HostWith::<false, false>::new(&a, false);
    alone.solve_each(&sources(0..N)[..1], &shifts, &[1e-6, 0.0, 0.0]).ok();
    let parts = on_ranks_with(&a, |rank, host, b| {
        let (x, cost) = (host.solve_each(&b[..1], &shifts, &[1e-6, 0.0, 0.0]).ok().x, host.cost());
        assert_eq!(c!(dsbcg_solver_set_interval(host.solver, 1.02e-4, 5.0)), DSBCG_OK);
        host.solve(&b[..1], &shifts, 1e-4).expect(DSBCG_OUTSIDE_INTERVAL, "");
        assert_eq!(c!(dsbcg_solver_set_interval(host.solver, 0.0, 0.0)), DSBCG_OK);
        // The single-precision operator is wrong on one mode of one rank.
        let mut wrong = Hermitian::diagonal(a.spectrum[PARTS[rank].clone()].to_vec());
        wrong.spectrum.iter_mut().filter(|value| **value == 5e-4).for_each(|value| *value += 1e-5);
        host.state.single_operator.replace(Some(Box::new(move |x| wrong.apply(x))));
        let inverse = Rational::new(0.0, &[1.0], &[1e-3], 0.0, 0.0).unwrap();
        ([x, host.apply(&inverse, b, 1e-3).ok().x].concat(), cost)
    });
    let whole = |k: usize| {
        Vector::from_iterator(N, parts.iter().flat_map(|part| part.0[k].iter().copied()))
    };
    for (k, b) in sources(0..N).iter().enumerate() {
        assert!(a.residual(shifts[k], &whole(k), &sources(0..N)[0]) <= 1e-6);
        assert!(distance(&whole(3 + k), &a.function(|x| 1.0 / (x + 1e-3), b)) <= 1e-3);
    }
    assert!(parts.iter().all(|part| part.1 == parts[0].1 && part.1 <= 1.05 * alone.cost()));
}

#[test]
fn each_rank_holds_its_part_of_the_low_modes() {
    let (modes, values) = operator(0..N).modes(40);
    let parts = on_ranks(|rank, host, b| {
        host.solve(b, &SHIFTS, 1e-10).ok();
        let without = host.applications();
        let own: Vec<Vector> =
            modes.iter().map(|u| u.rows_range(PARTS[rank].clone()).into_owned()).collect();
        host.set_modes(&own[..39 + rank % 2], &values, Host::MIXED);
        host.solve(b, &SHIFTS, 1e-10).expect(DSBCG_ERROR_RANK_MISMATCH, "low modes");
        host.set_modes(&own, &values, Host::MIXED);
        let x = host.solve(b, &SHIFTS, 1e-10).ok().x;
        assert!(host.applications() < without);
        x
    });
    for k in 0..6 {
        let x = Vector::from_iterator(N, parts.iter().flat_map(|part| part[k].iter().copied()));
        assert!(operator(0..N).residual(SHIFTS[k / 3], &x, &sources(0..N)[k % 3]) <= 1e-10);
    }
}

#[test]
fn one_source_takes_one_sum_for_a_step_in_single_precision() {
    let a = Hermitian::even(1200, 0.001, 4.0);
    let host = Host::new(&a, false);
    host.sum_with(|_| {}).must_solve(&a, &Random(1).vectors(1200, 1), &SHIFTS, 1e-6);
    let (sums, steps) = (host.count(DSBCG_COUNT_GLOBAL_SUMS), host.count(DSBCG_COUNT_ITERATIONS));
    let in_single = host.count(DSBCG_COUNT_SINGLE_APPLICATIONS);
    assert!(!Host::MIXED || 4 * in_single > 3 * steps);
    // The others are at the start and the end.
    assert!(
        sums + in_single <= 2 * steps + 40,
        "{sums} sums in {steps} steps, {in_single} in single"
    );
}

#[test]
fn a_forgotten_global_sum_is_named_as_the_likely_cause() {
    // Two ranks hold half of a ring each, and exchange its ends.
    let [(to_second, from_first), (to_first, from_second)] = [(); 2].map(|()| mpsc::channel());
    let rank = |seed: u64,
                to: mpsc::Sender<[Complex64; 2]>,
                from: mpsc::Receiver<[Complex64; 2]>| {
        let host = Host::with(Shape::packed(N, false), move |x| {
            _ = to.send([x[N - 1], x[0]]);
            let [before, after] = from.recv().unwrap_or_default();
            let at = |i: usize, end| x.get(i).copied().unwrap_or(end);
            Vector::from_fn(N, |i, _| 2.1 * x[i] - at(i.wrapping_sub(1), before) - at(i + 1, after))
        });
        let outcome = host.solve(&Random(seed).vectors(N, 1), &SHIFTS, 1e-8);
        outcome.expect(DSBCG_ERROR_NOT_HERMITIAN, "no global sum is set");
    };
    std::thread::scope(|scope| {
        scope.spawn(|| rank(1, to_second, from_second));
        scope.spawn(|| rank(2, to_first, from_first));
    });
    let host = Host::with(Shape::packed(N, false), |x| x * Complex64::new(1.0, 1.0));
    let outcome = host.sum_with(|_| ()).solve(&sources(0..N), &SHIFTS, 1e-8);
    assert!(!outcome.expect(DSBCG_ERROR_NOT_HERMITIAN, "").message.contains("global sum"));
}
