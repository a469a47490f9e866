// A C++14 host without OpenMP, built against an installed library.
#include <dsblockcg/solver.hpp>

#include <cmath>
#include <cstdio>

namespace {

bool has_right_answer() {
    const std::size_t sites = 1000;
    std::vector<double> b0(2 * sites, 1.0);
    std::vector<double> b1(2 * sites, 2.0);
    std::vector<double> y0(2 * sites);
    std::vector<double> y1(2 * sites);
    const auto apply_normal_operator = [](const void *in, void *out) {
        for (std::size_t i = 0; i < 2 * sites; ++i) {
            static_cast<double *>(out)[i] = (i < sites ? 4.0 : 0.25) * static_cast<const double *>(in)[i];
        }
    };

    // docs: cpp
    dsblockcg::Solver solver(dsblockcg::Layout::packed<double>(sites, 1), apply_normal_operator);
    const auto inverse_root = dsblockcg::Rational::power_within(-0.5, 1e-3, 5.0, 1e-10);
    solver.apply(inverse_root, {b0.data(), b1.data()}, 1e-10, {y0.data(), y1.data()}).require();
    // docs: end

    return std::abs(y0.front() - 0.5) < 1e-8 && std::abs(y1.back() - 4.0) < 1e-8;
}

} // namespace

int main() try {
    const bool is_right = has_right_answer();
    std::printf("dsblockcg %s: %s\n", dsbcg_version(), is_right ? "right" : "WRONG");
    return is_right ? 0 : 1;
} catch (const std::exception &error) {
    std::puts(error.what());
    return 1;
}
