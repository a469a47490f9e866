//! The work fields, from the library's heap or from the host. They are kept between solves.

use crate::backend::fields::layout::Layout;
use crate::callbacks::{dsbcg_create_field_fn, dsbcg_destroy_field_fn, dsbcg_field};
use crate::error::{Error, Result, ensure, error};
use crate::panics;
use std::alloc;
use std::ffi::c_void;
use std::ptr::{NonNull, null_mut};

const ALIGNMENT: usize = 64;
/// Allocators start large buffers at the same place in a page, and then a tile of all fields
/// competes for the same few cache sets. So each field starts this much further on, within a page.
const STAGGER_BYTES: usize = 13 * ALIGNMENT;
/// Smaller fields lie side by side on the heap, and a page more would be a noticeable waste.
const MIN_STAGGERED_BYTES: usize = 64 * PAGE_BYTES;
const PAGE_BYTES: usize = 4096;
const HUGE_PAGE_BYTES: usize = 2 << 20;

/// Zeroed memory whose pages are first touched, and so placed, by the threads that use them.
struct Buffer {
    start: NonNull<u8>,
    layout: alloc::Layout,
    data: *mut c_void,
}

impl Buffer {
    fn new(bytes: usize, index: usize) -> Option<Self> {
        let period = if bytes < MIN_STAGGERED_BYTES { ALIGNMENT } else { PAGE_BYTES };
        // A large alignment would make the allocator write the zeros itself.
        let layout = alloc::Layout::from_size_align(bytes + period, 1).ok()?;
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc_zeroed(layout) })?;
        let skipped = (index * STAGGER_BYTES).wrapping_sub(start.addr().get()) % period;
        Some(Self { start, layout, data: start.as_ptr().wrapping_add(skipped).cast() })
    }
}

/// Faulting in a window of fields by small pages takes as long as a short solve, and a pass
/// touches more of them than the TLB holds.
fn prefer_huge_pages(data: *mut c_void, bytes: usize) {
    let start = data.addr().next_multiple_of(HUGE_PAGE_BYTES);
    let length = (data.addr() + bytes).saturating_sub(start) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
    if length > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: advice changes no contents, and fails harmlessly where it does not apply.
        unsafe {
            libc::madvise(data.with_addr(start), length, libc::MADV_HUGEPAGE);
        }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: allocated in `new` with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

/// Both functions or neither.
#[derive(Clone, Copy)]
pub struct HostAllocator {
    pub create: dsbcg_create_field_fn,
    pub destroy: dsbcg_destroy_field_fn,
    pub context: *mut c_void,
}

pub struct WorkFields {
    pub fields: Vec<dsbcg_field>,
    /// One for each field, unless the host allocates.
    buffers: Vec<Buffer>,
    host: HostAllocator,
}

impl WorkFields {
    pub fn new() -> Self {
        let host = HostAllocator { create: None, destroy: None, context: null_mut() };
        Self { fields: Vec::new(), buffers: Vec::new(), host }
    }

    pub fn set_allocator(&mut self, host: HostAllocator) {
        self.shrink_to(0);
        self.host = host;
    }

    pub fn is_from_host(&self) -> bool {
        self.host.create.is_some()
    }

    pub fn swap(&mut self, a: usize, b: usize) {
        self.fields.swap(a, b);
        if !self.is_from_host() {
            self.buffers.swap(a, b);
        }
    }

    pub fn shrink_to(&mut self, count: usize) {
        for mut field in self.fields.drain(count.min(self.fields.len())..) {
            if let Some(destroy) = self.host.destroy {
                // SAFETY: the host's callback, on a field that it created and that is now gone.
                panics::in_host(|| unsafe { destroy(self.host.context, &mut field) });
            }
        }
        self.buffers.truncate(count);
    }

    /// On failure the new fields are given back, since the host will need the memory.
    pub fn grow_to(&mut self, count: usize, layout: &Layout) -> Result<()> {
        // An operator may have left a field without a buffer in an earlier, failed solve.
        let usable = |field: &dsbcg_field| layout.check_data(field.data, String::new).is_ok();
        self.shrink_to(self.fields.iter().take_while(|field| usable(field)).count());
        let before = self.fields.len();
        let grown = (before..count).try_for_each(|_| self.add(count, layout));
        grown.inspect_err(|_| self.shrink_to(before))
    }

    fn add(&mut self, count: usize, layout: &Layout) -> Result<()> {
        let (number, bytes) = (self.fields.len() + 1, layout.field_bytes());
        let mut field = dsbcg_field { data: null_mut(), handle: null_mut() };
        if let Some(create) = self.host.create {
            // SAFETY: the host's callback, as it was registered.
            let code = panics::in_host(|| unsafe { create(self.host.context, &mut field) });
            if code != 0 {
                let error = error!(
                    OutOfMemory,
                    "the create callback failed with code {code} for work field {number} of {count}"
                );
                return Err(Error { code, ..error });
            }
        } else {
            let buffer = Buffer::new(bytes, number).ok_or_else(|| {
                error!(
                    OutOfMemory,
                    "could not allocate work field {number} of {count} ({bytes} bytes each); \
                     a memory limit makes the solver use fewer"
                )
            })?;
            field.data = buffer.data;
            self.buffers.push(buffer);
        }
        self.fields.push(field);
        if !layout.is_opaque() {
            prefer_huge_pages(field.data, bytes);
        }
        layout.check_data(field.data, || "the data of a field from the create callback".into())
    }

    /// Takes note of where a callback left an output. Only the host's own fields can move.
    pub fn follow(&mut self, index: usize, field: dsbcg_field, layout: &Layout) -> Result<()> {
        let name = || "out[k].data, as a callback left it,".to_owned();
        if self.is_from_host() {
            self.fields[index] = field;
            return layout.check_data(field.data, name);
        }
        ensure!(
            field.data == self.fields[index].data,
            InvalidArgument,
            "a callback changed out[k].data of a field that the library allocated"
        );
        Ok(())
    }
}

impl Drop for WorkFields {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
