// The RHMC example on 4^4.
#include "check.hpp"

#include "examples/rhmc/dynamics.hpp"

using namespace lattice;

namespace {

struct Start {
    explicit Start(int count, rhmc::Method method = rhmc::Method::block)
        : dynamics(gauge, 5.6, options(count, method)) {
        dynamics.fermions().heat_bath(gauge, 2);
    }

    static rhmc::FermionOptions options(int count, rhmc::Method method) {
        return {0.14, count, 5e-3, 4, 1e-11, 1e-11, method};
    }

    double energy_change(int steps, int gauge_steps = 0) {
        Gauge moved = gauge;
        rhmc::Algebra kicked = momenta;
        dynamics.integrate(moved, kicked, 0.4, steps, gauge_steps);
        return dynamics.energy(moved, kicked) - dynamics.energy(gauge, momenta);
    }

    Gauge gauge = quenched_field({4, 4, 4, 4}, 5.7, 20, 1);
    rhmc::Algebra momenta = rhmc::gaussian_momenta(gauge.links.size(), 3);
    rhmc::Dynamics dynamics;
};

} // namespace

TEST(the_heat_bath_draws_from_the_action) {
    for (const int count : {1, 4}) {
        Start start(count);
        const Wilson<double> wilson(start.gauge, {0.14, Order::grid, true});
        double noise = 0;
        for (const Field<double> &field : wilson.sites().gaussian<double>(count, 2)) {
            noise += wilson.sites().dot(field, field).real();
        }
        CHECK_CLOSE(start.dynamics.fermions().action(start.gauge), noise, 1e-9 * noise);
        CHECK_CLOSE(noise / count, 1536.0, 150);
    }
}

TEST(the_force_is_the_derivative_of_the_action) {
    for (const auto &[count, method] :
         {std::pair(1, rhmc::Method::block), {4, rhmc::Method::block}, {2, rhmc::Method::multishift}}) {
        Start start(count, method);
        rhmc::Algebra gradient(start.momenta.size());
        start.dynamics.kick(start.gauge, gradient, -1);
        double slope = 0;
        for (std::size_t link = 0; link < gradient.size(); ++link) {
            slope += trace(dagger(gradient[link]) * start.momenta[link]).real();
        }
        const auto difference = [&](double time) {
            Gauge ahead = start.gauge;
            Gauge behind = start.gauge;
            rhmc::drift(ahead, start.momenta, time);
            rhmc::drift(behind, start.momenta, -time);
            return (start.dynamics.action(ahead) - start.dynamics.action(behind)) / (2 * time);
        };
        CHECK_CLOSE((4 * difference(1e-3) - difference(2e-3)) / 3, slope, 1e-6 * std::abs(slope));
    }
}

TEST(a_trajectory_reverses) {
    check::needs_speed();
    Start start(4);
    Gauge gauge = start.gauge;
    rhmc::Algebra momenta = start.momenta;
    start.dynamics.integrate(gauge, momenta, 0.5, 4);
    CHECK(squared_norm(gauge.links[0] - start.gauge.links[0]) > 0.01);
    start.dynamics.integrate(gauge, momenta, -0.5, 4);
    for (std::size_t link = 0; link < momenta.size(); ++link) {
        CHECK_AT_MOST(std::sqrt(squared_norm(gauge.links[link] - start.gauge.links[link])), 1e-11);
        CHECK_AT_MOST(std::sqrt(squared_norm(momenta[link] - start.momenta[link])), 1e-11);
    }
}

TEST(the_energy_error_falls_as_the_step_squared) {
    check::needs_speed();
    Start start(4);
    const double middle = start.energy_change(8);
    CHECK_CLOSE(start.energy_change(4) / middle, 4.0, 0.4);
    CHECK_CLOSE(middle / start.energy_change(16), 4.0, 0.1);
    CHECK_CLOSE(start.energy_change(4, 1) / start.energy_change(8, 1), 4.0, 0.4);
}
