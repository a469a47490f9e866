// Dubrulle's block CG with QR of the residuals, for four right-hand sides and one shift at a time.
// A baseline: threaded, with SIMD, in three fused passes per iteration.
#pragma once

#include "testbed/wilson.hpp"

namespace bench {

struct Bcgrq {
    static constexpr std::size_t width = 4;

    // Called after each iteration with the largest residual.
    std::function<void(double)> monitor;
    std::uint64_t applications = 0;

    // x[j * 4 + i] solves shift j for b[i].
    void solve(lattice::Wilson<double> &wilson, const lattice::Fields<double> &b,
               const std::vector<double> &shifts, double tolerance, lattice::Fields<double> &x);
};

} // namespace bench
