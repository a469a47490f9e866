// Errors as exceptions. Part of solver.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_ERROR_HPP
#define DSBLOCKCG_ERROR_HPP

#include <dsblockcg.h>

#include <stdexcept>
#include <string>

namespace dsblockcg {

class Error : public std::runtime_error {
public:
    Error(dsbcg_status status, const std::string &message)
        : std::runtime_error(std::string(dsbcg_status_name(status)) + ": " + message), status_(status) {}

    dsbcg_status status() const noexcept { return status_; }

private:
    dsbcg_status status_;
};

// Nothing in `detail` is part of the interface.
namespace detail {

inline void check(dsbcg_status status) {
    if (status < 0) {
        throw Error(status, dsbcg_last_error());
    }
}

// Calls a function whose last argument receives its result.
template <class Value, class Function, class... Arguments>
Value fetch(Function function, Arguments... arguments) {
    Value value{};
    check(function(arguments..., &value));
    return value;
}

} // namespace detail
} // namespace dsblockcg

#endif
