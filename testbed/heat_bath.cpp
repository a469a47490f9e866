// The Cabibbo-Marinari update of the Wilson gauge action, in three SU(2) subgroups.
#include "gauge.hpp"
#include "random.hpp"

#include <stdexcept>

namespace lattice {
namespace {

// The matrix [a, b; -conj(b), conj(a)].
struct Su2 {
    Complex a;
    Complex b;

    Su2 operator*(const Su2 &other) const {
        return {a * other.a - b * std::conj(other.b), a * other.b + b * std::conj(other.a)};
    }

    void rotate_rows(Su3 &matrix, int i, int j) const {
        for (int column = 0; column < 3; ++column) {
            const Complex upper = matrix[i][column];
            matrix[i][column] = a * upper + b * matrix[j][column];
            matrix[j][column] = std::conj(a) * matrix[j][column] - std::conj(b) * upper;
        }
    }
};

// Drawn with weight exp(strength * Re a), by Creutz's method.
Su2 draw(double strength, Random &random) {
    double real = 0;
    do {
        real = 1 + std::log1p((1 - random.uniform()) * std::expm1(-2 * strength)) / strength;
    } while (std::pow(random.uniform(), 2) > 1 - real * real);
    const double radius = std::sqrt(1 - real * real);
    const double height = 2 * random.uniform() - 1;
    return {{real, radius * height},
            std::polar(radius * std::sqrt(1 - height * height), 2 * pi * random.uniform())};
}

// Overrelaxes if there is no generator.
void update(Su3 &link, const Su3 &staples, double beta, Random *random) {
    Su3 loops = link * staples;
    for (int i = 0; i < 3; ++i) {
        const int j = (i + 1) % 3;
        const Complex a = 0.5 * (loops[i][i] + std::conj(loops[j][j]));
        const Complex b = 0.5 * (loops[i][j] - std::conj(loops[j][i]));
        const double length = std::sqrt(std::norm(a) + std::norm(b));
        if (length > 0) {
            const Su2 aligning{std::conj(a) / length, -b / length};
            const Su2 rotation =
                (random != nullptr ? draw(2 * beta * length / 3, *random) : aligning) * aligning;
            rotation.rotate_rows(link, i, j);
            rotation.rotate_rows(loops, i, j);
        }
    }
    reunitarize(link);
}

} // namespace

Gauge quenched_field(const Coord &extents, double beta, int sweeps, std::uint64_t seed) {
    require_even(extents);
    if (!(beta > 0 && beta < 1e3)) {
        throw std::runtime_error("beta must be between 0 and 1000");
    }
    Gauge gauge(extents);
    Random seeds(seed);
    // Links of one direction and parity share no plaquette.
    for (long stage = 0; stage < 16L * sweeps; ++stage) {
        const int mu = static_cast<int>(stage / 2 % 4);
        const bool heats = stage % 16 < 8;
        const std::uint64_t stage_seed = seeds.bits();
#pragma omp parallel for
        for (std::size_t site = 0; site < gauge.sites(); ++site) {
            const Coord at = site_coord(site, extents);
            if (parity(at) == stage % 2) {
                Random random(stage_seed, site);
                update(gauge.link(at, mu), gauge.staples(at, mu), beta, heats ? &random : nullptr);
            }
        }
    }
    return gauge;
}

} // namespace lattice
