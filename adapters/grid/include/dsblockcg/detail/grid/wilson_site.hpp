// The Wilson hopping term at one site, in Grid's layout, for x86 CPUs. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_WILSON_SITE_HPP
#define DSBLOCKCG_DETAIL_GRID_WILSON_SITE_HPP

#include <dsblockcg/detail/grid/registers.hpp>

#include <cstddef>

namespace dsblockcg {
namespace detail {

// One outer site of one field. Neighbour is Grid's StencilEntry. A 5D field has the slices of a site next to
// each other, also in its halo, so the neighbours of the first slice serve for all.
template <class Simd, int Colours, class Neighbour> struct WilsonSite {
    using Lanes = Registers<Simd>;
    using Register = typename Lanes::Register;
    static constexpr int legs = 8;
    static constexpr int spinor = 4 * Colours;
    static constexpr int half_spinor = 2 * Colours;
    static constexpr int link = Colours * Colours;

    const Register *field;
    const Register *halo;
    const Register *links;
    const Neighbour *neighbours;

    // Adds U (1 ∓ γ) ψ of one neighbour to `sum`. Grid numbers the four forward legs first.
    template <bool Dagger, int Leg>
    void add_leg(std::size_t slice, const int *permutations, Register *sum) const {
        // A projector pairs each upper spin with a lower one, times a power of i.
        constexpr int partners[4][2] = {{3, 2}, {3, 2}, {2, 3}, {2, 3}};
        constexpr int powers[4][2] = {{1, 1}, {2, 0}, {1, 3}, {0, 0}};
        constexpr int sign = (Leg < 4) == Dagger ? 0 : 2;
        constexpr int first = powers[Leg % 4][0] + sign;
        constexpr int second = powers[Leg % 4][1] + sign;
        constexpr int lower[2] = {Colours * partners[Leg % 4][0], Colours * partners[Leg % 4][1]};

        const Neighbour &neighbour = neighbours[Leg];
        const std::size_t there = neighbour._offset + slice;
        Register half[half_spinor];
        if (neighbour._is_local != 0) {
            const Register *psi = field + spinor * there;
            unrolled<Colours>([&](auto c) {
                half[c] = Lanes::template plus_turned<first>(psi[c], psi[lower[0] + c]);
                half[Colours + c] = Lanes::template plus_turned<second>(psi[Colours + c], psi[lower[1] + c]);
            });
            if (neighbour._permute != 0) {
                Lanes::template swap_lanes<half_spinor>(half, half, permutations[Leg]);
            }
        } else {
            unrolled<half_spinor>([&](auto k) { half[k] = halo[half_spinor * there + k]; });
        }
        // The code for a large representation would not fit the cache if it were all unrolled.
#pragma GCC unroll 3
        for (int c = 0; c < Colours; ++c) {
            const Register *row = links + link * Leg + Colours * c;
            const Register upper[2] = {row_times(row, half), row_times(row, half + Colours)};
            sum[c] += upper[0];
            sum[Colours + c] += upper[1];
            sum[lower[0] + c] = Lanes::template plus_turned<8 - first>(sum[lower[0] + c], upper[0]);
            sum[lower[1] + c] = Lanes::template plus_turned<8 - second>(sum[lower[1] + c], upper[1]);
        }
    }

private:
    static Register row_times(const Register *row, const Register *colours) {
        Register by_re = Lanes::real_parts(row[0]) * colours[0];
        Register by_im = Lanes::imaginary_parts(row[0]) * colours[0];
        unrolled<Colours - 1>([&](auto c) {
            by_re += Lanes::real_parts(row[c + 1]) * colours[c + 1];
            by_im += Lanes::imaginary_parts(row[c + 1]) * colours[c + 1];
        });
        return Lanes::template plus_turned<1>(by_re, by_im);
    }
};

} // namespace detail
} // namespace dsblockcg

#endif
