//! What the library really allocates, seen by an allocator that counts and can refuse.

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use support::*;

const N: usize = 20000;
const FIELD_BYTES: usize = 16 * N;
const SHIFTS: [f64; 3] = [0.5, 1.0, 4.0];

thread_local! {
    static LIVE: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
    /// As under `ulimit -v`.
    static CEILING: Cell<isize> = const { Cell::new(isize::MAX) };
    /// The library takes its fields zeroed and its scratch aligned; the tests' own memory is neither.
    static FIELDS: Cell<usize> = const { Cell::new(0) };
    static UNTIL_REFUSAL: Cell<usize> = const { Cell::new(0) };
}

fn refuses() -> bool {
    UNTIL_REFUSAL.replace(UNTIL_REFUSAL.get().saturating_sub(1)) == 1
}

fn grants(bytes: usize) -> bool {
    let live = LIVE.get() + bytes as isize;
    if live <= CEILING.get() {
        LIVE.set(live);
        PEAK.set(PEAK.get().max(live));
    }
    live <= CEILING.get()
}

struct Counting;

// SAFETY: it passes every request on to the system, or returns null.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if (layout.align() == 64 && refuses()) || !grants(layout.size()) {
            return std::ptr::null_mut();
        }
        c!(System.alloc(layout))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if layout.size() >= FIELD_BYTES {
            if refuses() {
                return std::ptr::null_mut();
            }
            FIELDS.set(FIELDS.get() + 1);
        }
        if grants(layout.size()) { c!(System.alloc_zeroed(layout)) } else { std::ptr::null_mut() }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.set(LIVE.get() - layout.size() as isize);
        c!(System.dealloc(pointer, layout));
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// On one thread, so that the counters see everything.
fn host(a: &Hermitian) -> Host {
    let host = Host::new(a, false);
    host.set(dsbcg_solver_set_threads, 1);
    host
}

fn operator() -> Hermitian {
    Hermitian::even(N, 0.5, 2.0)
}

#[test]
fn the_query_is_what_a_solve_allocates_and_a_second_solve_allocates_no_field() {
    let (a, rational) = (operator(), Rational::new(1.0, &[1.0; 3], &SHIFTS, 0.0, 0.0).unwrap());
    for (n_rhs, summed) in [(1, false), (4, false), (20, false), (4, true)] {
        let (host, b) = (host(&a), Random(1).vectors(N, n_rhs));
        let bytes = if summed { host.rational_bytes(n_rhs, 3) } else { host.solve_bytes(n_rhs, 3) };
        assert!(bytes <= (3 + 12) * n_rhs * FIELD_BYTES);
        let (live, fields) = (LIVE.get(), FIELDS.get());
        for _ in 0..2 {
            drop(if summed {
                host.must_apply(&a, &rational, &b, 1e-8)
            } else {
                host.must_solve(&a, &b, &SHIFTS, 1e-8)
            });
            assert_eq!((FIELDS.get() - fields) * FIELD_BYTES, bytes);
            // Each field is placed within a page of slack.
            let besides = LIVE.get() - live - (bytes / FIELD_BYTES * (FIELD_BYTES + 4096)) as isize;
            // The kernels' scratch, which with AVX-512 takes 22 kB for each column of a block.
            assert!(
                (0..FIELD_BYTES as isize).contains(&besides),
                "{besides} bytes besides the fields"
            );
        }
    }
}

#[test]
fn a_limit_shortens_the_window_then_narrows_the_block_then_refuses() {
    let (a, b) = (operator(), Random(2).vectors(N, 4));
    let host = host(&a);
    host.allocate_fields();
    for (fields, width) in [(100, 4), (40, 4), (20, 2), (9, 1), (6, 1)] {
        host.set(dsbcg_solver_set_memory_limit, fields * FIELD_BYTES)
            .must_solve(&a, &b, &SHIFTS, 1e-10);
        assert!(
            host.state.live_fields.borrow().len() <= fields
                && host.solve_bytes(4, 3) <= fields * FIELD_BYTES
        );
        assert_eq!(host.count(DSBCG_COUNT_BLOCK_WIDTH), width);
    }
    let outcome =
        host.set(dsbcg_solver_set_memory_limit, 6 * FIELD_BYTES - 1).solve(&b, &SHIFTS, 1e-10);
    assert!(outcome.expect(DSBCG_ERROR_MEMORY_LIMIT, "6 work fields").unwritten);
}

#[test]
fn refusing_any_one_field_or_scratch_leaks_nothing_and_leaves_the_solver_usable() {
    let (a, b) = (operator(), Random(3).vectors(N, 2));
    host(&a).must_solve(&a, &b, &[4.0], 1e-4);
    for k in 1.. {
        let live = LIVE.get();
        let host = host(&a);
        UNTIL_REFUSAL.set(k);
        let outcome = host.solve(&b, &[4.0], 1e-4);
        if UNTIL_REFUSAL.replace(0) > 0 {
            assert!(outcome.status == DSBCG_OK && k > 27, "{k}");
            break;
        }
        outcome.expect(DSBCG_ERROR_OUT_OF_MEMORY, "could not allocate");
        host.must_solve(&a, &b, &[4.0], 1e-4);
        drop(host);
        // Only the thread's last error may remain.
        assert!((LIVE.get() - live).abs() <= 1, "allocation {k}");
    }
}

#[test]
fn a_thousand_solves_do_not_grow_memory() {
    let a = Hermitian::even(50, 0.1, 2.0);
    let (host, b) = (host(&a), Random(4).vectors(50, 3));
    let live_after = |solves| {
        (0..solves).for_each(|_| drop(host.solve(&b, &SHIFTS, 1e-8).ok()));
        LIVE.get()
    };
    assert_eq!(live_after(1), live_after(1000));
}

/// The status of a solve with many shifts, its query, and the most that it takes while it iterates.
fn many_shifts(
    width: usize,
    count: usize,
    cap: usize,
    ceiling: Option<isize>,
) -> (dsbcg_status, usize, usize) {
    const ORDER: usize = 600;
    let a = Hermitian::geometric(ORDER, 1e-3, 1.0);
    let (host, b) = (host(&a), Random(5).vectors(ORDER, width));
    host.set(dsbcg_solver_set_block_width, width).set(dsbcg_solver_set_memory_limit, cap);
    host.set(dsbcg_solver_set_max_iterations, 40).set(dsbcg_solver_set_residual_check, 0);
    // From the first step on, which leaves out the trial of the room.
    host.watch(|progress| {
        PEAK.set(if progress.iteration == 1 { LIVE.get() } else { PEAK.get() });
        false
    });
    let shifts: Vec<f64> =
        (0..count).map(|j| 1e-3 * 1.05f64.powi(j as i32 * 200 / count as i32)).collect();
    let (tolerances, mut x) = (vec![1e-9; count], vec![Vector::zeros(ORDER); count * width]);
    let sources: Vec<_> = b.iter().map(|b| b.as_ptr().cast()).collect();
    let outputs: Vec<_> = x.iter_mut().map(|x| x.as_mut_ptr().cast()).collect();
    let (query, before) = (host.solve_bytes(width, count), LIVE.get());
    CEILING.set(ceiling.map_or(isize::MAX, |ceiling| before + ceiling));
    let status = c!(dsbcg_solve(
        host.solver,
        width,
        sources.as_ptr(),
        count,
        shifts.as_ptr(),
        tolerances.as_ptr(),
        outputs.as_ptr()
    ));
    CEILING.set(isize::MAX);
    // Each field is placed within a page of slack.
    let slack = 4096 * (count + 12) * host.count(DSBCG_COUNT_BLOCK_WIDTH) as usize;
    (status, query, ((PEAK.get() - before) as usize).saturating_sub(slack))
}

#[test]
fn the_query_and_the_cap_include_the_small_matrices() {
    for (width, shifts) in [(32, 40), (16, 100), (2, 1000), (32, 1)] {
        let (status, query, peak) = many_shifts(width, shifts, 0, None);
        println!("{width} x {shifts}: {peak} of {query}");
        assert!(status >= 0 && peak <= query + (1 << 20) && query <= 3 * peak);
    }
    let cap = 40 << 20;
    let (status, query, peak) = many_shifts(32, 40, cap, None);
    assert!(status >= 0 && query <= cap && peak <= cap);
    assert_eq!(many_shifts(32, 40, 0, Some(cap as isize)).0, DSBCG_ERROR_OUT_OF_MEMORY);
}
