// What our hopping terms do with Grid's SIMD vectors, on x86 CPUs. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_REGISTERS_HPP
#define DSBLOCKCG_DETAIL_GRID_REGISTERS_HPP

#include <cstddef>
#include <type_traits>
#include <utility>

namespace dsblockcg {
namespace detail {

template <class Body, int... K>
void unrolled([[maybe_unused]] Body body, std::integer_sequence<int, K...> /*ks*/) {
    (body(std::integral_constant<int, K>()), ...);
}

// Calls body(k) for each k < Count, with k a constant.
template <int Count, class Body> void unrolled(Body body) {
    unrolled(body, std::make_integer_sequence<int, Count>());
}

// A register holds the (re, im) pairs of all its lanes.
template <class Simd> class Registers {
public:
    using Real = typename Simd::scalar_type::value_type;
    using Register = typename Simd::vector_type;

    static const Register *of(const void *tensor) { return static_cast<const Register *>(tensor); }

    // Else the compiler reads it again for each use.
    static Register loaded(const Register *from) {
        Register v = *from;
        asm("" : "+v"(v));
        return v;
    }

    // Each in both places of its pair.
    static Register real_parts(Register v) { return shuffled<1, 1>(v, Indices()); }
    static Register imaginary_parts(Register v) { return shuffled<1, 0>(v, Indices()); }

    // The same from memory, where these instructions cost no more than a load.
    static Register load_real_parts(const Register &from) {
        Register v;
        if constexpr (is_single) {
            asm("vmovsldup %1, %0" : "=v"(v) : "m"(from));
        } else {
            asm("vmovddup %1, %0" : "=v"(v) : "m"(from));
        }
        return v;
    }
    static Register load_imaginary_parts(const Register &from) {
        if constexpr (is_single) {
            Register v;
            asm("vmovshdup %1, %0" : "=v"(v) : "m"(from));
            return v;
        } else {
            return imaginary_parts(from);
        }
    }

    // a b + i c, where a is real.
    static Register product_plus_turned(Register a, Register b, Register c) {
        Register sum = shuffled<0, 1>(c, Indices());
        if constexpr (is_single) {
            asm("vfmaddsub231ps %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
        } else {
            asm("vfmaddsub231pd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
        }
        return sum;
    }

    // a + i^Power b
    template <int Power> static Register plus_turned(Register a, Register b) {
        const Register term = Power % 2 == 0 ? b : signs_of_i(Indices()) * shuffled<0, 1>(b, Indices());
        return Power % 4 < 2 ? a + term : a - term;
    }

    // Grid's permutation 0 swaps the halves of a register, 1 its quarters, and 2 its eighths.
    template <int Count> static void swap_lanes(const Register *from, Register *to, int permutation) {
        unrolled<3>([&](auto kind) {
            if (permutation == kind) {
                unrolled<Count>([&](auto k) {
                    to[k] = shuffled<0, (reals >> (decltype(kind)::value + 1))>(from[k], Indices());
                });
            }
        });
    }

    // In assembly, since GCC drops a function that holds nothing but __builtin_prefetch.
    static void prefetch_line(const char *byte) { asm volatile("prefetcht1 %0" : : "m"(*byte)); }

    template <int Count> static void prefetch(const Register *from) {
        constexpr std::size_t line = 64;
        const char *bytes = reinterpret_cast<const char *>(from);
        unrolled<(Count * sizeof(Register) + line - 1) / line>(
            [&](auto k) { prefetch_line(bytes + line * k); });
    }

private:
    static constexpr bool is_single = std::is_same_v<Real, float>;
    static constexpr int reals = 2 * Simd::Nsimd();
    using Indices = std::make_integer_sequence<int, reals>;

    // Element k takes the value of element (k | Set) ^ Flip.
    template <int Set, int Flip, int... K>
    static Register shuffled(Register v, std::integer_sequence<int, K...> /*ks*/) {
        return Register{v[((K | Set) ^ Flip) % reals]...};
    }

    template <int... K> static Register signs_of_i(std::integer_sequence<int, K...> /*ks*/) {
        return Register{Real(2 * (K % 2) - 1)...};
    }
};

} // namespace detail
} // namespace dsblockcg

#endif
