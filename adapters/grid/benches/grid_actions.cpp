// A heat bath, four forces and an action on the Wilson RHMC problem: Grid's stock action, the same with
// the swap, and ours with all pseudofermions in one block.
#include "../tests/grid_stock.hpp"
#include "grid_support.hpp"

#include <dsblockcg/grid_actions.hpp>
#include <dsblockcg/grid_swap.hpp>

using namespace Grid;

namespace {

void compare(const lattice::Flags &flags) {
    const lattice::Gauge gauge = lattice::gauge_from(flags);
    const int count = flags.count("n");
    bench::Lattices<vComplexD> wide(gauge);
    auto dirac = bench::wilson_on<WilsonFermionD>(wide);
    GridSerialRNG serial;
    GridParallelRNG random(&wide.grid);
    random.SeedFixedIntegers({1, 2, 3, 4});
    LatticeFermionD in(&wide.grid);
    LatticeFermionD out(&wide.grid);
    gaussian(random, in);
    bench::choose_kernel("Grid's hopping term", bench::Kernels::wilson, 1,
                         [&] { dirac.Dhop(in, out, DaggerNo); });

    // The stock action solves its force to `tolerance` too. Its check of the bounds is left out.
    const double tolerance = flags.number("tolerance");
    OneFlavourRationalParams params(1e-3, 64, 100000, tolerance, 12, 50, 1000000000, tolerance);
    StockOneFlavourAction<WilsonImplD> stock(dirac, params);
    OneFlavourEvenOddRationalPseudoFermionAction<WilsonImplD> swapped(dirac, params);
    dsblockcg::GridOneFlavourEvenOddRationalAction<WilsonImplD> block(dirac, params, count);
    dsblockcg::grid_options().UseSinglePrecision = flags.choice("precision", {"mixed", "double"}) == "mixed";
    LatticeGaugeFieldD force(&wide.grid);
    const auto time = [&](Action<LatticeGaugeFieldD> &action) {
        return lattice::seconds_of([&] {
            action.refresh(wide.links, serial, random);
            for (int step = 0; step < 4; ++step) {
                action.deriv(wide.links, force);
            }
            action.S(wide.links);
        });
    };
    std::vector<double> by_swap;
    std::vector<double> by_block;
    for (int repeat = 1; repeat <= flags.count("repeats"); ++repeat) {
        const std::array<double, 3> seconds{time(swapped), time(stock), time(block) / count};
        std::printf("Run %d, seconds a pseudofermion: swapped %.2f, stock %.2f, block of %d %.2f\n", repeat,
                    seconds[0], seconds[1], count, seconds[2]);
        by_swap.push_back(seconds[1] / seconds[0]);
        by_block.push_back(seconds[1] / seconds[2]);
    }
    std::printf("Median speed over the stock action: swapped %.2f, block %.2f\n", lattice::median(by_swap),
                lattice::median(by_block));
}

} // namespace

int main(int argc, char **argv) {
    return bench::run_in_grid(argc, argv, "Times dsblockcg's actions beside Grid's, on one rank.",
                              {
                                  {"n", "4", "pseudofermions in the block"},
                                  {"precision", "mixed", "of our solves: mixed or double"},
                                  {"tolerance", "1e-8", "of every solve"},
                                  {"repeats", "3", "paired runs"},
                              },
                              compare);
}
