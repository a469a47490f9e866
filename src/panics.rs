//! Turns a panic into an error, silently: the library never prints or unwinds into C.

use crate::error::{Result, error};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// A Rust host shares the panic hook with the library, so its own panics still reach its hook.
fn silence_own_panics() {
    static INSTALLED: Once = Once::new();
    if std::thread::panicking() {
        return;
    }
    INSTALLED.call_once(|| {
        let outer = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !CATCHING.get() {
                outer(info);
            }
        }));
    });
}

/// Runs the host's own code, whose panics are not the library's to silence.
pub fn in_host<T>(callback: impl FnOnce() -> T) -> T {
    let outer = CATCHING.replace(false);
    let result = callback();
    CATCHING.set(outer);
    result
}

pub fn catch<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    silence_own_panics();
    let outer = CATCHING.replace(true);
    // Unwind safety: every solve rebuilds its state, and keeps only whole fields and options.
    let outcome = panic::catch_unwind(AssertUnwindSafe(body));
    CATCHING.set(outer);
    outcome.unwrap_or_else(|payload| {
        let owned = payload.downcast_ref::<String>().map(String::as_str);
        let text = owned.or(payload.downcast_ref::<&str>().copied());
        Err(error!(Internal, "internal error, please report it: {}", text.unwrap_or("a panic")))
    })
}

/// For tests: a field size, and the number of its passes after which the second task panics.
#[cfg(test)]
pub static INJECTION: std::sync::Mutex<(usize, usize)> = std::sync::Mutex::new((0, 0));

#[cfg(test)]
pub fn inject(elements: usize, task: usize) {
    let mut injection = INJECTION.lock().expect("never held in a panic");
    if injection.0 == elements && task == 1 && injection.1 > 0 {
        injection.1 -= 1;
        if injection.1 == 0 {
            drop(injection);
            panic!("injected on {:?}", std::thread::current().name());
        }
    }
}
