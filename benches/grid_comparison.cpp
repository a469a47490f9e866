// dsblockcg beside Grid's multi-shift solvers: on the RHMC problems, and on the paper's.
#include "grid_paper.hpp"
#include "grid_rhmc.hpp"

namespace {

void compare(const lattice::Flags &flags) {
    const std::vector<double> counts = flags.numbers("rhs");
    if (counts.empty() || counts[0] < 1 ||
        std::adjacent_find(counts.begin(), counts.end(), std::greater_equal<>()) != counts.end()) {
        throw std::runtime_error("--rhs takes ascending numbers from 1 on");
    }
    const std::string &problem = flags.choice("problem", {"all", "rhmc", "wilson", "staggered", "paper"});
    const lattice::Gauge gauge = lattice::gauge_from(flags);
    const bool is_rhmc = problem == "all" || problem == "rhmc";
    if (is_rhmc || problem == "wilson") {
        bench::rhmc::compare_wilson(flags, gauge, counts);
    }
    if (is_rhmc || problem == "staggered") {
        bench::rhmc::compare_staggered(flags, gauge, counts);
    }
    if (problem == "all" || problem == "paper") {
        bench::paper::compare(flags, gauge, counts);
    }
}

} // namespace

int main(int argc, char **argv) {
    return bench::run_in_grid(
        argc, argv, "Times dsblockcg beside Grid's multi-shift solvers, on one rank.",
        {
            {"problem", "all", "wilson or staggered RHMC, rhmc for both, paper, or all"},
            {"rhs", "1,4,12", "numbers of sources"},
            {"repeats", "3", "paired runs"},
            {"sample", "0",
             "time Grid on only this many of the sources that a row adds, and scale; 0 is all"},
            {"tolerances", "1e-8,1e-5", "of the Wilson RHMC problem; the staggered one takes the first"},
            {"five", "yes", "no leaves out Grid's CG on four staggered sources as one 5D field"},
            {"widths", "",
             "fixed block widths to time beside the default, for the most sources on the RHMC problems"},
            {"operator", "wilson", "of the paper's problem: wilson, or diagonal as the cheapest possible"},
            {"diagonal-low", "0", "where the spectrum of the diagonal operator starts"},
            {"lowest", "", "the lowest eigenvalue of A, if known from an earlier run"},
            {"shifts", "", "ascending shifts in place of the paper's seven"},
        },
        compare);
}
