#include "sites.hpp"

#include <stdexcept>
#include <string>

namespace lattice {

Sites::Sites(const Coord &extents, const Slab &slab, Order order, int lanes, Subset subset)
    : order_(order), subset_(subset),
      lanes_(lanes), outer_{extents[0], extents[1], extents[2] / lanes, extents[3]} {
    if (extents[2] % lanes != 0) {
        throw std::runtime_error(std::to_string(lanes) + " SIMD lanes do not divide the lattice's z extent");
    }
    if (subset != Subset::all) {
        // All lanes of an outer site must have the same parity.
        require_even(outer_);
    }
    const std::size_t slice = volume(outer_) / outer_[3];
    first_index_ = slice * slab.first_t;
    slots_.resize(slice * slab.slices);
    for (int round = 0; round < (order == Order::chroma ? 2 : 1); ++round) {
        for (std::size_t local = 0; local < slots_.size(); ++local) {
            const Coord at = site_coord(first_index_ + local, outer_);
            if (order == Order::chroma && parity(at) != round) {
                continue;
            }
            slots_[local] = field_sites_;
            field_sites_ += order != Order::grid || contains(at) ? 1 : 0;
            if (contains(at)) {
                coords_.push_back(at);
            }
        }
    }
}

} // namespace lattice
