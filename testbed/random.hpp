// Random numbers that depend only on a seed and a place, never on the threads or the ranks.
#pragma once

#include <cmath>
#include <complex>
#include <cstdint>

namespace lattice {

inline constexpr double pi = 3.14159265358979323846;

// SplitMix64.
class Random {
public:
    explicit Random(std::uint64_t seed, std::uint64_t stream = 0)
        : state_(mix(mix(seed + increment) ^ stream)) {}

    std::uint64_t bits() { return mix(state_ += increment); }

    // In (0, 1].
    double uniform() { return static_cast<double>((bits() >> 11U) + 1) * 0x1p-53; }

    // With density exp(-|z|^2).
    std::complex<double> gaussian() {
        const double radius = std::sqrt(-std::log(uniform()));
        return std::polar(radius, 2 * pi * uniform());
    }

private:
    static constexpr std::uint64_t increment = 0x9E3779B97F4A7C15;

    static std::uint64_t mix(std::uint64_t z) {
        z = (z ^ (z >> 30U)) * 0xBF58476D1CE4E5B9;
        z = (z ^ (z >> 27U)) * 0x94D049BB133111EB;
        return z ^ (z >> 31U);
    }

    std::uint64_t state_;
};

} // namespace lattice
