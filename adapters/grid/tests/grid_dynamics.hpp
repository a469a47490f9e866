// Actions side by side: their values, their forces, and trajectories with them.
#pragma once

#include "grid_setup.hpp"

#include <memory>
#include <utility>
#include <vector>

namespace on_lattice {

constexpr int Ls = 4;
// For BoundsCheckFreq.
constexpr int never = 1000000000;

inline Coordinate small_extents() { return Coordinate({4, 4, 4, 4 * GridDefaultMpi()[3]}); }

template <class Simd> struct Grids : Setup<Simd> {
    explicit Grids(const Coordinate &sites = small_extents()) : Setup<Simd>(sites) {}

    template <class Dirac, class... More> Dirac in_five_dimensions(double mass, const More &...more) {
        return Dirac(this->links, *five, *half_five, this->grid, this->checkerboard, mass, 1.0, more...);
    }
    template <class Dirac> Dirac mobius(double mass) { return in_five_dimensions<Dirac>(mass, 1.5, 0.5); }

    std::unique_ptr<GridCartesian> five{SpaceTimeGrid::makeFiveDimGrid(Ls, &this->grid)};
    std::unique_ptr<GridRedBlackCartesian> half_five{SpaceTimeGrid::makeFiveDimRedBlackGrid(Ls, &this->grid)};
};

template <class Gauge> using ActionsOn = std::vector<Action<Gauge> *>;

// The action and the force of one fixed noise.
template <class Gauge>
std::pair<double, Gauge> evaluate(const ActionsOn<Gauge> &actions, const Gauge &links) {
    GridSerialRNG serial;
    GridParallelRNG random(links.Grid());
    serial.SeedFixedIntegers({5, 6, 7, 8});
    random.SeedFixedIntegers({9, 10, 11, 12});
    std::pair<double, Gauge> total(0.0, links.Grid());
    total.second = Zero();
    Gauge force(links.Grid());
    for (Action<Gauge> *action : actions) {
        action->refresh(links, serial, random);
        total.first += action->S(links);
        action->deriv(links, force);
        total.second = total.second + force;
    }
    return total;
}

// For solves to 1e-11.
template <class Gauge>
void check_same(const std::pair<double, Gauge> &stock, const std::pair<double, Gauge> &ours) {
    CHECK_CLOSE(ours.first, stock.first, 1e-9 * stock.first);
    CHECK_AT_MOST(distance_to(stock.second, ours.second), 1e-8);
}

// Counts our solves, and those of them that have steps in single precision.
struct SolveCounts {
    SolveCounts() {
        dsblockcg::grid_options().Configure = [this](dsblockcg::Solver &solver) {
            ++all;
            solver.set_log([this, is_counted = false](const std::string &line) mutable {
                if (!is_counted && line.find("in single precision") != std::string::npos) {
                    is_counted = true;
                    ++mixed;
                }
            });
        };
    }
    SolveCounts(const SolveCounts &) = delete;
    SolveCounts &operator=(const SolveCounts &) = delete;
    ~SolveCounts() { dsblockcg::grid_options().Configure = nullptr; }

    int all = 0;
    int mixed = 0;
};

// With our kernel if there is one, and with Grid's. Every solve must use single precision.
template <class Gauge> void check_swap(Action<Gauge> &stock, Action<Gauge> &swapped, const Gauge &links) {
    const auto expected = evaluate<Gauge>({&stock}, links);
    for (const bool uses_own : {false, true}) {
        dsblockcg::grid_options().UseOwnKernels = uses_own;
        const SolveCounts counts;
        check_same(expected, evaluate<Gauge>({&swapped}, links));
        CHECK(counts.all >= 3 && counts.mixed == counts.all);
    }
}

struct Dynamics {
    using Gauge = LatticeGaugeFieldD;
    using Actions = ActionsOn<Gauge>;
    using Integrator = MinimumNorm2<PeriodicGimplD, ConfigurationBase<Gauge>>;

    std::pair<double, Gauge> evaluate(const Actions &actions) {
        return on_lattice::evaluate(actions, wide.links);
    }

    void check_same(const Actions &stock, const std::vector<Actions> &others) {
        const auto expected = evaluate(stock);
        for (const Actions &actions : others) {
            on_lattice::check_same(expected, evaluate(actions));
        }
    }

    // Actions that are marked as smeared get one level of stout smearing.
    template <class Body> auto with_integrator(const Actions &actions, int steps, Body body) {
        serial.SeedFixedIntegers({5, 6, 7, 8});
        random.SeedFixedIntegers({9, 10, 11, 12});
        WilsonGaugeAction<PeriodicGimplD> plaquettes(5.6);
        ActionLevel<Gauge> level(1);
        level.push_back(&plaquettes);
        for (Action<Gauge> *action : actions) {
            level.push_back(action);
        }
        ActionSet<Gauge, NoHirep> set;
        set.push_back(level);
        Gauge links = wide.links;
        NoSmearing<PeriodicGimplD> thin;
        Smear_Stout<PeriodicGimplD> stout(0.1);
        SmearedConfiguration<PeriodicGimplD> fat(&wide.grid, 1, stout);
        ConfigurationBase<Gauge> &smearing =
            actions[0]->is_smeared ? static_cast<ConfigurationBase<Gauge> &>(fat) : thin;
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
            CHECK(distance_to(wide.links, links) > 0.01);
            return links;
        });
    }

    enum class Return { no, checked };

    double energy_change(const Actions &actions, int steps, Return way_back) {
        return with_integrator(actions, steps, [&](Integrator &integrator, Gauge &links) {
            integrator.refresh(links, serial, random);
            const double before = integrator.Sinitial(links);
            integrator.integrate(links);
            const double change = integrator.S(links) - before;
            if (way_back == Return::checked) {
                integrator.reverse_momenta();
                integrator.integrate(links);
                CHECK_AT_MOST(distance_to(wide.links, links), 1e-10);
            }
            return change;
        });
    }

    void check_dynamics(const Actions &actions) {
        CHECK_CLOSE(energy_change(actions, 2, Return::checked) / energy_change(actions, 4, Return::no), 4.0,
                    0.3);
    }

    Grids<vComplexD> wide;
    GridSerialRNG serial;
    GridParallelRNG random{&wide.grid};
};

inline OneFlavourRationalParams one_flavour(double tolerance = 1e-11, double lo = 0.1) {
    return {lo, 64, 10000, tolerance, 10, 40, never, tolerance};
}

// Few poles and a wide interval, where only the agreement with Grid counts.
inline OneFlavourRationalParams rough_flavour() { return {1e-3, 300, 10000, 1e-11, 4, 40, never, 1e-11}; }

} // namespace on_lattice
