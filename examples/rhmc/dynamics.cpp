#include "dynamics.hpp"

using namespace lattice;

namespace rhmc {

Algebra gaussian_momenta(std::size_t links, std::uint64_t seed) {
    Algebra momenta(links);
    Random random(seed);
    for (Su3 &momentum : momenta) {
        momentum = traceless_antihermitian(
            Su3::from([&](int /*row*/, int /*column*/) { return std::sqrt(2.0) * random.gaussian(); }));
    }
    return momenta;
}

void drift(Gauge &gauge, const Algebra &momenta, double time) {
#pragma omp parallel for
    for (std::size_t link = 0; link < momenta.size(); ++link) {
        gauge.links[link] = exponential(time * momenta[link]) * gauge.links[link];
    }
}

double Dynamics::action(const Gauge &gauge) {
    return 6 * beta_ * static_cast<double>(gauge.sites()) * (1 - gauge.plaquette()) + fermions_.action(gauge);
}

double Dynamics::energy(const Gauge &gauge, const Algebra &momenta) {
    long double kinetic = 0;
    for (const Su3 &momentum : momenta) {
        kinetic += squared_norm(momentum) / 2;
    }
    return static_cast<double>(kinetic) + action(gauge);
}

void Dynamics::kick(const Gauge &gauge, Algebra &momenta, double time, Forces forces) {
    Algebra derivative(momenta.size());
    if (forces != Forces::gauge) {
        fermions_.add_derivative(gauge, derivative);
    }
#pragma omp parallel for
    for (std::size_t link = 0; link < momenta.size(); ++link) {
        if (forces != Forces::fermions) {
            derivative[link] =
                derivative[link] -
                beta_ / 3 * gauge.staples(site_coord(link / 4, gauge.extents), static_cast<int>(link % 4));
        }
        momenta[link] = momenta[link] + time * traceless_antihermitian(gauge.links[link] * derivative[link]);
    }
}

void Dynamics::integrate(Gauge &gauge, Algebra &momenta, double length, int steps, int gauge_steps) {
    const auto omelyan = [&](Forces forces, double time, int count, const auto &move) {
        constexpr double lambda = 0.1931833275037836;
        const double step = time / count;
        kick(gauge, momenta, lambda * step, forces);
        for (int done = 1; done <= count; ++done) {
            move(step / 2);
            kick(gauge, momenta, (1 - 2 * lambda) * step, forces);
            move(step / 2);
            kick(gauge, momenta, (done < count ? 2 : 1) * lambda * step, forces);
        }
    };
    const auto move_links = [&](double time) { drift(gauge, momenta, time); };
    if (gauge_steps == 0) {
        omelyan(Forces::all, length, steps, move_links);
    } else {
        omelyan(Forces::fermions, length, steps,
                [&](double time) { omelyan(Forces::gauge, time, gauge_steps, move_links); });
    }
}

} // namespace rhmc
