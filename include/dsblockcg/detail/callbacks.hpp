// The C++ callbacks of a Solver, behind C function pointers. Part of solver.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_CALLBACKS_HPP
#define DSBLOCKCG_DETAIL_CALLBACKS_HPP

#include <dsblockcg.h>

#include <complex>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <utility>

namespace dsblockcg {
namespace detail {

// The options that an adapter must know of, whoever has set them.
struct Settings {
    template <class Solver> static const Settings &of(const Solver &solver) { return solver.settings_; }

    std::size_t memory_limit = 0;
    bool has_interval = false;
};

// It lives on the heap, so that the callbacks' context survives a move of the solver.
template <class Solver> struct Callbacks {
    typename Solver::BlockOperator apply;
    typename Solver::GlobalSum sum;
    typename Solver::Monitor monitor;
    typename Solver::Log log;
    typename Solver::Convert convert;
    typename Solver::InnerProducts inner_products;
    typename Solver::Combine combine;
    std::function<dsbcg_field()> create;
    std::function<void(dsbcg_field &)> destroy;
    std::exception_ptr thrown;
    // Those of the single-precision solver, whose handle is freed with this one.
    std::unique_ptr<Callbacks> single;
    dsbcg_solver *handle = nullptr;

    Callbacks() = default;
    Callbacks(const Callbacks &) = delete;
    Callbacks &operator=(const Callbacks &) = delete;
    ~Callbacks() { dsbcg_solver_free(handle); }

    void rethrow() {
        const std::exception_ptr own = std::exchange(thrown, nullptr);
        const std::exception_ptr other = single ? std::exchange(single->thrown, nullptr) : nullptr;
        if (own || other) {
            std::rethrow_exception(own ? own : other);
        }
    }

    template <class Body> static std::int32_t guarded(void *context, Body body) noexcept {
        Callbacks &self = *static_cast<Callbacks *>(context);
        try {
            body(self);
            return 0;
        } catch (...) {
            if (!self.thrown) {
                self.thrown = std::current_exception();
            }
            return 1;
        }
    }

    static std::int32_t call_apply(void *context, std::size_t count, const dsbcg_field *in,
                                   dsbcg_field *out) {
        return guarded(context, [&](Callbacks &self) { self.apply(count, in, out); });
    }
    static std::int32_t call_sum(void *context, double *values, std::size_t count) {
        return guarded(context, [&](Callbacks &self) { self.sum(values, count); });
    }
    static std::int32_t call_monitor(void *context, const dsbcg_progress *progress) {
        bool stop = true;
        guarded(context, [&](Callbacks &self) { stop = self.monitor(*progress); });
        return stop ? 1 : 0;
    }
    static void call_log(void *context, const char *line) {
        guarded(context, [&](Callbacks &self) { self.log(line); });
    }
    static std::int32_t call_create(void *context, dsbcg_field *field) {
        return guarded(context, [&](Callbacks &self) { *field = self.create(); });
    }
    static void call_destroy(void *context, dsbcg_field *field) {
        guarded(context, [&](Callbacks &self) { self.destroy(*field); });
    }
    static std::int32_t call_convert(void *context, std::int32_t precision, std::size_t count,
                                     const dsbcg_field *in, dsbcg_field *out) {
        return guarded(context, [&](Callbacks &self) { self.convert(precision, count, in, out); });
    }
    static std::int32_t call_inner_products(void *context, std::int32_t needed, std::size_t n_left,
                                            const dsbcg_field *left, std::size_t n_right,
                                            const dsbcg_field *right, double *products) {
        auto *pairs = reinterpret_cast<std::complex<double> *>(products);
        return guarded(context, [&](Callbacks &self) {
            self.inner_products(needed, n_left, left, n_right, right, pairs);
        });
    }
    static std::int32_t call_combine(void *context, std::int32_t add, std::size_t n_in, const dsbcg_field *in,
                                     const double *coefficients, std::size_t n_out, dsbcg_field *out) {
        const auto *pairs = reinterpret_cast<const std::complex<double> *>(coefficients);
        return guarded(context,
                       [&](Callbacks &self) { self.combine(add != 0, n_in, in, pairs, n_out, out); });
    }

#ifdef _OPENMP
    static void openmp_for(void * /*context*/, std::size_t count, dsbcg_task_fn task, void *job) {
#pragma omp parallel for schedule(static)
        for (std::size_t index = 0; index < count; ++index) {
            task(job, index);
        }
    }
#endif
};

} // namespace detail
} // namespace dsblockcg

#endif
