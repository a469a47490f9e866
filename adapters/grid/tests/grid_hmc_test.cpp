// The swapped solver and the block actions beside Grid's stock actions, and in Grid's HMC.
#include "grid_stock.hpp"

#include <dsblockcg/grid_actions.hpp>
// docs: swap
#include <dsblockcg/grid_swap.hpp>
// docs: end

#include "grid_setup.hpp"

using namespace Grid;

namespace {

using Gauge = LatticeGaugeFieldD;
using Actions = std::vector<Action<Gauge> *>;
constexpr int Ls = 4;
constexpr int never = 1000000000;

template <class Simd> struct Grids : on_lattice::Setup<Simd> {
    Grids() : on_lattice::Setup<Simd>(Coordinate({4, 4, 4, 4 * GridDefaultMpi()[3]})) {}

    template <class Dirac> Dirac mobius(double mass) {
        return Dirac(this->links, *five, *half_five, this->grid, this->checkerboard, mass, 1.0, 1.5, 0.5);
    }

    std::unique_ptr<GridCartesian> five{SpaceTimeGrid::makeFiveDimGrid(Ls, &this->grid)};
    std::unique_ptr<GridRedBlackCartesian> half_five{SpaceTimeGrid::makeFiveDimRedBlackGrid(Ls, &this->grid)};
};

struct Setup {
    Setup() { reseed(); }

    void reseed() {
        serial.SeedFixedIntegers({5, 6, 7, 8});
        random.SeedFixedIntegers({9, 10, 11, 12});
    }

    // The action and the force of the same noise.
    std::pair<double, Gauge> evaluate(const Actions &actions) {
        reseed();
        std::pair<double, Gauge> total(0.0, &wide.grid);
        total.second = Zero();
        Gauge force(&wide.grid);
        for (Action<Gauge> *action : actions) {
            action->refresh(wide.links, serial, random);
            total.first += action->S(wide.links);
            action->deriv(wide.links, force);
            total.second = total.second + force;
        }
        return total;
    }

    void check_same(const Actions &stock, const std::vector<Actions> &others) {
        const auto [action, force] = evaluate(stock);
        for (const Actions &actions : others) {
            const auto [our_action, our_force] = evaluate(actions);
            CHECK_CLOSE(our_action, action, 1e-9 * action);
            CHECK_AT_MOST(distance(our_force, force), 1e-8);
        }
    }

    static double distance(const Gauge &a, const Gauge &b) {
        return std::sqrt(norm2(Gauge(a - b)) / norm2(b));
    }

    using Integrator = MinimumNorm2<PeriodicGimplD, NoSmearing<PeriodicGimplD>>;

    template <class Body> auto with_integrator(const Actions &actions, int steps, Body body) {
        reseed();
        WilsonGaugeAction<PeriodicGimplD> plaquettes(5.6);
        ActionLevel<Gauge> level(1);
        level.push_back(&plaquettes);
        for (Action<Gauge> *action : actions) {
            level.push_back(action);
        }
        ActionSet<Gauge, NoHirep> set;
        set.push_back(level);
        Gauge links = wide.links;
        NoSmearing<PeriodicGimplD> smearing;
        smearing.set_Field(links);
        Integrator integrator(&wide.grid, IntegratorParameters(steps, 0.1), set, smearing);
        return body(integrator, links);
    }

    // The field after two trajectories of Grid's own driver.
    Gauge evolved(const Actions &actions) {
        return with_integrator(actions, 1, [&](Integrator &integrator, Gauge &links) {
            HMCparameters params;
            params.Trajectories = 2;
            params.NoMetropolisUntil = 0;
            params.PerformRandomShift = false;
            params.MetropolisTest = false;
            HybridMonteCarlo<Integrator>(params, integrator, serial, random, {}, links).evolve();
            CHECK(distance(links, wide.links) > 0.01);
            return links;
        });
    }

    void check_dynamics(const Actions &actions) {
        const auto energy_change = [&](int steps) {
            return with_integrator(actions, steps, [&](Integrator &integrator, Gauge &links) {
                integrator.refresh(links, serial, random);
                const double before = integrator.Sinitial(links);
                integrator.integrate(links);
                const double change = integrator.S(links) - before;
                if (steps == 2) {
                    integrator.reverse_momenta();
                    integrator.integrate(links);
                    CHECK_AT_MOST(distance(links, wide.links), 1e-10);
                }
                return change;
            });
        };
        CHECK_CLOSE(energy_change(2) / energy_change(4), 4.0, 0.3);
    }

    Grids<vComplexD> wide;
    Grids<vComplexF> narrow;
    GridSerialRNG serial;
    GridParallelRNG random{&wide.grid};
};

OneFlavourRationalParams one_flavour(double tolerance = 1e-11, double lo = 0.1) {
    return {lo, 64, 10000, tolerance, 10, 40, never, tolerance};
}

} // namespace

TEST(one_flavour_of_wilson_fermions) {
    Setup setup;
    WilsonFermionD dirac(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, -0.5);
    WilsonFermionF single(setup.narrow.links, setup.narrow.grid, setup.narrow.checkerboard, -0.5);
    OneFlavourRationalParams params = one_flavour();
    StockOneFlavourAction<WilsonImplD> stock(dirac, params);
    auto second_stock = stock;
    OneFlavourEvenOddRationalPseudoFermionAction<WilsonImplD> swapped(dirac, params);
    auto second_swapped = swapped;
    // docs: one flavour
    dsblockcg::GridOneFlavourEvenOddRationalAction<WilsonImplD> action(dirac, params, 2); // two of Grid's
    action.SetSinglePrecision(single);                                                    // optional
    // docs: end
    dsblockcg::GridOneFlavourEvenOddRationalAction<WilsonImplD> in_double(dirac, params, 2);
    int our_solves = 0;
    dsblockcg::grid_options().Configure = [&](dsblockcg::Solver & /*solver*/) { ++our_solves; };
    setup.check_same({&stock, &second_stock}, {{&swapped, &second_swapped}, {&action}, {&in_double}});
    dsblockcg::grid_options().Configure = nullptr;
    CHECK(our_solves == 6 + 3 + 3);
    const Gauge reference = setup.evolved({&stock, &second_stock});
    CHECK_AT_MOST(Setup::distance(setup.evolved({&swapped, &second_swapped}), reference), 1e-9);
    CHECK_AT_MOST(Setup::distance(setup.evolved({&action}), reference), 1e-9);
    setup.check_dynamics({&swapped});
    setup.check_dynamics({&action});
    dsblockcg::GridOneFlavourEvenOddRationalAction<WilsonImplD> rooted(dirac, params, 3, 3);
    setup.check_dynamics({&rooted});
}

TEST(a_ratio_of_mobius_determinants) {
    Setup setup;
    auto heavy = setup.wide.mobius<MobiusFermionD>(1.0);
    auto light = setup.wide.mobius<MobiusFermionD>(0.3);
    auto single_heavy = setup.narrow.mobius<MobiusFermionF>(1.0);
    auto single_light = setup.narrow.mobius<MobiusFermionF>(0.3);
    const RationalActionParams params(2, 0.5, 300, 10000, 1e-11, 9, 1e-11, 8, 40, never);
    StockRatioAction<WilsonImplD> stock(heavy, light, params);
    auto second_stock = stock;
    GeneralEvenOddRatioRationalMixedPrecPseudoFermionAction<WilsonImplD, WilsonImplF> swapped(
        heavy, light, single_heavy, single_light, params, 50);
    auto second_swapped = swapped;
    // docs: ratio
    dsblockcg::GridEvenOddRatioRationalAction<WilsonImplD> action(heavy, light, params, 2);
    action.SetSinglePrecision(single_heavy, single_light); // optional
    // docs: end
    setup.check_same({&stock, &second_stock}, {{&swapped, &second_swapped}, {&action}});
    CHECK_AT_MOST(Setup::distance(setup.evolved({&action}), setup.evolved({&stock, &second_stock})), 1e-9);
    setup.check_dynamics({&action});
}

TEST(the_ratio_action_takes_one_flavour_parameters_and_a_tolerance_for_each_pole) {
    Setup setup;
    WilsonTMFermionD heavy(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, 0.5, 0.1);
    WilsonTMFermionD light(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, -0.3, 0.1);
    CHECK(dynamic_cast<dsblockcg::GridBlockOperator<LatticeFermionD> *>(
              dsblockcg::detail::normal_operator(light).get()) != nullptr);
    const OneFlavourRationalParams params(0.1, 100, 10000, 1e-11, 10, 40, never);
    OneFlavourEvenOddRatioRationalPseudoFermionAction<WilsonImplD> grids(heavy, light, params);
    dsblockcg::GridEvenOddRatioRationalAction<WilsonImplD> action(heavy, light, params);
    setup.check_same({&grids}, {{&action}});
    const Gauge exact = setup.evaluate({&action}).second;
    std::vector<RealD> loose(10, 1e-11);
    loose[5] = 1e-3;
    action.SetTolerances(std::vector<RealD>(10, 1e-11), loose);
    const double error = Setup::distance(setup.evaluate({&action}).second, exact);
    CHECK(1e-7 < error && error < 1e-2);
    CHECK_CONTAINS(check::thrown_by([&] { action.SetTolerances(loose, {}); }), "one tolerance for each pole");
}

TEST(the_limit_of_a_mixed_precision_solver_ends_only_its_shared_phase) {
    Setup setup;
    WilsonFermionD dirac(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, -0.5);
    WilsonFermionF single(setup.narrow.links, setup.narrow.grid, setup.narrow.checkerboard, -0.5);
    LatticeGaugeFieldF links(&setup.narrow.grid);
    precisionChange(links, setup.wide.links);
    single.ImportGauge(links);
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(dirac);
    SchurDiagMooeeOperator<WilsonFermionF, LatticeFermionF> single_schur(single);
    const auto function =
        dsblockcg::detail::multishift_function(dsblockcg::Rational::power(-0.5, 0.1, 64, 4), 1e-9);
    const auto b = dsblockcg::detail::GridRationalTerm<WilsonImplD>(dirac, 0).odd_noise(1, setup.random);
    std::vector<LatticeFermionD> solutions(4, &setup.wide.checkerboard);
    ConjugateGradientMultiShiftMixedPrecCleanup<LatticeFermionD, LatticeFermionF> solver(
        5, function, &setup.narrow.checkerboard, single_schur, 50);
    solver(schur, b[0], solutions);
    CHECK(solver.IterationsToComplete > 5 && solver.TrueResidualShift[0] <= 1e-9);
}

TEST(only_rounding_is_forgiven) {
    Setup setup;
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

int main(int argc, char **argv) { return on_lattice::run_in_grid(argc, argv, on_lattice::Paths::one); }
