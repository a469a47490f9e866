// Rational functions of one even-odd fermion operator, for our own actions. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_RATIONAL_HPP
#define DSBLOCKCG_DETAIL_GRID_RATIONAL_HPP

#include <dsblockcg/detail/grid/force.hpp>
#include <dsblockcg/grid_block.hpp>

#include <functional>
#include <memory>
#include <sstream>
#include <string>
#include <vector>

namespace dsblockcg {
namespace detail {

inline Grid::MultiShiftFunction multishift_function(const Rational &rational, double tolerance) {
    Grid::MultiShiftFunction function(static_cast<int>(rational.degree()), rational.lo(), rational.hi());
    function.order = static_cast<int>(rational.degree());
    function.norm = rational.constant();
    function.residues = rational.residues();
    function.poles = rational.poles();
    function.tolerances.assign(rational.degree(), tolerance);
    return function;
}

template <class Impl> class GridRationalTerm {
public:
    using Field = typename Impl::FermionField;
    using Fields = std::vector<Field>;
    using Gauge = typename Impl::GaugeField;
    using Configure = std::function<void(Solver &)>;

    GridRationalTerm(Grid::FermionOperator<Impl> &action, Grid::Integer max_iterations)
        : action_(action), max_iterations_(max_iterations) {
        if (action.ConstEE() != 1) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "the even-even part of the fermion operator depends on "
                                                      "the links, and this action has no force for it");
        }
    }

    template <class ImplF> void set_single_precision(Grid::FermionOperator<ImplF> &single) {
        import_single_ = [&single](const Gauge &links) {
            typename ImplF::GaugeField narrow(single.GaugeGrid());
            change_precision(narrow, links);
            single.ImportGauge(narrow);
        };
        add_single_ = [grid = single.FermionRedBlackGrid(),
                       normal = std::make_shared<NormalOperator<ImplF, Sites::odd>>(single)](
                          GridMultiShift<Field> &solver) { solver.SetSinglePrecision(grid, *normal); };
    }

    void import_gauge(const Gauge &links) {
        action_.ImportGauge(links);
        if (import_single_) {
            import_single_(links);
        }
    }

    // With the density exp(-|eta|^2), drawn as Grid's own actions draw it.
    Fields odd_noise(std::size_t count, Grid::GridParallelRNG &random) const {
        Field whole(action_.FermionGrid());
        Fields noise(count, action_.FermionRedBlackGrid());
        for (Field &odd : noise) {
            gaussian(random, whole);
            whole = whole * std::sqrt(0.5);
            pickCheckerboard(Grid::Odd, odd, whole);
        }
        return noise;
    }

    // Results is Fields for r(A) b[i], or a vector of them for the solutions [i][pole].
    template <class Results>
    void solve(const Grid::MultiShiftFunction &function, const Fields &b, const Configure &configure,
               Results &results) const {
        if (b.empty()) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                        "the pseudofermions are used before their first refresh");
        }
        GridMultiShift<Field> solver(max_iterations_, function);
        use_drop_in_options(solver);
        solver.Configure = [&, shared = solver.Configure](Solver &inner) {
            inner.set_interval(function.lo, function.hi);
            for (const Configure &step : {shared, configure}) {
                if (step) {
                    step(inner);
                }
            }
        };
        if (add_single_) {
            add_single_(solver);
        }
        NormalOperator<Impl, Sites::odd> normal(action_);
        solver(normal, b, results);
    }

    // r(A) b[i]
    Fields apply(const Grid::MultiShiftFunction &function, const Fields &b,
                 const Configure &configure) const {
        Fields results;
        solve(function, b, configure, results);
        return results;
    }

    Grid::FermionOperator<Impl> &action() const { return action_; }

private:
    Grid::FermionOperator<Impl> &action_;
    Grid::Integer max_iterations_;
    std::function<void(const Gauge &)> import_single_;
    std::function<void(GridMultiShift<Field> &)> add_single_;
};

// As Grid's OneFlavourEvenOddRatioRationalPseudoFermionAction reads them.
inline Grid::RationalActionParams general_params(const Grid::OneFlavourRationalParams &params) {
    return {2,
            params.lo,
            params.hi,
            params.MaxIter,
            params.tolerance,
            params.degree,
            params.tolerance,
            params.degree,
            params.precision,
            params.BoundsCheckFreq};
}

template <class Field> double total_norm2(const std::vector<Field> &fields) {
    double total = 0.0;
    for (const Field &field : fields) {
        total += norm2(field);
    }
    return total;
}

template <class Params>
std::string log_line(const std::string &action, std::size_t count, const Params &params) {
    std::ostringstream text;
    text << Grid::GridLogMessage << '[' << action << "] " << count << " pseudofermions, " << params << '\n';
    return text.str();
}

inline std::size_t pseudofermion_count(int count) {
    if (count < 1) {
        throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "an action needs at least one pseudofermion");
    }
    return count;
}

} // namespace detail
} // namespace dsblockcg

#endif
