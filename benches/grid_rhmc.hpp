// The RHMC problems in real Grid: each of its multi-shift solvers, and ours, in turns.
#pragma once

#include "grid_support.hpp"

#include <dsblockcg/detail/grid/rational.hpp>

namespace bench::rhmc {

using lattice::seconds_of;

// A row that stands aside is timed only in the first run.
enum class Role { peer, ours, aside };

// The operators are an even-odd one of Grid's, and our block form of it, in both precisions.
template <class Field, class FieldF> class Table {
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
        for (const std::size_t width : {1, 4}) {
            time_operator(("block of " + std::to_string(width) + ", double").c_str(), of_block, wide.ours,
                          sources_[0], width);
            kernels_[width == 1 ? 2 : 3] =
                time_operator(("block of " + std::to_string(width) + ", single").c_str(), of_block,
                              narrow.ours, single, width);
        }
    }

    const Fields &sources() const { return sources_; }

    // `body` returns seconds for each source. Our rows are compared with the fastest of the peers.
    void add_row(const std::string &name, Role role, std::function<double()> body) {
        rows_.push_back({name, role, std::move(body), {}, {}});
    }

    void run(const dsblockcg::Rational &rational, double tolerance, const std::vector<double> &counts,
             bool mixed_are_peers) {
        function_ = dsblockcg::detail::multishift_function(rational, tolerance);
        // Touched now, so that neither side pays for the pages of the results.
        solutions_.assign(sources_.size(), Fields(rational.degree(), sources_[0]));
        constexpr int reliable_period = 50;
        const Role of_mixed = mixed_are_peers ? Role::peer : Role::aside;
        add_row("Grid MultiShift", Role::peer,
                [&] { return time_grid<Grid::ConjugateGradientMultiShift<Field>>(0); });
        add_row("Grid MultiShiftMixedPrec", of_mixed, [&] {
            return time_grid<Grid::ConjugateGradientMultiShiftMixedPrec<Field, FieldF>>(
                1, narrow_.checkerboard, narrow_.grids, reliable_period);
        });
        add_row("Grid MultiShiftMixedPrecCleanup", of_mixed, [&] {
            return time_grid<Grid::ConjugateGradientMultiShiftMixedPrecCleanup<Field, FieldF>>(
                1, narrow_.checkerboard, narrow_.grids, reliable_period);
        });
        for (const double number : counts) {
            const auto count = static_cast<std::size_t>(number);
            const std::string name = "dsblockcg, m = " + std::to_string(count);
            add_row(name, Role::ours, [this, count] { return time_ours(count, 0, false); });
            if (count == 4 && mixed_are_peers && tolerance == flags_.numbers("tolerances").at(0)) {
                add_row(name + ", accelerator path", Role::aside,
                        [this, count] { return time_ours(count, 0, true); });
            }
            for (const double fixed : flags_.numbers("widths")) {
                const auto width = static_cast<std::size_t>(fixed);
                if (width < count && count == static_cast<std::size_t>(counts.back())) {
                    add_row(name + ", width " + std::to_string(width), Role::ours,
                            [this, count, width] { return time_ours(count, width, false); });
                }
            }
        }
        take_turns();
    }

    // Of source i and its solutions, for the next line of output.
    void check(std::size_t i, const Fields &solutions) {
        Field image(wide_.checkerboard);
        for (std::size_t j = 0; j < function_.poles.size(); ++j) {
            wide_.grids.HermOp(solutions[j], image);
            image = sources_[i] - image - function_.poles[j] * solutions[j];
            residual_ = std::max(std::sqrt(norm2(image) / norm2(sources_[i])), residual_);
        }
    }

    const Grid::MultiShiftFunction &function() const { return function_; }
    void use_block_kernel() const { use_kernel(kernels_[3]); }

private:
    struct Row {
        std::string name;
        Role role;
        std::function<double()> body;
        std::vector<double> seconds;
        std::vector<double> ratios;
    };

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
            const std::size_t i = (rows_[0].ratios.size() * timed + k) % sources_.size();
            Solver solver(100000, function_, arguments...);
            seconds += seconds_of([&] { solver(wide_.grids, sources_[i], solutions_[i]); });
            check(i, solutions_[i]);
        }
        return seconds / static_cast<double>(timed);
    }

    double time_ours(std::size_t count, std::size_t width, bool on_accelerator) {
        use_kernel(kernels_[count == 1 || width == 1 ? 2 : 3]);
        const Fields block(sources_.begin(), sources_.begin() + static_cast<std::ptrdiff_t>(count));
        dsblockcg::GridMultiShift<Field> solver(100000, function_);
        solver.SetSinglePrecision(narrow_.checkerboard, narrow_.ours);
        solver.UseAccelerator = on_accelerator;
        solver.Configure = [&](dsblockcg::Solver &inner) { inner.set_block_width(width); };
        const double seconds = seconds_of([&] { solver(wide_.ours, block, solutions_); });
        for (std::size_t i = 0; i < count; ++i) {
            check(i, solutions_[i]);
        }
        const dsblockcg::Result &result = solver.LastResult;
        std::ostringstream text;
        text << std::setprecision(2) << "; width " << result.block_width << ", "
             << result.applications / count << " applications a source ("
             << result.single_applications / count << " single); shares: operator "
             << result.operator_seconds / seconds << ", conversion " << result.conversion_seconds / seconds;
        remark_ = text.str();
        return seconds / static_cast<double>(count);
    }

    void take_turns() {
        for (int repeat = 1; repeat <= flags_.count("repeats"); ++repeat) {
            double peer = HUGE_VAL;
            for (Row &row : rows_) {
                if (row.role == Role::aside && repeat > 1) {
                    continue;
                }
                row.seconds.push_back(row.body());
                peer = (row.role == Role::peer) ? std::min(peer, row.seconds.back()) : peer;
                std::printf("  run %d, %-36s %6.2f s a source, worst residual %.2e%s\n", repeat,
                            row.name.c_str(), row.seconds.back(), std::exchange(residual_, 0),
                            std::exchange(remark_, "").c_str());
            }
            for (Row &row : rows_) {
                if (row.ratios.size() < row.seconds.size()) {
                    row.ratios.push_back(peer / row.seconds.back());
                }
            }
        }
        std::printf("%-40s %16s %28s\n", "Medians", "seconds a source", "speed over the fastest peer");
        for (const Row &row : rows_) {
            std::printf("%-40s %16.2f %28.2f%s\n", row.name.c_str(), lattice::median(row.seconds),
                        lattice::median(row.ratios), (row.role == Role::peer) ? " (a peer)" : "");
        }
        rows_.clear();
    }

    const lattice::Flags &flags_;
    Operators<Field> wide_;
    Operators<FieldF> narrow_;
    Fields sources_;
    std::vector<Fields> solutions_;
    Grid::MultiShiftFunction function_{0, 0, 0};
    // The fastest for Grid's operator in double, in single, and for blocks of one and of more.
    std::array<int, 4> kernels_{};
    std::vector<Row> rows_;
    double residual_ = 0;
    std::string remark_;
};

inline void compare_wilson(const lattice::Flags &flags, const lattice::Gauge &gauge,
                           const std::vector<double> &counts) {
    using namespace Grid;
    std::printf("\nThe Wilson RHMC problem\n");
    Lattices<vComplexD> wide(gauge);
    Lattices<vComplexF> narrow(gauge);
    auto dirac = wilson_on<WilsonFermionD>(wide);
    auto single = wilson_on<WilsonFermionF>(narrow);
    SchurDiagMooeeOperator<WilsonFermionD, LatticeFermionD> schur(dirac);
    SchurDiagMooeeOperator<WilsonFermionF, LatticeFermionF> single_schur(single);
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> block(dirac);
    dsblockcg::GridWilsonSchurOperator<WilsonImplF> single_block(single);
    Table<LatticeFermionD, LatticeFermionF> table(
        flags, {schur, block, &wide.checkerboard}, {single_schur, single_block, &narrow.checkerboard},
        kernels_of_block(dirac), wide.grid, static_cast<std::size_t>(counts.back()));
    for (const double tolerance : flags.numbers("tolerances")) {
        std::printf("Tolerance %g\n", tolerance);
        table.run(dsblockcg::Rational::power(-0.25, 1e-3, 64, 12), tolerance, counts, true);
    }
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
    const double tolerance = flags.numbers("tolerances").at(0);
    std::printf("\nThe staggered RHMC problem, tolerance %g\n", tolerance);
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
    table.run(dsblockcg::Rational::power(-0.25, 1e-4, 8, 12), tolerance, counts, false);
    dsblockcg::release_grid_memory();
}

} // namespace bench::rhmc
