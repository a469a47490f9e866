//! Hands out work fields. A stage takes what it must keep and passes the rest on, so no two stages overlap.

use crate::backend::interface::Field;

/// A clone lends the same fields again, for as long as it lives.
#[derive(Clone)]
pub struct Pool(Vec<Field>);

impl Pool {
    /// `kind` is `Field::Work` or `Field::Single`.
    pub fn new(kind: fn(usize) -> Field, count: usize) -> Self {
        Self((0..count).map(kind).collect())
    }

    pub fn take(&mut self, count: usize) -> Vec<Field> {
        self.0.drain(..count).collect()
    }

    pub fn take_array<const N: usize>(&mut self) -> [Field; N] {
        self.take(N).try_into().expect("N fields")
    }

    pub fn without(&self, taken: &[Field]) -> Self {
        Self(self.0.iter().copied().filter(|field| !taken.contains(field)).collect())
    }

    /// For a stage that may overwrite them all.
    pub fn free(&self) -> &[Field] {
        &self.0
    }
}
