// The C++14 interface of dsblockcg. dsblockcg.h documents each call in full.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_SOLVER_HPP
#define DSBLOCKCG_SOLVER_HPP

#include <dsblockcg.h>
#include <dsblockcg/detail/callbacks.hpp>
#include <dsblockcg/error.hpp>
#include <dsblockcg/layout.hpp>
#include <dsblockcg/rational.hpp>
#include <dsblockcg/result.hpp>

#include <complex>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#ifdef _OPENMP
#include <omp.h>
#endif

namespace dsblockcg {

// Errors are thrown as Error. An exception from a callback ends the solve and is thrown again
// from it. Compiled with OpenMP, the library runs on the host's threads.
class Solver {
public:
    // out = A in, on the data of one field.
    using Operator = std::function<void(const void *in, void *out)>;
    // out[k] = A in[k] for k < count.
    using BlockOperator = std::function<void(std::size_t count, const dsbcg_field *in, dsbcg_field *out)>;
    using GlobalSum = std::function<void(double *values, std::size_t count)>;
    // Returns true to stop the solve.
    using Monitor = std::function<bool(const dsbcg_progress &)>;
    using Log = std::function<void(const char *line)>;
    // out[k] = in[k] for k < count, in `precision`: DSBCG_F64 or DSBCG_F32.
    using Convert = std::function<void(std::int32_t precision, std::size_t count, const dsbcg_field *in,
                                       dsbcg_field *out)>;
    // products[i + j * n_left] = <left[i], right[j]> on this rank. `needed` is a DSBCG_PRODUCTS_ constant.
    using InnerProducts =
        std::function<void(std::int32_t needed, std::size_t n_left, const dsbcg_field *left,
                           std::size_t n_right, const dsbcg_field *right, std::complex<double> *products)>;
    // out[j] = (add ? out[j] : 0) + sum over i of in[i] coefficients[i + j * n_in]
    using Combine =
        std::function<void(bool add, std::size_t n_in, const dsbcg_field *in,
                           const std::complex<double> *coefficients, std::size_t n_out, dsbcg_field *out)>;
    using Sources = std::vector<const void *>;
    using Outputs = std::vector<void *>;

    Solver(const Layout &layout, BlockOperator apply) : state_(new State) {
        state_->apply = std::move(apply);
        detail::check(dsbcg_solver_new(layout.get(), state_->apply ? State::call_apply : nullptr,
                                       state_.get(), &state_->handle));
#ifdef _OPENMP
        detail::check(dsbcg_solver_set_parallel_for(get(), State::openmp_for, nullptr));
        set_threads(0);
#endif
    }

    Solver(const Layout &layout, Operator apply) : Solver(layout, one_by_one(std::move(apply))) {}

    // 0 is the default: with OpenMP, its present thread count.
    Solver &set_threads(std::size_t threads) {
#ifdef _OPENMP
        threads = threads > 0 ? threads : static_cast<std::size_t>(omp_get_max_threads());
#endif
        return set(dsbcg_solver_set_threads(get(), threads));
    }
    Solver &set_max_iterations(std::uint64_t limit) {
        return set(dsbcg_solver_set_max_iterations(get(), limit));
    }
    Solver &set_residual_check(bool enabled) {
        return set(dsbcg_solver_set_residual_check(get(), enabled ? 1 : 0));
    }
    Solver &set_initial_guess(bool enabled) {
        return set(dsbcg_solver_set_initial_guess(get(), enabled ? 1 : 0));
    }
    Solver &set_iterate_past_rounding(bool enabled) {
        return set(dsbcg_solver_set_iterate_past_rounding(get(), enabled ? 1 : 0));
    }
    Solver &set_retire_at_rounding(bool enabled) {
        return set(dsbcg_solver_set_retire_at_rounding(get(), enabled ? 1 : 0));
    }
    Solver &set_compare_once(bool enabled) {
        return set(dsbcg_solver_set_compare_once(get(), enabled ? 1 : 0));
    }
    Solver &set_joint_check(bool enabled) {
        return set(dsbcg_solver_set_joint_check(get(), enabled ? 1 : 0));
    }
    Solver &set_separate_sources(bool enabled) {
        return set(dsbcg_solver_set_separate_sources(get(), enabled ? 1 : 0));
    }
    Solver &set_real(bool enabled) { return set(dsbcg_solver_set_real(get(), enabled ? 1 : 0)); }
    Solver &set_block_width(std::size_t width) { return set(dsbcg_solver_set_block_width(get(), width)); }
    Solver &set_operator_cost(double axpys) { return set(dsbcg_solver_set_operator_cost(get(), axpys)); }
    Solver &set_memory_limit(std::size_t bytes) {
        set(dsbcg_solver_set_memory_limit(get(), bytes));
        settings_.memory_limit = bytes;
        return *this;
    }
    Solver &set_interval(double lo, double hi) {
        set(dsbcg_solver_set_interval(get(), lo, hi));
        settings_.has_interval = lo != 0.0 || hi != 0.0;
        return *this;
    }
    Solver &set_instruction_set(std::int32_t isa) {
        return set(dsbcg_solver_set_instruction_set(get(), isa));
    }

    Solver &set_global_sum(GlobalSum sum) {
        set(dsbcg_solver_set_global_sum(get(), sum ? State::call_sum : nullptr, state_.get()));
        state_->sum = std::move(sum);
        return *this;
    }

    Solver &set_monitor(Monitor monitor) {
        set(dsbcg_solver_set_monitor(get(), monitor ? State::call_monitor : nullptr, state_.get()));
        state_->monitor = std::move(monitor);
        return *this;
    }

    // An exception from `log` does not end the solve, but is thrown after it.
    Solver &set_log(Log log) {
        set(dsbcg_solver_set_log(get(), log ? State::call_log : nullptr, state_.get()));
        state_->log = std::move(log);
        return *this;
    }

    // `destroy` must not throw.
    Solver &set_field_allocator(std::function<dsbcg_field()> create,
                                std::function<void(dsbcg_field &)> destroy) {
        set(dsbcg_solver_set_field_allocator(get(), create ? State::call_create : nullptr,
                                             destroy ? State::call_destroy : nullptr, state_.get()));
        state_->create = std::move(create);
        state_->destroy = std::move(destroy);
        return *this;
    }

    // Mixed precision. `single` solves with the same operator on fields of float, and is taken over on
    // success. Without `convert`, the k-th live element of one layout is the k-th of the other.
    Solver &set_single_precision(Solver &&single, Convert convert = nullptr) {
        set(dsbcg_solver_set_single_precision(get(), single.get(), convert ? State::call_convert : nullptr,
                                              state_.get()));
        state_->convert = std::move(convert);
        state_->single = std::move(single.state_);
        state_->single->handle = nullptr;
        return *this;
    }

    // Approximate eigenvectors of A with their eigenvalues, for solve. `precision` is DSBCG_F64 or DSBCG_F32.
    // The fields are not copied, and must last while solves use them. Empty lists drop them.
    Solver &set_low_modes(std::int32_t precision, const Sources &modes, const std::vector<double> &values) {
        if (modes.size() != values.size()) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "there must be one value for each low mode");
        }
        return set(dsbcg_solver_set_low_modes(get(), precision, modes.size(), modes.data(), values.data()));
    }

    // The host's own work on fields, as on a GPU.
    Solver &set_field_operations(InnerProducts inner_products, Combine combine) {
        set(dsbcg_solver_set_field_operations(get(), inner_products ? State::call_inner_products : nullptr,
                                              combine ? State::call_combine : nullptr, state_.get()));
        state_->inner_products = std::move(inner_products);
        state_->combine = std::move(combine);
        return *this;
    }

    // Throws an Error that names the mistake, if the field operations have one. `b` is not zero.
    void check_field_operations(const void *b) { conclude(dsbcg_solver_check_field_operations(get(), b)); }

    // A value for set_operator_cost, from the clock.
    double measure_operator_cost(const void *b) {
        double axpys = 0.0;
        conclude(dsbcg_solver_measure_operator_cost(get(), b, &axpys));
        return axpys;
    }

    // x[j * b.size() + i] solves shift j for b[i].
    DSBLOCKCG_DETAIL_MUST_USE Result solve(const Sources &b, const std::vector<double> &shifts,
                                           const std::vector<double> &tolerances, const Outputs &x) {
        if (tolerances.size() != shifts.size()) {
            refuse("there must be one tolerance for each shift");
        }
        check_outputs(x, b, shifts.size());
        const dsbcg_status status =
            dsbcg_solve(get(), b.size(), b.data(), shifts.size(), shifts.data(), tolerances.data(), x.data());
        return finish(status, b.size(), shifts.size());
    }

    // y[i] = r(A) b[i].
    DSBLOCKCG_DETAIL_MUST_USE Result apply(const Rational &rational, const Sources &b, double tolerance,
                                           const Outputs &y) {
        return apply(std::vector<Rational>(1, rational), b, tolerance, y);
    }

    // y[f * b.size() + i] = r_f(A) b[i].
    DSBLOCKCG_DETAIL_MUST_USE Result apply(const std::vector<Rational> &rationals, const Sources &b,
                                           double tolerance, const Outputs &y) {
        check_outputs(y, b, rationals.size());
        std::vector<const dsbcg_rational *> handles;
        handles.reserve(rationals.size());
        for (const Rational &rational : rationals) {
            handles.push_back(rational.get());
        }
        const dsbcg_status status = dsbcg_apply_rationals(get(), handles.size(), handles.data(), b.size(),
                                                          b.data(), tolerance, y.data());
        return finish(status, b.size(), handles.size());
    }

    // The lowest and highest Ritz value of the last solve.
    std::pair<double, double> ritz_range() const {
        std::pair<double, double> range;
        detail::check(dsbcg_solver_get_ritz_range(get(), &range.first, &range.second));
        return range;
    }

    std::size_t solve_bytes(std::size_t n_rhs, std::size_t n_shifts) const {
        return detail::fetch<std::size_t>(dsbcg_solver_get_solve_bytes, get(), n_rhs, n_shifts);
    }
    std::size_t rational_bytes(std::size_t n_rhs, std::size_t n_poles) const {
        return detail::fetch<std::size_t>(dsbcg_solver_get_rational_bytes, get(), n_rhs, n_poles);
    }
    std::size_t threads() const { return detail::fetch<std::size_t>(dsbcg_solver_get_threads, get()); }
    const char *instruction_set() const {
        return detail::fetch<const char *>(dsbcg_solver_get_instruction_set, get());
    }

    // For the C interface.
    dsbcg_solver *get() const { return state_ ? state_->handle : nullptr; }

private:
    using State = detail::Callbacks<Solver>;
    friend detail::Settings;

    static BlockOperator one_by_one(Operator apply) {
        if (!apply) {
            return nullptr;
        }
        return [apply = std::move(apply)](std::size_t count, const dsbcg_field *in, dsbcg_field *out) {
            for (std::size_t k = 0; k < count; ++k) {
                apply(in[k].data, out[k].data);
            }
        };
    }

    Solver &set(dsbcg_status status) {
        detail::check(status);
        return *this;
    }

    // Joins the other ranks with an invalid call, so that they fail too and do not wait.
    [[noreturn]] void refuse(const char *message) {
        const double shift = 0.0;
        const double tolerance = -1.0;
        dsbcg_solve(get(), 0, nullptr, 1, &shift, &tolerance, nullptr);
        rethrow();
        throw Error(DSBCG_ERROR_INVALID_ARGUMENT, message);
    }

    void check_outputs(const Outputs &outputs, const Sources &b, std::size_t per_source) {
        if (outputs.size() != b.size() * per_source) {
            refuse("there must be one output for each right-hand side and each shift or function");
        }
    }

    void rethrow() {
        if (state_) {
            state_->rethrow();
        }
    }

    void conclude(dsbcg_status status) {
        rethrow();
        detail::check(status);
    }

    Result finish(dsbcg_status status, std::size_t n_rhs, std::size_t per_source) {
        conclude(status);
        return detail::collect(get(), status, n_rhs, per_source);
    }

    std::unique_ptr<State> state_;
    detail::Settings settings_;
};

} // namespace dsblockcg

#endif
