#include "gauge.hpp"

#include <numeric>
#include <stdexcept>
#include <string>

namespace lattice {

std::size_t volume(const Coord &extents) {
    std::size_t sites = 1;
    for (const int extent : extents) {
        if (extent < 1) {
            throw std::runtime_error("a lattice extent is " + std::to_string(extent) + ", not positive");
        }
        sites *= static_cast<std::size_t>(extent);
        if (sites > max_sites) {
            throw std::runtime_error("the lattice has more than the limit of " + std::to_string(max_sites) +
                                     " sites");
        }
    }
    return sites;
}

void require_even(const Coord &extents) {
    for (const int extent : extents) {
        if (extent % 2 != 0) {
            throw std::runtime_error("a checkerboard needs even lattice extents, but one is " +
                                     std::to_string(extent));
        }
    }
}

Su3 Gauge::staples(const Coord &at, int mu) const {
    Su3 sum;
    const Coord ahead = neighbour(at, mu, 1, extents);
    for (int nu = 0; nu < 4; ++nu) {
        if (nu != mu) {
            const Coord below = neighbour(at, nu, -1, extents);
            sum = sum + link(ahead, nu) * dagger(link(at, nu) * link(neighbour(at, nu, 1, extents), mu)) +
                  dagger(link(below, mu) * link(neighbour(ahead, nu, -1, extents), nu)) * link(below, nu);
        }
    }
    return sum;
}

double Gauge::plaquette() const {
    std::vector<double> by_site(sites());
#pragma omp parallel for
    for (std::size_t site = 0; site < by_site.size(); ++site) {
        const Coord at = site_coord(site, extents);
        for (int mu = 1; mu < 4; ++mu) {
            for (int nu = 0; nu < mu; ++nu) {
                const Su3 one_way = link(at, mu) * link(neighbour(at, mu, 1, extents), nu);
                const Su3 other_way = link(at, nu) * link(neighbour(at, nu, 1, extents), mu);
                by_site[site] += trace(one_way * dagger(other_way)).real();
            }
        }
    }
    return static_cast<double>(std::accumulate(by_site.begin(), by_site.end(), 0.0L) / (18.0L * sites()));
}

} // namespace lattice
