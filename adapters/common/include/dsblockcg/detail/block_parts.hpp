// How a block operator divides its fields. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_BLOCK_PARTS_HPP
#define DSBLOCKCG_DETAIL_BLOCK_PARTS_HPP

#include <algorithm>
#include <cstddef>
#include <vector>

namespace dsblockcg {
namespace detail {

// Calls body(in, out) on as few parts of nearly equal width as `max_width` allows.
template <class In, class Out, class Body>
void for_each_part(std::size_t max_width, const std::vector<In> &in, const std::vector<Out> &out, Body body) {
    const std::size_t parts = (in.size() + max_width - 1) / max_width;
    for (std::size_t part = 0; part < parts; ++part) {
        const auto first = static_cast<std::ptrdiff_t>(part * in.size() / parts);
        const auto end = static_cast<std::ptrdiff_t>((part + 1) * in.size() / parts);
        body(std::vector<In>(in.begin() + first, in.begin() + end),
             std::vector<Out>(out.begin() + first, out.begin() + end));
    }
}

// Deflation leaves any width. One that is a little short of a stack's borrows it.
inline bool suits_stack(std::size_t count, std::size_t stack_width) {
    return count <= stack_width && 6 * count >= 5 * stack_width;
}

// The widest stack, up to `max_width`, whose halos take less than the whole heap. One field needs no stack.
inline std::size_t width_within_heap(std::size_t max_width, std::size_t halo_bytes, std::size_t heap_bytes) {
    if (halo_bytes == 0) {
        return max_width;
    }
    const std::size_t fitting = (std::max<std::size_t>(heap_bytes, 1) - 1) / halo_bytes;
    return std::max<std::size_t>(1, std::min(max_width, fitting));
}

} // namespace detail
} // namespace dsblockcg

#endif
