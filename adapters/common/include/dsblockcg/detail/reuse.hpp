// How an adapter keeps what is costly to make. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_REUSE_HPP
#define DSBLOCKCG_DETAIL_REUSE_HPP

#include <algorithm>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

// The first item that `fits`, or else a new one from `make`. It becomes the last of the list, whose first
// item goes if there is no room. That happens before the new one is made, so that the two never take memory
// at once.
template <class Item, class Fits, class Make>
Item &recently_used(std::vector<Item> &list, std::size_t capacity, Fits fits, Make make) {
    const auto found = std::find_if(list.begin(), list.end(), fits);
    if (found != list.end()) {
        std::rotate(found, found + 1, list.end());
        return list.back();
    }
    if (list.size() >= capacity) {
        list.erase(list.begin());
    }
    list.push_back(make());
    return list.back();
}

// Work fields that no solver holds. Making them anew takes longer than a solve on a small lattice.
template <class Field> struct SpareFields {
    explicit SpareFields(std::size_t bytes_of_one) : field_bytes(bytes_of_one) {}

    // `make` returns a new Field.
    template <class Make> Field *take(Make make) {
        if (fields.empty()) {
            return make();
        }
        Field *field = fields.back().release();
        fields.pop_back();
        return field;
    }

    void give_back(Field *field) { fields.emplace_back(field); }

    std::size_t bytes() const { return fields.size() * field_bytes; }

    void trim(std::size_t kept_bytes) {
        while (bytes() > kept_bytes) {
            fields.pop_back();
        }
    }

    std::size_t field_bytes;
    std::vector<std::unique_ptr<Field>> fields;
};

} // namespace detail
} // namespace dsblockcg

#endif
