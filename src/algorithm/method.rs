//! DSBlockCG: `(A + σ_j) X_j = B` for all shifts from one block Lanczos process.
//!
//! S. Birk and A. Frommer, *A CG Method for Multiple Right Hand Sides and Multiple Shifts in Lattice
//! QCD Calculations*, Lattice 2011. The paper advances one vector at a time, with a banded matrix.
//! This advances a whole block, with a block tridiagonal one, so that the operator and the global
//! sums serve all columns at once. The Krylov space after each block is the same.

use super::control::Control;
use super::lanczos::{Lanczos, Step};
use super::qr::orthonormalize_sources;
use super::shift::Shift;
use super::state::{Problem, State};
use crate::backend::space::Space;
use crate::error::Result;

pub fn start(space: &mut Space, problem: Problem, control: &mut Control) -> Result<State> {
    // V_1 C_1 = B, without the dependent columns
    let negligible = control.source_threshold(space, &problem);
    let first = orthonormalize_sources(space, &problem.sources, &problem.fields, negligible)?;
    // X = 0 and R = V_1 C_1, for each shift
    let shifts = problem.shifts.iter().map(|&sigma| Shift::new(sigma, &first)).collect();
    let mut state = State::new(Lanczos::new(first.block), shifts, problem);
    control.begin(space, &mut state, &first.factor);
    Ok(state)
}

/// One iteration. The run goes on until `Control::ending` gives a reason.
pub fn step(space: &mut Space, state: &mut State, control: &mut Control) -> Result<Step> {
    if state.window_is_full() {
        // P_k = V_k − P_{k−1} L_k and X += P_k Y_k, for every k since the last time
        state.update_solutions(space)?;
        control.solutions_updated(space, state)?;
    }
    let (w, z) = state.fields_for_step();
    let step = if let Some(two_term) = &mut state.two_term {
        // The same α_k, V_{k+1} and β_{k+1}, from A P_k
        let z = two_term.remainder(space, &mut state.lanczos, w)?;
        two_term.update_seed(space, &z, &mut state.shifts, &state.solutions);
        let negligible = control.deflation_threshold(&state.shifts, &state.lanczos);
        two_term.advance(space, &mut state.lanczos, z, negligible)?
    } else {
        // W = A V_k
        space.apply(&state.lanczos.current.fields, &w);
        // α_k = V_kᴴ W
        let alpha = state.lanczos.project(space, &w)?;
        // Z = W − V_k α_k − V_{k−1} β_kᴴ
        let z = state.lanczos.subtract(space, &w, alpha, z)?;
        // V_{k+1} β_{k+1} = Z, without the dependent columns
        let negligible = control.deflation_threshold(&state.shifts, &state.lanczos);
        state.lanczos.orthonormalize(space, z, negligible)?
    };
    for shift in state.shifts.iter_mut().filter(|shift| shift.is_live()) {
        // D_k = α_k + σ − β_k L_k and L_{k+1} = D_k⁻¹ β_{k+1}ᴴ
        let Some(pivot) = shift.factorize(&step) else { continue };
        // Y_k = D_k⁻¹ C_k and C_{k+1} = −β_{k+1} Y_k, so that R = V_{k+1} C_{k+1}
        shift.advance(pivot, &step);
    }
    control.step_done(space, state, &step)?;
    Ok(step)
}
