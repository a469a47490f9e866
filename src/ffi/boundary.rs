//! The one place where panics stop, errors become statuses, and C pointers become references.

use crate::error::{Error, Result, ensure, error};
use crate::panics;
use crate::status::{DSBCG_OK, dsbcg_status};
use std::cell::RefCell;
use std::ffi::{CString, c_char};

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

// A handle may be freed by a destructor that runs after this thread's message is gone.
fn set_last_error(error: Option<&Error>) {
    let _ = LAST_ERROR.try_with(|last| {
        if error.is_some() || !last.borrow().is_empty() {
            let text = error.map_or(String::new(), |error| error.message.replace('\0', " "));
            last.replace(CString::new(text).unwrap_or_default());
        }
    });
}

pub fn last_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Runs a getter. Success keeps the message, so that a solve's can still be read afterwards.
pub fn query(body: impl FnOnce() -> Result<()>) -> dsbcg_status {
    let Err(error) = panics::catch(body) else { return DSBCG_OK };
    set_last_error(Some(&error));
    error.kind.status()
}

/// Runs any other call.
pub fn call(body: impl FnOnce() -> Result<()>) -> dsbcg_status {
    let status = query(body);
    if status == DSBCG_OK {
        set_last_error(None);
    }
    status
}

/// # Safety
/// `pointer` is NULL or valid for `'a`.
pub unsafe fn required<'a, T>(pointer: *const T, name: &str) -> Result<&'a T> {
    // SAFETY: the caller's promise.
    unsafe { pointer.as_ref() }.ok_or_else(|| error!(NullPointer, "{name} is NULL"))
}

/// # Safety
/// `pointer` is NULL or valid, and unshared, for `'a`.
pub unsafe fn required_mut<'a, T>(pointer: *mut T, name: &str) -> Result<&'a mut T> {
    // SAFETY: the caller's promise.
    unsafe { pointer.as_mut() }.ok_or_else(|| error!(NullPointer, "{name} is NULL"))
}

/// An empty array may be NULL.
///
/// # Safety
/// `pointer` is NULL, or holds `count` items for `'a` if that is within `limit`.
pub unsafe fn array<'a, T>(
    pointer: *const T,
    count: usize,
    limit: usize,
    name: &str,
) -> Result<&'a [T]> {
    ensure!(count <= limit, TooLarge, "{name} has {count} entries; the limit is {limit}");
    if count == 0 {
        return Ok(&[]);
    }
    ensure!(!pointer.is_null(), NullPointer, "{name} is NULL");
    ensure!(pointer.is_aligned(), InvalidArgument, "{name} is not aligned");
    // SAFETY: the caller's promise.
    Ok(unsafe { std::slice::from_raw_parts(pointer, count) })
}

/// Stores a result that the caller may have declined with NULL.
///
/// # Safety
/// `out` is NULL or writable.
pub unsafe fn offer<T>(out: *mut T, value: T) {
    if !out.is_null() {
        // SAFETY: the caller's promise.
        unsafe { out.write(value) };
    }
}

/// Stores a result that is the point of the call.
///
/// # Safety
/// `out` is NULL or writable.
pub unsafe fn deliver<T>(out: *mut T, name: &str, value: T) -> Result<()> {
    ensure!(!out.is_null(), NullPointer, "{name} is NULL");
    // SAFETY: the caller's promise.
    unsafe { out.write(value) };
    Ok(())
}

/// Stores a new handle, or NULL on failure.
///
/// # Safety
/// `out` is NULL or writable.
pub unsafe fn create<T>(out: *mut *mut T, make: impl FnOnce() -> Result<T>) -> dsbcg_status {
    call(|| {
        // SAFETY: the caller's promise.
        unsafe { deliver(out, "out", std::ptr::null_mut()) }?;
        let handle = Box::into_raw(Box::new(make()?));
        // SAFETY: as above.
        unsafe { deliver(out, "out", handle) }
    })
}

/// # Safety
/// `handle` is NULL or came from `create`, and is not used again.
pub unsafe fn destroy<T>(handle: *mut T) {
    if !handle.is_null() {
        query(|| {
            // SAFETY: the caller's promise.
            drop(unsafe { Box::from_raw(handle) });
            Ok(())
        });
    }
}
