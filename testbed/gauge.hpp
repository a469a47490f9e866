// An SU(3) gauge field on a periodic lattice.
#pragma once

#include "su3.hpp"

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace lattice {

// x, y, z, t
using Coord = std::array<int, 4>;

// The reader and the generator refuse more: 128^4 sites, or 144 GiB of links in double precision.
inline constexpr std::size_t max_sites = std::size_t{1} << 28U;

// Throws unless the extents are positive and within max_sites.
std::size_t volume(const Coord &extents);

// With x fastest.
inline std::size_t site_index(const Coord &at, const Coord &extents) {
    return ((static_cast<std::size_t>(at[3]) * extents[2] + at[2]) * extents[1] + at[1]) * extents[0] + at[0];
}

inline Coord site_coord(std::size_t index, const Coord &extents) {
    Coord at{};
    for (int mu = 0; mu < 4; ++mu) {
        at[mu] = static_cast<int>(index % extents[mu]);
        index /= extents[mu];
    }
    return at;
}

// `step` is 1 or -1.
inline Coord neighbour(Coord at, int mu, int step, const Coord &extents) {
    at[mu] += step;
    at[mu] = at[mu] == extents[mu] ? 0 : (at[mu] < 0 ? extents[mu] - 1 : at[mu]);
    return at;
}

inline int parity(const Coord &at) { return (at[0] + at[1] + at[2] + at[3]) % 2; }

// Throws unless the lattice is a checkerboard.
void require_even(const Coord &extents);

struct Gauge {
    Coord extents;
    // [site][direction]
    std::vector<Su3> links;

    // Unit links.
    explicit Gauge(const Coord &size) : extents(size), links(4 * volume(size), Su3::identity()) {}

    std::size_t sites() const { return links.size() / 4; }
    Su3 &link(const Coord &at, int mu) { return links[4 * site_index(at, extents) + mu]; }
    const Su3 &link(const Coord &at, int mu) const { return links[4 * site_index(at, extents) + mu]; }

    // The sum S for which Re tr(link * S) adds up the six plaquettes of a link.
    Su3 staples(const Coord &at, int mu) const;

    // The mean of Re tr / 3.
    double plaquette() const;
};

// A quenched field: from unit links, each sweep is a heat bath and an overrelaxation.
Gauge quenched_field(const Coord &extents, double beta, int sweeps, std::uint64_t seed);

} // namespace lattice
