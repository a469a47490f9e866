// The Grid adapter beside ConjugateGradientMultiShift, in a real Grid.
#include "grid_setup.hpp"

#include "testbed/gauge_file.hpp"

#include <filesystem>
#include <malloc.h>
#include <optional>
#include <unistd.h>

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
    greedy.AcceptRounding = false;
    greedy(schur, pair.sources, sums);
    CHECK(greedy.LastResult.ok());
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

TEST(improved_staggered_on_its_block_operator) {
    Setup<vComplexD> setup;
    auto dirac = staggered_on<ImprovedStaggeredFermionD>(setup, 0.1);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> schur(dirac);
    compare(schur,
            setup.sources<ImprovedStaggeredFermionD::FermionField>(3, setup.random, &setup.checkerboard),
            1e-10);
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
}

// The tolerances are those of Grid's HMC/Mobius2p1f_DD_EOFA_96I_3level.cc, on twelve poles.
TEST(a_sum_keeps_the_tolerance_of_each_pole) {
    WilsonPair pair;
    pair.dirac.mass = -1.5;
    pair.dirac.diag_mass = 4 + pair.dirac.mass;
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(pair.dirac);
    MultiShiftFunction function =
        dsblockcg::detail::multishift_function(dsblockcg::Rational::power(-0.25, 1e-2, 100, 12), 1e-10);
    std::copy_n(std::array{1e-6, 1e-6, 1e-7, 1e-8, 1e-8, 1e-8, 1e-8, 1e-8}.begin(), 8,
                function.tolerances.begin());
    LatticeFermionD theirs(&pair.wide.checkerboard);
    ConjugateGradientMultiShift<LatticeFermionD> grids(10000, function);
    grids(schur, pair.sources[0], theirs);
    // Grid does not count its first step.
    dsblockcg::GridMultiShift<LatticeFermionD> solver(grids.IterationsToComplete + 3, function);
    LatticeFermionD ours(&pair.wide.checkerboard);
    solver(schur, pair.sources[0], ours);
    for (int j = 0; j < function.order; ++j) {
        CHECK_AT_MOST(solver.TrueResidualShift[j], function.tolerances[j]);
    }
    LatticeFermionD exact(&pair.wide.checkerboard);
    function.tolerances.assign(function.order, 1e-14);
    ConjugateGradientMultiShift<LatticeFermionD>(10000, function)(schur, pair.sources[0], exact);
    CHECK_AT_MOST(distance_to(exact, ours), 2 * distance_to(exact, theirs));
}

TEST(a_worse_shortfall_from_rounding_is_reported_and_strict_makes_any_fatal) {
    WilsonPair pair;
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(pair.dirac);
    SchurDiagMooeeOperator<WilsonFermionF, LatticeFermionF> single_schur(pair.single_dirac);
    dsblockcg::GridMultiShift<LatticeFermionD> in_double(10000, inverse_root(1e-17));
    dsblockcg::GridMultiShift<LatticeFermionF> in_single(10000, inverse_root(1e-9));
    in_double.AcceptRounding = in_single.AcceptRounding = true;
    // A loose pole that meets its tolerance is no shortfall.
    in_double.shifts.tolerances[7] = 1e-3;
    const auto b = pair.narrow.sources<LatticeFermionF>(1, pair.narrow.random, &pair.narrow.checkerboard);
    std::vector<LatticeFermionD> x;
    std::vector<LatticeFermionF> y;
    const auto warns = [&](auto solve) { return log_of(solve).find("rounding limits") != std::string::npos; };
    const auto solve_in_double = [&] { in_double(schur, pair.sources[0], x); };
    dsblockcg::detail::grid_warnings().reported_residual = 0;
    const std::array warned{warns(solve_in_double), warns(solve_in_double),
                            warns([&] { in_single(single_schur, b[0], y); })};
    CHECK(pair.wide.grid.IsBoss() == 0 || (warned[0] && !warned[1] && warned[2]));

    in_double.Configure = [](dsblockcg::Solver &inner) { inner.set_residual_check(false); };
    dsblockcg::grid_options().Strict = true;
    const std::string failure = check::thrown_by(solve_in_double);
    dsblockcg::grid_options().Strict = false;
    CHECK_CONTAINS(failure, "DSBCG_TOLERANCE_NOT_REACHED");
}

TEST(a_solve_does_not_depend_on_earlier_ones) {
    WilsonPair pair;
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> schur(pair.dirac);
    dsblockcg::GridWilsonSchurOperator<WilsonImplF> single_schur(pair.single_dirac);
    dsblockcg::GridMultiShift<LatticeFermionD> solver(10000, inverse_root(1e-8));
    solver.SetSinglePrecision(&pair.narrow.checkerboard, single_schur);
    const std::vector<LatticeFermionD> b(pair.sources.begin(), pair.sources.begin() + 3);
    std::vector<LatticeFermionD> first;
    std::vector<LatticeFermionD> later;
    dsblockcg::release_grid_memory();
    solver(schur, b, first);
    // These leave other options, another width, and work fields full of NaN.
    solver.Configure = [](dsblockcg::Solver &inner) { inner.set_block_width(2); };
    solver(schur, pair.sources, later);
    solver.Configure = nullptr;
    {
        dsblockcg::detail::BorrowedFields<LatticeFermionD> wide(&pair.wide.checkerboard, 200);
        dsblockcg::detail::BorrowedFields<LatticeFermionF> narrow(&pair.narrow.checkerboard, 200);
        std::for_each(wide.fields.begin(), wide.fields.end(), [&](auto &field) { field = NAN * b[0]; });
        std::for_each(narrow.fields.begin(), narrow.fields.end(),
                      [&](auto &field) { precisionChange(field, wide.fields[0]); });
    }
    solver(schur, b, later);
    for (std::size_t i = 0; i < b.size(); ++i) {
        CHECK(distance_to(first[i], later[i]) == 0);
    }
    dsblockcg::release_grid_memory();
}

TEST(a_sum_has_no_guesses_to_start_from) {
    WilsonPair pair;
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> schur(pair.dirac);
    dsblockcg::GridMultiShift<LatticeFermionD> solver(10000, inverse_root(1e-8));
    solver.UseGuesses = true;
    std::vector<LatticeFermionD> sums(2, &pair.wide.checkerboard);
    for (const double left_behind : {0.0, double(NAN)}) {
        {
            dsblockcg::detail::BorrowedFields<LatticeFermionD> spares(&pair.wide.checkerboard, 200);
            for (LatticeFermionD &field : spares.fields) {
                field = left_behind * pair.sources[0];
            }
        }
        solver(schur, pair.sources[0], sums[left_behind == 0 ? 0 : 1]);
    }
    CHECK(distance_to(sums[0], sums[1]) == 0);
    dsblockcg::release_grid_memory();
}

TEST(grid_reads_a_saved_gauge_field) {
    const Coordinate sites = extents();
    const lattice::Gauge gauge = lattice::quenched_field({sites[0], sites[1], sites[2], sites[3]}, 5.5, 1, 1);
    Setup<vComplexD> setup;
    pid_t first_rank = getpid();
    setup.grid.Broadcast(0, first_rank);
    const std::string path =
        std::filesystem::temp_directory_path() / ("dsblockcg-" + std::to_string(first_rank) + ".nersc");
    if (setup.grid.IsBoss() != 0) {
        lattice::write_gauge(gauge, path);
    }
    setup.grid.Barrier();
    FieldMetaData header;
    NerscIO::readConfiguration(setup.links, header, path);
    setup.grid.Barrier();
    std::filesystem::remove(path);
    CHECK_CLOSE(WilsonLoops<PeriodicGimplD>::avgPlaquette(setup.links), gauge.plaquette(), 1e-12);
}

int main(int argc, char **argv) { return run_in_grid(argc, argv, Paths::both); }
