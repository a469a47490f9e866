// dsblockcg beside multi-shift CG on a Wilson operator: the gain on your own gauge field.
#include "testbed/eigensolver.hpp"
#include "testbed/mixed_multishift_cg.hpp"
#include "testbed/problem.hpp"

#include <cstdio>

using namespace lattice;

namespace {

std::vector<double> choose_shifts(const Flags &flags, Wilson<double> &wilson) {
    return flags.text("shifts").empty() ? paper_shifts(lowest_eigenvalue(wilson), 7)
                                        : flags.numbers("shifts");
}

// What an RHMC's force solves: the even-odd operator, at the poles of a rational function.
void rhmc_problem(const Flags &flags, const Gauge &gauge, std::size_t poles) {
    const double tolerance = flags.number("tolerance");
    MixedWilson wilson(gauge, {flags.number("kappa"), Order::grid, true});
    const std::vector<double> shifts = dsblockcg::Rational::power(-0.25, 1e-4, 6, poles).poles();
    const Fields<double> b = wilson.in_double.sites().gaussian<double>(flags.count("rhs"), 2);
    Fields<double> x = wilson.in_double.sites().fields<double>(b.size() * poles);
    std::printf("\nAn RHMC problem: the even-odd operator, and the %zu poles of x^(-1/4) on [1e-4, 6]\n"
                "%-24s %12s %12s %14s %9s %8s\n",
                poles, "", "in double", "in single", "true residual", "seconds", "speed");
    double reference = 0;
    const auto print = [&](const char *name, double seconds, std::uint64_t all, std::uint64_t single) {
        const std::vector<double> residuals = worst_residuals(wilson.in_double, shifts, x, b);
        reference = reference > 0 ? reference : seconds;
        std::printf("%-24s %12zu %12zu %14.2e %9.3f %7.2fx\n", name, static_cast<std::size_t>(all - single),
                    static_cast<std::size_t>(single), *std::max_element(residuals.begin(), residuals.end()),
                    seconds, reference / seconds);
    };
    MultiShiftCg<double> plain([&](const void *in, void *out) { wilson.in_double.normal(in, out); });
    double seconds = seconds_of([&] { plain.solve(b, shifts, tolerance, x); });
    print("multi-shift CG, double", seconds, plain.applications, 0);
    MixedMultiShiftCg mixed(wilson);
    seconds = seconds_of([&] { mixed.solve(b, shifts, tolerance, x); });
    print("multi-shift CG, mixed", seconds, mixed.applications, mixed.single_applications);
    for (const bool is_mixed : {false, true}) {
        dsblockcg::Solver solver = is_mixed ? wilson.solver(true) : wilson.in_double.solver(true);
        solver.set_block_width(flags.count("block-width", 0));
        dsblockcg::Result result;
        seconds = seconds_of([&] {
            result = solver.solve(sources(b), shifts, std::vector<double>(poles, tolerance), outputs(x));
        });
        print(is_mixed ? "dsblockcg, mixed" : "dsblockcg, double", seconds, result.applications,
              result.single_applications);
        result.require();
    }
    std::printf("The first two columns count applications of the operator.\n");
}

// Several shifts for one source after another, where low modes are paid for once.
void low_mode_problem(const Flags &flags, const Gauge &gauge, std::size_t count) {
    Wilson<double> wilson(gauge, {flags.number("kappa"), Order::grid, true});
    LowModes modes;
    const double cost = seconds_of([&] { modes = low_modes(wilson, count, 1e-10); });
    std::printf("\nWith low modes: the even-odd operator, one source and four shifts\n"
                "%zu modes from %.2e to %.2e take %.1f s\n%-24s %12s %14s %9s\n",
                count, modes.values.front(), modes.values.back(), cost, "", "applications", "true residual",
                "seconds");
    const std::vector<double> shifts{0, 1e-4, 1e-3, 1e-2};
    const std::vector<double> tolerances(shifts.size(), flags.number("tolerance"));
    const Fields<double> b = wilson.sites().gaussian<double>(1, 2);
    Fields<double> x = wilson.sites().fields<double>(shifts.size());
    dsblockcg::Solver solver = wilson.solver();
    const auto solve = [&](const char *name) {
        dsblockcg::Result result;
        const double seconds =
            seconds_of([&] { result = solver.solve(sources(b), shifts, tolerances, outputs(x)); });
        const std::vector<double> residuals = worst_residuals(wilson, shifts, x, b);
        std::printf("%-24s %12zu %14.2e %9.3f\n", name, static_cast<std::size_t>(result.applications),
                    *std::max_element(residuals.begin(), residuals.end()), seconds);
        result.require();
    };
    solve("without the modes");
    // docs: modes
    solver.set_low_modes(DSBCG_F64, sources(modes.vectors), modes.values);
    // docs: end
    solve("with them");
}

void demo(const Flags &flags) {
    const double tolerance = flags.number("tolerance");
    const std::size_t n_rhs = flags.count("rhs");
    if (n_rhs > DSBCG_MAX_RHS) {
        throw std::runtime_error("--rhs is above the limit of " + std::to_string(DSBCG_MAX_RHS));
    }
    const WilsonOptions options{flags.number("kappa"), Order::grid,
                                flags.choice("operator", {"full", "even-odd"}) == "even-odd"};
    const int poles = flags.count("poles", 0);
    const int modes = flags.count("modes", 0);
    const Gauge gauge = gauge_from(flags);
    Wilson<double> wilson(gauge, options);
    const std::vector<double> shifts = choose_shifts(flags, wilson);
    const Fields<double> b = wilson.sites().gaussian<double>(n_rhs, 2);
    Fields<double> x = wilson.sites().fields<double>(n_rhs * shifts.size());

    dsblockcg::Solver solver = wilson.solver();
    std::printf("\ndsblockcg %s, %s kernels, %zu threads: %zu right-hand sides x %zu shifts, kappa = %g, "
                "tolerance %g\n",
                dsbcg_version(), solver.instruction_set(), solver.threads(), n_rhs, shifts.size(),
                options.kappa, tolerance);
    solver.set_block_width(flags.count("block-width", 0)).set_monitor([](const dsbcg_progress &progress) {
        if (progress.iteration % 50 == 0) {
            std::printf("  iteration %5zu   residual %.2e   live shifts %zu   block width %zu\n",
                        static_cast<std::size_t>(progress.iteration), progress.residual, progress.live_shifts,
                        progress.block_width);
        }
        return false;
    });
    dsblockcg::Result result;
    const double ours = seconds_of([&] {
        result = solver.solve(sources(b), shifts, std::vector<double>(shifts.size(), tolerance), outputs(x));
    });
    const std::vector<double> our_residuals = worst_residuals(wilson, shifts, x, b);

    std::printf("Multi-shift CG on each right-hand side...\n");
    MultiShiftCg<double> baseline([&](const void *in, void *out) { wilson.normal(in, out); });
    const double theirs = seconds_of([&] { baseline.solve(b, shifts, tolerance, x); });
    const std::vector<double> their_residuals = worst_residuals(wilson, shifts, x, b);

    std::printf("\n%-36s %12s %16s\n", "", "dsblockcg", "multi-shift CG");
    for (std::size_t j = 0; j < shifts.size(); ++j) {
        std::printf("true residual at shift %13.6e %12.2e %16.2e\n", shifts[j], our_residuals[j],
                    their_residuals[j]);
    }
    const auto applications = static_cast<double>(result.applications);
    const auto their_applications = static_cast<double>(baseline.applications);
    std::printf("%-36s %12.0f %16.0f   %.2fx\n", "operator applications", applications, their_applications,
                their_applications / applications);
    // Multi-shift CG sums one double, twice in each iteration.
    std::printf("%-36s %12.0f %16.0f\n", "global sums", static_cast<double>(result.global_sums),
                2 * their_applications);
    std::printf("%-36s %12.0f %16.0f\n", "  bytes in them", 8 * static_cast<double>(result.summed_values),
                16 * their_applications);
    std::printf("%-36s %12.3f %16.3f   %.2fx\n", "seconds", ours, theirs, theirs / ours);
    std::printf("%-36s %12.3f\n", "  of these in the operator", result.operator_seconds);
    result.require();
    if (poles > 0) {
        rhmc_problem(flags, gauge, poles);
    }
    if (modes > 0) {
        low_mode_problem(flags, gauge, modes);
    }
}

} // namespace

int main(int argc, char **argv) {
    const std::vector<Flag> flags = with_gauge_flags(
        "8", {
                 {"kappa", "0.155", "hopping parameter"},
                 {"operator", "full", "full or even-odd"},
                 {"rhs", "4", "number of right-hand sides"},
                 {"shifts", "",
                  "shifts, separated by commas; else the paper's seven, which put the lowest eigenvalue at "
                  "1e-6 ... 1e-1"},
                 {"tolerance", "1e-8", "relative residual"},
                 {"block-width", "0", "right-hand sides per block; 0 lets the library choose"},
                 {"poles", "12",
                  "of the RHMC problem, which follows in double and mixed precision; 0 leaves it out"},
                 {"modes", "24", "low modes for the last problem; 0 leaves it out"},
             });
    return run_program(
        argc, argv, "Solves (M^dagger M + shift) x = b with dsblockcg and with multi-shift CG.", flags, demo);
}
