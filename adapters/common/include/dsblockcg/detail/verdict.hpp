// What a result means to a solver that stands in for a host's own. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_VERDICT_HPP
#define DSBLOCKCG_DETAIL_VERDICT_HPP

#include <dsblockcg/detail/rounding.h>
#include <dsblockcg/solver.hpp>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <set>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

// Keeps a run from repeating its warnings.
struct Warnings {
    enum Kind { Interval, UncheckedSpectrum, DroppedModes, DoubleAlone };

    void once(Kind kind, const std::string &message) {
        if (given.insert(kind).second) {
            log(message + ". This is not repeated.");
        }
    }

    std::function<void(const std::string &)> log;
    std::set<Kind> given;
    // The largest residual that was reported as limited by rounding.
    double reported_residual = 0.0;
};

// The largest residual above the tolerance of its shift. A loose shift that meets its own does not count.
inline double worst_miss(const Result &result, const std::vector<double> &tolerances) {
    double worst = 0.0;
    for (std::size_t k = 0; k < result.systems.size(); ++k) {
        const System &system = result.systems[k];
        const double residual =
            std::isnan(system.true_residual) ? system.iterated_residual : system.true_residual;
        if (residual > tolerances[k * tolerances.size() / result.systems.size()]) {
            worst = std::max(worst, residual);
        }
    }
    return worst;
}

// Takes a shortfall from rounding out of the status of a solve. The interval's stays.
template <class Real>
void accept_rounding(Result &result, const std::vector<double> &tolerances, Warnings &warnings) {
    const double residual = worst_miss(result, tolerances);
    constexpr double epsilon = std::numeric_limits<Real>::epsilon();
    if (dsbcg_detail_is_limited_by_rounding(result.shortfalls, residual, epsilon) == 0) {
        return;
    }
    if (dsbcg_detail_is_news(residual, &warnings.reported_residual) != 0) {
        std::ostringstream message;
        message << "rounding limits a residual to " << residual
                << ", as it does for any CG. That is accepted, and reported again only if it doubles: "
                << result.message;
        warnings.log(message.str());
    }
    result.shortfalls &= DSBCG_SHORTFALL_INTERVAL;
    result.status = result.shortfalls != 0 ? DSBCG_OUTSIDE_INTERVAL : DSBCG_OK;
    if (result.ok()) {
        result.message.clear();
    }
}

// Solutions are right whatever the interval. `advice` says how to widen it.
inline void accept_interval(Result &result, Warnings &warnings, const std::string &advice) {
    if (result.status == DSBCG_OUTSIDE_INTERVAL) {
        warnings.once(Warnings::Interval, result.message + "; " + advice);
        result.status = DSBCG_OK;
    }
}

// Throws if a Ritz value lies outside the interval of r, and r is over 1% from x^exponent there.
// Some eigenvalue lies at least as far out. An exponent of NaN, for an unknown function, passes.
inline void require_power_at(std::pair<double, double> ritz_range, const Rational &r, double exponent,
                             const std::string &advice) {
    constexpr double largest_error = 0.01;
    for (const double value : {ritz_range.first, ritz_range.second}) {
        const double error = std::abs(r(value) / std::pow(value, exponent) - 1);
        if ((value < r.lo() || value > r.hi()) && error > largest_error) {
            std::ostringstream message;
            message << "the Ritz value " << value << " lies outside the interval [" << r.lo() << ", "
                    << r.hi() << "], and the approximation is wrong there by " << 100 * error << "%; "
                    << advice;
            throw Error(DSBCG_OUTSIDE_INTERVAL, message.str());
        }
    }
}

inline void warn_of_dropped_modes(const Result &result, Warnings &warnings) {
    if (!result.why_no_modes.empty()) {
        warnings.once(Warnings::DroppedModes, "solving without the low modes, since " + result.why_no_modes);
    }
}

// Of the longest solve.
inline std::uint64_t most_iterations(const Result &result) {
    std::uint64_t most = 0;
    for (const System &system : result.systems) {
        most = std::max(most, system.iterations);
    }
    return most;
}

} // namespace detail
} // namespace dsblockcg

#endif
