// Grid's rational actions once more, under other names, as bases for the swapped ones. Part of grid_swap.hpp.
// They are read from the user's own Grid, so they keep its parameters, members, noise and checks. Two things
// change: they hand the solver our NormalOperator, and a derived class can reach their pseudofermions.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_STOCK_ACTIONS_HPP
#define DSBLOCKCG_DETAIL_GRID_STOCK_ACTIONS_HPP

#include <dsblockcg/detail/grid/normal_operator.hpp>

// Grid's code is not held to the warnings of the program that includes this.
#pragma GCC system_header

namespace dsblockcg {
namespace detail {

template <class Impl> using OnOddSites = NormalOperator<Impl, Sites::odd>;

template <class Matrix> struct ImplOf;
template <class Impl> struct ImplOf<Grid::FermionOperator<Impl>> { using type = Impl; };
template <class Matrix, class /*Field*/>
using OnAllSites = NormalOperator<typename ImplOf<Matrix>::type, Sites::all>;

} // namespace detail
} // namespace dsblockcg

#define private protected
#define SchurDifferentiableOperator ::dsblockcg::detail::OnOddSites
#define MdagMLinearOperator ::dsblockcg::detail::OnAllSites

#undef QCD_PSEUDOFERMION_ONE_FLAVOUR_RATIONAL_H
#define OneFlavourRationalPseudoFermionAction DsblockcgStockOneFlavour
#include <Grid/qcd/action/pseudofermion/OneFlavourRational.h>
#undef OneFlavourRationalPseudoFermionAction

#undef QCD_PSEUDOFERMION_ONE_FLAVOUR_EVEN_ODD_RATIONAL_H
#define OneFlavourEvenOddRationalPseudoFermionAction DsblockcgStockOneFlavourEvenOdd
#include <Grid/qcd/action/pseudofermion/OneFlavourEvenOddRational.h>
#undef OneFlavourEvenOddRationalPseudoFermionAction

#undef QCD_PSEUDOFERMION_ONE_FLAVOUR_RATIONAL_RATIO_H
#define OneFlavourRatioRationalPseudoFermionAction DsblockcgStockRatio
#include <Grid/qcd/action/pseudofermion/OneFlavourRationalRatio.h>
#undef OneFlavourRatioRationalPseudoFermionAction

#undef QCD_PSEUDOFERMION_GENERAL_EVEN_ODD_RATIONAL_RATIO_H
#define GeneralEvenOddRatioRationalPseudoFermionAction DsblockcgStockEvenOddRatio
#include <Grid/qcd/action/pseudofermion/GeneralEvenOddRationalRatio.h>
#undef GeneralEvenOddRatioRationalPseudoFermionAction

#undef QCD_PSEUDOFERMION_GENERAL_EVEN_ODD_RATIONAL_RATIO_MIXED_PREC_H
#define GeneralEvenOddRatioRationalMixedPrecPseudoFermionAction DsblockcgStockMixedPrecRatio
#include <Grid/qcd/action/pseudofermion/GeneralEvenOddRationalRatioMixedPrec.h>
#undef GeneralEvenOddRatioRationalMixedPrecPseudoFermionAction

#undef MdagMLinearOperator
#undef SchurDifferentiableOperator
#undef private

#endif
