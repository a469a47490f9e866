// The improved staggered hopping term on a stack of fields, for x86 CPUs. Not part of the interface.
// Grid's 5D kernel looks up every neighbour again for each field. This one looks a site's neighbours up
// once, and writes the last hop straight into the results.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_STAGGERED_HOPPING_HPP
#define DSBLOCKCG_DETAIL_GRID_STAGGERED_HOPPING_HPP

#include <dsblockcg/detail/grid/fifth_dimension.hpp>
#include <dsblockcg/detail/grid/kernel_choice.hpp>
#include <dsblockcg/detail/grid/registers.hpp>

#include <algorithm>
#include <cstddef>
#include <type_traits>
#include <vector>

namespace dsblockcg {
namespace detail {

template <class Impl>
constexpr bool has_staggered_kernel =
    has_own_kernels &&Grid::Nc == 3 && is_one_of<Impl, Grid::StaggeredImplD, Grid::StaggeredImplF>;

// More fields would push each other's neighbours out of the cache.
constexpr std::size_t own_staggered_width = 6;

template <class Impl> class StaggeredHopping {
public:
    using Action = Grid::ImprovedStaggeredFermion<Impl>;
    using Field = typename Impl::FermionField;
    using Stacked = Stack<Impl>;

    // out[k] = slice k of (squared_mass - D^2) stack.x
    static void normal_operator(Action &action, double squared_mass, Stacked &stack,
                                const std::vector<Field *> &out) {
        using namespace Grid;
        stack.y.Checkerboard() = stack.x.Checkerboard() == Odd ? Even : Odd;
        {
            autoView(halfway, stack.y, AcceleratorWriteDiscard);
            Register *to = reinterpret_cast<Register *>(&halfway[0]);
            hop(action, stack, stack.x, out.size(),
                [&](std::size_t site, std::size_t k, int c, Register sum) {
                    to[colours * (site * stack.width + k) + c] = sum;
                });
        }
        on_grid::OpenFields<Field> results(out, AcceleratorWriteDiscard);
        autoView(input, stack.x, AcceleratorRead);
        const auto *to = results.table();
        const Register *own = Lanes::of(&input[0]);
        const auto diagonal = static_cast<typename Lanes::Real>(squared_mass);
        hop(action, stack, stack.y, out.size(), [&](std::size_t site, std::size_t k, int c, Register sum) {
            reinterpret_cast<Register *>(to[k] + site)[c] =
                diagonal * own[colours * (site * stack.width + k) + c] - sum;
        });
        for (Field *field : out) {
            field->Checkerboard() = stack.x.Checkerboard();
        }
    }

private:
    using Lanes = Registers<typename Impl::Simd>;
    using Register = typename Lanes::Register;
    static constexpr int colours = 3;
    static constexpr int link = 9;
    // Of each length. The stencil has those of the fat links first, then those of the long ones.
    static constexpr int legs = 8;
    static constexpr std::size_t sites_ahead = 4;

    struct Pass {
        std::size_t count;
        std::size_t width;
        std::size_t sites;
        const Register *field;
        const Register *halo;
        const Register *links[2];
        const Grid::StencilEntry *stencil;
        const int *permutations;

        // Those of the first slice. The other slices follow it, in the field and in the halo.
        const Grid::StencilEntry *neighbours(std::size_t site) const {
            return stencil + 2 * legs * width * std::min(site, sites - 1);
        }
    };

    template <class Store>
    __attribute__((flatten)) static void hop_to_site(const Pass &pass, std::size_t site, Store store) {
        Register swapped[2 * legs][colours * own_staggered_width];
        const Register *from[2 * legs];
        for (int leg = 0; leg < 2 * legs; ++leg) {
            const Grid::StencilEntry &neighbour = pass.neighbours(site)[leg];
            from[leg] = (neighbour._is_local != 0 ? pass.field : pass.halo) + colours * neighbour._offset;
            if (neighbour._is_local != 0 && neighbour._permute != 0) {
                for (std::size_t k = 0; k < colours * pass.count; k += colours) {
                    Lanes::template swap_lanes<colours>(from[leg] + k, swapped[leg] + k,
                                                        pass.permutations[leg]);
                }
                from[leg] = swapped[leg];
            }
        }
        Lanes::template prefetch<2 * legs * sizeof(Grid::StencilEntry) / sizeof(Register)>(
            Lanes::of(pass.neighbours(site + sites_ahead)));
        // The links of a later site are asked for bit by bit, so that they arrive during the arithmetic.
        std::size_t ahead = sizeof(Register) * link * legs * std::min(site + sites_ahead, pass.sites - 1);
        const std::size_t stride = sizeof(Register) * link / pass.count;
        for (std::size_t k = 0; k < pass.count; ++k) {
            // The links times the real parts and times the imaginary parts, for either length.
            Register by_re[2][colours] = {};
            Register by_im[2][colours] = {};
#ifndef __CUDACC__
#pragma GCC unroll 1
#endif
            for (int leg = 0; leg < legs; ++leg) {
                unrolled<2>([&](auto length) {
                    Lanes::prefetch_line(reinterpret_cast<const char *>(pass.links[length]) + ahead);
                });
                ahead += stride;
                unrolled<2 * colours>([&](auto term) {
                    constexpr int length = decltype(term)::value % 2;
                    constexpr int c = decltype(term)::value / 2;
                    const Register *column = pass.links[length] + link * (legs * site + leg) + c;
                    const Register psi = Lanes::loaded(from[legs * length + leg] + colours * k + c);
                    unrolled<colours>([&](auto row) {
                        const Register entry = Lanes::loaded(column + colours * row);
                        by_re[length][row] += entry * Lanes::real_parts(psi);
                        by_im[length][row] += entry * Lanes::imaginary_parts(psi);
                    });
                });
            }
            unrolled<colours>([&](auto c) {
                store(site, k, c,
                      Lanes::template plus_turned<1>(by_re[0][c] + by_re[1][c], by_im[0][c] + by_im[1][c]));
            });
        }
    }

    // Calls store(site, k, colour, sum) with D times each of the first `count` slices.
    template <class Store>
    static void hop(Action &action, Stacked &stack, const Field &from, std::size_t count, Store store) {
        using namespace Grid;
        const bool is_odd = from.Checkerboard() == Odd;
        auto &stencil = is_odd ? stack.hopping.StencilOdd : stack.hopping.StencilEven;
        auto &fat_links = is_odd ? action.UmuEven : action.UmuOdd;
        auto &long_links = is_odd ? action.UUUmuEven : action.UUUmuOdd;
        typename Impl::Compressor as_it_is;
        stencil.HaloExchange(from, as_it_is);
        autoView(field, from, AcceleratorRead);
        autoView(fat, fat_links, AcceleratorRead);
        autoView(naik, long_links, AcceleratorRead);
        autoView(table, stencil, AcceleratorRead);
        const Pass pass{count,
                        stack.width,
                        fat.size(),
                        Lanes::of(&field[0]),
                        Lanes::of(stencil.CommBuf()),
                        {Lanes::of(&fat[0]), Lanes::of(&naik[0])},
                        table._entries_p,
                        &table._permute_type[0]};
        thread_for(site, pass.sites, { hop_to_site(pass, site, store); });
    }
};

} // namespace detail
} // namespace dsblockcg

#endif
