// What is costly to make, kept from one short-lived Grid solver to the next. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_CACHE_HPP
#define DSBLOCKCG_DETAIL_GRID_CACHE_HPP

#include <Grid/GridCore.h>

#include <dsblockcg/detail/reuse.hpp>

#include <sys/mman.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <sstream>
#include <string>
#include <typeinfo>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

using GridCache = std::vector<std::pair<std::string, std::shared_ptr<void>>>;

// The last used comes last. It is never destroyed, since Grid's memory manager may end before it.
inline GridCache &grid_cache() {
    static auto *const cache = new GridCache;
    return *cache;
}

// Tells a grid's communicator from an earlier one, whose handle MPI may have given out again.
inline std::uintptr_t communicator_serial([[maybe_unused]] Grid::GridBase *grid) {
#if defined(GRID_COMMS_MPI3)
    static std::uintptr_t last = 0;
    static const int key = [] {
        int made = MPI_KEYVAL_INVALID;
        MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, MPI_COMM_NULL_DELETE_FN, &made, nullptr);
        return made;
    }();
    void *serial = nullptr;
    int is_known = 0;
    MPI_Comm_get_attr(grid->communicator, key, &serial, &is_known);
    if (is_known == 0) {
        serial = reinterpret_cast<void *>(++last); // NOLINT(performance-no-int-to-ptr): never followed.
        MPI_Comm_set_attr(grid->communicator, key, serial);
    }
    return reinterpret_cast<std::uintptr_t>(serial);
#else
    return 0;
#endif
}

// The place of the one Item for these grids, which is empty if there is none yet. A new grid may have
// the address of an old one, so shapes and communicators count too.
template <class Item> std::shared_ptr<void> &cache_slot(const std::vector<Grid::GridBase *> &grids) {
    constexpr std::size_t capacity = 32;
    std::ostringstream key;
    key << typeid(Item).name();
    for (Grid::GridBase *grid : grids) {
        key << grid << grid->_fdimensions << grid->_rdimensions << grid->_simd_layout << grid->_processors
            << communicator_serial(grid) << ' ';
    }
    const auto has_key = [&](const GridCache::value_type &entry) { return entry.first == key.str(); };
    return recently_used(grid_cache(), capacity, has_key,
                         [&] { return GridCache::value_type(key.str(), nullptr); })
        .second;
}

// For an Item that a rank can make by itself.
template <class Item, class... Arguments>
std::shared_ptr<Item> cached(const std::vector<Grid::GridBase *> &grids, Arguments... arguments) {
    std::shared_ptr<void> &slot = cache_slot<Item>(grids);
    if (!slot) {
        slot = std::make_shared<Item>(arguments...);
    }
    return std::static_pointer_cast<Item>(slot);
}

// For one whose parts all ranks make together. If any rank has lost it, all start again.
template <class Item> std::shared_ptr<Item> cached_on_all_ranks(const std::vector<Grid::GridBase *> &grids) {
    std::shared_ptr<void> &slot = cache_slot<Item>(grids);
    std::uint32_t misses = slot ? 0 : 1;
    grids[0]->GlobalSum(misses);
    if (misses != 0) {
        slot = std::make_shared<Item>();
    }
    return std::static_pointer_cast<Item>(slot);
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

template <class Field> std::shared_ptr<SpareFields<Field>> spare_fields_on(Grid::GridBase *grid) {
    return cached<SpareFields<Field>>({grid}, grid->oSites() * sizeof(typename Field::vector_object));
}

// Grid's calls take a vector of fields, so their buffers move into one.
template <class Field>
std::vector<Field> borrow(SpareFields<Field> &spare, Grid::GridBase *grid, std::size_t count) {
    std::vector<Field> fields;
    fields.reserve(count);
    while (fields.size() < count) {
        const std::unique_ptr<Field> field(spare.take([grid] { return new_work_field<Field>(grid); }));
        fields.push_back(std::move(*field));
    }
    return fields;
}

template <class Field> void give_back(SpareFields<Field> &spare, std::vector<Field> &fields) {
    for (; !fields.empty(); fields.pop_back()) {
        spare.give_back(new Field(std::move(fields.back())));
    }
}

template <class Item, class Items> std::vector<Item *> addresses(Items &items, std::size_t count) {
    std::vector<Item *> pointers(count);
    for (std::size_t i = 0; i < count; ++i) {
        pointers[i] = &items[i];
    }
    return pointers;
}

// Some spare fields, until the end of a scope.
template <class Field> struct BorrowedFields {
    BorrowedFields(Grid::GridBase *grid, std::size_t count)
        : spare(spare_fields_on<Field>(grid)), fields(borrow(*spare, grid, count)) {}
    BorrowedFields(const BorrowedFields &) = delete;
    BorrowedFields &operator=(const BorrowedFields &) = delete;
    ~BorrowedFields() { give_back(*spare, fields); }

    std::vector<const Field *> inputs() const { return addresses<const Field>(fields, fields.size()); }
    std::vector<Field *> outputs() { return addresses<Field>(fields, fields.size()); }

    std::shared_ptr<SpareFields<Field>> spare;
    std::vector<Field> fields;
};

// Spare fields for solutions, by source and pole. They are zero, since a solve may take them as guesses.
template <class Field> struct BorrowedSolutions {
    BorrowedSolutions(Grid::GridBase *grid, std::size_t sources, std::size_t poles)
        : spare(spare_fields_on<Field>(grid)) {
        while (fields.size() < sources) {
            fields.push_back(borrow(*spare, grid, poles));
            for (Field &solution : fields.back()) {
                solution = Grid::Zero();
            }
        }
    }
    BorrowedSolutions(const BorrowedSolutions &) = delete;
    BorrowedSolutions &operator=(const BorrowedSolutions &) = delete;
    ~BorrowedSolutions() {
        for (std::vector<Field> &of_source : fields) {
            give_back(*spare, of_source);
        }
    }

    std::shared_ptr<SpareFields<Field>> spare;
    std::vector<std::vector<Field>> fields;
};

// out = in, between grids of different precision.
template <class To, class From> void change_precision(To &out, const From &in) {
    using Map = Grid::precisionChangeWorkspace;
    const auto map = cached<Map>({out.Grid(), in.Grid()}, out.Grid(), in.Grid());
    Grid::precisionChange(out, in, *map);
}

} // namespace detail
} // namespace dsblockcg

#endif
