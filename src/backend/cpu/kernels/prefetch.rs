//! Fetches the next tile of every field while the present one is computed.
//!
//! A pass walks more streams than hardware prefetchers follow, and a burst of requests stalls the
//! core. So the requests are paid out in step with the work done.

pub(crate) const LINE_BYTES: usize = 64;
/// How far ahead of its use a field is fetched with AVX-512. Less leaves memory's latency showing.
pub(crate) const AHEAD_BYTES: usize = 1536;
const BURST_LINES: usize = 6;
const BURST_BYTES: usize = BURST_LINES * LINE_BYTES;

/// A hint: it accesses nothing, so `address` may be anything.
#[inline(always)]
pub fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch cannot fault, and every x86-64 has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch cannot fault, and every AArch64 has it.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// The bursts that cover the first tile of the given fields.
pub struct Schedule {
    bursts: Vec<*const u8>,
    work_per_burst: isize,
}

impl Schedule {
    /// `work` is the total that one tile reports to `Pacer::worked`.
    pub fn new(fields: &[*mut u8], tile_bytes: usize, work: usize) -> Self {
        let mut bursts = Vec::new();
        for field in fields {
            let offsets = (0..tile_bytes).step_by(BURST_BYTES);
            bursts.extend(offsets.map(|offset| field.cast_const().wrapping_add(offset)));
        }
        let work_per_burst = (work / bursts.len().max(1)) as isize;
        Self { bursts, work_per_burst }
    }

    #[inline(always)]
    pub fn pacer(&self, byte_offset: usize) -> Pacer<'_> {
        Pacer {
            bursts: self.bursts.iter(),
            work_per_burst: self.work_per_burst,
            byte_offset,
            credit: 0,
        }
    }
}

pub struct Pacer<'a> {
    bursts: std::slice::Iter<'a, *const u8>,
    work_per_burst: isize,
    byte_offset: usize,
    credit: isize,
}

impl Pacer<'_> {
    #[inline(always)]
    pub fn worked(&mut self, work: usize) {
        self.credit += work as isize;
        while self.credit > 0 {
            let Some(burst) = self.bursts.next() else { return };
            for line in 0..BURST_LINES {
                prefetch(burst.wrapping_add(self.byte_offset + line * LINE_BYTES));
            }
            self.credit -= self.work_per_burst;
        }
    }
}
