// Grid's even-odd operators on a block of fields at once: the fields lie along the fifth dimension of
// Grid's 5D hopping term, which loads each link once for all of them.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_GRID_BLOCK_HPP
#define DSBLOCKCG_GRID_BLOCK_HPP

#include <Grid/Grid.h>

#include <dsblockcg/detail/grid_fifth_dimension.hpp>
#include <dsblockcg/grid.hpp>

#include <typeinfo>
#include <vector>

namespace dsblockcg {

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
        using Hopping = Grid::ImprovedStaggeredFermion5D<Impl>;
        constexpr std::size_t max_width = 12;
        detail::in_stacks<Hopping>(action_, max_width, in, out, [&](detail::Stack<Hopping> &stack) {
            const auto hop = [&](const Field &from, Field &to) {
                const bool is_odd = from.Checkerboard() == Grid::Odd;
                stack.hop(from, to, Grid::DaggerNo, is_odd ? action_.UmuEven : action_.UmuOdd,
                          is_odd ? action_.UUUmuEven : action_.UUUmuOdd);
            };
            hop(stack.x, stack.y);
            hop(stack.y, stack.z);
            return std::make_pair(this->mass * this->mass, -1.0);
        });
    }

private:
    Action &action_;
};

// In place of SchurDiagMooeeOperator, for Wilson fermions without a clover or twisted-mass term.
template <class Impl>
class GridWilsonSchurOperator
    : public Grid::SchurDiagMooeeOperator<Grid::WilsonFermion<Impl>, typename Impl::FermionField>,
      public GridBlockOperator<typename Impl::FermionField> {
public:
    using Field = typename Impl::FermionField;
    using Action = Grid::WilsonFermion<Impl>;

    explicit GridWilsonSchurOperator(Action &action)
        : Grid::SchurDiagMooeeOperator<Action, Field>(action), action_(action) {
        if (typeid(action) != typeid(Action)) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                        "GridWilsonSchurOperator takes only a plain WilsonFermion");
        }
    }

    void HermOpBlock(const std::vector<const Field *> &in, const std::vector<Field *> &out) override {
        using Hopping = Grid::WilsonFermion5D<Impl>;
        // More spinors would push each other's neighbours out of the cache.
        constexpr std::size_t max_width = 4;
        const double diagonal = action_.diag_mass;
        if (in.size() == 1) {
            // Nothing to share, but the diagonal terms still take fewer passes than Grid's.
            Field &result = *out.at(0);
            Field first(result.Grid());
            Field second(result.Grid());
            action_.Meooe(*in[0], first);
            action_.Meooe(first, second);
            axpby(result, diagonal, -1 / diagonal, *in[0], second);
            action_.MeooeDag(result, first);
            action_.MeooeDag(first, second);
            axpby(result, diagonal, -1 / diagonal, result, second);
            return;
        }
        detail::in_stacks<Hopping>(action_, max_width, in, out, [&](detail::Stack<Hopping> &stack) {
            const auto hop_twice = [&](int dagger) {
                const bool is_odd = stack.x.Checkerboard() == Grid::Odd;
                stack.hop(stack.x, stack.y, dagger, is_odd ? action_.UmuEven : action_.UmuOdd);
                stack.hop(stack.y, stack.z, dagger, is_odd ? action_.UmuOdd : action_.UmuEven);
            };
            hop_twice(Grid::DaggerNo);
            axpby(stack.x, diagonal, -1 / diagonal, stack.x, stack.z);
            hop_twice(Grid::DaggerYes);
            return std::make_pair(diagonal, -1 / diagonal);
        });
    }

private:
    Action &action_;
};

} // namespace dsblockcg

#endif
