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
#include <string>
#include <vector>

namespace dsblockcg {
namespace detail {

// Logs each kind of warning the first time that it comes up.
struct Warnings {
    enum Kind { Rounding, Interval, UncheckedSpectrum, DroppedModes };

    void once(Kind kind, const std::string &message) {
        if (given.insert(kind).second) {
            log(message + ". This is not repeated.");
        }
    }

    std::function<void(const std::string &)> log;
    std::set<Kind> given;
};

// Takes the rounding shortfall out of the status. The interval's stays.
inline void forgive_rounding(Result &result) {
    result.shortfalls &= DSBCG_SHORTFALL_INTERVAL;
    result.status = result.shortfalls != 0 ? DSBCG_OUTSIDE_INTERVAL : DSBCG_OK;
    if (result.ok()) {
        result.message.clear();
    }
}

template <class Real> void accept_rounding(Result &result, Warnings &warnings) {
    const auto passes = [&](const System &system) {
        const double residual =
            std::isnan(system.true_residual) ? system.iterated_residual : system.true_residual;
        return dsbcg_detail_is_limited_by_rounding(result.shortfalls, residual,
                                                   std::numeric_limits<Real>::epsilon()) != 0;
    };
    if (!result.ok() && std::all_of(result.systems.begin(), result.systems.end(), passes)) {
        warnings.once(Warnings::Rounding,
                      "rounding limits the accuracy, as it does for any CG, and that is accepted: " +
                          result.message);
        forgive_rounding(result);
    }
}

// Solutions are right whatever the interval. `advice` says how to widen it.
inline void accept_interval(Result &result, Warnings &warnings, const std::string &advice) {
    if (result.status == DSBCG_OUTSIDE_INTERVAL) {
        warnings.once(Warnings::Interval, result.message + "; " + advice);
        result.status = DSBCG_OK;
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

// r(A) b for a host that states its accuracy as a residual per pole. It asks for the tightest of them as the
// error of the sum. Where rounding rules that out, the result still counts if it is as good as those
// residuals would have guaranteed, unless the host `is_strict`. `gain(i)` is |y[i]| / |b[i]|.
template <class Gain>
Result apply_with_pole_tolerances(Solver &solver, const Rational &rational,
                                  const std::vector<double> &tolerances, const Solver::Sources &b,
                                  const Solver::Outputs &y, bool is_strict, Gain gain) {
    if (tolerances.size() != rational.degree()) {
        throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "there must be one tolerance for each pole");
    }
    double tightest = 0.0;
    double guaranteed = 0.0;
    for (std::size_t j = 0; j < tolerances.size(); ++j) {
        if (tolerances[j] != 0.0 && !(tightest != 0.0 && tightest < tolerances[j])) {
            tightest = tolerances[j];
        }
        guaranteed +=
            tolerances[j] * std::abs(rational.residues()[j]) / (rational.lo() + rational.poles()[j]);
    }
    Result result = solver.apply(rational, b, tightest, y);
    bool as_good = !is_strict && dsbcg_detail_is_only_rounding(result.shortfalls) != 0;
    for (std::size_t i = 0; as_good && i < b.size(); ++i) {
        const double bound = result.systems[i].iterated_residual;
        as_good = bound <= tightest || bound * gain(i) <= guaranteed;
    }
    if (as_good) {
        forgive_rounding(result);
    }
    return result;
}

} // namespace detail
} // namespace dsblockcg

#endif
