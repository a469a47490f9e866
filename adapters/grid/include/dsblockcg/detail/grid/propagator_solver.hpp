// The solver inside the propagator classes. Part of grid_propagators.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_PROPAGATOR_SOLVER_HPP
#define DSBLOCKCG_DETAIL_GRID_PROPAGATOR_SOLVER_HPP

#include <dsblockcg/detail/propagators.hpp>
#include <dsblockcg/grid.hpp>

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

// Shifts without a function of them.
inline Grid::MultiShiftFunction plain_shifts(const std::vector<double> &shifts, double tolerance) {
    Grid::MultiShiftFunction function(static_cast<int>(shifts.size()), 0, 0);
    function.order = static_cast<int>(shifts.size());
    function.norm = 0;
    function.poles = shifts;
    function.tolerances.assign(shifts.size(), tolerance);
    return function;
}

// On a red-black grid, the slices across the halved direction come in pairs. Each pair counts as two equal
// ones.
template <class Field> dsbcg_detail_extents extents_of(const std::vector<Field> &sources) {
    Grid::GridBase *grid = sources.at(0).Grid();
    // [direction][source * slices + slice]
    std::vector<std::vector<double>> squares;
    for (int mu = 0; mu < grid->Nd(); ++mu) {
        squares.emplace_back(sources.size() * grid->_fdimensions[mu]);
    }
    std::vector<typename Field::vector_object::tensor_reduced::scalar_object> density;
    Grid::Coordinate local(grid->Nd());
    for (std::size_t i = 0; i < sources.size(); ++i) {
        if (sources[i].Grid() != grid) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "the sources differ in their grid");
        }
        unvectorizeToLexOrdArray(density, localNorm2(sources[i]));
        for (int site = 0; site < grid->lSites(); ++site) {
            grid->LocalIndexToLocalCoor(site, local);
            for (int mu = 0; mu < grid->Nd(); ++mu) {
                const int copies = grid->_fdimensions[mu] / grid->_gdimensions[mu];
                const int first = copies * (grid->_processor_coor[mu] * grid->_ldimensions[mu] + local[mu]);
                for (int slice = first; slice < first + copies; ++slice) {
                    squares[mu][i * grid->_fdimensions[mu] + slice] += TensorRemove(density[site]).real();
                }
            }
        }
    }
    dsbcg_detail_extents extents{0, 0};
    for (int mu = 0; mu < grid->Nd(); ++mu) {
        grid->GlobalSumVector(squares[mu].data(), static_cast<int>(squares[mu].size()));
        dsbcg_detail_add_direction(&extents, sources.size(), grid->_fdimensions[mu], squares[mu].data());
    }
    return extents;
}

// Its sources share a Krylov space only where that is safe.
template <class Field> class GridPropagatorSolver : public GridMultiShift<Field> {
public:
    using Fields = std::vector<Field>;
    using GridMultiShift<Field>::GridMultiShift;

    // Returns [i][j] = (A + poles[j])^-1 b[i]. The b are made from the user's `sources`. There is a guess for
    // each, with one pole, or there are none.
    std::vector<Fields> propagate(Grid::LinearOperatorBase<Field> &Linop, const Fields &b,
                                  const Fields &guesses, const Fields &sources, Spectrum spectrum) {
        std::vector<Fields> x(b.size());
        const Grid::MultiShiftFunction &function = this->shifts;
        if (b.empty() || function.poles.empty()) {
            return x;
        }
        const auto solve = [&](std::size_t count, const Plan &plan) {
            for (std::size_t i = 0; i < count; ++i) {
                x[i].clear();
                if (!guesses.empty()) {
                    x[i].push_back(guesses[i]);
                }
            }
            Result result =
                this->run(Linop, addresses<const Field>(b, count), addresses<Fields>(x, count), plan);
            return std::make_pair(std::move(result), this->ritz_range());
        };
        const dsbcg_detail_block block{function.poles.size(), function.poles.data(),
                                       function.tolerances.data(), this->MaxIterations,
                                       this->has_modes() ? dsbcg_detail_extents{0, 0} : extents_of(sources)};
        this->LastResult = solve_propagators(block, b.size(), this->SeparateSources, spectrum, solve);
        this->conclude(false);
        return x;
    }
};

} // namespace detail
} // namespace dsblockcg

#endif
