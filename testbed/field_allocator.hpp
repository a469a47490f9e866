// Memory for fields as a tuned host has it: aligned to cache lines, and on huge pages if large.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <memory>
#include <new>

namespace lattice {

inline constexpr std::size_t cache_line_bytes = 64;

inline void prefer_huge_pages([[maybe_unused]] void *data, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
    constexpr std::size_t huge_page = std::size_t{2} << 20U;
    if (std::align(huge_page, huge_page, data, bytes) != nullptr) {
        // Only advice, so a refusal does no harm.
        madvise(data, bytes / huge_page * huge_page, MADV_HUGEPAGE);
    }
#endif
}

template <class T> struct FieldAllocator {
    using value_type = T;
    static constexpr std::align_val_t alignment{cache_line_bytes};

    FieldAllocator() = default;
    template <class U> explicit FieldAllocator(const FieldAllocator<U> & /*other*/) {}
    T *allocate(std::size_t count) {
        void *data = ::operator new(count * sizeof(T), alignment);
        prefer_huge_pages(data, count * sizeof(T));
        return static_cast<T *>(data);
    }
    void deallocate(T *items, std::size_t /*count*/) { ::operator delete(items, alignment); }
    bool operator==(const FieldAllocator & /*other*/) const { return true; }
    bool operator!=(const FieldAllocator & /*other*/) const { return false; }
};

} // namespace lattice
