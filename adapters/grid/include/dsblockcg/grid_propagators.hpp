// Propagators in Grid: all sources in one call.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_GRID_PROPAGATORS_HPP
#define DSBLOCKCG_GRID_PROPAGATORS_HPP

#include <dsblockcg/detail/grid/propagator_solver.hpp>
#include <dsblockcg/grid_block.hpp>

#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

namespace dsblockcg {

// In place of ConjugateGradient, for SchurRedBlackStaggeredSolve and its kin. Like it, it starts from
// what the solutions hold.
template <class Field> class GridBlockCG : public Grid::OperatorFunction<Field> {
public:
    // A GridMultiShift, for its SetSinglePrecision, SetLowModes, SetBlockOperator, Configure and LastResult.
    detail::GridPropagatorSolver<Field> Inner;

    GridBlockCG(Grid::RealD tolerance, Grid::Integer max_iterations, bool error_on_no_converge = true)
        : Inner(max_iterations, detail::plain_shifts({0.0}, tolerance)) {
        Inner.ErrorOnNoConverge = error_on_no_converge;
        Inner.AcceptRounding = true;
    }

    void operator()(Grid::LinearOperatorBase<Field> &Linop, const Field &src, Field &psi) override {
        std::vector<Field> solutions(1, psi);
        (*this)(Linop, std::vector<Field>(1, src), solutions);
        psi = solutions[0];
    }

    void operator()(Grid::LinearOperatorBase<Field> &Linop, const std::vector<Field> &src,
                    std::vector<Field> &psi) override {
        if (psi.size() < src.size()) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "there must be a guess for each source");
        }
        Inner.UseGuesses = true;
        const auto solutions = Inner.propagate(Linop, src, psi, src, {});
        for (std::size_t i = 0; i < src.size(); ++i) {
            psi[i] = solutions[i][0];
        }
    }
};

// Full-lattice propagators of improved staggered fermions, for several sources and masses at once.
template <class Impl> class GridStaggeredPropagators {
public:
    using Field = typename Impl::FermionField;

    // A GridMultiShift, for its SetLowModes, Configure and LastResult. The modes are those of
    // SchurStaggeredOperator on the odd sites, at the action's own mass.
    detail::GridPropagatorSolver<Field> Inner;

    // The action gives the links, and must outlive the calls.
    GridStaggeredPropagators(Grid::ImprovedStaggeredFermion<Impl> &action, Grid::RealD tolerance,
                             Grid::Integer max_iterations)
        : Inner(max_iterations, detail::plain_shifts({}, tolerance)), action_(action), schur_(action),
          mass_(action.Mass()), tolerance_(tolerance) {
        Inner.AcceptRounding = true;
    }

    // The same action in single precision, with the same mass.
    template <class ImplF> void SetSinglePrecision(Grid::ImprovedStaggeredFermion<ImplF> &single) {
        const auto schur = std::make_shared<GridStaggeredSchurOperator<ImplF>>(single);
        Inner.SetSinglePrecision(single.FermionRedBlackGrid(), *schur);
        single_schur_ = schur;
    }

    // Returns [j][i] = (masses[j] + D)^-1 sources[i].
    std::vector<std::vector<Field>> operator()(const std::vector<Field> &sources,
                                               const std::vector<Grid::RealD> &masses) {
        std::vector<double> shifts;
        for (const double mass : masses) {
            if (!(mass > 0)) {
                throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "a mass is not positive");
            }
            // In this form the action's own mass gives exactly zero, also with fused multiply-adds.
            shifts.push_back((mass - mass_) * (mass + mass_));
        }
        // On the odd sites, x = (m^2 - D^2)^-1 (m b - D b). Its two terms serve all masses.
        const bool has_two_terms = masses.size() != 1;
        Field even(action_.FermionRedBlackGrid());
        Field odd(even.Grid());
        Field hopped(even.Grid());
        std::vector<Field> terms;
        for (const Field &source : sources) {
            pickCheckerboard(Grid::Even, even, source);
            pickCheckerboard(Grid::Odd, odd, source);
            action_.Meooe(even, hopped);
            terms.push_back(has_two_terms ? odd : Field(masses[0] * odd - hopped));
            if (has_two_terms) {
                terms.push_back(hopped);
            }
        }
        Inner.shifts = detail::plain_shifts(shifts, tolerance_);
        Inner.shifts.tolerances = detail::following_the_lightest(shifts, tolerance_);
        // Of -D^2 on smooth links, with the Naik term: 4 (9/8 + 1/24)^2. A shared solve is checked with its
        // own Ritz values.
        constexpr double highest_eigenvalue = 5.5;
        const auto x =
            Inner.propagate(schur_, terms, {}, sources, {mass_ * mass_, mass_ * mass_ + highest_eigenvalue});

        std::vector<std::vector<Field>> propagators(masses.size());
        for (std::size_t j = 0; j < masses.size(); ++j) {
            for (std::size_t i = 0; i < sources.size(); ++i) {
                odd = has_two_terms ? Field(masses[j] * x[2 * i][j] - x[2 * i + 1][j]) : x[i][j];
                pickCheckerboard(Grid::Even, even, sources[i]);
                action_.Meooe(odd, hopped);
                even = (1 / masses[j]) * (even - hopped);
                Field &whole = propagators[j].emplace_back(sources[i].Grid());
                setCheckerboard(whole, even);
                setCheckerboard(whole, odd);
            }
        }
        return propagators;
    }

private:
    Grid::ImprovedStaggeredFermion<Impl> &action_;
    GridStaggeredSchurOperator<Impl> schur_;
    double mass_;
    double tolerance_;
    std::shared_ptr<void> single_schur_;
};

} // namespace dsblockcg

#endif
