// Grid's rational actions with our force. Part of grid_swap.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_SWAPPED_ACTIONS_HPP
#define DSBLOCKCG_DETAIL_GRID_SWAPPED_ACTIONS_HPP

#include <dsblockcg/detail/grid/force.hpp>
#include <dsblockcg/detail/grid/stock_actions.hpp>

#include <vector>

namespace dsblockcg {
namespace detail {

template <Sites On, class Impl>
void one_flavour_force(Grid::FermionOperator<Impl> &action, Grid::Integer max_iterations,
                       const Grid::MultiShiftFunction &function, const typename Impl::FermionField &phi,
                       typename Impl::GaugeField &dSdU) {
    using Field = typename Impl::FermionField;
    BorrowedSolutions<Field> x(phi.Grid(), 1, function.poles.size());
    NormalOperator<Impl, On> normal(action);
    Grid::ConjugateGradientMultiShift<Field>(max_iterations, function)(normal, phi, x.fields[0]);
    dSdU = Grid::Zero();
    RationalForce<Impl, On>::add(action, function, x.fields, x.fields, dSdU);
}

} // namespace detail
} // namespace dsblockcg

// Each of Grid's Impl types is an instance of a template with three parameters. Matching that makes these
// partial specialisations, which programs get under the names that they already use.
#define DSBLOCKCG_DETAIL_FOR_EACH_IMPL                                                                       \
    template <template <class, class, class> class Family, class Lanes, class Colours, class Options>
#define DSBLOCKCG_DETAIL_IMPL Family<Lanes, Colours, Options>

namespace Grid {

DSBLOCKCG_DETAIL_FOR_EACH_IMPL
class OneFlavourRationalPseudoFermionAction<DSBLOCKCG_DETAIL_IMPL>
    : public DsblockcgStockOneFlavour<DSBLOCKCG_DETAIL_IMPL> {
    using Gauge = typename DSBLOCKCG_DETAIL_IMPL::GaugeField;

public:
    using DsblockcgStockOneFlavour<DSBLOCKCG_DETAIL_IMPL>::DsblockcgStockOneFlavour;

    void deriv(const Gauge &U, Gauge &dSdU) override {
        this->FermOp.ImportGauge(U);
        dsblockcg::detail::one_flavour_force<dsblockcg::detail::Sites::all>(
            this->FermOp, this->param.MaxIter, this->PowerNegHalf, this->Phi, dSdU);
    }
};

DSBLOCKCG_DETAIL_FOR_EACH_IMPL
class OneFlavourEvenOddRationalPseudoFermionAction<DSBLOCKCG_DETAIL_IMPL>
    : public DsblockcgStockOneFlavourEvenOdd<DSBLOCKCG_DETAIL_IMPL> {
    using Gauge = typename DSBLOCKCG_DETAIL_IMPL::GaugeField;

public:
    using DsblockcgStockOneFlavourEvenOdd<DSBLOCKCG_DETAIL_IMPL>::DsblockcgStockOneFlavourEvenOdd;

    void deriv(const Gauge &U, Gauge &dSdU) override {
        this->FermOp.ImportGauge(U);
        dsblockcg::detail::one_flavour_force<dsblockcg::detail::Sites::odd>(
            this->FermOp, this->param.MaxIter, this->PowerNegHalf, this->PhiOdd, dSdU);
    }
};

DSBLOCKCG_DETAIL_FOR_EACH_IMPL
class OneFlavourRatioRationalPseudoFermionAction<DSBLOCKCG_DETAIL_IMPL>
    : public DsblockcgStockRatio<DSBLOCKCG_DETAIL_IMPL> {
    using Gauge = typename DSBLOCKCG_DETAIL_IMPL::GaugeField;

public:
    using DsblockcgStockRatio<DSBLOCKCG_DETAIL_IMPL>::DsblockcgStockRatio;

    void deriv(const Gauge &U, Gauge &dSdU) override {
        using namespace dsblockcg::detail;
        const auto solve = [&](bool is_numerator, const MultiShiftFunction &function, const auto &b, auto &x,
                               auto &sums) {
            NormalOperator<DSBLOCKCG_DETAIL_IMPL, Sites::all> normal(is_numerator ? this->NumOp
                                                                                  : this->DenOp);
            ConjugateGradientMultiShift<typename DSBLOCKCG_DETAIL_IMPL::FermionField>(
                this->param.MaxIter, function)(normal, b[0], x[0], sums[0]);
        };
        this->NumOp.ImportGauge(U);
        this->DenOp.ImportGauge(U);
        ratio_force<Sites::all>(this->NumOp, this->DenOp, this->MDPowerQuarter, this->MDPowerNegHalf,
                                {this->Phi}, solve, dSdU);
    }
};

// Grid's other even-odd ratios derive from this one, and may override its solves and its ImportGauge.
DSBLOCKCG_DETAIL_FOR_EACH_IMPL
class GeneralEvenOddRatioRationalPseudoFermionAction<DSBLOCKCG_DETAIL_IMPL>
    : public DsblockcgStockEvenOddRatio<DSBLOCKCG_DETAIL_IMPL> {
    using Gauge = typename DSBLOCKCG_DETAIL_IMPL::GaugeField;

public:
    using DsblockcgStockEvenOddRatio<DSBLOCKCG_DETAIL_IMPL>::DsblockcgStockEvenOddRatio;

    void deriv(const Gauge &U, Gauge &dSdU) override {
        const auto solve = [&](bool is_numerator, const MultiShiftFunction &function, const auto &b, auto &x,
                               auto &sums) {
            this->multiShiftInverse(is_numerator, function, this->param.MaxIter, b[0], x[0], sums[0]);
        };
        this->ImportGauge(U);
        dsblockcg::detail::ratio_force<dsblockcg::detail::Sites::odd>(
            this->NumOp, this->DenOp, this->ApproxHalfPowerMD, this->ApproxNegPowerMD, {this->PhiOdd}, solve,
            dSdU);
    }
};

template <template <class, class, class> class Family, class Lanes, class Colours, class Options, class ImplF>
class GeneralEvenOddRatioRationalMixedPrecPseudoFermionAction<DSBLOCKCG_DETAIL_IMPL, ImplF>
    : public DsblockcgStockMixedPrecRatio<DSBLOCKCG_DETAIL_IMPL, ImplF> {
public:
    using DsblockcgStockMixedPrecRatio<DSBLOCKCG_DETAIL_IMPL, ImplF>::DsblockcgStockMixedPrecRatio;
};

} // namespace Grid

#undef DSBLOCKCG_DETAIL_IMPL
#undef DSBLOCKCG_DETAIL_FOR_EACH_IMPL

#endif
