// The published spin-colour traces of (A + shift)^-1 at the origin of lat.sample.l8888.
#pragma once

#include "check.hpp"

#include "testbed/wilson.hpp"

#include <array>

inline constexpr std::array<double, 2> published_traces{21.152571281, 18.876815149};

// This rank's share of the traces at shifts 0 and 0.01.
inline std::array<double, 2> origin_traces(const lattice::Sites &sites, dsblockcg::Solver &solver) {
    using namespace lattice;
    Fields<double> b = sites.fields<double>(spinor_complex);
    for (std::size_t i = 0; i < b.size(); ++i) {
        sites.assign(b[i], [i](std::size_t element) { return element == i ? 1.0 : 0.0; });
    }
    Fields<double> x = sites.fields<double>(2 * b.size());
    solver.solve(sources(b), {0.0, 0.01}, {1e-10, 1e-10}, outputs(x)).require();
    std::array<double, 2> traces{};
    for (std::size_t k = 0; k < x.size(); ++k) {
        traces[k / b.size()] += sites.dot(b[k % b.size()], x[k]).real();
    }
    return traces;
}
