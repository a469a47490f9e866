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

// As for_each_part, for fields on one checkerboard of this grid.
template <class Field, class Body>
void in_parts(Grid::GridBase *grid, std::size_t max_width, const std::vector<const Field *> &in,
              const std::vector<Field *> &out, Body body) {
    for (std::size_t k = 0; k < in.size(); ++k) {
        if (in[k]->Grid() != grid || out.at(k)->Grid() != grid ||
            in[k]->Checkerboard() != in[0]->Checkerboard()) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                        "the fields are not all on one checkerboard of the action's red-black grid");
        }
    }
    for_each_part(max_width, in, out, body);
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
        const std::size_t max_width = detail::has_dirichlet_boundaries(action_)
                                          ? 1
                                          : detail::widest_stack(action_, detail::max_staggered_width);
        detail::in_parts(action_.FermionRedBlackGrid(), max_width, in, out,
                         [&](const auto &from, const auto &to) {
                             from.size() == 1 ? this->HermOp(*from[0], *to[0]) : in_five_dimensions(from, to);
                         });
    }

private:
    using Hopping = Grid::ImprovedStaggeredFermion5D<Impl>;

    void in_five_dimensions(const std::vector<const Field *> &in, const std::vector<Field *> &out) {
        detail::Stack<Hopping> &stack = stacks_.of(action_, in);
        const double squared_mass = this->mass * this->mass;
        if constexpr (detail::has_staggered_kernel<Impl>) {
            if (detail::allows_own_kernel(action_)) {
                detail::StaggeredHopping<Impl>::normal_operator(action_, squared_mass, stack, out);
                return;
            }
        }
        const auto hop = [&](const Field &from, Field &to) {
            const bool is_odd = from.Checkerboard() == Grid::Odd;
            stack.hop(from, to, Grid::DaggerNo, is_odd ? action_.UmuEven : action_.UmuOdd,
                      is_odd ? action_.UUUmuEven : action_.UUUmuOdd);
        };
        hop(stack.x, stack.y);
        hop(stack.y, stack.z);
        detail::on_grid::unstack_sum({squared_mass, -1.0}, stack.x, stack.z, stack.width, out);
    }

    Action &action_;
    detail::Stacks<Hopping> stacks_;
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
        constexpr std::size_t max_width = detail::max_wilson_width;
        detail::in_parts(action_.FermionRedBlackGrid(), max_width, in, out,
                         [&](const auto &from, const auto &to) {
                             if (!detail::uses_own_wilson_kernel(action_)) {
                                 detail::for_each_part(detail::widest_stack(action_, max_width), from, to,
                                                       [&](const auto &some, const auto &images) {
                                                           with_grids_kernels(some, images);
                                                       });
                             } else if constexpr (detail::has_wilson_kernel<Impl>) {
                                 detail::WilsonLike<Impl>(action_).normal(from, to);
                             }
                         });
    }

private:
    using Hopping = Grid::WilsonFermion5D<Impl>;

    bool has_site_term() const { return typeid(action_) != typeid(Action); }

    void with_grids_kernels(const std::vector<const Field *> &in, const std::vector<Field *> &out) {
        // G-parity's twists are applied by the action's own stencil, and are not in its links.
        if constexpr (!Impl::isGparity) {
            if (in.size() > 1 && !has_site_term() && !detail::has_dirichlet_boundaries(action_)) {
                in_five_dimensions(in, out);
                return;
            }
        }
        for (std::size_t k = 0; k < in.size(); ++k) {
            has_site_term() ? this->HermOp(*in[k], *out[k]) : on_one_field(*in[k], *out[k]);
        }
    }

    // Nothing to share, but the diagonal terms still take fewer passes than Grid's.
    void on_one_field(const Field &in, Field &out) {
        const double diagonal = action_.diag_mass;
        Field first(out.Grid());
        Field second(out.Grid());
        action_.Meooe(in, first);
        action_.Meooe(first, second);
        axpby(out, diagonal, -1 / diagonal, in, second);
        action_.MeooeDag(out, first);
        action_.MeooeDag(first, second);
        axpby(out, diagonal, -1 / diagonal, out, second);
    }

    void in_five_dimensions(const std::vector<const Field *> &in, const std::vector<Field *> &out) {
        const double diagonal = action_.diag_mass;
        detail::Stack<Hopping> &stack = stacks_.of(action_, in);
        const auto hop_twice = [&](int dagger) {
            const bool is_odd = stack.x.Checkerboard() == Grid::Odd;
            stack.hop(stack.x, stack.y, dagger, is_odd ? action_.UmuEven : action_.UmuOdd);
            stack.hop(stack.y, stack.z, dagger, is_odd ? action_.UmuOdd : action_.UmuEven);
        };
        hop_twice(Grid::DaggerNo);
        axpby(stack.x, diagonal, -1 / diagonal, stack.x, stack.z);
        hop_twice(Grid::DaggerYes);
        detail::on_grid::unstack_sum({diagonal, -1 / diagonal}, stack.x, stack.z, stack.width, out);
    }

    Action &action_;
    detail::Stacks<Hopping> stacks_;
};

} // namespace dsblockcg

#endif
