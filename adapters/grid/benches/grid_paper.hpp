// The paper's problem in real Grid: ConjugateGradientMultiShift once per source, beside the
// adapter on the same operator, fields and OpenMP threads.
#pragma once

#include "grid_support.hpp"

namespace bench::paper {

using Fermion = Grid::LatticeFermionD;
using lattice::median;
using lattice::seconds_of;

constexpr double tolerance = 1e-8;
// Grid's Wilson operator is 1 - kappa H divided by 2 kappa.
constexpr double grid_scale = 1 / (4 * kappa * kappa);

// Leaves Grid at its fastest kernel, and times the example host's operator beside it.
inline void compare_operators(Grid::LinearOperatorBase<Fermion> &op, const Fermion &source,
                              lattice::Wilson<double> &ours) {
    using Kernels = Grid::WilsonKernelsStatic;
    struct Kernel {
        const char *name;
        int option;
        std::vector<double> seconds;
    };
    std::vector<Kernel> kernels{{"generic", Kernels::OptGeneric, {}},
                                {"unrolled", Kernels::OptHandUnroll, {}}};
    // On other targets Grid's assembly kernel is a failing assertion.
#if defined(AVX512) || defined(A64FX) || defined(A64FXFIXEDSIZE)
    if (tries_assembly) {
        kernels.push_back({"assembly", Kernels::OptInlineAsm, {}});
    }
#endif
    Fermion image(source.Grid());
    lattice::Fields<double> fields = ours.sites().gaussian<double>(2, 1);
    std::vector<double> example;
    for (int repeat = 0; repeat < 51; ++repeat) {
        for (Kernel &kernel : kernels) {
            Kernels::Opt = kernel.option;
            kernel.seconds.push_back(seconds_of([&] { op.HermOp(source, image); }));
        }
        example.push_back(seconds_of([&] { ours.normal(fields[0].data(), fields[1].data()); }));
    }
    const double ns = 1e9 / (12.0 * source.Grid()->lSites());
    const Kernel *best = kernels.data();
    std::printf("Operator, ns per element:");
    for (const Kernel &kernel : kernels) {
        std::printf(" Grid %s %.2f,", kernel.name, ns * median(kernel.seconds));
        best = median(kernel.seconds) < median(best->seconds) ? &kernel : best;
    }
    Kernels::Opt = best->option;
    std::printf(" example host %.2f (%.2f of Grid's best)\n", ns * median(example),
                median(example) / median(best->seconds));
}

// Hides nothing of either solver's own work. Its spectrum fills [low, low + 4], in units of the shifts.
struct DiagonalOperator : Grid::MdagMLinearOperator<Grid::WilsonFermionD, Fermion> {
    DiagonalOperator(Grid::WilsonFermionD &dirac, Grid::GridParallelRNG &generator, double low)
        : MdagMLinearOperator(dirac), entries(generator.Grid()) {
        random(generator, entries);
        entries = 4 * grid_scale * real(entries) + Grid::ComplexD(grid_scale * low);
    }
    void HermOp(const Fermion &in, Fermion &out) override { out = entries * in; }
    void HermOpAndNorm(const Fermion &in, Fermion &out, Grid::RealD &curvature,
                       Grid::RealD &squared) override {
        HermOp(in, out);
        curvature = real(innerProduct(in, out));
        squared = norm2(out);
    }

    Grid::LatticeComplexD entries;
};

class Comparison {
public:
    Comparison(Grid::LinearOperatorBase<Fermion> &op, const std::vector<Fermion> &sources,
               const std::vector<double> &shifts)
        : op_(op), sources_(sources), function_(static_cast<int>(shifts.size()), 0, 0) {
        function_.order = static_cast<int>(shifts.size());
        function_.tolerances.assign(shifts.size(), tolerance);
        std::transform(shifts.begin(), shifts.end(), function_.poles.begin(),
                       [](double shift) { return grid_scale * shift; });
        // Touched now, so that neither side pays for the pages of the results.
        Fermion zero(sources[0].Grid());
        zero = Grid::Zero();
        solutions_.assign(sources.size(), std::vector<Fermion>(shifts.size(), zero));
    }

    double time_grid(std::size_t source) {
        Grid::ConjugateGradientMultiShift<Fermion> solver(1000000, function_);
        const double seconds = seconds_of([&] { solver(op_, sources_[source], solutions_[source]); });
        std::printf("  Grid       source %2zu: %7.2f s, %5u iterations, worst residual %.2e\n", source,
                    seconds, solver.IterationsToComplete, worst_residual(source, source + 1));
        return seconds;
    }

    double time_ours(std::size_t count) {
        const std::vector<Fermion> block(sources_.begin(),
                                         sources_.begin() + static_cast<std::ptrdiff_t>(count));
        dsblockcg::Result result;
        // A new solver each time, so that we pay for our work fields as Grid does for its own.
        const double seconds = seconds_of([&] {
            dsblockcg::GridMultiShift<Fermion> solver(1000000, function_);
            solver(op_, block, solutions_);
            result = solver.LastResult;
        });
        std::printf("  dsblockcg %2zu sources: %7.2f s (operator %.2f), width %zu, %zu applications per "
                    "source, worst residual %.2e\n",
                    count, seconds, result.operator_seconds, static_cast<std::size_t>(result.block_width),
                    static_cast<std::size_t>(result.applications / count), worst_residual(0, count));
        return seconds;
    }

private:
    double worst_residual(std::size_t first, std::size_t end) {
        Fermion image(sources_[0].Grid());
        double worst = 0;
        for (std::size_t i = first; i < end; ++i) {
            for (std::size_t j = 0; j < function_.poles.size(); ++j) {
                op_.HermOp(solutions_[i][j], image);
                image = sources_[i] - image - function_.poles[j] * solutions_[i][j];
                worst = std::max(std::sqrt(norm2(image) / norm2(sources_[i])), worst);
            }
        }
        return worst;
    }

    Grid::LinearOperatorBase<Fermion> &op_;
    const std::vector<Fermion> &sources_;
    Grid::MultiShiftFunction function_;
    std::vector<std::vector<Fermion>> solutions_;
};

// Each of our solves stands between Grid's solves of the sources that it adds, so that a change
// in the machine's speed falls on both sides.
inline void run_pairs(Comparison &comparison, const std::vector<double> &counts, int repeats,
                      std::size_t sample) {
    std::vector<std::vector<double>> ratios(counts.size());
    for (int repeat = 0; repeat < repeats; ++repeat) {
        double grid_seconds = 0;
        std::size_t done = 0;
        for (std::size_t row = 0; row < counts.size(); ++row) {
            const auto count = static_cast<std::size_t>(counts[row]);
            const std::size_t added = count - done;
            const std::size_t timed = sample > 0 ? std::min(sample, added) : added;
            double ours = 0;
            for (std::size_t k = 0; k < timed; ++k) {
                if (k == timed / 2) {
                    ours = comparison.time_ours(count);
                }
                const double seconds = comparison.time_grid(done + (repeat * timed + k) % added);
                grid_seconds += seconds * static_cast<double>(added) / static_cast<double>(timed);
            }
            done = count;
            ratios[row].push_back(grid_seconds / ours);
            std::printf("Run %d, %zu sources: Grid %.2f s%s, dsblockcg %.2f s, ratio %.2f\n", repeat + 1,
                        count, grid_seconds, timed < added ? " (scaled from a sample)" : "", ours,
                        ratios[row].back());
        }
    }
    for (std::size_t row = 0; row < counts.size(); ++row) {
        std::printf("Median ratio for %g sources: %.2f\n", counts[row], median(ratios[row]));
    }
}

inline void compare(const lattice::Flags &flags, const lattice::Gauge &gauge,
                    const std::vector<double> &counts) {
    std::printf("\nThe paper's problem\n");
    lattice::Wilson<double> example(gauge, {kappa});
    std::vector<double> shifts = flags.numbers("shifts");
    if (shifts.empty()) {
        shifts = lattice::paper_shifts(
            flags.text("lowest").empty() ? lowest_eigenvalue(example) : flags.number("lowest"), 7);
    }

    Lattices<Grid::vComplexD> lattices(gauge);
    Grid::GridCartesian &grid = lattices.grid;
    Grid::WilsonFermionD dirac = wilson_on<Grid::WilsonFermionD>(lattices);
    Grid::MdagMLinearOperator<Grid::WilsonFermionD, Fermion> op(dirac);

    Grid::GridParallelRNG random(&grid);
    random.SeedFixedIntegers({1, 2, 3, 4});
    std::vector<Fermion> sources(static_cast<std::size_t>(counts.back()), Fermion(&grid));
    for (Fermion &source : sources) {
        gaussian(random, source);
    }
    compare_operators(op, sources[0], example);
    DiagonalOperator diagonal(dirac, random, flags.number("diagonal-low"));
    Comparison comparison(flags.choice("operator", {"wilson", "diagonal"}) == "wilson" ? op : diagonal,
                          sources, shifts);
    run_pairs(comparison, counts, flags.count("repeats"), flags.count("sample", 0));
}

} // namespace bench::paper
