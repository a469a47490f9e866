// What the benchmarks in Grid share.
#pragma once

#include <Grid/Grid.h>

#include <dsblockcg/grid_block.hpp>

#include "grid_turns.hpp"
#include "testbed/problem.hpp"

#include <cstdio>

namespace bench {

inline constexpr double kappa = 0.155;
inline constexpr double wilson_mass = 1 / (2 * kappa) - 4;

// The grids of one precision, with the example host's gauge field on them. Ranks divide the time direction.
template <class Simd> struct Lattices {
    explicit Lattices(const lattice::Gauge &gauge)
        : grid(Grid::Coordinate(std::vector<int>(gauge.extents.begin(), gauge.extents.end())),
               Grid::GridDefaultSimd(4, Simd::Nsimd()),
               Grid::Coordinate(std::vector<int>{1, 1, 1, Grid::GlobalSharedMemory::WorldSize})) {
        std::vector<Grid::iLorentzColourMatrix<typename Simd::scalar_type>> sites(grid.lSites());
        const std::size_t first = 4 * sites.size() * static_cast<std::size_t>(grid.ThisProcessorCoor()[3]);
        for (std::size_t index = 0; index < 4 * sites.size(); ++index) {
            for (int entry = 0; entry < 9; ++entry) {
                sites[index / 4](static_cast<int>(index % 4))()(entry / 3, entry % 3) =
                    gauge.links[first + index][entry / 3][entry % 3];
            }
        }
        Grid::vectorizeFromLexOrdArray(sites, links);
    }

    Grid::GridCartesian grid;
    Grid::GridRedBlackCartesian checkerboard{&grid};
    Grid::Lattice<Grid::iLorentzColourMatrix<Simd>> links{&grid};
};

inline Grid::WilsonImplParams antiperiodic() {
    Grid::WilsonImplParams params;
    params.boundary_phases[3] = -1;
    return params;
}

template <class Dirac, class Simd> Dirac wilson_on(Lattices<Simd> &lattices) {
    return Dirac(lattices.links, lattices.grid, lattices.checkerboard, wilson_mass, antiperiodic());
}

inline bool tries_assembly = true;

// Grid's kernels, by their option. The two kinds of fermion number the first two alike.
inline void use_kernel(int option) {
    Grid::WilsonKernelsStatic::Opt = option;
    Grid::StaggeredKernelsStatic::Opt = option;
}

// Runs `body` with our block operators on Grid's own hopping terms, to show what is the solver's gain alone.
inline double with_grids_kernels(const std::function<double()> &body) {
    dsblockcg::grid_options().UseOwnKernels = false;
    const double seconds = body();
    dsblockcg::grid_options().UseOwnKernels = true;
    return seconds;
}

enum class Kernels { staggered, wilson, ours };

template <class Impl> Kernels kernels_of_block(Grid::WilsonFermion<Impl> &dirac) {
    return dsblockcg::detail::uses_own_wilson_kernel(dirac) ? Kernels::ours : Kernels::wilson;
}

// Leaves Grid at the kernel with which `apply` is fastest, and returns it. Ours needs no choice.
inline int choose_kernel(const char *name, Kernels kernels, double fields,
                         const std::function<void()> &apply) {
    if (kernels == Kernels::ours) {
        std::vector<double> seconds(11);
        std::generate(seconds.begin(), seconds.end(), [&] { return lattice::seconds_of(apply); });
        std::printf("  %-28s %6.2f ms a field, with our kernel\n", name,
                    1e3 * lattice::median(seconds) / fields);
        return Grid::WilsonKernelsStatic::Opt;
    }
    std::vector<std::vector<double>> seconds(2);
    // On other targets Grid's assembly kernel is a failing assertion.
#if defined(AVX512) || defined(A64FX) || defined(A64FXFIXEDSIZE)
    seconds.resize(kernels == Kernels::wilson && tries_assembly ? 3 : 2);
#endif
    for (int repeat = 0; repeat < 11; ++repeat) {
        for (std::size_t option = 0; option < seconds.size(); ++option) {
            use_kernel(static_cast<int>(option));
            seconds[option].push_back(as_on_first_rank(lattice::seconds_of(apply)));
        }
    }
    const auto best = std::min_element(seconds.begin(), seconds.end(), [](const auto &a, const auto &b) {
        return lattice::median(a) < lattice::median(b);
    });
    const int option = static_cast<int>(best - seconds.begin());
    std::printf("  %-28s %6.2f ms a field, with the %s kernel\n", name, 1e3 * lattice::median(*best) / fields,
                std::array{"generic", "unrolled", "assembly"}[option]);
    use_kernel(option);
    return option;
}

// Grid must not see our flags.
inline int run_in_grid(int argc, char **argv, const std::string &purpose, std::vector<lattice::Flag> flags,
                       const std::function<void(const lattice::Flags &)> &body) {
    flags.push_back({"assembly", "yes", "no leaves out Grid's assembly kernel, which GCC 12 can miscompile"});
    flags.push_back({"accelerator-threads", "8", "as Grid's flag of that name, on a GPU"});
    int grid_argc = 1;
    Grid::Grid_init(&grid_argc, &argv);
    Grid::GridLogMessage.Active(dsblockcg::detail::is_switched_on("DSBLOCKCG_VERBOSE") ? 1 : 0);
    if (Grid::CartesianCommunicator::RankWorld() != 0 && std::freopen("/dev/null", "w", stdout) == nullptr) {
        return 1;
    }
    const int code = lattice::run_program(
        argc, argv, purpose, lattice::with_gauge_flags("16", flags), [&](const lattice::Flags &given) {
            tries_assembly = given.choice("assembly", {"yes", "no"}) == "yes";
            Grid::acceleratorThreads(given.count("accelerator-threads"));
            body(given);
        });
    Grid::Grid_finalize();
    return code;
}

} // namespace bench
