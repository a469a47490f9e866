// Low modes of the Wilson operator, as inexact as an eigensolver leaves them.
#include "check.hpp"

#include "testbed/eigensolver.hpp"
#include "testbed/mixed_wilson.hpp"
#include "testbed/problem.hpp"

using namespace lattice;

namespace {

Gauge rough_field(int seed) { return quenched_field({4, 4, 4, 4}, 5.6, 20, seed); }

} // namespace

TEST(real_modes_save_applications_in_either_precision_and_those_of_another_field_are_refused) {
    check::needs_speed();
    MixedWilson wilson(rough_field(1), {0.18, Order::grid, true});
    const LowModes modes = low_modes(wilson.in_double, 30, 1e-11);
    CHECK_AT_MOST(std::abs(modes.values[0] - lowest_eigenvalue(wilson.in_double)), 1e-8);

    const std::vector<double> shifts{0, 1e-3, 1e-2};
    const Fields<double> b = wilson.in_double.sites().gaussian<double>(2, 2);
    Fields<double> x = wilson.in_double.sites().fields<double>(6);
    dsblockcg::Solver solver = wilson.solver();
    const auto applications = [&] {
        const auto result = solver.solve(sources(b), shifts, {1e-7, 1e-7, 1e-7}, outputs(x)).require();
        for (const double residual : worst_residuals(wilson.in_double, shifts, x, b)) {
            CHECK_AT_MOST(residual, 1e-7);
        }
        return static_cast<double>(result.applications);
    };
    const double without = applications();
    solver.set_low_modes(DSBCG_F64, sources(modes.vectors), modes.values);
    CHECK_AT_MOST(applications(), 0.7 * without);

    Fields<float> rounded = wilson.in_single.sites().fields<float>(modes.vectors.size());
    for (std::size_t k = 0; k < rounded.size(); ++k) {
        wilson.convert<float>(modes.vectors[k].data(), rounded[k].data());
    }
    solver.set_low_modes(DSBCG_F32, sources(rounded), modes.values);
    CHECK_AT_MOST(applications(), 0.7 * without);

    CHECK_CONTAINS(check::thrown_by([&] { solver.set_low_modes(DSBCG_F32, sources(rounded), {1.0}); }),
                   "one value for each");
    wilson.set_gauge(rough_field(2));
    CHECK_CONTAINS(check::thrown_by(applications), "not eigenvectors of this operator");
}
