// The RHMC problems in real Grid: each of its multi-shift solvers, and ours, in turns.
#pragma once

#include "grid_support.hpp"
#include "grid_turns.hpp"

#include <dsblockcg/detail/grid/rational.hpp>

namespace bench::rhmc {

using lattice::seconds_of;

// The operators are an even-odd one of Grid's, and our block form of it, in both precisions.
template <class Field, class FieldF> class Table : public Turns {
public:
    using Fields = std::vector<Field>;
    template <class Of> struct Operators {
        Grid::LinearOperatorBase<Of> &grids;
        Grid::LinearOperatorBase<Of> &ours;
        Grid::GridBase *checkerboard;
    };

    Table(const lattice::Flags &flags, Operators<Field> wide, Operators<FieldF> narrow, Kernels of_block,
          Grid::GridCartesian &grid, std::size_t count)
        : flags_(flags), wide_(wide), narrow_(narrow), sources_(count, wide.checkerboard) {
        Grid::GridParallelRNG random(&grid);
        random.SeedFixedIntegers({1, 2, 3, 4});
        Field whole(&grid);
        for (Field &source : sources_) {
            gaussian(random, whole);
            pickCheckerboard(Grid::Odd, source, whole);
        }
        const Kernels grids = of_block == Kernels::staggered ? of_block : Kernels::wilson;
        kernels_ = {time_operator("Grid's operator, double", grids, wide.grids, sources_[0], 1), 0, 0, 0};
        FieldF single(narrow.checkerboard);
        precisionChange(single, sources_[0]);
        kernels_[1] = time_operator("Grid's operator, single", grids, narrow.grids, single, 1);
        for (const std::size_t width :
             &wide.ours == &wide.grids ? std::vector<std::size_t>() : std::vector<std::size_t>{1, 4}) {
            time_operator(("block of " + std::to_string(width) + ", double").c_str(), of_block, wide.ours,
                          sources_[0], width);
            kernels_[width == 1 ? 2 : 3] =
                time_operator(("block of " + std::to_string(width) + ", single").c_str(), of_block,
                              narrow.ours, single, width);
        }
    }

    const Fields &sources() const { return sources_; }

    void run(const dsblockcg::Rational &rational, double tolerance, const std::vector<double> &counts) {
        function_ = dsblockcg::detail::multishift_function(rational, tolerance);
        // Touched now, so that neither side pays for the pages of the results.
        solutions_.assign(sources_.size(), Fields(rational.degree(), sources_[0]));
        constexpr int reliable_period = 50;
        add_row("Grid MultiShiftMixedPrec", Role::peer, [&] {
            return time_grid<Grid::ConjugateGradientMultiShiftMixedPrec<Field, FieldF>>(
                1, narrow_.checkerboard, narrow_.grids, reliable_period);
        });
        if (flags_.choice("peers", {"all", "mixed"}) == "all") {
            add_row("Grid MultiShift", Role::peer,
                    [&] { return time_grid<Grid::ConjugateGradientMultiShift<Field>>(0); });
            add_row("Grid MultiShiftMixedPrecCleanup", Role::peer, [&] {
                return time_grid<Grid::ConjugateGradientMultiShiftMixedPrecCleanup<Field, FieldF>>(
                    1, narrow_.checkerboard, narrow_.grids, reliable_period);
            });
        }
        add_row("dsblockcg on Grid's operator, m = 1", Role::ours,
                [this] { return time_ours(1, 0, Route::grids_operator); });
        if (flags_.choice("double", {"yes", "no"}) == "yes") {
            add_row("the same in double precision alone", Role::aside,
                    [this] { return time_ours(1, 0, Route::grids_in_double); });
        }
        for (const double number : &wide_.ours == &wide_.grids ? std::vector<double>() : counts) {
            const auto count = static_cast<std::size_t>(number);
            const std::string name = "dsblockcg, m = " + std::to_string(count);
            add_row(name, Role::ours, [this, count] { return time_ours(count, 0, Route::block_operator); });
            if (count > 1 && flags_.choice("grids-kernels", {"yes", "no"}) == "yes") {
                add_row(name + ", on Grid's kernels", Role::ours, [this, count] {
                    return with_grids_kernels([&] { return time_ours(count, 0, Route::block_operator); });
                });
            }
            if (count == 4 && flags_.choice("accelerator", {"yes", "no"}) == "yes") {
                add_row(name + ", accelerator path", Role::aside,
                        [this, count] { return time_ours(count, 0, Route::device_loops); });
            }
            for (const double fixed : flags_.numbers("widths")) {
                const auto width = static_cast<std::size_t>(fixed);
                if (width < count && count == static_cast<std::size_t>(counts.back())) {
                    add_row(name + ", width " + std::to_string(width), Role::ours,
                            [this, count, width] { return time_ours(count, width, Route::block_operator); });
                }
            }
        }
        take(flags_.count("repeats"));
    }

    // Of source i and its solutions, for the next line of output.
    void check(std::size_t i, const Fields &solutions) {
        Field image(wide_.checkerboard);
        for (std::size_t j = 0; j < function_.poles.size(); ++j) {
            wide_.grids.HermOp(solutions[j], image);
            image = sources_[i] - image - function_.poles[j] * solutions[j];
            note_residual(std::sqrt(norm2(image) / norm2(sources_[i])));
        }
    }

    const Grid::MultiShiftFunction &function() const { return function_; }
    void use_block_kernel() const { use_kernel(kernels_[3]); }

private:
    template <class Of>
    static int time_operator(const char *name, Kernels kernels, Grid::LinearOperatorBase<Of> &op,
                             const Of &source, std::size_t width) {
        std::vector<Of> fields(2 * width, source);
        std::vector<const Of *> in;
        std::vector<Of *> out;
        for (std::size_t k = 0; k < width; ++k) {
            in.push_back(&fields[k]);
            out.push_back(&fields[width + k]);
        }
        const dsblockcg::detail::GridSide<Of> side{source.Grid(), false, &op, Grid::Odd};
        return choose_kernel(name, kernels, static_cast<double>(width), [&] { side.apply(in, out); });
    }

    template <class Solver, class... Arguments>
    double time_grid(std::size_t precision, Arguments &...arguments) {
        use_kernel(kernels_[precision]);
        const auto sample = static_cast<std::size_t>(flags_.count("sample", 0));
        const std::size_t timed = sample > 0 ? std::min(sample, sources_.size()) : sources_.size();
        double seconds = 0;
        for (std::size_t k = 0; k < timed; ++k) {
            const std::size_t i = k;
            Solver solver(100000, function_, arguments...);
            seconds += seconds_of([&] { solver(wide_.grids, sources_[i], solutions_[i]); });
            check(i, solutions_[i]);
        }
        return seconds / static_cast<double>(timed);
    }

    enum class Route { block_operator, device_loops, grids_operator, grids_in_double };

    double time_ours(std::size_t count, std::size_t width, Route route) {
        const bool is_grids = route == Route::grids_operator || route == Route::grids_in_double;
        use_kernel(kernels_[is_grids ? 1 : count == 1 || width == 1 ? 2 : 3]);
        const Fields block(sources_.begin(), sources_.begin() + static_cast<std::ptrdiff_t>(count));
        dsblockcg::GridMultiShift<Field> solver(100000, function_);
        if (route != Route::grids_in_double) {
            solver.SetSinglePrecision(narrow_.checkerboard, is_grids ? narrow_.grids : narrow_.ours);
        }
        solver.UseAccelerator = route == Route::device_loops;
        solver.Configure = [&](dsblockcg::Solver &inner) { inner.set_block_width(width); };
        const double seconds =
            seconds_of([&] { solver(is_grids ? wide_.grids : wide_.ours, block, solutions_); });
        for (std::size_t i = 0; i < count; ++i) {
            check(i, solutions_[i]);
        }
        note_result(solver.LastResult, count, seconds);
        return seconds / static_cast<double>(count);
    }

    const lattice::Flags &flags_;
    Operators<Field> wide_;
    Operators<FieldF> narrow_;
    Fields sources_;
    std::vector<Fields> solutions_;
    Grid::MultiShiftFunction function_{0, 0, 0};
    // The fastest for Grid's operator in double, in single, and for blocks of one and of more.
    std::array<int, 4> kernels_{};
};

template <class Rhmc>
void run_tolerances(Rhmc &table, const lattice::Flags &flags, double lo, double hi,
                    const std::vector<double> &counts) {
    for (const double tolerance : flags.numbers("tolerances")) {
        std::printf("Tolerance %g\n", tolerance);
        table.run(dsblockcg::Rational::power(-0.25, lo, hi, 12), tolerance, counts);
    }
}

// `make` gives the action for either precision's Lattices, as a unique_ptr.
template <class Make>
void compare_wilson_like(const char *name, const lattice::Flags &flags, const lattice::Gauge &gauge,
                         const std::vector<double> &counts, Make make) {
    using namespace Grid;
    std::printf("\nThe %s RHMC problem\n", name);
    Lattices<vComplexD> wide(gauge);
    Lattices<vComplexF> narrow(gauge);
    const auto dirac = make(wide, WilsonImplD());
    const auto single = make(narrow, WilsonImplF());
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(*dirac);
    SchurDiagMooeeOperator<WilsonFermionF, LatticeFermionF> single_schur(*single);
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> block(*dirac);
    dsblockcg::GridWilsonSchurOperator<WilsonImplF> single_block(*single);
    Table<LatticeFermionD, LatticeFermionF> table(
        flags, {schur, block, &wide.checkerboard}, {single_schur, single_block, &narrow.checkerboard},
        kernels_of_block(*dirac), wide.grid, static_cast<std::size_t>(counts.back()));
    run_tolerances(table, flags, 1e-3, 64, counts);
    dsblockcg::release_grid_memory();
}

inline void compare_wilson(const lattice::Flags &flags, const lattice::Gauge &gauge,
                           const std::vector<double> &counts) {
    compare_wilson_like("Wilson", flags, gauge, counts, [](auto &on, auto impl) {
        return std::make_unique<Grid::WilsonFermion<decltype(impl)>>(on.links, on.grid, on.checkerboard,
                                                                     wilson_mass, antiperiodic());
    });
}

inline void compare_clover(const lattice::Flags &flags, const lattice::Gauge &gauge,
                           const std::vector<double> &counts, bool is_compact) {
    using namespace Grid;
    compare_wilson_like(
        is_compact ? "compact clover" : "clover", flags, gauge, counts,
        [&](auto &on, auto impl) -> std::unique_ptr<WilsonFermion<decltype(impl)>> {
            using Impl = decltype(impl);
            constexpr double mass = -0.27;
            constexpr double c_sw = 1.769;
            const WilsonAnisotropyCoefficients isotropic;
            if (is_compact) {
                return std::make_unique<CompactWilsonClover<Impl>>(
                    on.links, on.grid, on.checkerboard, mass, c_sw, c_sw, 1.0, isotropic, antiperiodic());
            }
            return std::make_unique<WilsonClover<Impl>>(on.links, on.grid, on.checkerboard, mass, c_sw, c_sw,
                                                        isotropic, antiperiodic());
        });
}

template <class Impl> struct Mobius {
    static constexpr int slices = 8;

    explicit Mobius(const lattice::Gauge &gauge) : four(gauge) {}

    Lattices<typename Impl::Simd> four;
    std::unique_ptr<Grid::GridCartesian> five{Grid::SpaceTimeGrid::makeFiveDimGrid(slices, &four.grid)};
    std::unique_ptr<Grid::GridRedBlackCartesian> half{
        Grid::SpaceTimeGrid::makeFiveDimRedBlackGrid(slices, &four.grid)};
    Grid::MobiusFermion<Impl> dirac{four.links, *five, *half, four.grid, four.checkerboard,
                                    0.04,       1.8,   1.5,   0.5,       antiperiodic()};
    Grid::SchurDiagMooeeOperator<Grid::MobiusFermion<Impl>, typename Impl::FermionField> schur{dirac};
};

// There is no block operator for these fermions, so it has one source.
inline void compare_mobius(const lattice::Flags &flags, const lattice::Gauge &gauge) {
    std::printf("\nThe Moebius RHMC problem\n");
    Mobius<Grid::WilsonImplD> wide(gauge);
    Mobius<Grid::WilsonImplF> narrow(gauge);
    Table<Grid::LatticeFermionD, Grid::LatticeFermionF> table(
        flags, {wide.schur, wide.schur, wide.half.get()}, {narrow.schur, narrow.schur, narrow.half.get()},
        Kernels::wilson, *wide.five, 1);
    run_tolerances(table, flags, 1e-4, 90, {1});
    dsblockcg::release_grid_memory();
}

// Grid's multi-shift CG on the sources as one 5D field. It shares the links, but not the Krylov space.
template <class Staggered>
double time_in_five_dimensions(Staggered &table, Lattices<Grid::vComplexD> &four,
                               Grid::ImprovedStaggeredFermionD &dirac, int count) {
    using namespace Grid;
    using Field = ImprovedStaggeredFermionD::FermionField;
    const std::unique_ptr<GridCartesian> five(SpaceTimeGrid::makeFiveDimGrid(count, &four.grid));
    const std::unique_ptr<GridRedBlackCartesian> half(
        SpaceTimeGrid::makeFiveDimRedBlackGrid(count, &four.grid));
    ImprovedStaggeredFermion5DD stacked(*five, *half, four.grid, four.checkerboard, dirac.Mass());
    stacked.ImportGaugeSimple(dirac.UUUmu, dirac.Umu);
    SchurStaggeredOperator<ImprovedStaggeredFermion5DD, Field> schur(stacked);
    std::vector<const Field *> slices;
    for (int i = 0; i < count; ++i) {
        slices.push_back(&table.sources()[i]);
    }
    Field source(half.get());
    dsblockcg::detail::on_grid::stack_fields(slices, count, source);
    std::vector<Field> solutions(table.function().poles.size(), source);
    table.use_block_kernel();
    ConjugateGradientMultiShift<Field> solver(100000, table.function());
    const double seconds = seconds_of([&] { solver(schur, source, solutions); });
    std::vector<Field> first(solutions.size(), &four.checkerboard);
    for (std::size_t j = 0; j < first.size(); ++j) {
        dsblockcg::detail::on_grid::unstack_sum<Field>({1, 0}, solutions[j], solutions[j], count,
                                                       {&first[j]});
    }
    table.check(0, first);
    return seconds / count;
}

inline void compare_staggered(const lattice::Flags &flags, const lattice::Gauge &gauge,
                              const std::vector<double> &counts) {
    using namespace Grid;
    using Field = ImprovedStaggeredFermionD::FermionField;
    using FieldF = ImprovedStaggeredFermionF::FermionField;
    std::printf("\nThe staggered RHMC problem\n");
    Lattices<vComplexD> wide(gauge);
    Lattices<vComplexF> narrow(gauge);
    ImprovedStaggeredFermionD dirac(wide.links, wide.links, wide.grid, wide.checkerboard, 0.01, 9.0 / 8,
                                    -1.0 / 24, 1.0);
    ImprovedStaggeredFermionF single(narrow.links, narrow.links, narrow.grid, narrow.checkerboard, 0.01,
                                     9.0 / 8, -1.0 / 24, 1.0);
    SchurStaggeredOperator<ImprovedStaggeredFermionD, Field> schur(dirac);
    SchurStaggeredOperator<ImprovedStaggeredFermionF, FieldF> single_schur(single);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> block(dirac);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplF> single_block(single);
    Table<Field, FieldF> table(flags, {schur, block, &wide.checkerboard},
                               {single_schur, single_block, &narrow.checkerboard}, Kernels::staggered,
                               wide.grid, static_cast<std::size_t>(counts.back()));
    if (counts.back() >= 4 && flags.choice("five", {"yes", "no"}) == "yes") {
        table.add_row("Grid MultiShift in 5D, m = 4", Role::aside,
                      [&] { return time_in_five_dimensions(table, wide, dirac, 4); });
    }
    run_tolerances(table, flags, 1e-4, 8, counts);
    dsblockcg::release_grid_memory();
}

} // namespace bench::rhmc
