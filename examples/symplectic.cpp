// The paper's second use: A^nu B A^nu b, as force-gradient integrators need it.
//
// B acts on each inner solution (A + shift_j)^-1 b, so one source turns into a block with one
// column for each pole. Those columns are nearly dependent, which the solver allows for. Here B is
// gamma_5. A caller who needs only the total can sum the inner solutions first; that is the check.
#include "testbed/multishift_cg.hpp"
#include "testbed/problem.hpp"

#include <cstdio>

using namespace lattice;

namespace {

void multiply_by_gamma5(const Sites &sites, Field<double> &field) {
    sites.for_each_element([&](std::size_t element, std::size_t at) {
        const double sign = element % spinor_complex < 6 ? 1 : -1;
        field[at] *= sign;
        field[at + 1] *= sign;
    });
}

void run(const Flags &flags) {
    Wilson<double> wilson(gauge_from(flags), {flags.number("kappa")});
    const Sites &sites = wilson.sites();
    const double tolerance = flags.number("tolerance");
    const auto power = dsblockcg::Rational::power(flags.number("nu"), flags.number("lo"), flags.number("hi"),
                                                  flags.count("degree"));
    dsblockcg::Solver solver = wilson.solver(true);
    const Fields<double> b = sites.gaussian<double>(1, 1);

    // The terms of the inner A^nu b: the solutions, and b itself for the constant.
    Fields<double> inner = sites.fields<double>(power.degree());
    solver.solve(sources(b), power.poles(), std::vector<double>(power.degree(), tolerance), outputs(inner))
        .require();
    inner.push_back(b[0]);
    std::vector<double> weights = power.residues();
    weights.push_back(power.constant());
    for (Field<double> &term : inner) {
        multiply_by_gamma5(sites, term);
    }

    Fields<double> outer = sites.fields<double>(inner.size());
    const dsblockcg::Result block = solver.set_block_width(inner.size())
                                        .apply(power, sources(inner), tolerance, outputs(outer))
                                        .require();
    std::printf("Outer block of %zu columns: %zu applications, %zu directions deflated\n", inner.size(),
                static_cast<std::size_t>(block.applications), static_cast<std::size_t>(block.deflations));

    MultiShiftCg<double> baseline([&](const void *in, void *out) { wilson.normal(in, out); });
    Fields<double> scratch = sites.fields<double>(inner.size());
    baseline.apply(power, inner, tolerance, scratch);
    std::printf("Multi-shift CG on each column: %zu applications\n",
                static_cast<std::size_t>(baseline.applications));

    Fields<double> middle = sites.fields<double>(1);
    Fields<double> difference = sites.fields<double>(1);
    baseline.apply(power, b, 0.01 * tolerance, middle);
    multiply_by_gamma5(sites, middle[0]);
    baseline.apply(power, middle, 0.01 * tolerance, difference);
    const double squared_norm = sites.dot(difference[0], difference[0]).real();
    for (std::size_t j = 0; j < outer.size(); ++j) {
        for (std::size_t i = 0; i < outer[j].size(); ++i) {
            difference[0][i] -= weights[j] * outer[j][i];
        }
    }
    const double error = std::sqrt(sites.dot(difference[0], difference[0]).real() / squared_norm);
    std::printf("A^nu B A^nu b differs from two applications in a row by %.1e\n", error);
    if (!(error < 100 * tolerance)) {
        throw std::runtime_error("the two ways disagree");
    }
}

} // namespace

int main(int argc, char **argv) {
    const std::vector<Flag> flags =
        with_gauge_flags("8", {
                                  {"kappa", "0.15", "hopping parameter"},
                                  {"nu", "-0.5", "the exponent"},
                                  {"lo", "1e-3", "lower end of the spectrum of A"},
                                  {"hi", "5", "upper end"},
                                  {"degree", "10", "poles of the approximation"},
                                  {"tolerance", "1e-8", "of the solves"},
                              });
    return run_program(argc, argv, "Computes A^nu B A^nu b with the inner solutions as the outer block.",
                       flags, run);
}
