//! The back end for fields that only the host can reach, such as those on a GPU.

pub mod operations;
pub mod self_test;
