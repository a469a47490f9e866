// The swapped solver and the block actions beside Grid's stock actions, and in Grid's HMC.
#include "grid_stock.hpp"

#include <dsblockcg/grid_actions.hpp>
// docs: swap
#include <dsblockcg/grid_swap.hpp>
// docs: end

#include "grid_dynamics.hpp"

using namespace on_lattice;

using Gauge = LatticeGaugeFieldD;

TEST(one_flavour_of_wilson_fermions) {
    Dynamics setup;
    WilsonFermionD dirac(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, -0.5);
    Grids<vComplexF> narrow;
    WilsonFermionF single(narrow.links, narrow.grid, narrow.checkerboard, -0.5);
    OneFlavourRationalParams params = one_flavour();
    StockOneFlavourAction<WilsonImplD> stock(dirac, params);
    auto second_stock = stock;
    OneFlavourEvenOddRationalPseudoFermionAction<WilsonImplD> swapped(dirac, params);
    auto second_swapped = swapped;
    // docs: one flavour
    dsblockcg::GridOneFlavourEvenOddRationalAction<WilsonImplD> action(dirac, params, 2); // two of Grid's
    // docs: end
    dsblockcg::GridOneFlavourEvenOddRationalAction<WilsonImplD> with_given_single(dirac, params, 2);
    with_given_single.SetSinglePrecision(single);
    {
        const SolveCounts counts;
        setup.check_same({&stock, &second_stock},
                         {{&swapped, &second_swapped}, {&action}, {&with_given_single}});
        CHECK(counts.all == 6 + 3 + 3 && counts.mixed == counts.all);
    }
    const Gauge reference = setup.evolved({&stock, &second_stock});
    CHECK_AT_MOST(distance_to(reference, setup.evolved({&swapped, &second_swapped})), 1e-9);
    CHECK_AT_MOST(distance_to(reference, setup.evolved({&action})), 1e-9);
    setup.check_dynamics({&swapped});
    setup.check_dynamics({&action});
    dsblockcg::GridOneFlavourEvenOddRationalAction<WilsonImplD> rooted(dirac, params, 3, 3);
    setup.check_dynamics({&rooted});
}

TEST(a_ratio_of_mobius_determinants) {
    Dynamics setup;
    auto heavy = setup.wide.mobius<MobiusFermionD>(1.0);
    auto light = setup.wide.mobius<MobiusFermionD>(0.3);
    Grids<vComplexF> narrow;
    auto single_heavy = narrow.mobius<MobiusFermionF>(1.0);
    auto single_light = narrow.mobius<MobiusFermionF>(0.3);
    const RationalActionParams params(2, 0.5, 300, 10000, 1e-11, 9, 1e-11, 8, 40, never);
    StockRatioAction<WilsonImplD> stock(heavy, light, params);
    auto second_stock = stock;
    GeneralEvenOddRatioRationalMixedPrecPseudoFermionAction<WilsonImplD, WilsonImplF> swapped(
        heavy, light, single_heavy, single_light, params, 50);
    auto second_swapped = swapped;
    // docs: ratio
    dsblockcg::GridEvenOddRatioRationalAction<WilsonImplD> action(heavy, light, params, 2);
    // docs: end
    auto with_given_single = action;
    with_given_single.SetSinglePrecision(single_heavy, single_light);
    setup.check_same({&stock, &second_stock}, {{&swapped, &second_swapped}, {&action}, {&with_given_single}});
    CHECK_AT_MOST(distance_to(setup.evolved({&stock, &second_stock}), setup.evolved({&action})), 1e-9);
    setup.check_dynamics({&action});
}

TEST(the_ratio_action_takes_one_flavour_parameters_and_a_tolerance_for_each_pole) {
    Dynamics setup;
    WilsonTMFermionD heavy(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, 0.5, 0.1);
    WilsonTMFermionD light(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, -0.3, 0.1);
    using Normal = dsblockcg::detail::NormalOperator<WilsonImplD, dsblockcg::detail::Sites::odd>;
    CHECK((Normal(light).block_form() != nullptr) == dsblockcg::detail::has_own_kernels);
    const OneFlavourRationalParams params(0.1, 100, 10000, 1e-11, 10, 40, never);
    OneFlavourEvenOddRatioRationalPseudoFermionAction<WilsonImplD> grids(heavy, light, params);
    dsblockcg::GridEvenOddRatioRationalAction<WilsonImplD> action(heavy, light, params);
    setup.check_same({&grids}, {{&action}});
    const Gauge exact = setup.evaluate({&action}).second;
    std::vector<RealD> loose(10, 1e-11);
    loose[5] = 1e-3;
    action.SetTolerances(std::vector<RealD>(10, 1e-11), loose);
    const double error = distance_to(exact, setup.evaluate({&action}).second);
    CHECK(1e-7 < error && error < 1e-2);
    CHECK_CONTAINS(check::thrown_by([&] { action.SetTolerances(loose, {}); }), "one tolerance for each pole");
}

TEST(the_limit_of_a_mixed_precision_solver_ends_only_its_shared_phase) {
    Dynamics setup;
    WilsonFermionD dirac(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, -0.5);
    Grids<vComplexF> narrow;
    WilsonFermionF single(narrow.links, narrow.grid, narrow.checkerboard, -0.5);
    LatticeGaugeFieldF links(&narrow.grid);
    precisionChange(links, setup.wide.links);
    single.ImportGauge(links);
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(dirac);
    SchurDiagMooeeOperator<WilsonFermionF, LatticeFermionF> single_schur(single);
    const auto function =
        dsblockcg::detail::multishift_function(dsblockcg::Rational::power(-0.5, 0.1, 64, 4), 1e-9);
    const auto b = setup.wide.sources<LatticeFermionD>(1, setup.wide.random, &setup.wide.checkerboard);
    std::vector<LatticeFermionD> solutions(4, &setup.wide.checkerboard);
    ConjugateGradientMultiShiftMixedPrecCleanup<LatticeFermionD, LatticeFermionF> solver(
        5, function, &narrow.checkerboard, single_schur, 50);
    solver(schur, b[0], solutions);
    CHECK(solver.IterationsToComplete > 5 && solver.TrueResidualShift[0] <= 1e-9);
}

TEST(only_rounding_is_forgiven) {
    Dynamics setup;
    WilsonFermionD dirac(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, -0.5);
    const auto failure = [&](OneFlavourRationalParams params) {
        dsblockcg::GridOneFlavourEvenOddRationalAction<WilsonImplD> action(dirac, params, 2);
        return check::thrown_by([&] { setup.evaluate({&action}); });
    };
    CHECK_CONTAINS(failure(one_flavour(1e-17)), "nothing was thrown");
    CHECK_CONTAINS(failure(one_flavour(1e-17, 10)), "interval");
    OneFlavourRationalParams hurried = one_flavour();
    hurried.MaxIter = 3;
    CHECK_CONTAINS(failure(hurried), "DSBCG_ITERATION_LIMIT");
    dsblockcg::grid_options().Strict = true;
    CHECK_CONTAINS(failure(one_flavour(1e-17)), "DSBCG_TOLERANCE_NOT_REACHED");
    dsblockcg::grid_options().Strict = false;
}

int main(int argc, char **argv) { return run_in_grid(argc, argv, Paths::one); }
