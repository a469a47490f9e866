// Where our hopping terms can stand in for Grid's. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_KERNEL_CHOICE_HPP
#define DSBLOCKCG_DETAIL_GRID_KERNEL_CHOICE_HPP

#include <Grid/Grid.h>

#include <dsblockcg/grid.hpp>

#include <algorithm>
#include <type_traits>

namespace dsblockcg {
namespace detail {

#if defined(AVX512) || defined(AVX2)
constexpr bool has_own_kernels = !grid_has_a_device;
#else
constexpr bool has_own_kernels = false;
#endif

template <class Type, class... Types> constexpr bool is_one_of = (std::is_same_v<Type, Types> || ...);

// In any representation.
template <class Impl> constexpr bool has_wilson_kernel = false;
template <class Simd, class Representation>
constexpr bool has_wilson_kernel<Grid::WilsonImpl<Simd, Representation, Grid::CoeffReal>> =
    has_own_kernels &&is_one_of<Simd, Grid::vComplexD, Grid::vComplexF>;

// These are kept in an action's stencil, and not in its links.
template <class Action> bool has_dirichlet_boundaries(const Action &action) {
    const auto &blocks = action.Params.dirichlet;
    return std::any_of(blocks.begin(), blocks.end(), [](int block) { return block != 0; });
}

// Our kernels swap lanes, but do not rotate them.
template <class Action> bool allows_own_kernel(Action &action) {
    const Grid::Coordinate &lanes = action.GaugeGrid()->_simd_layout;
    return grid_options().UseOwnKernels && !has_dirichlet_boundaries(action) &&
           std::all_of(lanes.begin(), lanes.end(), [](int count) { return count <= 2; });
}

// The kernel exchanges whole halos before it computes, so --comms-overlap leaves the work to Grid.
template <class Impl> bool uses_own_wilson_kernel(Grid::FermionOperator<Impl> &action) {
    if constexpr (has_wilson_kernel<Impl>) {
        // With open boundaries in time, the compact clover action masks the output of its hopping term.
        const bool may_be_masked =
            action.ConstEE() != 1 && action.Params.boundary_phases[Grid::Nd - 1] == 0.0;
        return allows_own_kernel(action) && !may_be_masked &&
               Grid::WilsonKernelsStatic::Comms == Grid::WilsonKernelsStatic::CommsThenCompute;
    } else {
        return false;
    }
}

} // namespace detail
} // namespace dsblockcg

#endif
