// Including this puts dsblockcg in place of Grid's multi-shift solvers, and of the force of its one-flavour
// rational actions. Include it in every file of the program that uses them, before it does.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_GRID_SWAP_HPP
#define DSBLOCKCG_GRID_SWAP_HPP

#include <Grid/Grid.h>

#include <dsblockcg/grid.hpp>

#include <algorithm>
#include <limits>

namespace dsblockcg {
namespace detail {

template <class Field> struct GridDropIn : GridMultiShift<Field> {
    GridDropIn(Grid::Integer max_iterations, const Grid::MultiShiftFunction &function)
        : GridMultiShift<Field>(max_iterations, function) {
        use_drop_in_options(*this);
    }

    // Grid's mixed-precision solvers end only their shared phase at the limit, and then give each shift
    // up to 20000 iterations more.
    template <class FieldF>
    GridDropIn(Grid::Integer max_iterations, const Grid::MultiShiftFunction &function,
               Grid::GridBase *single_grid, Grid::LinearOperatorBase<FieldF> &single_operator,
               int /*reliable_update_period*/)
        : GridDropIn(max_iterations, function) {
        constexpr double cleanup_iterations = 20000;
        const double total = max_iterations + cleanup_iterations * static_cast<double>(function.poles.size());
        this->MaxIterations =
            static_cast<Grid::Integer>(std::min<double>(total, std::numeric_limits<Grid::Integer>::max()));
        this->SetSinglePrecision(single_grid, single_operator);
    }
};

} // namespace detail
} // namespace dsblockcg

namespace Grid {

template <class Site>
class ConjugateGradientMultiShift<Lattice<Site>> : public dsblockcg::detail::GridDropIn<Lattice<Site>> {
public:
    using dsblockcg::detail::GridDropIn<Lattice<Site>>::GridDropIn;
};

// The mixed-precision templates have parameters that rule out a partial specialisation.
// NOLINTBEGIN(bugprone-macro-parentheses): a type takes none.
#define DSBLOCKCG_DETAIL_SWAP(Name, Impl)                                                                    \
    template <>                                                                                              \
    class Name<Impl##D::FermionField, Impl##F::FermionField>                                                 \
        : public dsblockcg::detail::GridDropIn<Impl##D::FermionField> {                                      \
    public:                                                                                                  \
        using GridDropIn::GridDropIn;                                                                        \
    }
// NOLINTEND(bugprone-macro-parentheses)
DSBLOCKCG_DETAIL_SWAP(ConjugateGradientMultiShiftMixedPrec, WilsonImpl);
DSBLOCKCG_DETAIL_SWAP(ConjugateGradientMultiShiftMixedPrec, GparityWilsonImpl);
DSBLOCKCG_DETAIL_SWAP(ConjugateGradientMultiShiftMixedPrec, StaggeredImpl);
DSBLOCKCG_DETAIL_SWAP(ConjugateGradientMultiShiftMixedPrecCleanup, WilsonImpl);
DSBLOCKCG_DETAIL_SWAP(ConjugateGradientMultiShiftMixedPrecCleanup, GparityWilsonImpl);
DSBLOCKCG_DETAIL_SWAP(ConjugateGradientMultiShiftMixedPrecCleanup, StaggeredImpl);
#undef DSBLOCKCG_DETAIL_SWAP

} // namespace Grid

// After the solvers, which they use.
#include <dsblockcg/detail/grid/swapped_actions.hpp>

#endif
