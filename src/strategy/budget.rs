//! What is left of the iteration limit, over all runs and corrections of one block.

use std::collections::{BTreeMap, BTreeSet};

/// Separate sources have an account each, so that none can use up another's. Otherwise all share one.
pub struct Budget {
    pub limit: u64,
    pub is_shared: bool,
    pub spent: BTreeMap<usize, u64>,
}

impl Budget {
    fn account(&self, rhs: usize) -> usize {
        if self.is_shared { 0 } else { rhs }
    }

    pub fn is_spent(&self, rhs: usize) -> bool {
        self.spent.get(&self.account(rhs)).copied().unwrap_or(0) >= self.limit
    }

    /// One iteration, in which these right-hand sides take part.
    pub fn spend(&mut self, all: impl Iterator<Item = usize>) {
        for account in all.map(|rhs| self.account(rhs)).collect::<BTreeSet<_>>() {
            *self.spent.entry(account).or_default() += 1;
        }
    }
}
