// What low modes cost in time, over their number.
#include "sections.hpp"

using namespace lattice;

namespace bench {

// A diagonal operator has exact modes for free, and a pass over them costs what it does for any others.
void mode_scan(Problem & /*problem*/, const std::string &folder) {
    constexpr std::size_t elements = 49152;
    constexpr std::size_t n_rhs = 4;
    const std::vector<double> shifts{0, 1e-4, 1e-3, 1e-2};
    Table table(folder, "modes", "modes,applications,library_seconds,microseconds_per_mode");
    for (const std::size_t count : {200, 2000}) {
        // The rest of the spectrum is one point, so that the run after the modes takes one step.
        const auto value = [count](std::size_t k) {
            return k < count ? 1e-4 * static_cast<double>(k + 1) : 1;
        };
        Fields<double> modes(count, Field<double>(2 * elements));
        std::vector<double> values;
        for (std::size_t k = 0; k < count; ++k) {
            modes[k][2 * k] = 1;
            values.push_back(value(k));
        }
        dsblockcg::Solver solver(
            dsblockcg::Layout::grid<double>(elements, 1, 1), [&](const void *in, void *out) {
                for (std::size_t k = 0; k < 2 * elements; ++k) {
                    static_cast<double *>(out)[k] = value(k / 2) * static_cast<const double *>(in)[k];
                }
            });
        solver.set_low_modes(DSBCG_F64, sources(modes), values);
        Fields<double> b(n_rhs, modes[0]);
        Random random(1);
        for (Field<double> &source : b) {
            std::generate(source.begin(), source.end(), [&] { return random.gaussian().real(); });
        }
        Fields<double> x(n_rhs * shifts.size(), b[0]);
        std::vector<double> seconds;
        dsblockcg::Result result;
        for (int repeat = 0; repeat < repeats; ++repeat) {
            result =
                solver.solve(sources(b), shifts, std::vector<double>(shifts.size(), tolerance), outputs(x))
                    .require();
            seconds.push_back(result.library_seconds);
        }
        table.row(count, result.applications, median(seconds),
                  1e6 * median(seconds) / static_cast<double>(count));
    }
}

} // namespace bench
