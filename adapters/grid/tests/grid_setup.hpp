// Lattices, sources and functions for the tests in Grid.
#pragma once

#include <Grid/Grid.h>

#include <dsblockcg/grid_block.hpp>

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

    Setup() {
        random.SeedFixedIntegers({1, 2, 3, 4});
        SU<3>::HotConfiguration(random, links);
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

    GridCartesian grid{extents(), GridDefaultSimd(4, Simd::Nsimd()), GridDefaultMpi()};
    GridRedBlackCartesian checkerboard{&grid};
    GridParallelRNG random{&grid};
    Links links{&grid};
};

inline MultiShiftFunction inverse_root(double tolerance, double hi = 100) {
    const auto rational = dsblockcg::Rational::power(-0.5, 1e-2, hi, 8);
    MultiShiftFunction function(8, rational.lo(), rational.hi());
    function.order = 8;
    function.norm = rational.constant();
    function.residues = rational.residues();
    function.poles = rational.poles();
    function.tolerances.assign(8, tolerance);
    return function;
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

// Of every width, also after the links have changed.
template <class Block, class Field> void check_block_operator(Block &block, const std::vector<Field> &b) {
    const double rounding = 45 * std::numeric_limits<typename Field::scalar_type::value_type>::epsilon();
    std::vector<Field> images(b.size(), b[0].Grid());
    Field expected(b[0].Grid());
    std::vector<const Field *> in;
    std::vector<Field *> out;
    for (std::size_t k = 0; k < b.size(); ++k) {
        in.push_back(&b[k]);
        out.push_back(&images[k]);
    }
    for (; !in.empty(); in.pop_back(), out.pop_back()) {
        std::for_each(images.begin(), images.end(), [](Field &image) { image = Zero(); });
        block.HermOpBlock(in, out);
        for (std::size_t k = 0; k < in.size(); ++k) {
            block.HermOp(b[k], expected);
            CHECK_AT_MOST(distance_to(expected, images[k]), rounding);
        }
    }
}

// With the library's kernels and with accelerator_for.
inline int run_in_both_paths(int argc, char **argv) {
    Grid_init(&argc, &argv);
    GridLogMessage.Active(0);
    GridLogIRL.Active(0);
    int code = check::run_all();
    if (dsblockcg::detail::grid_fields_are_addressable) {
        std::printf("Again, with the other choice of UseAccelerator\n");
        dsblockcg::grid_options().UseAccelerator = !dsblockcg::grid_options().UseAccelerator;
        code |= check::run_all();
    }
    Grid_finalize();
    return code;
}

} // namespace on_lattice
