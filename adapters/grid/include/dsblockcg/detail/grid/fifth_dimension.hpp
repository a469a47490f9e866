// Several staggered fields as one 5D field, with Grid's hopping term on it. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_FIFTH_DIMENSION_HPP
#define DSBLOCKCG_DETAIL_GRID_FIFTH_DIMENSION_HPP

#include <Grid/Grid.h>

#include <dsblockcg/detail/block_parts.hpp>
#include <dsblockcg/detail/grid/cache.hpp>
#include <dsblockcg/detail/grid/operations.hpp>

#include <algorithm>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {
namespace on_grid {

// Slices beyond the fields repeat the last one.
template <class Field>
void stack_fields(const std::vector<const Field *> &fields, std::uint64_t width, Field &stacked) {
    OpenFields<Field> open(fields, AcceleratorRead);
    const auto *from = open.table();
    const std::uint64_t last = fields.size() - 1;
    stacked.Checkerboard() = fields[0]->Checkerboard();
    autoView(to, stacked, AcceleratorWriteDiscard);
    accelerator_for(site, to.size() / width, Field::vector_type::Nsimd(), {
        for (std::uint64_t s = 0; s < width; ++s) {
            coalescedWrite(to[site * width + s], coalescedRead(from[s < last ? s : last][site]));
        }
    });
}

// fields[s] = slice s of a x + b z
template <class Field>
void unstack_sum(std::pair<double, double> factors, const Field &x, const Field &z, std::uint64_t width,
                 const std::vector<Field *> &fields) {
    OpenFields<Field> open(fields, AcceleratorWriteDiscard);
    const auto *to = open.table();
    const std::uint64_t count = fields.size();
    const double a = factors.first;
    const double b = factors.second;
    autoView(first, x, AcceleratorRead);
    autoView(second, z, AcceleratorRead);
    accelerator_for(site, first.size() / width, Field::vector_type::Nsimd(), {
        for (std::uint64_t s = 0; s < count; ++s) {
            coalescedWrite(to[s][site], a * first(site * width + s) + b * second(site * width + s));
        }
    });
    for (Field *field : fields) {
        field->Checkerboard() = x.Checkerboard();
    }
}

} // namespace on_grid

template <class... Fields> void discard(Fields &...fields) { (Fields(std::move(fields)), ...); }

// Until January 2025, Grid's hopping terms took an order of the sites after their stencil.
template <class Hopping, class = void> constexpr bool takes_site_order = false;
template <class Hopping>
constexpr bool takes_site_order<Hopping, std::void_t<decltype(Hopping::LebesgueEvenOdd)>> = true;

template <class Impl> struct Stack {
    using Hopping = Grid::ImprovedStaggeredFermion5D<Impl>;
    using Links = typename Impl::DoubledGaugeField;
    using Field = typename Hopping::FermionField;

    Stack(std::size_t slices, Grid::GridCartesian &four, Grid::GridRedBlackCartesian &half_four)
        : width(slices), five(Grid::SpaceTimeGrid::makeFiveDimGrid(static_cast<int>(slices), &four)),
          half_five(Grid::SpaceTimeGrid::makeFiveDimRedBlackGrid(static_cast<int>(slices), &four)),
          hopping(*five, *half_five, four, half_four, 0.0), x(half_five.get()), y(half_five.get()),
          z(half_five.get()) {
        for (const Field *field : {&x, &y, &z}) {
            prefer_huge_pages(*field);
        }
        // Only its stencils and kernels are needed. The links are those of the 4D action.
        discard(hopping.Umu, hopping.UmuEven, hopping.UmuOdd, hopping.UUUmu, hopping.UUUmuEven,
                hopping.UUUmuOdd, hopping._tmp);
    }

    // The links are those on the sites of `to`.
    void hop(const Field &from, Field &to, Links &fat, Links &naik) {
        const bool is_odd = from.Checkerboard() == Grid::Odd;
        to.Checkerboard() = is_odd ? Grid::Even : Grid::Odd;
        auto &stencil = is_odd ? hopping.StencilOdd : hopping.StencilEven;
        const auto call = [&](auto &...site_order) {
            // With --comms-overlap, Grid's 5D staggered term merges its halos before they have arrived.
            hopping.DhopInternalSerialComms(stencil, site_order..., fat, naik, from, to, Grid::DaggerNo);
        };
        if constexpr (takes_site_order<Hopping>) {
            call(hopping.LebesgueEvenOdd);
        } else {
            call();
        }
    }

    std::size_t width;
    std::unique_ptr<Grid::GridCartesian> five;
    std::unique_ptr<Grid::GridRedBlackCartesian> half_five;
    Hopping hopping;
    Field x;
    Field y;
    Field z;
};

// The stacks of a block operator. They outlast it in the cache, for the next one on the same grids.
template <class Impl> class Stacks {
public:
    // A stack with the inputs in its x.
    template <class Action, class Field>
    Stack<Impl> &of(Action &action, const std::vector<const Field *> &in) {
        Stack<Impl> &stack = of_width(action, in.size());
        on_grid::stack_fields(in, stack.width, stack.x);
        return stack;
    }

private:
    using List = std::vector<std::unique_ptr<Stack<Impl>>>;

    template <class Action> Stack<Impl> &of_width(Action &action, std::size_t count) {
        constexpr std::size_t kept_widths = 4;
        if (!list_) {
            list_ = cached_on_all_ranks<List>({action.GaugeGrid(), action.GaugeRedBlackGrid()});
        }
        const auto fits = [&](const auto &stack) { return suits_stack(count, stack->width); };
        return *recently_used(*list_, kept_widths, fits, [&] {
            return std::make_unique<Stack<Impl>>(
                count, dynamic_cast<Grid::GridCartesian &>(*action.GaugeGrid()),
                dynamic_cast<Grid::GridRedBlackCartesian &>(*action.GaugeRedBlackGrid()));
        });
    }

    std::shared_ptr<List> list_;
};

// A 5D operator has a stencil on the whole lattice, which takes six buffers for the halo of all slices from
// Grid's --shm heap. Grid ends the program if they do not fit.
template <class Action> std::size_t widest_stack(Action &action, std::size_t max_width) {
    constexpr std::size_t buffers = 6;
    const std::size_t halo_bytes = action.Stencil._unified_buffer_size * sizeof(*action.Stencil.CommBuf());
    return width_within_heap(max_width, buffers * halo_bytes, Grid::GlobalSharedMemory::ShmAllocBytes());
}

} // namespace detail
} // namespace dsblockcg

#endif
