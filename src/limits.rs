//! The largest sizes that a call takes. Past them it refuses at once, before allocating.

/// Right-hand sides in one call. Later versions may raise this and the other limits.
pub const DSBCG_MAX_RHS: usize = 16384;
/// Shifts, or distinct poles, or rational functions, in one call.
pub const DSBCG_MAX_SHIFTS: usize = 1024;
/// Right-hand sides in one block.
pub const DSBCG_MAX_BLOCK_WIDTH: usize = 256;
/// Low modes of one solver.
pub const DSBCG_MAX_LOW_MODES: usize = 65536;
/// Threads of one solver.
pub const DSBCG_MAX_THREADS: usize = 4096;
/// The degree of an approximation that the library computes or inverts.
pub const DSBCG_MAX_DEGREE: usize = 64;
/// Factors of a product that the library approximates.
pub const DSBCG_MAX_FACTORS: usize = 16;
