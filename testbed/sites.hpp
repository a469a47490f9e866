// Where the sites of a spinor field lie in memory, as Chroma or Grid would place them.
#pragma once

#include "field_allocator.hpp"
#include "gauge.hpp"
#include "random.hpp"

#include <dsblockcg/layout.hpp>

#include <functional>
#include <vector>

namespace lattice {

inline constexpr std::size_t spinor_complex = 12;

// [site][spin][colour][lane][re, im]
template <class Real> using Field = std::vector<Real, FieldAllocator<Real>>;
template <class Real> using Fields = std::vector<Field<Real>>;

// The buffers of some fields, as the solver takes them.
template <class Real> std::vector<const void *> sources(const Fields<Real> &fields) {
    std::vector<const void *> data;
    for (const Field<Real> &field : fields) {
        data.push_back(field.data());
    }
    return data;
}

template <class Real> std::vector<void *> outputs(Fields<Real> &fields) {
    std::vector<void *> data;
    for (Field<Real> &field : fields) {
        data.push_back(field.data());
    }
    return data;
}

enum class Order {
    // A field spans the whole lattice, even sites first, so a parity is a range.
    chroma,
    // The same in lexicographic order, so a parity is a site table.
    chroma_lexicographic,
    // The z direction is cut into SIMD lanes, and a parity is a field of half the size.
    grid,
};

enum class Subset { even, odd, all };

// The time slices of one rank.
struct Slab {
    int first_t = 0;
    int slices = 0;
    // Sends the first slice down and the last one up, and receives the slices `below` and `above`.
    // Empty if this rank has the whole lattice.
    std::function<void(const void *first, const void *last, void *below, void *above, std::size_t bytes)>
        exchange;
};

class Sites {
public:
    Sites(const Coord &extents, const Slab &slab, Order order, int lanes, Subset subset);

    int lanes() const { return lanes_; }
    // The lattice of lane 0.
    const Coord &outer_extents() const { return outer_; }
    // The live outer sites, in memory order.
    const std::vector<Coord> &coords() const { return coords_; }
    bool contains(const Coord &outer) const {
        return subset_ == Subset::all || parity(outer) == static_cast<int>(subset_);
    }
    // Where a live outer site of this rank lies in a field.
    std::size_t slot(const Coord &outer) const { return slots_[site_index(outer, outer_) - first_index_]; }
    std::size_t field_sites() const { return field_sites_; }
    std::size_t site_reals() const { return 2 * spinor_complex * lanes_; }

    Coord global(Coord outer, int lane) const {
        outer[2] += lane * outer_[2];
        return outer;
    }

    template <class Real> dsblockcg::Layout layout() const {
        if (order_ == Order::grid) {
            return dsblockcg::Layout::grid<Real>(field_sites_, spinor_complex, lanes_);
        }
        std::vector<std::int32_t> table;
        for (const Coord &at : coords_) {
            table.push_back(static_cast<std::int32_t>(slot(at)));
        }
        const bool is_range = order_ == Order::chroma;
        return dsblockcg::Layout::chroma<Real>(field_sites_, spinor_complex, table.empty() ? 0 : table[0],
                                               table.size(), is_range ? nullptr : table.data());
    }

    // Calls visit(global site index * 12 + component, offset of the real part) for each live element.
    template <class Visit> void for_each_element(Visit visit) const {
        const Coord extents = {outer_[0], outer_[1], outer_[2] * lanes_, outer_[3]};
        for (const Coord &at : coords_) {
            for (int lane = 0; lane < lanes_; ++lane) {
                const std::size_t first = site_index(global(at, lane), extents) * spinor_complex;
                for (std::size_t component = 0; component < spinor_complex; ++component) {
                    visit(first + component, slot(at) * site_reals() + 2 * (component * lanes_ + lane));
                }
            }
        }
    }

    template <class Real> Fields<Real> fields(std::size_t count, Real fill = 0) const {
        return Fields<Real>(count, Field<Real>(field_sites_ * site_reals(), fill));
    }

    // Sets the live elements to value(global element).
    template <class Real, class Value> void assign(Field<Real> &field, Value value) const {
        for_each_element([&](std::size_t element, std::size_t offset) {
            const Complex z = value(element);
            field[offset] = static_cast<Real>(z.real());
            field[offset + 1] = static_cast<Real>(z.imag());
        });
    }

    // The same values in every layout and on any number of ranks.
    template <class Real> Fields<Real> gaussian(std::size_t count, std::uint64_t seed, Real fill = 0) const {
        Fields<Real> result = fields<Real>(count, fill);
        Random seeds(seed);
        for (Field<Real> &field : result) {
            assign(field,
                   [own = seeds.bits()](std::size_t element) { return Random(own, element).gaussian(); });
        }
        return result;
    }

    // This rank's share of <a, b>.
    template <class Real> Complex dot(const Field<Real> &a, const Field<Real> &b) const {
        std::complex<long double> sum = 0;
        for_each_element([&](std::size_t /*element*/, std::size_t at) {
            sum += Complex(a[at], -a[at + 1]) * Complex(b[at], b[at + 1]);
        });
        return Complex(sum);
    }

private:
    Order order_;
    Subset subset_;
    int lanes_;
    Coord outer_;
    std::size_t first_index_ = 0;
    std::size_t field_sites_ = 0;
    std::vector<Coord> coords_;
    std::vector<std::size_t> slots_;
};

} // namespace lattice
