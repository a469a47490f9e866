// What the Grid and QDP++ adapters share. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_ADAPTER_HPP
#define DSBLOCKCG_DETAIL_ADAPTER_HPP

#include <dsblockcg/detail/drop_in.hpp>
#include <dsblockcg/detail/verdict.hpp>
#include <dsblockcg/solver.hpp>

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <string>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

// What an adapter decides for each call of the library.
struct Plan {
    bool separates_sources;
    bool may_mix_precisions;
    std::uint64_t max_steps;
};

// Whether an environment variable is set, to anything but nothing or 0.
inline bool is_switched_on(const char *name) {
    const char *variable = std::getenv(name);
    const std::string value = variable != nullptr ? variable : "";
    return !value.empty() && value != "0";
}

// The host's `print` if DSBLOCKCG_VERBOSE is set, for Solver::set_log.
inline Solver::Log log_if_verbose(Solver::Log print) {
    return is_switched_on("DSBLOCKCG_VERBOSE") ? std::move(print) : nullptr;
}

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

} // namespace detail
} // namespace dsblockcg

#endif
