// What a solver needs that stands in for a host's own. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_DROP_IN_HPP
#define DSBLOCKCG_DETAIL_DROP_IN_HPP

#include <dsblockcg/solver.hpp>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <string>
#include <vector>

namespace dsblockcg {
namespace detail {

// Hosts stop on iterated residuals, and so ask for more than their precision holds. True if that is
// all that is wrong with a result, and it has kept a third of its digits.
template <class Real> bool is_limited_by_rounding(const Result &result) {
    const double limit = std::cbrt(static_cast<double>(std::numeric_limits<Real>::epsilon()));
    const auto is_usable = [&](const System &system) {
        return (std::isnan(system.true_residual) ? system.iterated_residual : system.true_residual) <= limit;
    };
    return (result.shortfalls | DSBCG_SHORTFALL_INTERVAL) ==
               (DSBCG_SHORTFALL_ROUNDING | DSBCG_SHORTFALL_INTERVAL) &&
           std::all_of(result.systems.begin(), result.systems.end(), is_usable);
}

// Takes the rounding shortfall out of the status. The interval's stays.
inline void forgive_rounding(Result &result) {
    result.shortfalls &= DSBCG_SHORTFALL_INTERVAL;
    result.status = result.shortfalls != 0 ? DSBCG_OUTSIDE_INTERVAL : DSBCG_OK;
    if (result.ok()) {
        result.message.clear();
    }
}

// Accepts such a result. `warn` gets a message the first time, as `has_warned` remembers.
template <class Real, class Warn> void accept_rounding(Result &result, bool &has_warned, Warn warn) {
    if (is_limited_by_rounding<Real>(result)) {
        if (!has_warned) {
            warn("rounding limits the accuracy, as it does for any CG; accepted now and, without this "
                 "warning, from now on: " +
                 result.message);
        }
        has_warned = true;
        forgive_rounding(result);
    }
}

// Whether r is a minimax approximation of a power on just [lo, hi]: its error alternates inside, and
// grows outside. This tells a host's real bounds from ones that it has left unset.
template <class Function> bool approximates_a_power_on(Function r, std::size_t degree, double lo, double hi) {
    if (!(std::isnormal(lo) && std::isnormal(hi) && 0.0 < lo && lo < hi)) {
        return false;
    }
    const double span = std::log(hi) - std::log(lo);
    const double rise = std::log(r(hi) / r(lo));
    // At lo (hi / lo)^t, from the power through both ends.
    const auto deviation = [&](double t) { return std::log(r(lo * std::exp(t * span)) / r(lo)) - t * rise; };
    const std::size_t samples = 16 * degree;
    std::size_t alternations = 0;
    double inside = 0.0;
    double last = 0.0;
    for (std::size_t k = 1; k < samples; ++k) {
        const double value = deviation(static_cast<double>(k) / static_cast<double>(samples));
        alternations += value * last < 0.0 ? 1 : 0;
        inside = std::max(inside, std::abs(value));
        last = value != 0.0 ? value : last;
    }
    const double beyond = std::log(8.0) / span;
    return alternations >= degree &&
           std::min(std::abs(deviation(-beyond)), std::abs(deviation(1.0 + beyond))) > 2.0 * inside;
}

// For Solver::set_operator_cost, as rough values for even-odd staggered and Wilson operators.
inline double usual_operator_cost(std::size_t complex_per_site) {
    return complex_per_site <= 3 ? 30.0 : 20.0;
}

} // namespace detail
} // namespace dsblockcg

#endif
