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

    // The same operator in single precision. The action gives it its links.
    template <class ImplF> void SetSinglePrecision(Grid::FermionOperator<ImplF> &single) {
        term_.set_single_precision(single);
    }

    using Grid::Action<Gauge>::refresh;
    using Grid::Action<Gauge>::S;
    using Grid::Action<Gauge>::deriv;

    void refresh(const Gauge &U, Grid::GridSerialRNG & /*unused*/, Grid::GridParallelRNG &random) override {
        term_.import_gauge(U);
        phi_ = term_.template solve<Fields>(heat_bath_, term_.odd_noise(count_, random), Configure);
    }

    Grid::RealD S(const Gauge &U) override {
        term_.import_gauge(U);
        return detail::total_norm2(term_.template solve<Fields>(action_, phi_, Configure));
    }

    void deriv(const Gauge &U, Gauge &dSdU) override {
        term_.import_gauge(U);
        const auto x = term_.template solve<std::vector<Fields>>(force_, phi_, Configure);
        dSdU = Grid::Zero();
        term_.add_force(force_, x, x, dSdU);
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

    // The same operators in single precision. The action gives them their links.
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

    // The action is phi^dagger P Q P phi, with P a function of V^dagger V and Q one of M^dagger M.
    void deriv(const Gauge &U, Gauge &dSdU) override {
        import_gauge(U);
        const Solutions of_phi = solve(numerator_, force_half_, phi_);
        const Fields p_phi = Term::sums(force_half_, phi_, of_phi);
        Solutions x = solve(denominator_, force_minus_one_, p_phi);
        dSdU = Grid::Zero();
        denominator_.add_force(force_minus_one_, x, x, dSdU);
        const Fields q_p_phi = Term::sums(force_minus_one_, p_phi, x);
        x.clear();
        x = solve(numerator_, force_half_, q_p_phi);
        numerator_.add_force(force_half_, of_phi, x, dSdU);
        numerator_.add_force(force_half_, x, of_phi, dSdU);
    }

    std::string action_name() override { return "dsblockcg::GridEvenOddRatioRationalAction"; }
    std::string LogParameters() override { return detail::log_line(action_name(), count_, params_); }

private:
    using Term = detail::GridRationalTerm<Impl>;
    using Solutions = std::vector<Fields>;

    void import_gauge(const Gauge &U) {
        numerator_.import_gauge(U);
        denominator_.import_gauge(U);
    }
    Fields apply(const Term &term, const Grid::MultiShiftFunction &function, const Fields &b) const {
        return term.template solve<Fields>(function, b, Configure);
    }
    Solutions solve(const Term &term, const Grid::MultiShiftFunction &function, const Fields &b) const {
        return term.template solve<Solutions>(function, b, Configure);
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
