// The Grid adapter beside ConjugateGradientMultiShift, in a real Grid.
#include "grid_setup.hpp"

#include <malloc.h>
#include <optional>

using namespace on_lattice;

namespace {

template <class Field>
void compare(LinearOperatorBase<Field> &HermOp, const std::vector<Field> &sources, double tolerance) {
    const MultiShiftFunction function = inverse_root(tolerance);
    const Field &source = sources[0];
    std::vector<Field> solutions(function.order, source.Grid());
    Field sum(source.Grid());
    std::vector<std::vector<Field>> all_solutions;
    std::vector<Field> all_sums;

    // docs: grid
    dsblockcg::GridMultiShift<Field> solver(10000, function); // was ConjugateGradientMultiShift<Field>
    solver(HermOp, source, solutions);                        // solutions[j] = (A + pole j)^-1 source
    solver(HermOp, source, sum);                              // r(A) source

    // The gain comes from passing all pseudofermions at once.
    solver(HermOp, sources, all_solutions); // all_solutions[i][j]
    solver(HermOp, sources, all_sums);      // all_sums[i]
    // docs: end

    ConjugateGradientMultiShift<Field> grids(10000, function);
    std::vector<Field> theirs(function.order, source.Grid());
    Field their_sum(source.Grid());
    Field image(source.Grid());
    for (std::size_t i = sources.size(); i-- > 0;) {
        grids(HermOp, sources[i], theirs, their_sum);
        CHECK_AT_MOST(distance_to(their_sum, all_sums[i]), 10 * tolerance);
        for (int j = 0; j < function.order; ++j) {
            // Two solutions that each meet the tolerance differ by a residual of at most twice it.
            const Field difference = all_solutions[i][j] - theirs[j];
            HermOp.HermOp(difference, image);
            image = image + function.poles[j] * difference;
            CHECK_AT_MOST(std::sqrt(norm2(image) / norm2(sources[i])), 2.1 * tolerance);
        }
    }
    CHECK_AT_MOST(distance_to(theirs[0], solutions[0]), 10 * tolerance);
    CHECK_AT_MOST(distance_to(their_sum, sum), 10 * tolerance);
    OperatorFunction<Field> &as_base = solver;
    sum = source;
    as_base(HermOp, sum, sum);
    CHECK_AT_MOST(distance_to(their_sum, sum), 10 * tolerance);
    solver(HermOp, source, solutions, sum);
    CHECK_AT_MOST(distance_to(their_sum, sum), 10 * tolerance);
    CHECK_CLOSE(solver.IterationsToCompleteShift[0], grids.IterationsToCompleteShift[0], 3);
    CHECK_AT_MOST(solver.TrueResidualShift[0], tolerance);
}

template <class Simd, class Dirac> void compare_wilson(double tolerance) {
    using Field = typename Dirac::FermionField;
    Setup<Simd> setup;
    Dirac dirac(setup.links, setup.grid, setup.checkerboard, -0.5);
    MdagMLinearOperator<Dirac, Field> full(dirac);
    compare(full, setup.template sources<Field>(3, setup.random), tolerance);
    SchurDiagMooeeOperator<Dirac, Field> schur(dirac);
    compare(schur, setup.template sources<Field>(3, setup.random, &setup.checkerboard), tolerance);
}

// Replaces the buffer of its output, as a move assignment does.
struct MovingOperator : MdagMLinearOperator<WilsonFermionD, LatticeFermionD> {
    using MdagMLinearOperator::MdagMLinearOperator;
    void HermOp(const LatticeFermionD &in, LatticeFermionD &out) override {
        LatticeFermionD fresh(in.Grid());
        MdagMLinearOperator::HermOp(in, fresh);
        out = std::move(fresh);
    }
};

// Its block form has another mass than the operator itself.
struct TwoFacedOperator : SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD>,
                          dsblockcg::GridBlockOperator<LatticeFermionD> {
    using SchurDiagMooeeOperator::SchurDiagMooeeOperator;
    void HermOpBlock(const std::vector<const LatticeFermionD *> &in,
                     const std::vector<LatticeFermionD *> &out) override {
        for (std::size_t k = 0; k < in.size(); ++k) {
            HermOp(*in[k], *out[k]);
            *out[k] = *out[k] + 1e-9 * *in[k];
        }
    }
};

// What `body` logs on the first rank.
template <class Body> std::string log_of(Body body) {
    std::ostringstream captured;
    std::streambuf *const terminal = std::cout.rdbuf(captured.rdbuf());
    const std::shared_ptr<void> restore(nullptr, [&](void * /*unused*/) { std::cout.rdbuf(terminal); });
    body();
    return captured.str();
}

} // namespace

TEST(malloc_is_left_as_it_was) {
    WilsonPair pair;
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> schur(pair.dirac);
    std::vector<LatticeFermionD> sums;
    dsblockcg::GridMultiShift<LatticeFermionD>(10000, inverse_root(1e-4))(schur, pair.sources, sums);
    // Once its heap is used up, glibc maps blocks of this size one by one, unless it has seen a larger one
    // freed.
    const std::size_t mapped = mallinfo2().hblks;
    static std::vector<std::vector<char>> kept;
    while (kept.size() < 100 && mallinfo2().hblks == mapped) {
        kept.emplace_back().reserve(30U << 20U);
    }
    CHECK(mallinfo2().hblks > mapped);
}

TEST(block_operators_are_grids_operators) {
    WilsonPair pair;
    Setup<vComplexD> &setup = pair.wide;
    ImprovedStaggeredFermionD staggered(setup.links, setup.links, setup.grid, setup.checkerboard, 0.1,
                                        9.0 / 8, -1.0 / 24, 1.0);
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> wilson_block(pair.dirac);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> staggered_block(staggered);
    const auto quarks =
        setup.sources<ImprovedStaggeredFermionD::FermionField>(13, setup.random, &setup.checkerboard);
    check_block_operator(wilson_block, setup.sources<LatticeFermionD>(7, setup.random, &setup.checkerboard));
    check_block_operator(staggered_block, quarks);
    SU<3>::HotConfiguration(setup.random, setup.links);
    pair.dirac.ImportGauge(setup.links);
    staggered.ImportGauge(setup.links, setup.links);
    std::for_each(pair.sources.begin(), pair.sources.end(),
                  [](LatticeFermionD &b) { b.Checkerboard() = Even; });
    check_block_operator(wilson_block, pair.sources);
    const int chosen = std::exchange(StaggeredKernelsStatic::Comms, StaggeredKernelsStatic::CommsAndCompute);
    for (const bool uses_own : {false, true}) {
        dsblockcg::grid_options().UseOwnKernels = uses_own;
        check_block_operator(staggered_block, quarks);
        check_block_operator(wilson_block, pair.sources);
    }
    StaggeredKernelsStatic::Comms = chosen;
    // A rank that has lost its 5D operators must not make new ones alone.
    if (setup.grid.IsBoss() != 0) {
        dsblockcg::release_grid_memory();
    }
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> later_block(staggered);
    check_block_operator(later_block, quarks);
    compare(staggered_block, std::vector(quarks.begin(), quarks.begin() + 3), 1e-10);
}

TEST(the_wilson_block_operator_has_twists_and_anisotropy_with_our_kernel_and_with_grids) {
    const auto check_on = [](auto &&setup, auto impl) {
        using Impl = decltype(impl);
        typename Impl::ImplParams twisted;
        twisted.boundary_phases[3] = -1;
        twisted.twist_n_2pi_L[1] = 0.3;
        WilsonAnisotropyCoefficients anisotropy;
        anisotropy.isAnisotropic = true;
        anisotropy.xi_0 = 2;
        WilsonFermion<Impl> dirac(setup.links, setup.grid, setup.checkerboard, 0.1, twisted, anisotropy);
        dsblockcg::GridWilsonSchurOperator<Impl> block(dirac);
        const auto b =
            setup.template sources<typename Impl::FermionField>(5, setup.random, &setup.checkerboard);
        const int chosen = WilsonKernelsStatic::Comms;
        for (const int comms :
             {WilsonKernelsStatic::CommsThenCompute, WilsonKernelsStatic::CommsAndCompute}) {
            WilsonKernelsStatic::Comms = comms;
            check_block_operator(block, b);
        }
        WilsonKernelsStatic::Comms = chosen;
    };
    check_on(Setup<vComplexD>(), WilsonImplD());
    check_on(Setup<vComplexF>(), WilsonImplF());
}

TEST(the_wilson_block_operator_keeps_the_twists_of_g_parity) {
    Setup<vComplexD> setup;
    GparityWilsonImplD::ImplParams twisted;
    twisted.twists[0] = 1;
    GparityWilsonFermionD dirac(setup.links, setup.grid, setup.checkerboard, 0.1, twisted);
    dsblockcg::GridWilsonSchurOperator<GparityWilsonImplD> block(dirac);
    check_block_operator(
        block, setup.sources<GparityWilsonImplD::FermionField>(2, setup.random, &setup.checkerboard));
}

// On two ranks, each field's halos take 9 MB of the 64 that `make test-grid` gives Grid.
TEST(a_wide_block_fits_the_heap_that_one_field_fits) {
    Coordinate sites({16, 16, 16, 8});
    sites[3] *= GridDefaultMpi()[3];
    GridCartesian grid(sites, GridDefaultSimd(4, vComplexD::Nsimd()), GridDefaultMpi());
    GridRedBlackCartesian checkerboard(&grid);
    LatticeGaugeFieldD links(&grid);
    SU<3>::ColdConfiguration(links);
    ImprovedStaggeredFermionD dirac(links, links, grid, checkerboard, 0.1, 9.0 / 8, -1.0 / 24, 1.0);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> block(dirac);
    GridParallelRNG random(&grid);
    random.SeedFixedIntegers({1, 2, 3, 4});
    check_block_operator(
        block, Setup<vComplexD>().sources<ImprovedStaggeredFermionD::FermionField>(8, random, &checkerboard));
    dsblockcg::release_grid_memory();
}

TEST(the_wilson_block_operator_keeps_dirichlet_boundaries) {
    Setup<vComplexD> setup;
    WilsonImplD::ImplParams cut;
    cut.dirichlet = Coordinate({0, 0, 0, setup.grid.LocalDimensions()[3]});
    WilsonFermionD dirac(setup.links, setup.grid, setup.checkerboard, 0.1, cut);
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> block(dirac);
    check_block_operator(block, setup.sources<LatticeFermionD>(3, setup.random, &setup.checkerboard));
    CHECK(!dsblockcg::detail::uses_own_wilson_kernel(dirac));
}

TEST(a_block_operator_is_held_to_the_hosts_own) {
    WilsonPair pair;
    TwoFacedOperator op(pair.dirac);
    dsblockcg::GridMultiShift<LatticeFermionD> solver(10000, inverse_root(1e-10));
    std::vector<LatticeFermionD> results;
    CHECK_CONTAINS(check::thrown_by([&] { solver(op, pair.sources[0], results); }),
                   "HermOpBlock and HermOp differ");
    CHECK_CONTAINS(check::thrown_by([&] { solver(op, pair.sources, results); }),
                   "HermOpBlock and HermOp differ");
}

TEST(cached_fields_follow_the_communicator_and_a_memory_limit) {
    WilsonPair pair;
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(pair.dirac);
    std::vector<std::vector<LatticeFermionD>> solutions;
    const auto kept_fields = [&](std::size_t limit) {
        {
            dsblockcg::GridMultiShift<LatticeFermionD> solver(10000, inverse_root(1e-4));
            solver.Configure = [&](dsblockcg::Solver &inner) {
                inner.set_memory_limit(limit * pair.wide.checkerboard.oSites() * sizeof(vSpinColourVectorD));
            };
            solver(schur, pair.sources, solutions);
        }
        return dsblockcg::detail::spare_fields_on<LatticeFermionD>(&pair.wide.checkerboard)->fields.size();
    };
    CHECK(kept_fields(0) >= 80);
    CHECK(kept_fields(15) <= 15);
#ifdef GRID_COMMS_MPI3
    std::optional<GridCartesian> grid;
    const auto renew = [&] {
        return &grid.emplace(extents(), GridDefaultSimd(4, vComplexD::Nsimd()), GridDefaultMpi());
    };
    const auto first = dsblockcg::detail::spare_fields_on<LatticeFermionD>(renew());
    CHECK(dsblockcg::detail::spare_fields_on<LatticeFermionD>(&*grid) == first &&
          dsblockcg::detail::spare_fields_on<LatticeFermionD>(renew()) != first);
#endif
}

TEST(an_unchecked_spectrum_is_logged_once_and_can_be_checked) {
    WilsonPair pair;
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(pair.dirac);
    MultiShiftFunction no_power = inverse_root(1e-6, 10);
    no_power.norm = 1;
    dsblockcg::GridMultiShift<LatticeFermionD> solver(10000, no_power);
    std::vector<LatticeFermionD> solutions;
    const auto solve = [&] { solver(schur, pair.sources[0], solutions); };
    dsblockcg::detail::grid_warnings().given.clear();
    const std::string first = log_of(solve);
    CHECK(pair.wide.grid.IsBoss() == 0 || first.find("TrustBounds") != std::string::npos);
    CHECK(log_of(solve).find("TrustBounds") == std::string::npos && solver.LastResult.ok());
    solver.TrustBounds = true;
    solve();
    CHECK(solver.LastResult.status == DSBCG_OUTSIDE_INTERVAL);
}

TEST(a_tolerance_below_rounding_is_iterated_as_far_as_grid_does) {
    WilsonPair pair;
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(pair.dirac);
    std::vector<LatticeFermionD> solutions(8, &pair.wide.checkerboard);
    ConjugateGradientMultiShift<LatticeFermionD> grids(10000, inverse_root(1e-30));
    dsblockcg::GridMultiShift<LatticeFermionD> ours(10000, inverse_root(1e-30));
    ours.AcceptRounding = true;
    grids(schur, pair.sources[0], solutions);
    ours(schur, pair.sources[0], solutions);
    CHECK(ours.IterationsToCompleteShift[0] >= grids.IterationsToCompleteShift[0]);
}

TEST(mixed_precision_on_a_block_operator) {
    WilsonPair pair;
    auto &[wide, narrow, dirac, single_dirac, sources] = pair;
    const MultiShiftFunction function = inverse_root(1e-9);
    std::vector<std::vector<LatticeFermionD>> solutions;
    // docs: fastest
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> schur(dirac); // was SchurDiagMooeeOperator
    dsblockcg::GridWilsonSchurOperator<WilsonImplF> single_schur(single_dirac);
    dsblockcg::GridMultiShift<LatticeFermionD> solver(10000, function);
    solver.SetSinglePrecision(single_dirac.FermionRedBlackGrid(), single_schur);
    solver(schur, sources, solutions);
    // docs: end
    CHECK(3 * solver.LastResult.single_applications > solver.LastResult.applications);
    LatticeFermionD image(&wide.checkerboard);
    for (std::size_t k = 0; k < sources.size() * function.order; ++k) {
        const std::size_t i = k % sources.size();
        const std::size_t j = k / sources.size();
        schur.HermOp(solutions[i][j], image);
        image = image + function.poles[j] * solutions[i][j];
        CHECK_AT_MOST(distance_to(sources[i], image), 1e-9);
    }
    SU<3>::HotConfiguration(wide.random, wide.links);
    dirac.ImportGauge(wide.links);
    CHECK_CONTAINS(check::thrown_by([&] { solver(schur, pair.sources, solutions); }),
                   "DSBCG_ERROR_PRECISION_MISMATCH");
}

TEST(the_accelerator_path_passes_the_self_test_and_keeps_fields_on_the_device) {
    WilsonPair pair;
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> schur(pair.dirac);
    dsblockcg::GridWilsonSchurOperator<WilsonImplF> single_schur(pair.single_dirac);
    dsblockcg::GridMultiShift<LatticeFermionD> solver(10000, inverse_root(1e-9));
    solver.SetSinglePrecision(&pair.narrow.checkerboard, single_schur);
    solver.UseAccelerator = true;
    std::vector<std::uint64_t> transfers;
    solver.Configure = [&](dsblockcg::Solver &inner) {
        inner.check_field_operations(pair.sources.data());
        inner.set_monitor([&](const dsbcg_progress & /*progress*/) {
            transfers.push_back(MemoryManager::DeviceToHostXfer);
            return false;
        });
    };
    std::vector<std::vector<LatticeFermionD>> solutions;
    solver(schur, pair.sources, solutions);
    // The first call has made its 5D operators by now.
    transfers.clear();
    solver(schur, pair.sources, solutions);
    CHECK(transfers.size() > 10 && transfers.front() == transfers.back());
#ifndef GRID_UVM
    autoView(on_host, solutions[0][0], CpuRead);
    CHECK(MemoryManager::DeviceToHostXfer > transfers.back());
#endif
}

TEST(intervals_aliases_and_rounding) {
    WilsonPair pair;
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(pair.dirac);
    std::vector<LatticeFermionD> sums;
    std::vector<LatticeFermionD> solutions;
    dsblockcg::GridMultiShift<LatticeFermionD> solver(10000, inverse_root(1e-10));
    // As MultiShiftFunction() may leave them.
    solver.shifts.lo = 5;
    solver.shifts.hi = 6;
    solver(schur, pair.sources, sums);
    CHECK(solver.LastResult.ok());
    solver(schur, pair.sources, pair.sources);
    CHECK(distance_to(sums[3], pair.sources[3]) == 0);

    solver.Configure = [](dsblockcg::Solver &inner) { inner.set_interval(5, 6); };
    solver(schur, pair.sources[0], solutions);
    CHECK(solver.LastResult.status == DSBCG_OUTSIDE_INTERVAL);
    CHECK_CONTAINS(check::thrown_by([&] { solver(schur, pair.sources, sums); }), "DSBCG_OUTSIDE_INTERVAL");

    dsblockcg::GridMultiShift<LatticeFermionD> greedy(10000, inverse_root(1e-17));
    CHECK_CONTAINS(check::thrown_by([&] { greedy(schur, pair.sources[0], solutions); }),
                   "DSBCG_TOLERANCE_NOT_REACHED");
    greedy.AcceptRounding = true;
    greedy(schur, pair.sources[0], solutions);
    CHECK_AT_MOST(greedy.TrueResidualShift[0], 1e-14);
}

TEST(wilson_in_double_on_full_and_red_black_grids) { compare_wilson<vComplexD, WilsonFermionD>(1e-10); }

TEST(wilson_in_single_on_full_and_red_black_grids) { compare_wilson<vComplexF, WilsonFermionF>(1e-4); }

TEST(staggered_on_a_red_black_grid) {
    using Field = NaiveStaggeredFermionD::FermionField;
    Setup<vComplexD> setup;
    NaiveStaggeredFermionD dirac(setup.links, setup.grid, setup.checkerboard, 0.3, 1.0, 1.0);
    SchurStaggeredOperator<NaiveStaggeredFermionD, Field> schur(dirac);
    compare(schur, setup.sources<Field>(2, setup.random, &setup.checkerboard), 1e-10);
}

TEST(domain_wall_on_a_red_black_grid) {
    Setup<vComplexD> setup;
    const std::unique_ptr<GridCartesian> five(SpaceTimeGrid::makeFiveDimGrid(4, &setup.grid));
    const std::unique_ptr<GridRedBlackCartesian> half(SpaceTimeGrid::makeFiveDimRedBlackGrid(4, &setup.grid));
    GridParallelRNG random(five.get());
    random.SeedFixedIntegers({5, 6, 7, 8});
    DomainWallFermionD dirac(setup.links, *five, *half, setup.grid, setup.checkerboard, 0.1, 1.8);
    SchurDiagMooeeOperator<DomainWallFermionD, LatticeFermionD> schur(dirac);
    compare(schur, setup.sources<LatticeFermionD>(2, random, half.get()), 1e-10);
}

TEST(moved_buffers_and_shortfalls) {
    Setup<vComplexD> setup;
    WilsonFermionD dirac(setup.links, setup.grid, setup.checkerboard, -0.5);
    MovingOperator op(dirac);
    const std::vector<LatticeFermionD> b = setup.sources<LatticeFermionD>(2, setup.random);
    compare<LatticeFermionD>(op, b, 1e-10);

    LatticeFermionD sum(&setup.grid);
    std::vector<LatticeFermionD> solutions;
    dsblockcg::GridMultiShift<LatticeFermionD> short_of_iterations(3, inverse_root(1e-10));
    CHECK_CONTAINS(check::thrown_by([&] { short_of_iterations(op, b[0], solutions); }),
                   "DSBCG_ITERATION_LIMIT");
    short_of_iterations.ErrorOnNoConverge = false;
    short_of_iterations(op, b[0], sum);
    CHECK(short_of_iterations.LastResult.status == DSBCG_ITERATION_LIMIT);
    dsblockcg::GridMultiShift<LatticeFermionD> too_narrow(10000, inverse_root(1e-10, 10));
    CHECK_CONTAINS(check::thrown_by([&] { too_narrow(op, b[0], sum); }), "DSBCG_OUTSIDE_INTERVAL");
    too_narrow(op, b[0], solutions);
    CHECK(too_narrow.LastResult.status == DSBCG_OUTSIDE_INTERVAL);
    // Too tight as an error of the sum, but usual as a residual.
    dsblockcg::GridMultiShift<LatticeFermionD> tight(10000, inverse_root(1e-15));
    tight(op, b[0], sum);
    CHECK(tight.LastResult.ok() && tight.LastResult.systems[0].iterated_residual > 1e-15);
}

int main(int argc, char **argv) { return run_in_both_paths(argc, argv); }
