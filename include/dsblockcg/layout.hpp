// Which bytes of a field are live. Part of solver.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_LAYOUT_HPP
#define DSBLOCKCG_LAYOUT_HPP

#include <dsblockcg.h>
#include <dsblockcg/error.hpp>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <vector>

namespace dsblockcg {

// `Real` is double or float.
class Layout {
public:
    // All sites, packed, (re, im) pairs.
    template <class Real> static Layout packed(std::size_t sites, std::size_t complex_per_site) {
        return make(dsbcg_layout_new, precision<Real>(), sites, complex_per_site);
    }

    // The `count` sites of `site_table` or, without a table, from `first_site` on.
    template <class Real>
    static Layout chroma(std::size_t sites, std::size_t complex_per_site, std::size_t first_site,
                         std::size_t count, const std::int32_t *site_table = nullptr) {
        return make(dsbcg_layout_new_chroma, precision<Real>(), sites, complex_per_site, first_site, count,
                    site_table);
    }

    template <class Real>
    static Layout grid(std::size_t outer_sites, std::size_t complex_per_site, std::size_t lanes) {
        return make(dsbcg_layout_new_grid, precision<Real>(), outer_sites, complex_per_site, lanes);
    }

    // Fields that only the host can address.
    template <class Real> static Layout opaque(std::size_t complex_elements) {
        return make(dsbcg_layout_new_opaque, precision<Real>(), complex_elements);
    }

    Layout &set_site_range(std::size_t first_site, std::size_t count) {
        return set(dsbcg_layout_set_site_range(handle_.get(), first_site, count));
    }
    Layout &set_site_table(const std::vector<std::size_t> &sites) {
        return set(dsbcg_layout_set_site_table(handle_.get(), sites.data(), sites.size()));
    }
    Layout &set_site_stride(std::size_t bytes) {
        return set(dsbcg_layout_set_site_stride(handle_.get(), bytes));
    }
    Layout &set_split_run(std::size_t run) { return set(dsbcg_layout_set_split_run(handle_.get(), run)); }

    const dsbcg_layout *get() const { return handle_.get(); }

private:
    explicit Layout(dsbcg_layout *handle) : handle_(handle, dsbcg_layout_free) {}

    template <class... Arguments> static Layout make(Arguments... arguments) {
        return Layout(detail::fetch<dsbcg_layout *>(arguments...));
    }

    template <class Real> static constexpr std::int32_t precision() {
        static_assert(std::is_same<Real, double>::value || std::is_same<Real, float>::value,
                      "dsblockcg solves on fields of double or float");
        return std::is_same<Real, double>::value ? DSBCG_F64 : DSBCG_F32;
    }

    Layout &set(dsbcg_status status) {
        detail::check(status);
        return *this;
    }

    std::unique_ptr<dsbcg_layout, void (*)(dsbcg_layout *)> handle_;
};

} // namespace dsblockcg

#endif
