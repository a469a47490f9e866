// Whole trajectories with Grid's stock rational actions. It is built twice, and SWAP adds the one line.
#include <Grid/Grid.h>
#ifdef SWAP
#include <dsblockcg/grid_swap.hpp>
#endif

#include "grid_support.hpp"

using namespace Grid;

namespace {

using Gauge = LatticeGaugeFieldD;

// MinimumNorm2 with steps of 0.05, and the Wilson gauge action on steps that are four times finer.
template <class Representations>
void evolve(const lattice::Flags &flags, bench::Lattices<vComplexD> &on,
            const ActionLevel<Gauge, Representations> &fermions) {
    WilsonGaugeActionD plaquettes(6.0);
    ActionLevel<Gauge, Representations> gluons(4);
    gluons.push_back(&plaquettes);
    ActionSet<Gauge, Representations> actions;
    actions.push_back(fermions);
    actions.push_back(gluons);
    GridSerialRNG serial;
    GridParallelRNG random(&on.grid);
    serial.SeedFixedIntegers({1, 2, 3, 4});
    random.SeedFixedIntegers({5, 6, 7, 8});
    NoSmearing<PeriodicGimplD> smearing;
    smearing.set_Field(on.links);
    const int steps = flags.count("steps");
    MinimumNorm2<PeriodicGimplD, NoSmearing<PeriodicGimplD>, Representations> integrator(
        &on.grid, IntegratorParameters(steps, 0.05 * steps), actions, smearing);
    for (int trajectory = 1; trajectory <= flags.count("trajectories"); ++trajectory) {
        double change = 0;
        const double seconds = lattice::seconds_of([&] {
            integrator.refresh(on.links, serial, random);
            change = -integrator.Sinitial(on.links);
            integrator.integrate(on.links);
            change += integrator.S(on.links);
        });
        std::printf("Trajectory %d: %.3f s, dH = %.8f\n", trajectory, seconds, change);
    }
}

// Those of Grid's Test_rhmc_EOWilson1p1.
OneFlavourRationalParams wilson_params() { return {1e-4, 64, 2000, 1e-6}; }

void wilson(const lattice::Flags &flags, bench::Lattices<vComplexD> &on) {
    WilsonFermionD dirac(on.links, on.grid, on.checkerboard, -0.77);
    OneFlavourRationalParams params = wilson_params();
    OneFlavourEvenOddRationalPseudoFermionAction<WilsonImplD> up(dirac, params);
    auto down = up;
    ActionLevel<Gauge, NoHirep> level(1);
    level.push_back(&up);
    level.push_back(&down);
    evolve(flags, on, level);
}

void mobius(const lattice::Flags &flags, bench::Lattices<vComplexD> &on) {
    constexpr int Ls = 12;
    const std::unique_ptr<GridCartesian> five(SpaceTimeGrid::makeFiveDimGrid(Ls, &on.grid));
    const std::unique_ptr<GridRedBlackCartesian> half(SpaceTimeGrid::makeFiveDimRedBlackGrid(Ls, &on.grid));
    const auto with_mass = [&](double mass) {
        return MobiusFermionD(on.links, *five, *half, on.grid, on.checkerboard, mass, 1.8, 1.5, 0.5,
                              bench::antiperiodic());
    };
    MobiusFermionD pauli_villars = with_mass(1.0);
    MobiusFermionD strange = with_mass(0.04);
    OneFlavourEvenOddRatioRationalPseudoFermionAction<WilsonImplD> ratio(pauli_villars, strange,
                                                                         {1e-4, 100, 10000, 1e-8, 14});
    ActionLevel<Gauge, NoHirep> level(1);
    level.push_back(&ratio);
    evolve(flags, on, level);
}

// With the mass of Grid's Test_hmc_WilsonTwoIndexSymmetricFermionGauge.
void two_index([[maybe_unused]] const lattice::Flags &flags,
               [[maybe_unused]] bench::Lattices<vComplexD> &on) {
#ifdef ENABLE_FERMION_REPS
    TwoIndexSymmetricRepresentation::LatticeField links(&on.grid);
    links = Zero();
    WilsonTwoIndexSymmetricFermionD dirac(links, on.grid, on.checkerboard, -0.95);
    OneFlavourRationalParams params = wilson_params();
    OneFlavourEvenOddRationalPseudoFermionAction<WilsonTwoIndexSymmetricImplD> flavour(dirac, params);
    ActionLevel<Gauge, Representations<FundamentalRepresentation, TwoIndexSymmetricRepresentation>> level(1);
    level.push_back(&flavour);
    evolve(flags, on, level);
#else
    throw std::runtime_error("this Grid was configured with --disable-fermion-reps");
#endif
}

void run(const lattice::Flags &flags) {
    GridLogIntegrator.Active(0);
    const std::string &problem = flags.choice("problem", {"wilson", "mobius", "two-index"});
    if (flags.choice("kernel", {"generic", "unrolled"}) == "unrolled") {
        bench::use_kernel(WilsonKernelsStatic::OptHandUnroll);
    }
    bench::Lattices<vComplexD> on(lattice::gauge_from(flags));
    (problem == "wilson" ? wilson : problem == "mobius" ? mobius : two_index)(flags, on);
}

} // namespace

int main(int argc, char **argv) {
    return bench::run_in_grid(argc, argv,
                              "Times trajectories. Under mpirun, ranks divide the time direction.",
                              {
                                  {"problem", "wilson", "wilson, mobius or two-index"},
                                  {"steps", "3", "of a trajectory"},
                                  {"trajectories", "1", "to run"},
                                  {"kernel", "generic", "Grid's: generic, its default, or unrolled"},
                              },
                              run);
}
