// What is costly to make, kept from one short-lived Grid solver to the next. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_CACHE_HPP
#define DSBLOCKCG_DETAIL_GRID_CACHE_HPP

#include <Grid/GridCore.h>

#include <sys/mman.h>

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <memory>
#include <sstream>
#include <string>
#include <typeinfo>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

using GridCache = std::vector<std::pair<std::string, std::shared_ptr<void>>>;

// Grid's force makes and frees large temporaries for every pole. With our fields staying on the heap, glibc
// may fetch fresh pages for each, which on a small lattice takes longer than the solve. Once it has seen a
// block of nearly 32 MiB freed, it keeps twice that, unless the program has set its thresholds itself.
inline void teach_malloc_to_keep_temporaries() {
    void *volatile block = std::malloc(std::size_t{31} << 20U);
    std::free(block);
}

// The last used comes last. It is never destroyed, since Grid's memory manager may end before it.
inline GridCache &grid_cache() {
    static auto *const cache = new GridCache;
    return *cache;
}

// The one Item for these grids. A new grid may have the address of an old one, so shapes count too.
template <class Item, class Make>
std::shared_ptr<Item> cached(const std::vector<Grid::GridBase *> &grids, Make make) {
    constexpr std::size_t capacity = 16;
    std::ostringstream key;
    key << typeid(Item).name();
    for (Grid::GridBase *grid : grids) {
        key << grid << grid->_fdimensions << grid->_rdimensions << grid->_simd_layout << grid->_processors;
    }
    GridCache &cache = grid_cache();
    const auto found =
        std::find_if(cache.begin(), cache.end(), [&](const auto &entry) { return entry.first == key.str(); });
    if (found != cache.end()) {
        std::rotate(found, found + 1, cache.end());
    } else {
        teach_malloc_to_keep_temporaries();
        cache.emplace_back(key.str(), make());
    }
    if (cache.size() > capacity) {
        cache.erase(cache.begin());
    }
    return std::static_pointer_cast<Item>(cache.back().second);
}

// A stencil reads from many distant pages. It is only advice, so a refusal does no harm.
template <class Field> void prefer_huge_pages([[maybe_unused]] const Field &field) {
#if defined(MADV_HUGEPAGE) && !defined(GRID_CUDA) && !defined(GRID_HIP) && !defined(GRID_SYCL)
    madvise(field.getHostPointer(), field.oSites() * sizeof(typename Field::vector_object), MADV_HUGEPAGE);
#endif
}

template <class Field> Field *new_work_field(Grid::GridBase *grid) {
    auto *field = new Field(grid);
    prefer_huge_pages(*field);
    return field;
}

// Work fields that no solver holds. Making them anew takes longer than a solve on a small lattice.
template <class Field> struct SpareFields {
    static std::shared_ptr<SpareFields> on(Grid::GridBase *grid) {
        return cached<SpareFields>({grid}, [] { return std::make_shared<SpareFields>(); });
    }

    Field *take(Grid::GridBase *grid) {
        if (fields.empty()) {
            return new_work_field<Field>(grid);
        }
        Field *field = fields.back().release();
        fields.pop_back();
        return field;
    }

    std::vector<std::unique_ptr<Field>> fields;
};

// out = in, between grids of different precision.
template <class To, class From> void change_precision(To &out, const From &in) {
    using Map = Grid::precisionChangeWorkspace;
    const auto map =
        cached<Map>({out.Grid(), in.Grid()}, [&] { return std::make_shared<Map>(out.Grid(), in.Grid()); });
    Grid::precisionChange(out, in, *map);
}

} // namespace detail
} // namespace dsblockcg

#endif
