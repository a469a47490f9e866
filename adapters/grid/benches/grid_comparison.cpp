// dsblockcg beside Grid's solvers, on the RHMC problems and on propagators.
#include "grid_propagators.hpp"
#include "grid_rhmc.hpp"

namespace {

void compare(const lattice::Flags &flags) {
    const std::vector<double> counts = flags.numbers("rhs");
    if (counts.empty() || counts[0] < 1 ||
        std::adjacent_find(counts.begin(), counts.end(), std::greater_equal<>()) != counts.end()) {
        throw std::runtime_error("--rhs takes ascending numbers from 1 on");
    }
    const std::string &problem = flags.choice("problem", {"all", "rhmc", "wilson", "clover", "compact-clover",
                                                          "mobius", "staggered", "propagators"});
    const lattice::Gauge gauge = lattice::gauge_from(flags);
    const auto is_wanted = [&](const char *name) {
        return problem == "all" || problem == "rhmc" || problem == name;
    };
    if (is_wanted("wilson")) {
        bench::rhmc::compare_wilson(flags, gauge, counts);
    }
    for (const bool is_compact : {false, true}) {
        if (is_wanted(is_compact ? "compact-clover" : "clover")) {
            bench::rhmc::compare_clover(flags, gauge, counts, is_compact);
        }
    }
    if (is_wanted("mobius")) {
        bench::rhmc::compare_mobius(flags, gauge);
    }
    if (is_wanted("staggered")) {
        bench::rhmc::compare_staggered(flags, gauge, counts);
    }
    if (problem == "all" || problem == "propagators") {
        bench::propagators::compare(flags, gauge, counts);
    }
}

} // namespace

int main(int argc, char **argv) {
    return bench::run_in_grid(
        argc, argv,
        "Times dsblockcg beside Grid's multi-shift solvers. Under mpirun, ranks divide the time direction.",
        {
            {"problem", "all",
             "an RHMC with wilson, clover, compact-clover, mobius or staggered fermions, rhmc for all five, "
             "propagators, or all"},
            {"rhs", "1,4,12", "numbers of sources"},
            {"repeats", "3", "paired runs"},
            {"sample", "0",
             "time Grid on only this many of the sources that a row adds, and scale; 0 is all"},
            {"tolerances", "1e-8,1e-5", "of the RHMC problems"},
            {"double", "no", "yes adds our solve in double precision alone, for its count"},
            {"peers", "all",
             "mixed times only ConjugateGradientMultiShiftMixedPrec, where that is known to be fastest"},
            {"grids-kernels", "no", "yes adds the blocks on Grid's hopping terms in place of ours"},
            {"accelerator", "no", "yes adds four sources through accelerator_for"},
            {"modes", "100", "of the propagator problem"},
            {"five", "yes", "no leaves out Grid's CG on four staggered sources as one 5D field"},
            {"widths", "",
             "fixed block widths to time beside the default, for the most sources on the RHMC problems"},
        },
        compare);
}
