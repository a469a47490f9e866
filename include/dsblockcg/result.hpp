// What a solve returns. Part of solver.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_RESULT_HPP
#define DSBLOCKCG_RESULT_HPP

#include <dsblockcg.h>
#include <dsblockcg/error.hpp>

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

// A solve that falls short does not throw, so its result must be looked at. Not for use by hosts.
#if defined(__GNUC__)
#define DSBLOCKCG_DETAIL_MUST_USE __attribute__((warn_unused_result))
#else
#define DSBLOCKCG_DETAIL_MUST_USE
#endif

namespace dsblockcg {

struct System {
    std::uint64_t iterations = 0;
    // For a rational function, the bound for the relative error of the result.
    double iterated_residual = 0.0;
    // NaN if it was not computed.
    double true_residual = 0.0;
};

// Later versions may append members.
struct Result {
    // DSBCG_OK or positive; a negative status is thrown.
    dsbcg_status status = DSBCG_OK;
    std::string message;
    // In the order of the outputs.
    std::vector<System> systems;
    std::uint64_t applications = 0;
    std::uint64_t iterations = 0;
    std::uint64_t global_sums = 0;
    std::uint64_t summed_values = 0;
    std::uint64_t deflations = 0;
    std::uint64_t corrections = 0;
    std::uint64_t block_width = 0;
    double operator_seconds = 0.0;
    double global_sum_seconds = 0.0;
    double library_seconds = 0.0;
    // DSBCG_SHORTFALL_ bits, of which the status names the worst.
    std::uint32_t shortfalls = 0;
    // The parts of `applications` and `operator_seconds` in the solver from set_single_precision.
    std::uint64_t single_applications = 0;
    double single_operator_seconds = 0.0;
    // A part of `library_seconds`.
    double conversion_seconds = 0.0;
    // How many were used. If they were dropped, `why_no_modes` has the likely cause.
    std::uint64_t low_modes = 0;
    std::string why_no_modes{};

    bool ok() const { return status == DSBCG_OK; }

    // Throws unless the status is DSBCG_OK.
    Result require() const {
        if (!ok()) {
            throw Error(status, message);
        }
        return *this;
    }
};

namespace detail {

inline Result collect(const dsbcg_solver *solver, dsbcg_status status, std::size_t n_rhs,
                      std::size_t per_source) {
    Result result;
    result.status = status;
    result.message = dsbcg_last_error();
    result.systems.resize(n_rhs * per_source);
    for (std::size_t k = 0; k < result.systems.size(); ++k) {
        System &system = result.systems[k];
        check(dsbcg_solver_get_system(solver, k / n_rhs, k % n_rhs, &system.iterations,
                                      &system.iterated_residual, &system.true_residual));
    }
    const auto count = [&](std::int32_t which) {
        return fetch<std::uint64_t>(dsbcg_solver_get_count, solver, which);
    };
    result.applications = count(DSBCG_COUNT_APPLICATIONS);
    result.iterations = count(DSBCG_COUNT_ITERATIONS);
    result.global_sums = count(DSBCG_COUNT_GLOBAL_SUMS);
    result.summed_values = count(DSBCG_COUNT_SUMMED_VALUES);
    result.deflations = count(DSBCG_COUNT_DEFLATIONS);
    result.corrections = count(DSBCG_COUNT_CORRECTIONS);
    result.block_width = count(DSBCG_COUNT_BLOCK_WIDTH);
    result.operator_seconds = fetch<double>(dsbcg_solver_get_seconds, solver, DSBCG_SECONDS_OPERATOR);
    result.global_sum_seconds = fetch<double>(dsbcg_solver_get_seconds, solver, DSBCG_SECONDS_GLOBAL_SUMS);
    result.library_seconds = fetch<double>(dsbcg_solver_get_seconds, solver, DSBCG_SECONDS_LIBRARY);
    result.single_applications = count(DSBCG_COUNT_SINGLE_APPLICATIONS);
    result.single_operator_seconds =
        fetch<double>(dsbcg_solver_get_seconds, solver, DSBCG_SECONDS_SINGLE_OPERATOR);
    result.conversion_seconds = fetch<double>(dsbcg_solver_get_seconds, solver, DSBCG_SECONDS_CONVERSION);
    result.shortfalls = fetch<std::uint32_t>(dsbcg_solver_get_shortfalls, solver);
    result.low_modes = count(DSBCG_COUNT_LOW_MODES);
    const char *cause = fetch<const char *>(dsbcg_solver_get_why_no_modes, solver);
    result.why_no_modes = cause != nullptr ? cause : "";
    return result;
}

} // namespace detail
} // namespace dsblockcg

#endif
