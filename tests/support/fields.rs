//! Layouts and buffers, with the addressing written out independently of the library's.

use super::*;
use std::ffi::c_void;

/// Four or eight of these bytes are a NaN.
const POISON: u8 = 0xFF;

#[derive(Clone, Debug)]
pub struct Shape {
    pub single: bool,
    pub sites: usize,
    pub complex_per_site: usize,
    pub live: Vec<usize>,
    /// Scalars between sites.
    pub padding: usize,
    pub split_run: usize,
}

impl Shape {
    pub fn packed(n: usize, single: bool) -> Self {
        Self {
            single,
            sites: n,
            complex_per_site: 1,
            live: (0..n).collect(),
            padding: 0,
            split_run: 1,
        }
    }

    /// Any mix of range, table, stride and split runs, with about `n` elements.
    pub fn random(n: usize, single: bool, random: &mut Random) -> Self {
        let complex_per_site = [1, 3, 4, 12, 24][random.below(5)].min(n);
        let count = n / complex_per_site;
        let sites = count + [0, 1, count][random.below(3)];
        let mut live: Vec<usize> = (0..sites).collect();
        if random.below(2) == 0 {
            (1..sites).for_each(|i| live.swap(i, random.below(i + 1)));
        }
        let live = live[random.below(sites - count + 1)..][..count].to_vec();
        let runs: Vec<usize> =
            (1..=complex_per_site).filter(|run| complex_per_site % run == 0).collect();
        let split_run = if random.below(3) == 0 { runs[random.below(runs.len())] } else { 1 };
        Self {
            single,
            sites,
            complex_per_site,
            live,
            padding: [0, 0, 1, 6][random.below(4)],
            split_run,
        }
    }

    pub fn len(&self) -> usize {
        self.live.len() * self.complex_per_site
    }

    pub fn pick(&self, double: f64, single: f64) -> f64 {
        if self.single { single } else { double }
    }

    fn scalar_bytes(&self) -> usize {
        if self.single { 4 } else { 8 }
    }

    fn stride_bytes(&self) -> usize {
        (2 * self.complex_per_site + self.padding) * self.scalar_bytes()
    }

    pub fn bytes(&self) -> usize {
        self.sites * self.stride_bytes()
    }

    /// The byte offsets of an element's real and imaginary part.
    fn offsets(&self, element: usize) -> [usize; 2] {
        let (site, inner) =
            (self.live[element / self.complex_per_site], element % self.complex_per_site);
        let re = inner / self.split_run * 2 * self.split_run + inner % self.split_run;
        [re, re + self.split_run]
            .map(|scalar| site * self.stride_bytes() + scalar * self.scalar_bytes())
    }

    pub fn read(&self, data: *const c_void) -> Vector {
        let scalar = |offset| {
            let at = data.wrapping_byte_add(offset);
            if self.single { f64::from(c!(*at.cast::<f32>())) } else { c!(*at.cast::<f64>()) }
        };
        Vector::from_fn(self.len(), |i, _| {
            let [re, im] = self.offsets(i).map(scalar);
            Complex64::new(re, im)
        })
    }

    pub fn write(&self, data: *mut c_void, values: &Vector) {
        for (i, value) in values.iter().enumerate() {
            for (offset, part) in self.offsets(i).into_iter().zip([value.re, value.im]) {
                let at = data.wrapping_byte_add(offset);
                if self.single {
                    c!(*at.cast::<f32>() = part as f32)
                } else {
                    c!(*at.cast::<f64>() = part)
                }
            }
        }
    }

    pub fn sorted(mut self) -> Self {
        self.live.sort_unstable();
        self
    }

    pub fn opaque_layout(&self) -> *mut dsbcg_layout {
        let (precision, mut layout) =
            (if self.single { DSBCG_F32 } else { DSBCG_F64 }, std::ptr::null_mut());
        assert_eq!(c!(dsbcg_layout_new_opaque(precision, self.len(), &mut layout)), DSBCG_OK);
        layout
    }

    pub fn layout(&self) -> *mut dsbcg_layout {
        let mut layout = std::ptr::null_mut();
        let precision = if self.single { DSBCG_F32 } else { DSBCG_F64 };
        let ok = |status| assert_eq!(status, DSBCG_OK, "{}", last_error());
        ok(c!(dsbcg_layout_new(precision, self.sites, self.complex_per_site, &mut layout)));
        let (first, count) = (self.live.first().copied().unwrap_or(0), self.live.len());
        if self.live.iter().copied().eq(first..first + count) {
            ok(c!(dsbcg_layout_set_site_range(layout, first, count)));
        } else {
            ok(c!(dsbcg_layout_set_site_table(layout, self.live.as_ptr(), count)));
        }
        ok(c!(dsbcg_layout_set_site_stride(layout, self.stride_bytes())));
        ok(c!(dsbcg_layout_set_split_run(layout, self.split_run)));
        layout
    }
}

/// A field full of NaN, aligned only to its scalar.
pub struct Buffer {
    bytes: Vec<u8>,
    start: usize,
}

impl Buffer {
    pub fn new(shape: &Shape) -> Self {
        let bytes = vec![POISON; shape.bytes() + 32];
        let start = bytes.as_ptr().align_offset(16) + shape.scalar_bytes();
        Self { bytes, start }
    }

    pub fn holding(shape: &Shape, values: &Vector) -> Self {
        let mut buffer = Self::new(shape);
        shape.write(buffer.data(), values);
        buffer
    }

    pub fn data(&mut self) -> *mut c_void {
        self.bytes.as_mut_ptr().wrapping_add(self.start).cast()
    }

    pub fn is_unwritten(&self) -> bool {
        self.bytes.iter().all(|&byte| byte == POISON)
    }

    pub fn only_live_bytes_written(&self, shape: &Shape) -> bool {
        let mut rest = Self { bytes: self.bytes.clone(), start: self.start };
        for offset in (0..shape.len()).flat_map(|i| shape.offsets(i)) {
            rest.bytes[self.start + offset..][..shape.scalar_bytes()].fill(POISON);
        }
        rest.is_unwritten()
    }
}
