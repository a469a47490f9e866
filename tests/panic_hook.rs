//! The panic hook is the whole process's, so this test has a process of its own.

mod support;

use std::panic;
use std::sync::atomic::{AtomicU64, Ordering};
use support::*;

static SEEN: AtomicU64 = AtomicU64::new(0);

fn panic_and_recover() {
    assert!(panic::catch_unwind(|| panic!("the host's own")).is_err());
}

#[test]
fn a_rust_hosts_own_panics_in_its_callbacks_reach_its_hook() {
    panic::set_hook(Box::new(|_| _ = SEEN.fetch_add(1, Ordering::Relaxed)));
    let a = Hermitian::even(20, 1.0, 2.0);
    let host = Host::with(Shape::packed(20, false), move |x| {
        panic_and_recover();
        a.apply(x)
    });
    host.sum_with(|_| panic_and_recover()).watch(|_| {
        panic_and_recover();
        false
    });
    let outcome = host.solve(&Random(1).vectors(20, 2), &[0.0], 1e-8);
    drop(panic::take_hook());
    outcome.ok();
    let calls = [DSBCG_COUNT_APPLICATIONS, DSBCG_COUNT_GLOBAL_SUMS, DSBCG_COUNT_ITERATIONS];
    assert_eq!(SEEN.load(Ordering::Relaxed), calls.map(|which| host.count(which)).iter().sum());
}
