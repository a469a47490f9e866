// The Grid adapter beside ConjugateGradientMultiShift, in a real Grid.
#include <Grid/Grid.h>

#include <dsblockcg/grid.hpp>

#include "../check.hpp"

using namespace Grid;

namespace {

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

    GridCartesian grid{Coordinate({4, 4, 4, 8}), GridDefaultSimd(4, Simd::Nsimd()), GridDefaultMpi()};
    GridRedBlackCartesian checkerboard{&grid};
    GridParallelRNG random{&grid};
    Links links{&grid};
};

MultiShiftFunction inverse_root(double tolerance, double hi = 100) {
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

} // namespace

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
    dsblockcg::GridMultiShift<LatticeFermionD> tight(10000, inverse_root(1e-14));
    tight(op, b[0], sum);
    CHECK(tight.LastResult.ok() && tight.LastResult.systems[0].iterated_residual > 1e-14);
}

int main(int argc, char **argv) {
    Grid_init(&argc, &argv);
    GridLogMessage.Active(0);
    const int code = check::run_all();
    Grid_finalize();
    return code;
}
