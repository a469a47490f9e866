// How propagators are solved, so that each is as good as a host's own CG would make it. Not part of the
// interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_PROPAGATORS_HPP
#define DSBLOCKCG_DETAIL_PROPAGATORS_HPP

#include <dsblockcg/detail/adapter.hpp>
#include <dsblockcg/detail/sharing.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

// The lowest and the highest eigenvalue, or zeros if they are unknown.
using Spectrum = std::pair<double, double>;

// Only the lightest shift is waited for. The others are updated as long, which gives a heavy mass its tail.
inline std::vector<double> following_the_lightest(const std::vector<double> &shifts, double tolerance) {
    std::vector<double> tolerances(shifts.size(), 0.0);
    if (!shifts.empty()) {
        tolerances[std::min_element(shifts.begin(), shifts.end()) - shifts.begin()] = tolerance;
    }
    return tolerances;
}

// Follows the rule of sharing.h. `solve(count, plan)` solves for the first `count` sources, from the caller's
// guesses, and returns its Result and its extreme Ritz values. The applications of every call are counted.
template <class Solve>
Result solve_propagators(const dsbcg_detail_block &block, std::size_t n_sources, bool must_separate,
                         Spectrum spectrum, Solve solve) {
    Result last;
    const auto run = [&](std::size_t count, const Plan &plan) {
        std::pair<Result, Spectrum> outcome = solve(count, plan);
        outcome.first.applications += last.applications;
        outcome.first.single_applications += last.single_applications;
        last = std::move(outcome.first);
        return outcome.second;
    };
    const auto may_share = [&] {
        return !must_separate && dsbcg_detail_may_share(&block, spectrum.first, spectrum.second) != 0;
    };
    // One source shows a short solve for less than all of them would. In a long one, two steps for each slice
    // widen the Ritz values enough.
    if (n_sources > 1 && spectrum.second == 0 && block.extents.with_tails > 0 && may_share()) {
        spectrum =
            run(1, {false, true, std::min<std::uint64_t>(block.max_steps, 2 * block.extents.with_tails)});
    }
    Plan plan{!may_share(), dsbcg_detail_has_deep_tails(&block, spectrum.first, spectrum.second) == 0,
              block.max_steps};
    const Spectrum ritz = run(n_sources, plan);
    if (n_sources > 1 && !plan.separates_sources &&
        dsbcg_detail_was_safe_to_share(&block, last.shortfalls, ritz.first, ritz.second) == 0) {
        plan.separates_sources = true;
        run(n_sources, plan);
    }
    return last;
}

} // namespace detail
} // namespace dsblockcg

#endif
