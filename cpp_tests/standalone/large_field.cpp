// One solve on fields of more than 4 GiB, with live sites on both sides of that offset. Run it by
// hand: build/large-field. Untouched pages take no memory, so it needs about 1 GiB.
#include "../check.hpp"

#include <dsblockcg/solver.hpp>

#include <memory>

TEST(a_solve_on_fields_larger_than_4_gib) {
    constexpr std::size_t per_site = 24;
    constexpr std::size_t sites = 24'000'000;
    constexpr std::size_t boundary = (std::size_t{1} << 32U) / (8 * per_site);
    const auto eigenvalue = [](std::size_t site) { return 1 + static_cast<double>(site % 5); };
    // As a range, which is worked on in place, and as a table, which is gathered.
    for (const std::size_t spacing : {1, 3}) {
        std::vector<std::size_t> live;
        for (std::size_t site = boundary - 100'000; site < boundary + 100'000; site += spacing) {
            live.push_back(site);
        }
        const auto for_each_real = [&](auto visit) {
            for (std::size_t k = 0; k < live.size() * per_site; ++k) {
                visit(live[k / per_site] * per_site + k % per_site, eigenvalue(live[k / per_site]));
            }
        };
        dsblockcg::Solver solver(dsblockcg::Layout::packed<double>(sites, per_site / 2).set_site_table(live),
                                 [&](const void *in, void *out) {
                                     for_each_real([&](std::size_t at, double value) {
                                         static_cast<double *>(out)[at] =
                                             value * static_cast<const double *>(in)[at];
                                     });
                                 });
        const std::unique_ptr<double[]> b(new double[sites * per_site]);
        const std::unique_ptr<double[]> x(new double[sites * per_site]);
        for_each_real([&](std::size_t at, double /*value*/) { b[at] = static_cast<double>(1 + at % 7); });
        solver.solve({b.get()}, {0.5}, {1e-12}, {x.get()}).require();
        for_each_real([&](std::size_t at, double value) { CHECK_CLOSE(x[at] * (value + 0.5), b[at], 1e-9); });
    }
}

int main() { return check::run_all(); }
