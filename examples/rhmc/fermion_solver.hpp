// The two calls that an RHMC makes to its solver, served by dsblockcg or by multi-shift CG.
#pragma once

#include "testbed/mixed_multishift_cg.hpp"
#include "testbed/problem.hpp"

namespace rhmc {

using Fields = lattice::Fields<double>;

enum class Method {
    block,
    multishift,
    // Every solve is made twice, to time the two side by side.
    both,
};

struct Cost {
    std::uint64_t applications = 0;
    double seconds = 0;
};

class FermionSolver {
public:
    FermionSolver(lattice::MixedWilson &wilson, Method method, bool block_operator, bool is_mixed)
        : method_(method), is_mixed_(is_mixed),
          block_(is_mixed ? wilson.solver(block_operator) : wilson.in_double.solver(block_operator)),
          multishift_([&wilson](const void *in, void *out) { wilson.in_double.normal(in, out); }),
          mixed_multishift_(wilson) {}

    Cost block_cost;
    Cost multishift_cost;

    // y[i] = r(A) b[i], for the heat bath and the action.
    void apply(const dsblockcg::Rational &rational, const Fields &b, double tolerance, Fields &y) {
        run([&] { multishift_.apply(rational, b, tolerance, y); },
            [&] { return block_.apply(rational, sources(b), tolerance, outputs(y)); });
    }

    // x[j * b.size() + i] = (A + pole j)^-1 b[i], for the force.
    void solve(const dsblockcg::Rational &rational, const Fields &b, double tolerance, Fields &x) {
        const std::vector<double> tolerances(rational.degree(), tolerance);
        block_.set_interval(rational.lo(), rational.hi());
        run(
            [&] {
                is_mixed_ ? mixed_multishift_.solve(b, rational.poles(), tolerance, x)
                          : multishift_.solve(b, rational.poles(), tolerance, x);
            },
            [&] { return block_.solve(sources(b), rational.poles(), tolerances, outputs(x)); });
    }

    // Of the last block solve.
    std::pair<double, double> ritz_range() const { return block_.ritz_range(); }

private:
    template <class MultiShift, class Block> void run(MultiShift multishift, Block block) {
        if (method_ != Method::block) {
            multishift_cost.seconds += lattice::seconds_of(multishift);
            multishift_cost.applications +=
                std::exchange(multishift_.applications, 0) + std::exchange(mixed_multishift_.applications, 0);
        }
        if (method_ != Method::multishift) {
            // A shortfall, or a spectrum outside the interval, would spoil the simulation.
            block_cost.seconds +=
                lattice::seconds_of([&] { block_cost.applications += block().require().applications; });
        }
    }

    Method method_;
    bool is_mixed_;
    dsblockcg::Solver block_;
    lattice::MultiShiftCg<double> multishift_;
    // For the force alone, as hosts use it.
    lattice::MixedMultiShiftCg mixed_multishift_;
};

} // namespace rhmc
