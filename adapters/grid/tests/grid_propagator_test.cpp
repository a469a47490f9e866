// Low modes, propagators and the block operators with a site term, beside Grid's own solvers.
#include "grid_setup.hpp"

#include <dsblockcg/grid_propagators.hpp>

using namespace on_lattice;

namespace {

using Field = ImprovedStaggeredFermionD::FermionField;
using FieldF = ImprovedStaggeredFermionF::FermionField;

struct StaggeredPair {
    StaggeredPair() {
        precisionChange(narrow.links, wide.links);
        single.ImportGauge(narrow.links, narrow.links);
    }

    // With Grid's own solver, on the full lattice.
    Field propagator(const Field &source, double mass) {
        ImprovedStaggeredFermionD action(wide.links, wide.links, wide.grid, wide.checkerboard, mass, 9.0 / 8,
                                         -1.0 / 24, 1.0);
        ConjugateGradient<Field> cg(1e-12, 10000);
        Field result(&wide.grid);
        SchurRedBlackStaggeredSolve<Field>{cg}(action, source, result);
        return result;
    }

    Setup<vComplexD> wide;
    Setup<vComplexF> narrow;
    ImprovedStaggeredFermionD dirac{wide.links, wide.links, wide.grid, wide.checkerboard,
                                    0.05,       9.0 / 8,    -1.0 / 24, 1.0};
    ImprovedStaggeredFermionF single{narrow.links, narrow.links, narrow.grid, narrow.checkerboard,
                                     0.05,         9.0 / 8,      -1.0 / 24,   1.0};
    std::vector<Field> sources = wide.sources<Field>(3, wide.random);
};

} // namespace

TEST(the_red_black_solver_gives_grids_propagators_and_honours_guesses) {
    StaggeredPair pair;
    auto &[wide, narrow, dirac, single, sources] = pair;
    std::vector<Field> propagators(sources.size(), &wide.grid);
    // docs: red-black
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> schur(dirac);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplF> single_schur(single);
    dsblockcg::GridBlockCG<Field> cg(1e-11, 10000);                          // was ConjugateGradient<Field>
    cg.Inner.SetBlockOperator(schur);                                        // optional
    cg.Inner.SetSinglePrecision(single.FermionRedBlackGrid(), single_schur); // optional
    SchurRedBlackStaggeredSolve<Field> solve(cg);
    solve(dirac, sources, propagators);
    // docs: end
    CHECK(cg.Inner.LastResult.block_width == 3 && cg.Inner.LastResult.single_applications > 100);
    for (std::size_t i = 0; i < sources.size(); ++i) {
        CHECK_AT_MOST(distance_to(pair.propagator(sources[i], 0.05), propagators[i]), 1e-9);
    }
    SchurRedBlackStaggeredSolve<Field> resume(cg, false, true);
    resume(dirac, sources, propagators);
    CHECK(cg.Inner.LastResult.iterations == 0);
    resume(dirac, sources[1], propagators[1]);
    CHECK(cg.Inner.LastResult.iterations == 0);
    dsblockcg::GridBlockCG<Field> sloppy(1e-11, 5, false);
    SchurRedBlackStaggeredSolve<Field> truncated(sloppy);
    truncated(dirac, sources, propagators);
    CHECK(sloppy.Inner.LastResult.status == DSBCG_ITERATION_LIMIT && sloppy.Inner.LastResult.iterations >= 5);
    dirac.mass = 0.06;
    CHECK_CONTAINS(check::thrown_by([&] { solve(pair.dirac, pair.sources, propagators); }),
                   "HermOpBlock and HermOp differ");
}

TEST(several_masses_with_grids_low_modes_in_either_precision) {
    StaggeredPair pair;
    auto &[wide, narrow, dirac, single, sources] = pair;
    SchurStaggeredOperator<ImprovedStaggeredFermionD, Field> schur(dirac);
    Chebyshev<Field> filter(0.25, 9, 31);
    FunctionHermOp<Field> filtered(filter, schur);
    PlainHermOp<Field> plain(schur);
    std::vector<RealD> values(90);
    std::vector<Field> vectors(90, &wide.checkerboard);
    int converged = 0;
    ImplicitlyRestartedLanczos<Field>(filtered, plain, 40, 50, 90, 1e-10, 100)
        .calc(values, vectors, wide.sources<Field>(1, wide.random, &wide.checkerboard)[0], converged);

    // docs: masses
    dsblockcg::GridStaggeredPropagators<StaggeredImplD> solver(dirac, 1e-11, 10000);
    solver.SetSinglePrecision(single);               // optional
    solver.Inner.SetLowModes(vectors, values);       // optional
    auto propagators = solver(sources, {0.02, 0.1}); // propagators[mass][source]
    // docs: end
    const std::uint64_t with_modes = solver.Inner.LastResult.applications;
    CHECK(solver.Inner.LastResult.low_modes == vectors.size());
    const Field light = pair.propagator(sources[2], 0.02);
    CHECK_AT_MOST(distance_to(light, propagators[0][2]), 1e-8);
    CHECK_AT_MOST(distance_to(pair.propagator(sources[0], 0.1), propagators[1][0]), 1e-9);
    CHECK_AT_MOST(distance_to(light, solver(sources, {0.02})[0][2]), 1e-8);

    std::vector<FieldF> rounded(vectors.size(), &narrow.checkerboard);
    for (std::size_t k = 0; k < vectors.size(); ++k) {
        precisionChange(rounded[k], vectors[k]);
    }
    solver.Inner.SetLowModes(rounded, values);
    CHECK_AT_MOST(distance_to(light, solver(sources, {0.02, 0.1})[0][2]), 1e-8);
    rounded[3].Checkerboard() = Even;
    CHECK_CONTAINS(check::thrown_by([&] { solver(pair.sources, {0.02}); }), "checkerboard");
    rounded.clear();
    solver.Inner.SetLowModes(rounded, {});
    solver(sources, {0.02, 0.1});
    CHECK(with_modes < solver.Inner.LastResult.applications);
}

// The solve is short, since a long one on so small a lattice magnifies any change of rounding.
TEST(a_separate_sloppy_propagator_does_not_depend_on_the_other_sources) {
    StaggeredPair pair;
    dsblockcg::GridStaggeredPropagators<StaggeredImplD> solver(pair.dirac, 2e-3, 10000);
    solver.SetSinglePrecision(pair.single);
    const auto moves_by = [&] {
        return distance_to(solver(pair.sources, {0.2})[0][0],
                           solver({pair.sources[0], pair.sources[2]}, {0.2})[0][0]);
    };
    CHECK(moves_by() > 1e-4);
    solver.Inner.SeparateSources = true;
    CHECK_AT_MOST(moves_by(), 1e-5);
}

TEST(the_staggered_block_operator_in_single_precision) {
    StaggeredPair pair;
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplF> block(pair.single);
    check_block_operator(block,
                         pair.narrow.sources<FieldF>(5, pair.narrow.random, &pair.narrow.checkerboard));
}

TEST(the_wilson_block_operator_takes_the_site_term_of_its_action) {
    Setup<vComplexD> setup;
    WilsonImplParams open;
    open.boundary_phases[3] = 0;
    WilsonCloverFermionD clover(setup.links, setup.grid, setup.checkerboard, 0.1, 1.2, 1.2);
    CompactWilsonCloverFermionD compact(setup.links, setup.grid, setup.checkerboard, 0.1, 1.2, 1.2);
    CompactWilsonCloverFermionD with_open_ends(setup.links, setup.grid, setup.checkerboard, 0.1, 1.2, 1.2,
                                               1.0, {}, open);
    WilsonTMFermionD twisted(setup.links, setup.grid, setup.checkerboard, 0.1, 0.2);
    const auto b = setup.sources<LatticeFermionD>(5, setup.random, &setup.checkerboard);
    for (WilsonFermionD *action :
         std::vector<WilsonFermionD *>{&clover, &compact, &with_open_ends, &twisted}) {
        dsblockcg::GridWilsonSchurOperator<WilsonImplD> block(*action);
        check_block_operator(block, b);
    }
}

int main(int argc, char **argv) { return run_in_both_paths(argc, argv); }
