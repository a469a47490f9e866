// Rational actions for Grid's integrators, with all their pseudofermions in one block solve.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_GRID_ACTIONS_HPP
#define DSBLOCKCG_GRID_ACTIONS_HPP

#include <dsblockcg/detail/grid/rational.hpp>

#include <functional>
#include <string>
#include <type_traits>
#include <vector>

namespace dsblockcg {

// The same as `count` of Grid's OneFlavourEvenOddRationalPseudoFermionAction, except that the force
// is solved to `mdtolerance`. With a `root`, each pseudofermion has 1/root of a flavour.
template <class Impl>
class GridOneFlavourEvenOddRationalAction : public Grid::Action<typename Impl::GaugeField> {
public:
    using Gauge = typename Impl::GaugeField;
    using Fields = std::vector<typename Impl::FermionField>;

    // Called before each solve, to set further options.
    std::function<void(Solver &)> Configure;

    GridOneFlavourEvenOddRationalAction(Grid::FermionOperator<Impl> &action,
                                        const Grid::OneFlavourRationalParams &params, int count, int root = 1)
        : term_(action, params.MaxIter), params_(params), count_(detail::pseudofermion_count(count)) {
        const Rational quarter = Rational::power(0.25 / root, params.lo, params.hi, params.degree);
        heat_bath_ = detail::multishift_function(quarter, params.tolerance);
        action_ = detail::multishift_function(quarter.inverse(), params.tolerance);
        force_ = detail::multishift_function(
            Rational::power(0.5 / root, params.lo, params.hi, params.degree).inverse(), params.mdtolerance);
    }

    // For an operator that the adapter cannot copy: the same in single precision. The action gives it its
    // links.
    template <class ImplF> void SetSinglePrecision(Grid::FermionOperator<ImplF> &single) {
        term_.set_single_precision(single);
    }

    using Grid::Action<Gauge>::refresh;
    using Grid::Action<Gauge>::S;
    using Grid::Action<Gauge>::deriv;

    void refresh(const Gauge &U, Grid::GridSerialRNG & /*unused*/, Grid::GridParallelRNG &random) override {
        term_.import_gauge(U);
        phi_ = term_.apply(heat_bath_, term_.odd_noise(count_, random), Configure);
    }

    Grid::RealD S(const Gauge &U) override {
        term_.import_gauge(U);
        return detail::total_norm2(term_.apply(action_, phi_, Configure));
    }

    void deriv(const Gauge &U, Gauge &dSdU) override {
        term_.import_gauge(U);
        detail::BorrowedSolutions<typename Impl::FermionField> x(term_.action().FermionRedBlackGrid(),
                                                                 phi_.size(), force_.poles.size());
        term_.solve(force_, phi_, Configure, x.fields);
        dSdU = Grid::Zero();
        detail::RationalForce<Impl, detail::Sites::odd>::add(term_.action(), force_, x.fields, x.fields,
                                                             dSdU);
    }

    std::string action_name() override { return "dsblockcg::GridOneFlavourEvenOddRationalAction"; }
    std::string LogParameters() override { return detail::log_line(action_name(), count_, params_); }

private:
    detail::GridRationalTerm<Impl> term_;
    Grid::OneFlavourRationalParams params_;
    std::size_t count_;
    Grid::MultiShiftFunction heat_bath_;
    Grid::MultiShiftFunction action_;
    Grid::MultiShiftFunction force_;
    Fields phi_;
};

// The same as `count` of Grid's GeneralEvenOddRatioRationalPseudoFermionAction. With V the numerator,
// M the denominator and p = 1 / inv_pow, each has the action |(M^dagger M)^(-p/2) (V^dagger V)^(p/2) phi|^2.
template <class Impl> class GridEvenOddRatioRationalAction : public Grid::Action<typename Impl::GaugeField> {
public:
    using Gauge = typename Impl::GaugeField;
    using Fields = std::vector<typename Impl::FermionField>;

    // Called before each solve, to set further options.
    std::function<void(Solver &)> Configure;

    GridEvenOddRatioRationalAction(Grid::FermionOperator<Impl> &numerator,
                                   Grid::FermionOperator<Impl> &denominator,
                                   const Grid::RationalActionParams &params, int count)
        : numerator_(numerator, params.MaxIter), denominator_(denominator, params.MaxIter), params_(params),
          count_(detail::pseudofermion_count(count)) {
        const auto power = [&](double share, int degree) {
            return Rational::power(share / params.inv_pow, params.lo, params.hi, degree);
        };
        const Rational half = power(0.5, params.action_degree);
        half_ = detail::multishift_function(half, params.action_tolerance);
        minus_half_ = detail::multishift_function(half.inverse(), params.action_tolerance);
        force_half_ = detail::multishift_function(power(0.5, params.md_degree), params.md_tolerance);
        force_minus_one_ =
            detail::multishift_function(power(1.0, params.md_degree).inverse(), params.md_tolerance);
    }

    // The same as `count` of Grid's OneFlavourEvenOddRatioRationalPseudoFermionAction.
    // It is a template so that a list in braces still means the other parameters.
    template <class Params,
              class = std::enable_if_t<std::is_base_of<Grid::OneFlavourRationalParams, Params>::value>>
    GridEvenOddRatioRationalAction(Grid::FermionOperator<Impl> &numerator,
                                   Grid::FermionOperator<Impl> &denominator, const Params &params,
                                   int count = 1)
        : GridEvenOddRatioRationalAction(numerator, denominator, detail::general_params(params), count) {}

    // A tolerance for each pole, from the lowest up.
    void SetTolerances(const std::vector<Grid::RealD> &action_tolerances,
                       const std::vector<Grid::RealD> &md_tolerances) {
        if (action_tolerances.size() != half_.poles.size() ||
            md_tolerances.size() != force_half_.poles.size()) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "there must be one tolerance for each pole");
        }
        half_.tolerances = minus_half_.tolerances = action_tolerances;
        force_half_.tolerances = force_minus_one_.tolerances = md_tolerances;
    }

    // For operators that the adapter cannot copy: the same in single precision. The action gives them their
    // links.
    template <class ImplF>
    void SetSinglePrecision(Grid::FermionOperator<ImplF> &numerator,
                            Grid::FermionOperator<ImplF> &denominator) {
        numerator_.set_single_precision(numerator);
        denominator_.set_single_precision(denominator);
    }

    using Grid::Action<Gauge>::refresh;
    using Grid::Action<Gauge>::S;
    using Grid::Action<Gauge>::Sinitial;
    using Grid::Action<Gauge>::deriv;

    void refresh(const Gauge &U, Grid::GridSerialRNG & /*unused*/, Grid::GridParallelRNG &random) override {
        import_gauge(U);
        const Fields noise = numerator_.odd_noise(count_, random);
        phi_ = apply(numerator_, minus_half_, apply(denominator_, half_, noise));
        refreshed_action_ = detail::total_norm2(noise);
    }

    Grid::RealD Sinitial(const Gauge & /*unused*/) override { return refreshed_action_; }

    Grid::RealD S(const Gauge &U) override {
        import_gauge(U);
        return detail::total_norm2(apply(denominator_, minus_half_, apply(numerator_, half_, phi_)));
    }

    void deriv(const Gauge &U, Gauge &dSdU) override {
        import_gauge(U);
        const auto solve = [&](bool is_numerator, const Grid::MultiShiftFunction &function, const Fields &b,
                               std::vector<Fields> &x, Fields &sums) {
            (is_numerator ? numerator_ : denominator_).solve(function, b, Configure, x);
            for (std::size_t i = 0; i < b.size(); ++i) {
                detail::sum_over_poles(function, b[i], x[i], sums[i]);
            }
        };
        detail::ratio_force<detail::Sites::odd>(numerator_.action(), denominator_.action(), force_half_,
                                                force_minus_one_, phi_, solve, dSdU);
    }

    std::string action_name() override { return "dsblockcg::GridEvenOddRatioRationalAction"; }
    std::string LogParameters() override { return detail::log_line(action_name(), count_, params_); }

private:
    using Term = detail::GridRationalTerm<Impl>;

    void import_gauge(const Gauge &U) {
        numerator_.import_gauge(U);
        denominator_.import_gauge(U);
    }
    Fields apply(const Term &term, const Grid::MultiShiftFunction &function, const Fields &b) const {
        return term.apply(function, b, Configure);
    }

    Term numerator_;
    Term denominator_;
    Grid::RationalActionParams params_;
    std::size_t count_;
    Grid::MultiShiftFunction half_;
    Grid::MultiShiftFunction minus_half_;
    Grid::MultiShiftFunction force_half_;
    Grid::MultiShiftFunction force_minus_one_;
    Fields phi_;
    double refreshed_action_ = 0.0;
};

} // namespace dsblockcg

#endif
