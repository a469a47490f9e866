// The Wilson hopping term from one set of sites to another, antiperiodic in time:
// H psi(x) = sum over mu of (1 - gamma_mu) U_mu(x) psi(x + mu) + (1 + gamma_mu) U_mu(x - mu)^dagger psi(x -
// mu).
#pragma once

#include "sites.hpp"

#include <cstdint>
#include <vector>

namespace lattice {

template <class Real> class Hopping {
public:
    // out = diagonal + factor * H in. Without a diagonal term it is null.
    struct Term {
        const Real *in;
        const Real *diagonal;
        Real *out;
    };

    Hopping(const Gauge &gauge, const Slab &slab, const Sites &from, const Sites &to);

    void set_gauge(const Gauge &gauge);

    // Each link is loaded once for all terms.
    void apply(const std::vector<Term> &terms, Real factor, bool adjoint);

private:
    struct Stencil {
        // Forward, then backward, for each direction. Past the field's sites come the halo's.
        std::array<std::uint32_t, 8> neighbours;
        std::uint32_t slot;
        // The step in z leaves the outer lattice, and so changes the lane.
        std::array<bool, 2> wraps;
    };

    void fill_halos(const std::vector<Term> &terms);
    template <int Lanes, bool Adjoint> void sweep(const std::vector<Term> &terms, Real factor) const;
    template <int Lanes> void sweep(const std::vector<Term> &terms, Real factor, bool adjoint) const;

    Slab slab_;
    Sites to_;
    std::size_t field_sites_;
    std::vector<Stencil> stencils_;
    // [site][8][row][column][lane][re, im], with the daggers and boundary signs worked in.
    Field<Real> links_;
    // The slots of the first slice, then of the last.
    std::vector<std::size_t> boundary_;
    Field<Real> outgoing_;
    // For each term: the slice below, then the slice above.
    Fields<Real> halos_;
};

} // namespace lattice
