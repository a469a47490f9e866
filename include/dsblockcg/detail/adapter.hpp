// What the Grid and QDP++ adapters share. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_ADAPTER_HPP
#define DSBLOCKCG_DETAIL_ADAPTER_HPP

#include <dsblockcg/detail/drop_in.hpp>
#include <dsblockcg/solver.hpp>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

// A solver whose work fields are the host's own objects, so that nothing is copied around the
// operator. `make` returns a new Field, `unmake` takes it back, and `data_of` gives its present buffer.
template <class Field, class Apply, class Make, class Unmake, class Data>
Solver solver_on_objects(const Layout &layout, Apply apply, Make make, Unmake unmake, Data data_of) {
    Solver solver(layout, [apply, data_of](std::size_t count, const dsbcg_field *in, dsbcg_field *out) {
        std::vector<const Field *> inputs(count);
        std::vector<Field *> results(count);
        for (std::size_t k = 0; k < count; ++k) {
            inputs[k] = static_cast<const Field *>(in[k].handle);
            results[k] = static_cast<Field *>(out[k].handle);
        }
        const auto follow_buffers = [&] {
            for (std::size_t k = 0; k < count; ++k) {
                out[k].data = data_of(*results[k]);
            }
        };
        try {
            apply(inputs, results);
        } catch (...) {
            follow_buffers();
            throw;
        }
        follow_buffers();
    });
    const auto create = [make, data_of] {
        Field *field = make();
        return dsbcg_field{data_of(*field), field};
    };
    solver.set_field_allocator(create,
                               [unmake](dsbcg_field &field) { unmake(static_cast<Field *>(field.handle)); });
    return solver;
}

// r(A) b for a host that states its accuracy as a residual per pole. It asks for the tightest of
// them as the error of the sum. Where rounding rules that out, the result still counts if it is as
// good as those residuals would have guaranteed. `gain(i)` is |y[i]| / |b[i]|.
template <class Gain>
Result apply_with_pole_tolerances(Solver &solver, const Rational &rational,
                                  const std::vector<double> &tolerances, const Solver::Sources &b,
                                  const Solver::Outputs &y, Gain gain) {
    if (tolerances.size() != rational.degree()) {
        throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "there must be one tolerance for each pole");
    }
    double tightest = 0.0;
    double guaranteed = 0.0;
    for (std::size_t j = 0; j < tolerances.size(); ++j) {
        if (tolerances[j] != 0.0 && !(tightest != 0.0 && tightest < tolerances[j])) {
            tightest = tolerances[j];
        }
        guaranteed +=
            tolerances[j] * std::abs(rational.residues()[j]) / (rational.lo() + rational.poles()[j]);
    }
    Result result = solver.apply(rational, b, tightest, y);
    bool as_good = result.status == DSBCG_TOLERANCE_NOT_REACHED;
    for (std::size_t i = 0; as_good && i < b.size(); ++i) {
        const double bound = result.systems[i].iterated_residual;
        as_good = bound <= tightest || bound * gain(i) <= guaranteed;
    }
    if (as_good) {
        forgive_rounding(result);
    }
    return result;
}

} // namespace detail
} // namespace dsblockcg

#endif
