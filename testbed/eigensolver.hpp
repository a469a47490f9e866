// The lowest eigenpairs of the Wilson normal operator. A real host has a better eigensolver.
#pragma once

#include "wilson.hpp"

namespace lattice {

struct LowModes {
    // Orthonormal, in the order of the values, which ascend.
    Fields<double> vectors;
    std::vector<double> values;
    std::uint64_t applications = 0;
};

// Subspace iteration with a Chebyshev filter, on one rank, until every |A u - value u| is below `residual`.
LowModes low_modes(Wilson<double> &wilson, std::size_t count, double residual);

} // namespace lattice
