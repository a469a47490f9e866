//! Which bytes of a host's field are live.

use crate::backend::fields::geometry::{Geometry, SiteRun};
use crate::error::{Result, ensure, error, try_vec};
use crate::precision::Precision;
use std::ffi::c_void;
use std::ops::Range;

#[derive(Clone, Debug)]
pub struct Layout {
    precision: Precision,
    sites: usize,
    geometry: Geometry,
    /// Only the host can reach the fields, and the geometry merely counts their elements.
    is_opaque: bool,
}

/// Refuses a field whose offsets would not fit a pointer difference, with room to spare.
fn check_size(sites: usize, site_bytes: Option<usize>) -> Result<()> {
    let bytes = site_bytes.and_then(|bytes| bytes.checked_mul(sites.max(1)));
    ensure!(
        bytes.is_some_and(|bytes| bytes <= usize::MAX / 4),
        TooLarge,
        "the size of a field overflows: {sites} sites times the bytes of a site"
    );
    Ok(())
}

impl Layout {
    pub fn new(precision: Precision, sites: usize, complex_per_site: usize) -> Result<Self> {
        ensure!(complex_per_site > 0, InvalidLayout, "complex_per_site is 0");
        check_size(sites, complex_per_site.checked_mul(2 * precision.scalar_bytes()))?;
        let site_stride = 2 * complex_per_site;
        let geometry = Geometry { runs: Vec::new(), complex_per_site, site_stride, split_run: 1 };
        let mut layout = Self { precision, sites, geometry, is_opaque: false };
        layout.set_site_range(0, sites)?;
        Ok(layout)
    }

    pub fn opaque(self) -> Self {
        Self { is_opaque: true, ..self }
    }

    pub fn is_opaque(&self) -> bool {
        self.is_opaque
    }

    pub fn try_clone(&self) -> Result<Self> {
        let mut runs = try_vec(self.geometry.runs.len(), "the site table")?;
        runs.extend_from_slice(&self.geometry.runs);
        Ok(Self { geometry: Geometry { runs, ..self.geometry }, ..*self })
    }

    pub fn set_site_range(&mut self, first: usize, count: usize) -> Result<()> {
        let sites = self.sites;
        ensure!(
            first <= sites && count <= sites - first,
            InvalidLayout,
            "the site range of {count} sites from {first} is outside a field of {sites} sites"
        );
        let run = (count > 0).then_some(SiteRun { sites: first..first + count, preceding: 0 });
        self.geometry.runs = run.into_iter().collect();
        Ok(())
    }

    /// The order of elements does not matter to the solver, so the table is sorted into runs.
    pub fn set_site_table(&mut self, count: usize, entry: impl Fn(usize) -> i128) -> Result<()> {
        let sites = self.sites;
        ensure!(
            count <= sites,
            InvalidLayout,
            "the site table has {count} entries for {sites} sites, so one repeats or is out of range"
        );
        let mut table = try_vec(count, "the site table")?;
        for index in 0..count {
            let site = entry(index);
            ensure!(
                (0..sites as i128).contains(&site),
                InvalidLayout,
                "site table entry {index} is {site}, out of range for a field of {sites} sites"
            );
            table.push(site as usize);
        }
        table.sort_unstable();
        if let Some(pair) = table.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(error!(InvalidLayout, "the site table repeats site {}", pair[0]));
        }
        let consecutive = || table.chunk_by(|a, b| a + 1 == *b);
        let mut runs = try_vec(consecutive().count(), "the site table")?;
        let mut preceding = 0;
        for run in consecutive() {
            runs.push(SiteRun { sites: run[0]..run[0] + run.len(), preceding });
            preceding += run.len();
        }
        self.geometry.runs = runs;
        Ok(())
    }

    pub fn set_site_stride(&mut self, bytes: usize) -> Result<()> {
        let (site, scalar) = (self.site_bytes(), self.precision.scalar_bytes());
        ensure!(
            bytes >= site && bytes.is_multiple_of(scalar),
            InvalidLayout,
            "the site stride of {bytes} bytes must be a multiple of {scalar} and at least {site}"
        );
        check_size(self.sites, Some(bytes))?;
        self.geometry.site_stride = bytes / scalar;
        Ok(())
    }

    pub fn set_split_run(&mut self, run: usize) -> Result<()> {
        let per_site = self.geometry.complex_per_site;
        ensure!(
            run > 0 && per_site.is_multiple_of(run),
            InvalidLayout,
            "the split run of {run} does not divide complex_per_site, which is {per_site}"
        );
        self.geometry.split_run = run;
        Ok(())
    }

    pub fn precision(&self) -> Precision {
        self.precision
    }

    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    fn site_bytes(&self) -> usize {
        2 * self.geometry.complex_per_site * self.precision.scalar_bytes()
    }

    fn stride_bytes(&self) -> usize {
        self.geometry.site_stride * self.precision.scalar_bytes()
    }

    /// The size of a whole field, dead sites and padding included.
    pub fn field_bytes(&self) -> usize {
        self.sites * self.stride_bytes()
    }

    /// The offsets of the live bytes before the first gap.
    pub fn leading_bytes(&self) -> Range<usize> {
        let Some(run) = self.geometry.runs.first() else { return 0..0 };
        let sites = if self.stride_bytes() == self.site_bytes() { run.sites.len() } else { 1 };
        let start = run.sites.start * self.stride_bytes();
        start..start + sites * self.site_bytes()
    }

    /// For a work field, whose `data` does not matter if the layout is opaque.
    pub fn check_data(&self, data: *const c_void, name: impl Fn() -> String) -> Result<()> {
        if self.is_opaque { Ok(()) } else { self.check_address(data, name) }
    }

    /// For a buffer or a handle. A field without live elements needs neither.
    pub fn check_address(&self, data: *const c_void, name: impl Fn() -> String) -> Result<()> {
        let scalar = self.precision.scalar_bytes();
        if self.geometry.elements() > 0 {
            ensure!(!data.is_null(), NullPointer, "{} is NULL", name());
            let aligned = self.is_opaque || data.addr().is_multiple_of(scalar);
            ensure!(aligned, InvalidArgument, "{} is not aligned to {scalar} bytes", name());
        }
        Ok(())
    }

    /// Whether two fields `distance` bytes apart share a live byte. Members of one array of site
    /// structs interleave without doing so.
    pub fn overlaps_at(&self, distance: usize) -> bool {
        if self.is_opaque {
            return distance == 0;
        }
        let (stride, site) = (self.stride_bytes(), self.site_bytes());
        let (sites, rest) = (distance / stride, distance % stride);
        (rest < site && self.meets_itself(sites))
            || (stride - rest < site && self.meets_itself(sites + 1))
    }

    /// Whether some live site is `shift` sites after another.
    fn meets_itself(&self, shift: usize) -> bool {
        let runs = &self.geometry.runs;
        shift < self.sites
            && runs.iter().any(|run| {
                let next = runs.partition_point(|other| other.sites.end <= run.sites.start + shift);
                runs.get(next).is_some_and(|other| other.sites.start < run.sites.end + shift)
            })
    }
}
