//! Where a field's live complex elements lie in memory. All offsets count scalars.

use std::ops::Range;

/// Consecutive live sites.
#[derive(Clone, Debug)]
pub struct SiteRun {
    pub sites: Range<usize>,
    /// Live sites in the runs before this one.
    pub preceding: usize,
}

/// Consecutive live elements: (re, im) pairs, or reals whose imaginaries lie one split run on.
#[derive(Clone, Copy)]
pub struct Piece {
    pub offset: usize,
    pub elements: usize,
}

#[derive(Clone, Debug)]
pub struct Geometry {
    /// Ascending, disjoint and none empty.
    pub runs: Vec<SiteRun>,
    pub complex_per_site: usize,
    pub site_stride: usize,
    /// Reals in a row before their imaginaries; 1 is (re, im) pairs.
    pub split_run: usize,
}

impl Geometry {
    pub fn elements(&self) -> usize {
        let sites = |run: &SiteRun| run.preceding + run.sites.len();
        self.runs.last().map_or(0, sites) * self.complex_per_site
    }

    fn has_no_padding(&self) -> bool {
        self.site_stride == 2 * self.complex_per_site
    }

    /// The offset of the first live scalar, if the others follow it without a gap.
    pub fn gapless_start(&self) -> Option<usize> {
        match self.runs.as_slice() {
            [run] if self.has_no_padding() => Some(run.sites.start * self.site_stride),
            _ => None,
        }
    }

    /// Replaces `pieces` with those that hold `elements`.
    pub fn locate(&self, elements: Range<usize>, pieces: &mut Vec<Piece>) {
        pieces.clear();
        let per_site = self.complex_per_site;
        let mut element = elements.start;
        let mut run = self.runs.partition_point(|run| run.preceding * per_site <= element);
        while element < elements.end {
            let SiteRun { sites, preceding } = &self.runs[run - 1];
            let run_end = (preceding + sites.len()) * per_site;
            let site = sites.start + element / per_site - preceding;
            let in_site = element % per_site;
            let in_split = in_site % self.split_run;
            let available = if self.split_run > 1 {
                self.split_run - in_split
            } else if self.has_no_padding() {
                run_end - element
            } else {
                per_site - in_site
            };
            let count = available.min(elements.end - element);
            pieces.push(Piece {
                offset: site * self.site_stride + 2 * in_site - in_split,
                elements: count,
            });
            element += count;
            run += usize::from(element == run_end);
        }
    }
}
