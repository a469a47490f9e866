// The propagator classes, with and without low modes, beside Grid's own solvers.
#include "grid_correlators.hpp"

using namespace correlators;

namespace {

using FieldF = ImprovedStaggeredFermionF::FermionField;

struct StaggeredPair {
    StaggeredPair() {
        precisionChange(narrow.links, wide.links);
        single.ImportGauge(narrow.links, narrow.links);
    }

    // With Grid's own solver, on the full lattice.
    Field propagator(const Field &source, double mass) {
        auto action = staggered_on<ImprovedStaggeredFermionD>(wide, mass);
        ConjugateGradient<Field> cg(1e-12, 10000);
        Field result(&wide.grid);
        SchurRedBlackStaggeredSolve<Field>{cg}(action, source, result);
        return result;
    }

    Setup<vComplexD> wide;
    Setup<vComplexF> narrow;
    ImprovedStaggeredFermionD dirac = staggered_on<ImprovedStaggeredFermionD>(wide, 0.05);
    ImprovedStaggeredFermionF single = staggered_on<ImprovedStaggeredFermionF>(narrow, 0.05);
    std::vector<Field> sources = wide.sources<Field>(3, wide.random);
};

void check_as_good_as_grids_cg(const Case &it) {
    PionComparison comparison(it);
    const double worst = comparison.worst_excess();
    check::that(worst <= 1, __FILE__, __LINE__, "our error is ", worst, " times what is allowed, for ", it);
    for (const dsblockcg::System &system : comparison.result.systems) {
        check::that(system.true_residual <= it.tolerance, __FILE__, __LINE__, "a residual is ",
                    system.true_residual, ", for ", it);
    }
}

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
    CHECK_AT_MOST(solver.Inner.TrueResidualShift[1], 1e-11);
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

// All-mode averaging needs that. The solves are short, since a long one on so small a lattice magnifies any
// change of rounding.
TEST(a_sloppy_or_truncated_propagator_does_not_depend_on_the_other_sources) {
    StaggeredPair pair;
    const std::vector<Field> fewer{pair.sources[0], pair.sources[2]};
    for (const auto &[tolerance, limit] : {std::pair(2e-3, 10000), {1e-10, 20}}) {
        dsblockcg::GridStaggeredPropagators<StaggeredImplD> solver(pair.dirac, tolerance, limit);
        solver.Inner.ErrorOnNoConverge = false;
        solver.SetSinglePrecision(pair.single);
        CHECK_AT_MOST(distance_to(solver(pair.sources, {0.2})[0][0], solver(fewer, {0.2})[0][0]), 1e-5);
        CHECK_AT_MOST(
            distance_to(solver(pair.sources, {0.2, 0.3})[1][0], solver({fewer[0]}, {0.2, 0.3})[1][0]), 1e-5);
    }
    dsblockcg::GridBlockCG<Field> sloppy(2e-3, 10000);
    pair.dirac.mass = 0.2;
    std::vector<Field> x = pair.sources;
    std::vector<Field> y = fewer;
    SchurRedBlackStaggeredSolve<Field>{sloppy}(pair.dirac, pair.sources, x);
    SchurRedBlackStaggeredSolve<Field>{sloppy}(pair.dirac, fewer, y);
    CHECK_AT_MOST(distance_to(x[0], y[0]), 1e-10);
}

TEST(a_truncated_propagator_is_that_of_grids_cg) {
    StaggeredPair pair;
    std::vector<Field> ours = pair.sources;
    Field theirs = ours[0];
    for (const int limit : {2, 20}) {
        ConjugateGradient<Field> grids(1e-10, limit, false);
        SchurRedBlackStaggeredSolve<Field>{grids}(pair.dirac, pair.sources[1], theirs);
        dsblockcg::GridBlockCG<Field> cg(1e-10, limit, false);
        SchurRedBlackStaggeredSolve<Field>{cg}(pair.dirac, pair.sources, ours);
        CHECK_AT_MOST(distance_to(theirs, ours[1]), 1e-10);
    }
}

TEST(a_heavy_quark_gets_no_tail_from_a_source_on_another_slice) {
    check_as_good_as_grids_cg({64, 1.2, Sources::points_apart, Solver::block_cg, {0.9}, 1e-8, false});
    check_as_good_as_grids_cg({64, 1.2, Sources::walls_apart, Solver::all_masses, {0.9}, 1e-8, true});
}

TEST(a_short_solve_is_not_made_twice) {
    PionComparison heavy({64, 1.2, Sources::colours_of_a_point, Solver::block_cg, {0.4}, 1e-8, false});
    CHECK_AT_MOST(heavy.worst_excess(), 1.0);
    // Three sources, and one to find the spectrum.
    CHECK(heavy.result.applications < 5 * heavy.grids_iterations);
}

TEST(a_heavy_wilson_quark_gets_no_tail_from_a_source_on_another_slice) {
    ThinLattice lattice(64, 1.2);
    Setup<vComplexD> &setup = lattice.wide;
    WilsonFermionD dirac(setup.links, setup.grid, setup.checkerboard, 0.9);
    std::vector<LatticeFermionD> walls = setup.sources<LatticeFermionD>(2, setup.random);
    walls = {lattice.on_slice(walls[0], 0), lattice.on_slice(walls[1], 32)};
    const auto grids = [&](double tolerance) {
        ConjugateGradient<LatticeFermionD> cg(tolerance, 10000, false);
        LatticeFermionD x(&setup.grid);
        SchurRedBlackDiagMooeeSolve<LatticeFermionD>{cg}(dirac, walls[0], x);
        return x;
    };
    dsblockcg::GridBlockCG<LatticeFermionD> cg(1e-8, 10000);
    std::vector<LatticeFermionD> ours = walls;
    SchurRedBlackDiagMooeeSolve<LatticeFermionD>{cg}(dirac, walls, ours);
    CHECK_AT_MOST(excess(pion(ours[0]), {pion(grids(1e-8))}, tight_pion(grids)), 1.0);
}

TEST(the_heavy_mass_of_a_set_has_its_tail) {
    PionComparison set({128, 1.2, Sources::colours_of_a_point, Solver::all_masses, {0.1, 0.9}, 1e-8, true});
    CHECK_AT_MOST(excess(set.ours(1), {}, set.tight(1)), 1.0);
}

TEST(light_quarks_keep_the_gain_of_the_block) {
    for (const Solver solver : {Solver::block_cg, Solver::all_masses}) {
        PionComparison light({16, 1.2, Sources::points_apart, solver, {0.002}, 1e-8, false});
        CHECK_AT_MOST(light.worst_excess(), 1.0);
        CHECK_AT_MOST(light.result.applications / 3.0, 0.5 * light.grids_iterations);
    }
}

// The two runs of this program draw different cases.
TEST(drawn_correlators_are_as_good_as_those_of_grids_cg) {
    std::mt19937 random(dsblockcg::grid_options().UseAccelerator ? 2 : 1);
    for (int index = 0; index < 15; ++index) {
        check_as_good_as_grids_cg(drawn_case(index, random));
    }
}

int main(int argc, char **argv) { return run_in_grid(argc, argv, Paths::both); }
