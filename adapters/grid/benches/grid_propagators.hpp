// Staggered propagators with Grid's own low modes: its deflated solvers mass by mass, and ours, in turns.
#pragma once

#include "grid_support.hpp"
#include "grid_turns.hpp"

#include <dsblockcg/grid_propagators.hpp>

namespace bench::propagators {

using namespace Grid;
using Field = ImprovedStaggeredFermionD::FermionField;
using FieldF = ImprovedStaggeredFermionF::FermionField;
using Fields = std::vector<Field>;
using lattice::seconds_of;

inline constexpr double lightest = 0.002;

class Problem : Turns {
public:
    Problem(const lattice::Flags &flags, const lattice::Gauge &gauge, std::size_t count)
        : repeats_(flags.count("repeats")), wide_(gauge), narrow_(gauge),
          sources_(count, &wide_.checkerboard) {
        GridParallelRNG random(&wide_.grid);
        random.SeedFixedIntegers({1, 2, 3, 4});
        Field whole(&wide_.grid);
        for (Field &source : sources_) {
            gaussian(random, whole);
            pickCheckerboard(Odd, source, whole);
        }
        Schur schur(dirac_);
        Field image(&wide_.checkerboard);
        choose_kernel("Grid's operator, double", Kernels::staggered, 1,
                      [&] { schur.HermOp(sources_[0], image); });
        // Grid's mixed-precision solvers spend their time in this one, so its choice stays.
        FieldF rounded(&narrow_.checkerboard);
        precisionChange(rounded, sources_[0]);
        FieldF rounded_image = rounded;
        SchurF single(single_);
        choose_kernel("Grid's operator, single", Kernels::staggered, 1,
                      [&] { single.HermOp(rounded, rounded_image); });
    }

    // Returns the seconds that they take.
    double compute_modes(int count) {
        Schur schur(dirac_);
        Chebyshev<Field> filter(0.01, 7.5, 101);
        FunctionHermOp<Field> filtered(filter, schur);
        PlainHermOp<Field> plain(schur);
        const int kept = count + count / 10;
        const int all = count + 3 * count / 5;
        values_.resize(all);
        modes_.resize(all, &wide_.checkerboard);
        int converged = 0;
        GridLogIRL.Active(0);
        return seconds_of([&] {
            ImplicitlyRestartedLanczos<Field>(filtered, plain, count, kept, all, 1e-10, 1000)
                .calc(values_, modes_, sources_[0], converged);
        });
    }

    // Returns our seconds for each source, on the most sources.
    double run(const std::vector<double> &masses, double tolerance, const std::vector<double> &counts,
               bool has_modes) {
        std::printf("%zu masses, tolerance %g, %s\n", masses.size(), tolerance,
                    has_modes ? "with the modes" : "without modes");
        constexpr int limit = 100000;
        const auto add_peer = [&](const char *name, auto solve) {
            add_row(name, Role::peer, [=, &masses] { return time_grid(masses, has_modes, solve); });
        };
        add_peer("Grid ConjugateGradient", [=](Schur &schur, SchurF & /*single*/, Field &x) {
            ConjugateGradient<Field>(tolerance, limit)(schur, sources_[0], x);
        });
        add_peer("Grid ConjugateGradientReliableUpdate", [=](Schur &schur, SchurF &single, Field &x) {
            ConjugateGradientReliableUpdate<Field, FieldF>(tolerance, limit, 0.1, &narrow_.checkerboard,
                                                           single, schur)(sources_[0], x);
        });
        add_peer("Grid MixedPrecisionConjugateGradient", [=](Schur &schur, SchurF &single, Field &x) {
            MixedPrecisionConjugateGradient<Field, FieldF>(tolerance, limit, 50, &narrow_.checkerboard,
                                                           single, schur)(sources_[0], x);
        });
        const auto most = static_cast<std::size_t>(counts.back());
        add_row("dsblockcg on Grid's 5D kernel, m = " + std::to_string(most), Role::ours, [=, &masses] {
            return with_grids_kernels([&] { return time_ours(masses, tolerance, most, has_modes); });
        });
        for (const double count : counts) {
            add_row("dsblockcg, m = " + std::to_string(static_cast<int>(count)), Role::ours, [=, &masses] {
                return time_ours(masses, tolerance, static_cast<std::size_t>(count), has_modes);
            });
        }
        return take(repeats_).back();
    }

    double time_without_modes(const std::vector<double> &masses, double tolerance) {
        return time_ours(masses, tolerance, sources_.size(), false);
    }

private:
    using Schur = SchurStaggeredOperator<ImprovedStaggeredFermionD, Field>;
    using SchurF = SchurStaggeredOperator<ImprovedStaggeredFermionF, FieldF>;

    void check(double mass, const Field &source, const Field &x) {
        dirac_.mass = mass;
        Field image(x.Grid());
        Schur(dirac_).HermOp(x, image);
        note_residual(std::sqrt(norm2(Field(source - image)) / norm2(source)));
    }

    template <class Solve> double time_grid(const std::vector<double> &masses, bool has_modes, Solve solve) {
        double seconds = 0;
        Field x = sources_[0];
        for (const double mass : masses) {
            dirac_.mass = single_.mass = mass;
            Schur schur(dirac_);
            SchurF single(single_);
            std::vector<RealD> shifted = values_;
            std::for_each(shifted.begin(), shifted.end(),
                          [&](RealD &value) { value += mass * mass - lightest * lightest; });
            seconds += seconds_of([&] {
                DeflatedGuesser<Field>(modes_, shifted, has_modes ? modes_.size() : 0)(sources_[0], x);
                solve(schur, single, x);
            });
            check(mass, sources_[0], x);
        }
        return seconds;
    }

    double time_ours(const std::vector<double> &masses, double tolerance, std::size_t count, bool has_modes) {
        dirac_.mass = single_.mass = lightest;
        dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> schur(dirac_);
        dsblockcg::GridStaggeredSchurOperator<StaggeredImplF> single(single_);
        std::vector<double> shifts(masses.size());
        std::transform(masses.begin(), masses.end(), shifts.begin(),
                       [](double mass) { return (mass - lightest) * (mass + lightest); });
        dsblockcg::GridMultiShift<Field> solver(100000, dsblockcg::detail::plain_shifts(shifts, tolerance));
        solver.SetSinglePrecision(&narrow_.checkerboard, single);
        if (has_modes) {
            solver.SetLowModes(modes_, values_);
        }
        const Fields block(sources_.begin(), sources_.begin() + static_cast<std::ptrdiff_t>(count));
        std::vector<Fields> x(count, Fields(masses.size(), sources_[0]));
        const double seconds = seconds_of([&] { solver(schur, block, x); });
        for (std::size_t k = 0; k < count * masses.size(); ++k) {
            check(masses[k / count], block[k % count], x[k % count][k / count]);
        }
        note_result(solver.LastResult, count, seconds);
        return seconds / static_cast<double>(count);
    }

    int repeats_;
    Lattices<vComplexD> wide_;
    Lattices<vComplexF> narrow_;
    ImprovedStaggeredFermionD dirac_{wide_.links, wide_.links, wide_.grid, wide_.checkerboard,
                                     lightest,    9.0 / 8,     -1.0 / 24,  1.0};
    ImprovedStaggeredFermionF single_{narrow_.links, narrow_.links, narrow_.grid, narrow_.checkerboard,
                                      lightest,      9.0 / 8,       -1.0 / 24,    1.0};
    Fields sources_;
    Fields modes_;
    std::vector<RealD> values_;
};

inline void compare(const lattice::Flags &flags, const lattice::Gauge &gauge,
                    const std::vector<double> &counts) {
    std::printf("\nThe propagator problem\n");
    Problem problem(flags, gauge, static_cast<std::size_t>(counts.back()));
    const std::vector<double> masses = {lightest, 0.006, 0.010, 0.014};
    const std::vector<double> most = {counts.back()};
    const double cost = problem.compute_modes(flags.count("modes"));
    std::printf("Grid's Lanczos takes %.0f s for %d modes.\n", cost, flags.count("modes"));
    const double with_modes = problem.run(masses, 1e-8, counts, true);
    problem.run(masses, 1e-4, most, true);
    problem.run({lightest}, 1e-8, most, true);
    problem.run({0.01}, 1e-8, most, false);
    const double without = problem.time_without_modes(masses, 1e-8);
    std::printf("With four masses at 1e-8 we take %.2f s a source without the modes and %.2f s with them, so "
                "they pay after %.0f sources.\n",
                without, with_modes, std::ceil(cost / (without - with_modes)));
    dsblockcg::release_grid_memory();
}

} // namespace bench::propagators
