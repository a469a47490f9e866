// The Euclidean gamma matrices in the DeGrand-Rossi basis.
#pragma once

#include <array>

namespace lattice {

// Row s < 2 of gamma_mu has the one entry i^power in column `partner`. Hermiticity gives the rest.
struct GammaEntry {
    int partner;
    int power;
};

inline constexpr std::array<std::array<GammaEntry, 2>, 4> gammas{{
    {{{3, 1}, {2, 1}}},
    {{{3, 2}, {2, 0}}},
    {{{2, 1}, {3, 3}}},
    {{{2, 0}, {3, 0}}},
}};

} // namespace lattice
