// What the demo and the benchmarks share: choosing a gauge field, and the paper's shifts.
#pragma once

#include "flags.hpp"
#include "wilson.hpp"

#include <chrono>

namespace lattice {

// --gauge, --size, --beta, --sweeps and --save, followed by `others`.
std::vector<Flag> with_gauge_flags(const std::string &default_size, std::vector<Flag> others);

// Reads or generates the field, and prints what it is.
Gauge gauge_from(const Flags &flags);

// To about 1e-9.
double lowest_eigenvalue(Wilson<double> &wilson);

// Shifts that put the lowest eigenvalue of A + shift at 1e-6 ... 1e-1, evenly in the logarithm.
std::vector<double> paper_shifts(double lowest_eigenvalue, std::size_t count);

// The largest true residual for each shift, of x[j * b.size() + i].
template <class Real>
std::vector<double> worst_residuals(Wilson<Real> &wilson, const std::vector<double> &shifts,
                                    const Fields<Real> &x, const Fields<Real> &b) {
    std::vector<double> worst(shifts.size());
    for (std::size_t k = 0; k < x.size(); ++k) {
        const std::size_t j = k / b.size();
        const double residual = wilson.residual(shifts[j], x[k], b[k % b.size()]);
        worst[j] = std::isnan(residual) ? HUGE_VAL : std::max(worst[j], residual);
    }
    return worst;
}

class Stopwatch {
public:
    double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

private:
    using Clock = std::chrono::steady_clock;
    Clock::time_point start_ = Clock::now();
};

template <class Body> double seconds_of(Body body) {
    const Stopwatch watch;
    body();
    return watch.seconds();
}

inline double median(std::vector<double> values) {
    std::sort(values.begin(), values.end());
    return 0.5 * (values[values.size() / 2] + values[(values.size() - 1) / 2]);
}

} // namespace lattice
