// Several complex numbers in one SIMD register, by the compiler's vector extension.
#pragma once

#include <cstddef>
#include <cstring>
#include <utility>

#define LATTICE_INLINE inline __attribute__((always_inline))

namespace lattice {

template <class Real, int Lanes> struct PackedComplex {
    static constexpr std::size_t reals = 2 * std::size_t{Lanes};
    // NOLINTNEXTLINE(modernize-use-using): GCC drops the attribute from a dependent alias.
    typedef Real Vector __attribute__((vector_size(reals * sizeof(Real))));

    static LATTICE_INLINE Vector load(const Real *from) {
        Vector value;
        std::memcpy(&value, from, sizeof value);
        return value;
    }
    static LATTICE_INLINE void store(Real *to, Vector value) { std::memcpy(to, &value, sizeof value); }

    static LATTICE_INLINE Vector real_parts(Vector v) { return pick<0, 0, 0>(v, Indices()); }
    static LATTICE_INLINE Vector imaginary_parts(Vector v) { return pick<0, 1, 1>(v, Indices()); }
    // Lane l takes the value of lane l + Step.
    template <int Step> static LATTICE_INLINE Vector rotated(Vector v) {
        return pick<Lanes + Step, 0, 1>(v, Indices());
    }

    // a + i^Power * b
    template <int Power> static LATTICE_INLINE Vector add_phased(Vector a, Vector b) {
        if constexpr (Power % 2 == 0) {
            return Power % 4 == 0 ? a + b : a - b;
        } else {
            const Vector turned = alternating(Indices()) * pick<0, 1, 0>(b, Indices());
            return Power % 4 == 1 ? a + turned : a - turned;
        }
    }

private:
    using Indices = std::make_index_sequence<reals>;

    template <std::size_t Step, std::size_t ForRe, std::size_t ForIm, std::size_t... I>
    static LATTICE_INLINE Vector pick(Vector v, std::index_sequence<I...> /*indices*/) {
        return Vector{v[(I / 2 + Step) % Lanes * 2 + (I % 2 == 0 ? ForRe : ForIm)]...};
    }
    template <std::size_t... I>
    static LATTICE_INLINE Vector alternating(std::index_sequence<I...> /*indices*/) {
        return Vector{Real(I % 2 == 0 ? -1 : 1)...};
    }
};

} // namespace lattice
