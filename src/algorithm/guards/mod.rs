//! What watches the operator and the rounding while the method runs.

pub mod diagnosis;
pub mod orthogonality;
pub mod symmetry;
