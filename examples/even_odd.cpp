// The walk-through of docs/walk-through.md: the three solves of an RHMC on an even-odd M^dagger M.
#include "testbed/problem.hpp"

#include <cstdio>

using namespace lattice;

namespace {

void walk_through(const Flags &flags) {
    const Gauge gauge = gauge_from(flags);
    const std::size_t sites = gauge.sites();

    // The host: M on the even sites of fields that span the lattice, even sites first.
    Wilson<double> M(gauge, {0.14, Order::chroma, true});
    Fields<double> noise = M.sites().gaussian<double>(2, 1);
    Fields<double> phi = M.sites().fields<double>(2);
    Field<double> between(sites * 24);

    dsblockcg::Layout layout = dsblockcg::Layout::packed<double>(sites, 12);
    layout.set_site_range(0, sites / 2);
    dsblockcg::Solver solver(layout, [&](const void *in, void *out) {
        M.dirac(static_cast<const double *>(in), between.data(), false); // M
        M.dirac(between.data(), static_cast<double *>(out), true);       // M^dagger
    });

    const double lo = 1e-3;
    const double hi = 4;
    const auto quarter = dsblockcg::Rational::power_within(0.25, lo, hi, 1e-10);
    const auto force = dsblockcg::Rational::power_within(-0.5, lo, hi, 1e-6);

    solver.apply(quarter, {noise[0].data(), noise[1].data()}, 1e-10, {phi[0].data(), phi[1].data()})
        .require();

    Fields<double> x = M.sites().fields<double>(2 * force.degree()); // x[2 * pole + pseudofermion]
    solver.set_interval(lo, hi);
    solver.solve(sources(phi), force.poles(), std::vector<double>(force.degree(), 1e-6), outputs(x))
        .require();

    Fields<double> root = M.sites().fields<double>(2);
    solver.apply(quarter.inverse(), sources(phi), 1e-10, outputs(root)).require();
    const double action = (M.sites().dot(root[0], root[0]) + M.sites().dot(root[1], root[1])).real();

    const double drawn = (M.sites().dot(noise[0], noise[0]) + M.sites().dot(noise[1], noise[1])).real();
    std::printf("Action %.9f, squared norm of the noise %.9f\n", action, drawn);
    if (!(std::abs(action - drawn) <= 1e-9 * drawn) ||
        !(M.residual(force.poles()[0], x[1], phi[1]) <= 1e-6)) {
        throw std::runtime_error("the action or a solution is wrong");
    }
}

} // namespace

int main(int argc, char **argv) {
    return run_program(argc, argv, "A heat bath, a force's solve and an action.", with_gauge_flags("4", {}),
                       walk_through);
}
