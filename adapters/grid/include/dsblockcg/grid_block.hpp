// Grid's even-odd operators on a block of fields at once, which load each link once for all of them.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_GRID_BLOCK_HPP
#define DSBLOCKCG_GRID_BLOCK_HPP

#include <Grid/Grid.h>

#include <dsblockcg/detail/grid/fifth_dimension.hpp>
#include <dsblockcg/detail/grid/normal_operator.hpp>
#include <dsblockcg/detail/grid/staggered_hopping.hpp>
#include <dsblockcg/grid.hpp>

#include <cstddef>
#include <vector>

namespace dsblockcg {
namespace detail {

template <class Field>
void require_one_checkerboard(const Grid::GridBase *grid, const std::vector<const Field *> &in,
                              const std::vector<Field *> &out) {
    for (std::size_t k = 0; k < in.size(); ++k) {
        if (in[k]->Grid() != grid || out.at(k)->Grid() != grid ||
            in[k]->Checkerboard() != in[0]->Checkerboard()) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                        "the fields are not all on one checkerboard of the action's red-black grid");
        }
    }
}

} // namespace detail

// In place of SchurStaggeredOperator. It reads the action's own links, so it follows ImportGauge.
template <class Impl>
class GridStaggeredSchurOperator
    : public Grid::SchurStaggeredOperator<Grid::ImprovedStaggeredFermion<Impl>, typename Impl::FermionField>,
      public GridBlockOperator<typename Impl::FermionField> {
public:
    using Field = typename Impl::FermionField;
    using Action = Grid::ImprovedStaggeredFermion<Impl>;

    explicit GridStaggeredSchurOperator(Action &action)
        : Grid::SchurStaggeredOperator<Action, Field>(action), action_(action) {}

    void HermOpBlock(const std::vector<const Field *> &in, const std::vector<Field *> &out) override {
        constexpr std::size_t grids_width = 12;
        const std::size_t best_width = uses_own_kernel() ? detail::own_staggered_width : grids_width;
        // A stack has plain boundaries.
        const std::size_t max_width =
            detail::has_dirichlet_boundaries(action_) ? 1 : detail::widest_stack(action_, best_width);
        detail::require_one_checkerboard(action_.FermionRedBlackGrid(), in, out);
        detail::for_each_part(max_width, in, out, [&](const auto &from, const auto &to) {
            from.size() == 1 ? this->HermOp(*from[0], *to[0]) : in_five_dimensions(from, to);
        });
    }

private:
    bool uses_own_kernel() const {
        return detail::has_staggered_kernel<Impl> && detail::allows_own_kernel(action_);
    }

    void in_five_dimensions(const std::vector<const Field *> &in, const std::vector<Field *> &out) {
        detail::Stack<Impl> &stack = stacks_.of(action_, in);
        const double squared_mass = this->mass * this->mass;
        if constexpr (detail::has_staggered_kernel<Impl>) {
            if (uses_own_kernel()) {
                detail::StaggeredHopping<Impl>::normal_operator(action_, squared_mass, stack, out);
                return;
            }
        }
        const auto hop = [&](const Field &from, Field &to) {
            const bool is_odd = from.Checkerboard() == Grid::Odd;
            stack.hop(from, to, is_odd ? action_.UmuEven : action_.UmuOdd,
                      is_odd ? action_.UUUmuEven : action_.UUUmuOdd);
        };
        hop(stack.x, stack.y);
        hop(stack.y, stack.z);
        detail::on_grid::unstack_sum({squared_mass, -1.0}, stack.x, stack.z, stack.width, out);
    }

    Action &action_;
    detail::Stacks<Impl> stacks_;
};

// In place of SchurDiagMooeeOperator, for Wilson, clover and twisted-mass fermions.
template <class Impl>
class GridWilsonSchurOperator
    : public Grid::SchurDiagMooeeOperator<Grid::WilsonFermion<Impl>, typename Impl::FermionField>,
      public GridBlockOperator<typename Impl::FermionField> {
public:
    using Field = typename Impl::FermionField;
    using Action = Grid::WilsonFermion<Impl>;

    explicit GridWilsonSchurOperator(Action &action)
        : Grid::SchurDiagMooeeOperator<Action, Field>(action), action_(action) {}

    void HermOpBlock(const std::vector<const Field *> &in, const std::vector<Field *> &out) override {
        detail::require_one_checkerboard(action_.FermionRedBlackGrid(), in, out);
        if constexpr (detail::has_wilson_kernel<Impl>) {
            if (detail::uses_own_wilson_kernel(action_)) {
                detail::OwnKernel<Impl>(action_).HermOpBlock(in, out);
                return;
            }
        }
        for (std::size_t k = 0; k < in.size(); ++k) {
            this->HermOp(*in[k], *out[k]);
        }
    }

private:
    Action &action_;
};

} // namespace dsblockcg

#endif
