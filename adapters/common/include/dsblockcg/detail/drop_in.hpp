// What a solver that stands in for a host's own must find out for itself. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_DROP_IN_HPP
#define DSBLOCKCG_DETAIL_DROP_IN_HPP

#include <algorithm>
#include <cmath>
#include <cstddef>

namespace dsblockcg {
namespace detail {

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
