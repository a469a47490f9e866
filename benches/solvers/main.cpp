// The solver benchmarks. Every comparison is made within one run, on the same operator.
#include "sections.hpp"

#include <cstdio>
#include <optional>

using namespace lattice;

namespace {

struct Section {
    std::string name;
    void (*run)(bench::Problem &, const std::string &);
};

void benchmark(const Flags &flags) {
    const std::vector<Section> sections{{"table", bench::paper_table},
                                        {"shifts", bench::shift_scan},
                                        {"rhs", bench::rhs_scan},
                                        {"rational", bench::rational_sum},
                                        {"rational-block", bench::rational_sum_block},
                                        {"worst", bench::worst_case},
                                        {"own", bench::own_time},
                                        {"volume", bench::volume_scan},
                                        {"sources", bench::many_sources},
                                        {"modes", bench::mode_scan},
                                        {"approximations", bench::approximations}};
    std::vector<std::string> names{"all"};
    for (const Section &section : sections) {
        names.push_back(section.name);
    }
    const std::string &only = flags.choice("only", names);
    const bool is_paper = flags.choice("scale", {"quick", "paper"}) == "paper";
    const bool is_given = !flags.text("gauge").empty() || !flags.text("size").empty();

    // The paper scans the right-hand sides on a smaller lattice than the rest.
    std::optional<bench::Problem> problem;
    std::string size;
    for (const Section &section : sections) {
        if (only != "all" && only != section.name) {
            continue;
        }
        const std::string wanted =
            is_given ? flags.text("size") : (is_paper ? (section.name == "rhs" ? "12" : "16") : "8");
        if (!problem || wanted != size) {
            size = wanted;
            problem.emplace(gauge_from(flags.with("size", size)), flags.number("lowest"));
        }
        section.run(*problem, flags.text("out"));
    }
    const dsblockcg::Solver solver = problem->wilson.solver();
    std::printf("\n%s kernels, %zu threads. The results are in %s.\n", solver.instruction_set(),
                solver.threads(), flags.text("out").c_str());
}

} // namespace

int main(int argc, char **argv) {
    const std::vector<Flag> flags = with_gauge_flags(
        "", {
                {"scale", "quick", "quick (8^4) or paper (16^4 and 12^4), unless --gauge or --size is given"},
                {"only", "all",
                 "table, shifts, rhs, rational, rational-block, worst, own, volume, sources, modes or "
                 "approximations"},
                {"lowest", "0", "with --gauge: the lowest eigenvalue of A, if known from an earlier run"},
                {"out", ".", "folder for the CSV files and plots"},
            });
    return run_program(argc, argv, "Benchmarks dsblockcg against CG, BCGrQ and multi-shift CG.", flags,
                       benchmark);
}
