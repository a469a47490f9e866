// Lattices, sources and functions for the tests in Grid.
#pragma once

#include <Grid/Grid.h>

#include <dsblockcg/detail/grid/rational.hpp>

#include "cpp_tests/check.hpp"

namespace on_lattice {

using namespace Grid;

// Each rank keeps 4 x 4 x 8 x 8 sites, since the Naik term must not reach across a whole SIMD lane.
inline Coordinate extents() {
    Coordinate sites({4, 4, 8, 8});
    for (int mu = 0; mu < Nd; ++mu) {
        sites[mu] *= GridDefaultMpi()[mu];
    }
    return sites;
}

template <class Simd> struct Setup {
    using Links = Lattice<iLorentzColourMatrix<Simd>>;

    explicit Setup(const Coordinate &sites = extents())
        : grid(sites, GridDefaultSimd(4, Simd::Nsimd()), GridDefaultMpi()) {
        random.SeedFixedIntegers({1, 2, 3, 4});
        SU<Nc>::HotConfiguration(random, links);
    }

    template <class Field>
    std::vector<Field> sources(int count, GridParallelRNG &generator, GridBase *half = nullptr) {
        std::vector<Field> fields;
        for (int i = 0; i < count; ++i) {
            Field whole(generator.Grid());
            gaussian(generator, whole);
            fields.push_back(half == nullptr ? whole : Field(half));
            if (half != nullptr) {
                pickCheckerboard(Odd, fields.back(), whole);
            }
        }
        return fields;
    }

    GridCartesian grid;
    GridRedBlackCartesian checkerboard{&grid};
    GridParallelRNG random{&grid};
    Links links{&grid};
};

template <class Dirac, class Simd> Dirac staggered_on(Setup<Simd> &setup, double mass) {
    return Dirac(setup.links, setup.links, setup.grid, setup.checkerboard, mass, 9.0 / 8, -1.0 / 24, 1.0);
}

inline MultiShiftFunction inverse_root(double tolerance, double hi = 100) {
    return dsblockcg::detail::multishift_function(dsblockcg::Rational::power(-0.5, 1e-2, hi, 8), tolerance);
}

template <class Field> double distance_to(const Field &reference, const Field &field) {
    CHECK(field.Checkerboard() == reference.Checkerboard());
    const Field difference = field - reference;
    return std::sqrt(norm2(difference) / norm2(reference));
}

struct WilsonPair {
    WilsonPair() {
        precisionChange(narrow.links, wide.links);
        single_dirac.ImportGauge(narrow.links);
    }

    Setup<vComplexD> wide;
    Setup<vComplexF> narrow;
    WilsonFermionD dirac{wide.links, wide.grid, wide.checkerboard, -0.5};
    WilsonFermionF single_dirac{narrow.links, narrow.grid, narrow.checkerboard, -0.5};
    std::vector<LatticeFermionD> sources = wide.sources<LatticeFermionD>(4, wide.random, &wide.checkerboard);
};

// The solver works on fields with the library's kernels or with accelerator_for.
enum class Paths { one, both };

inline int run_in_grid(int argc, char **argv, Paths paths) {
    Grid_init(&argc, &argv);
    GridLogMessage.Active(0);
    GridLogIRL.Active(0);
    GridLogHMC.Active(0);
    GridLogIntegrator.Active(0);
    int code = check::run_all();
    if (paths == Paths::both && dsblockcg::detail::grid_fields_are_addressable) {
        std::printf("Again, with the other choice of UseAccelerator\n");
        dsblockcg::grid_options().UseAccelerator = !dsblockcg::grid_options().UseAccelerator;
        code |= check::run_all();
    }
    Grid_finalize();
    return code;
}

} // namespace on_lattice
