// The Wilson hopping term at one site, in Grid's layout, for x86 CPUs. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_WILSON_SITE_HPP
#define DSBLOCKCG_DETAIL_GRID_WILSON_SITE_HPP

#include <dsblockcg/detail/grid/registers.hpp>

#include <cstddef>
#include <initializer_list>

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
    // Unless null, they are asked for leg by leg, so that they arrive during the arithmetic.
    const Register *later_links;

    // sum = Σ U (1 ∓ γ) ψ over the neighbours.
    template <bool Dagger> void hop(std::size_t slice, const int *permutations, Register *sum) const {
        // Grid numbers the four forward legs first. The lower spins of x and z lack a factor of i.
        unrolled<spinor>([&](auto j) { sum[j] = Register{}; });
        unrolled<legs / 2>(
            [&](auto k) { add_leg<Dagger, 2 * decltype(k)::value>(slice, permutations, sum); });
        unrolled<half_spinor>([&](auto j) {
            sum[half_spinor + j] = Lanes::template plus_turned<1>(Register{}, sum[half_spinor + j]);
        });
        unrolled<legs / 2>(
            [&](auto k) { add_leg<Dagger, 2 * decltype(k)::value + 1>(slice, permutations, sum); });
    }

    // Those in x and y have been read a moment ago.
    void prefetch_far_neighbours() const {
        for (const int leg : {2, 3, 6, 7}) {
            if (neighbours[leg]._is_local != 0) {
                Lanes::template prefetch<spinor>(field + spinor * neighbours[leg]._offset);
            }
        }
    }

private:
    template <bool Dagger, int Leg>
    void add_leg(std::size_t slice, const int *permutations, Register *sum) const {
        // A projector pairs each upper spin with a lower one, times a power of i.
        constexpr int partners[4][2] = {{3, 2}, {3, 2}, {2, 3}, {2, 3}};
        constexpr int powers[4][2] = {{1, 1}, {2, 0}, {1, 3}, {0, 0}};
        constexpr int sign = (Leg < 4) == Dagger ? 0 : 2;
        constexpr int first = powers[Leg % 4][0] + sign;
        constexpr int second = powers[Leg % 4][1] + sign;
        constexpr int lower[2] = {Colours * partners[Leg % 4][0], Colours * partners[Leg % 4][1]};

        if (later_links != nullptr) {
            Lanes::template prefetch<link>(later_links + link * Leg);
        }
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
        Register upper[half_spinor];
        multiply(links + link * Leg, half, upper);
        constexpr int turns = Leg % 2 == 0 ? 7 : 8;
        unrolled<Colours>([&](auto c) {
            sum[c] += upper[c];
            sum[Colours + c] += upper[Colours + c];
            sum[lower[0] + c] = Lanes::template plus_turned<turns - first>(sum[lower[0] + c], upper[c]);
            sum[lower[1] + c] =
                Lanes::template plus_turned<turns - second>(sum[lower[1] + c], upper[Colours + c]);
        });
    }

    // U ψ = (Re U) ψ + i (Im U) ψ for two spins. Going by columns keeps all rows in flight.
    static void multiply(const Register *U, const Register *psi, Register *image) {
        const auto by_column = [&](int c, auto load, auto add) {
            unrolled<Colours>([&](auto row) {
                const Register entry = load(U[Colours * row + c]);
                unrolled<2>(
                    [&](auto spin) { add(entry, psi[Colours * spin + c], image[Colours * spin + row]); });
            });
        };
        const auto after_first_column = [&](auto load) {
        // The code for a large representation would not fit the cache if it were all unrolled.
#ifndef __CUDACC__
#pragma GCC unroll 7
#endif
            for (int c = 1; c < Colours; ++c) {
                by_column(c, load, [](Register a, Register b, Register &sum) { sum += a * b; });
            }
        };
        const auto im = [](const Register &entry) { return Lanes::load_imaginary_parts(entry); };
        const auto re = [](const Register &entry) { return Lanes::load_real_parts(entry); };
        by_column(0, im, [](Register a, Register b, Register &sum) { sum = a * b; });
        after_first_column(im);
        by_column(0, re,
                  [](Register a, Register b, Register &sum) { sum = Lanes::product_plus_turned(a, b, sum); });
        after_first_column(re);
    }
};

} // namespace detail
} // namespace dsblockcg

#endif
