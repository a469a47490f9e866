// Molecular dynamics for the Wilson gauge action with pseudofermions: dU/dt = P U, and
// H = |P|^2 / 2 + S in the Frobenius norm.
#pragma once

#include "pseudofermions.hpp"

namespace rhmc {

Algebra gaussian_momenta(std::size_t links, std::uint64_t seed);

// U = exp(time P) U
void drift(lattice::Gauge &gauge, const Algebra &momenta, double time);

enum class Forces { all, gauge, fermions };

class Dynamics {
public:
    Dynamics(const lattice::Gauge &gauge, double beta, const FermionOptions &options)
        : beta_(beta), fermions_(gauge, options) {}

    Pseudofermions &fermions() { return fermions_; }

    double action(const lattice::Gauge &gauge);
    double energy(const lattice::Gauge &gauge, const Algebra &momenta);
    // P -= time * the gradient of the action
    void kick(const lattice::Gauge &gauge, Algebra &momenta, double time, Forces forces = Forces::all);
    // Omelyan's second-order scheme. With `gauge_steps`, the gauge force has that many steps of its own
    // between two fermion forces.
    void integrate(lattice::Gauge &gauge, Algebra &momenta, double length, int steps, int gauge_steps = 0);

private:
    double beta_;
    Pseudofermions fermions_;
};

} // namespace rhmc
