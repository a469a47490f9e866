// What mixed precision costs on the Wilson operator, by count.
#include "traces.hpp"

#include "testbed/gauge_file.hpp"
#include "testbed/mixed_multishift_cg.hpp"
#include "testbed/problem.hpp"

using namespace lattice;

namespace {

MixedWilson &light_wilson() {
    check::needs_speed();
    static MixedWilson wilson(quenched_field({8, 8, 8, 8}, 6.0, 100, 1), {0.155});
    return wilson;
}

// Relative to double precision alone, with a single-precision application as half a double one.
double relative_cost(const std::vector<double> &shifts, std::size_t width, double tolerance,
                     MixedWilson &wilson = light_wilson()) {
    const Fields<double> b = wilson.in_double.sites().gaussian<double>(width, 2);
    Fields<double> x = wilson.in_double.sites().fields<double>(width * shifts.size());
    const auto cost = [&](dsblockcg::Solver solver) {
        const std::vector<double> tolerances(shifts.size(), tolerance);
        const dsblockcg::Result result =
            solver.set_block_width(width).solve(sources(b), shifts, tolerances, outputs(x)).require();
        for (const double residual : worst_residuals(wilson.in_double, shifts, x, b)) {
            CHECK_AT_MOST(residual, tolerance);
        }
        return static_cast<double>(result.applications) -
               0.5 * static_cast<double>(result.single_applications);
    };
    const double ratio = cost(wilson.solver(true)) / cost(wilson.in_double.solver(true));
    std::printf("        width %zu, tolerance %g: %.3f\n", width, tolerance, ratio);
    return ratio;
}

} // namespace

TEST(mixed_precision_is_cheaper_at_the_poles_of_a_rational_function) {
    const std::vector<double> poles = dsblockcg::Rational::power(-0.25, 1e-3, 5, 12).poles();
    CHECK_AT_MOST(relative_cost(poles, 1, 1e-8), 0.72);
    CHECK_AT_MOST(relative_cost(poles, 4, 1e-8), 0.85);
    CHECK_AT_MOST(relative_cost(poles, 4, 1e-5), 0.65);
    CHECK_AT_MOST(relative_cost(poles, 1, 1e-12), 0.9);
    CHECK_AT_MOST(relative_cost(poles, 4, 1e-12), 0.9);
}

TEST(mixed_precision_is_cheaper_on_the_papers_problem) {
    const std::vector<double> shifts = paper_shifts(lowest_eigenvalue(light_wilson().in_double), 7);
    CHECK_AT_MOST(relative_cost(shifts, 1, 1e-8), 0.89);
    CHECK_AT_MOST(relative_cost(shifts, 4, 1e-8), 0.87);
}

TEST(mixed_precision_is_cheaper_near_the_critical_mass_of_a_small_lattice) {
    MixedWilson wilson(quenched_field({4, 4, 4, 4}, 5.6, 100, 1), {0.18});
    CHECK_AT_MOST(relative_cost({0, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1}, 1, 1e-6, wilson), 0.95);
}

TEST(the_published_traces_in_mixed_precision) {
    check::needs_speed();
    MixedWilson wilson(read_gauge(check::data_file("lat.sample.l8888")), {0.155});
    dsblockcg::Solver solver = wilson.solver(true);
    const std::array<double, 2> traces = origin_traces(wilson.in_double.sites(), solver);
    CHECK_CLOSE(traces[0], published_traces[0], 1e-8);
    CHECK_CLOSE(traces[1], published_traces[1], 1e-8);
}

TEST(the_mixed_multishift_cg_meets_its_tolerance) {
    MixedWilson wilson(quenched_field({4, 4, 8, 4}, 5.7, 5, 1), {0.15, Order::grid, true});
    const Fields<double> b = wilson.in_double.sites().gaussian<double>(2, 2);
    Fields<double> x = wilson.in_double.sites().fields<double>(4);
    for (const double tolerance : {1e-5, 1e-10}) {
        MixedMultiShiftCg solver(wilson);
        solver.solve(b, {0.1, 1e-3}, tolerance, x);
        for (const double residual : worst_residuals(wilson.in_double, {0.1, 1e-3}, x, b)) {
            CHECK_AT_MOST(residual, tolerance);
        }
        CHECK(5 * solver.single_applications > 4 * solver.applications);
    }
}

TEST(an_exception_from_the_single_precision_operator_reaches_the_caller) {
    Wilson<double> wilson(quenched_field({4, 4, 4, 4}, 5.7, 1, 1), {0.1, Order::chroma});
    dsblockcg::Solver solver = wilson.solver();
    dsblockcg::Solver wrong = wilson.solver();
    CHECK_CONTAINS(
        check::thrown_by([&] { solver.set_single_precision(static_cast<dsblockcg::Solver &&>(wrong)); }),
        "DSBCG_F32");
    CHECK(wrong.get() != nullptr);
    solver.set_single_precision({wilson.sites().layout<float>(), [](const void * /*in*/, void * /*out*/) {
                                     throw std::runtime_error("no links in float");
                                 }});
    const Fields<double> b = wilson.sites().gaussian<double>(1, 2);
    Fields<double> x = b;
    CHECK_CONTAINS(check::thrown_by([&] { solver.solve(sources(b), {0.1}, {1e-6}, outputs(x)).require(); }),
                   "no links in float");
}
