// Two flavours of even-odd Wilson fermions, split over n pseudofermions with the action
// phi^dagger (M^dagger M)^(-1/n) phi each. With n = 1 this is plain HMC.
#pragma once

#include "fermion_solver.hpp"

namespace rhmc {

// One element of the Lie algebra for each link.
using Algebra = std::vector<lattice::Su3>;

struct FermionOptions {
    double kappa = 0.15;
    int count = 4;
    // The interval of the approximations.
    double lo = 1e-4;
    double hi = 4;
    // Each is the error of the approximation as well as the tolerance of the solves.
    double action_accuracy = 1e-10;
    double force_accuracy = 1e-7;
    Method method = Method::block;
    bool block_operator = false;
    bool mixed_precision = false;
};

class Pseudofermions {
public:
    Pseudofermions(const lattice::Gauge &gauge, const FermionOptions &options);

    // Each of the three makes one block call for all pseudofermions.
    void heat_bath(const lattice::Gauge &gauge, std::uint64_t seed);
    double action(const lattice::Gauge &gauge);
    // Adds G, where a change of the links changes the action by the sum of Re tr(dU G).
    void add_derivative(const lattice::Gauge &gauge, Algebra &derivative);

    FermionSolver &solver() { return solver_; }

private:
    // Both parities, [site][spin][colour].
    using FullSpinor = std::vector<lattice::Complex>;

    void set_gauge(const lattice::Gauge &gauge);
    void spread(const lattice::Field<double> &even, bool adjoint, FullSpinor &full);

    FermionOptions options_;
    lattice::MixedWilson operators_;
    lattice::Wilson<double> &wilson_ = operators_.in_double;
    FermionSolver solver_;
    dsblockcg::Rational heat_bath_;
    dsblockcg::Rational action_;
    dsblockcg::Rational force_;
    Fields phi_;
    Fields solutions_;
    // One even field and one odd.
    Fields scratch_;
};

} // namespace rhmc
