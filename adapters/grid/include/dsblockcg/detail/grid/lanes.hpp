// How the SIMD lanes of single precision divide a lattice. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_LANES_HPP
#define DSBLOCKCG_DETAIL_GRID_LANES_HPP

#include <array>
#include <optional>

namespace dsblockcg {
namespace detail {

// For x, y, z and t.
using PerDirection = std::array<int, 4>;

// Grid's unrolled and assembly kernels assume its default order, in which the lanes halve t, z, y and x in
// turn. Ours take any.
enum class LaneOrder { grids, any };

// The lanes in each direction, if a rank's `extents` can be divided. With a free choice, directions that are
// split between ranks come last, since their halos would have to be taken out of the lanes.
inline std::optional<PerDirection> divide_into_lanes(int lanes, const PerDirection &extents,
                                                     const PerDirection &ranks, LaneOrder order) {
    PerDirection layout{1, 1, 1, 1};
    for (const bool takes_split : {order == LaneOrder::grids, true}) {
        for (int mu = 3; mu >= 0 && lanes > 1; --mu) {
            // All lanes must have one parity, so each needs an even extent. A checkerboard has half of x.
            const bool fits = extents[mu] % (mu == 0 ? 8 : 4) == 0;
            if (!fits && order == LaneOrder::grids) {
                return std::nullopt;
            }
            if (fits && layout[mu] == 1 && (takes_split || ranks[mu] == 1)) {
                layout[mu] = 2;
                lanes /= 2;
            }
        }
    }
    return lanes == 1 ? std::optional(layout) : std::nullopt;
}

} // namespace detail
} // namespace dsblockcg

#endif
