// Grid's own multi-shift solver and rational actions under other names, so that one program can have
// them beside the swapped ones.
#pragma once

#include <Grid/Grid.h>

// The renamed classes would count as ours, and be held to our warnings.
#pragma GCC system_header

#undef GRID_CONJUGATE_MULTI_SHIFT_GRADIENT_H
#undef QCD_PSEUDOFERMION_ONE_FLAVOUR_EVEN_ODD_RATIONAL_H
#undef QCD_PSEUDOFERMION_GENERAL_EVEN_ODD_RATIONAL_RATIO_H
#undef QCD_PSEUDOFERMION_ONE_FLAVOUR_RATIONAL_H
#undef QCD_PSEUDOFERMION_ONE_FLAVOUR_RATIONAL_RATIO_H
#define OneFlavourRationalPseudoFermionAction StockWholeAction
#define OneFlavourRatioRationalPseudoFermionAction StockWholeRatioAction
#define ConjugateGradientMultiShift StockMultiShift
#define OneFlavourEvenOddRationalPseudoFermionAction StockOneFlavourAction
#define GeneralEvenOddRatioRationalPseudoFermionAction StockRatioAction
#include <Grid/algorithms/iterative/ConjugateGradientMultiShift.h>
#include <Grid/qcd/action/pseudofermion/GeneralEvenOddRationalRatio.h>
#include <Grid/qcd/action/pseudofermion/OneFlavourEvenOddRational.h>
#include <Grid/qcd/action/pseudofermion/OneFlavourRational.h>
#include <Grid/qcd/action/pseudofermion/OneFlavourRationalRatio.h>
#undef OneFlavourRationalPseudoFermionAction
#undef OneFlavourRatioRationalPseudoFermionAction
#undef ConjugateGradientMultiShift
#undef OneFlavourEvenOddRationalPseudoFermionAction
#undef GeneralEvenOddRatioRationalPseudoFermionAction
