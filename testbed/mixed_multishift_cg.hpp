// Multi-shift CG in mixed precision, as hosts have it: one pass with the single-precision operator,
// then iterative refinement of each shift that still misses its tolerance.
#pragma once

#include "mixed_wilson.hpp"
#include "multishift_cg.hpp"

namespace lattice {

class MixedMultiShiftCg {
public:
    explicit MixedMultiShiftCg(MixedWilson &wilson)
        : wilson_(wilson), narrow_(wilson.in_single.sites().fields<float>(2)),
          wide_(wilson.in_double.sites().fields<double>(1)),
          in_single_([this](const void *in, void *out) { apply_single(in, out); }),
          in_double_([this](const void *in, void *out) {
              wilson_.convert<float>(in, narrow_[0].data());
              apply_single(narrow_[0].data(), narrow_[1].data());
              wilson_.convert<double>(narrow_[1].data(), out);
          }) {
        in_double_.reliable = [this](const void *in, void *out) { apply_double(in, out); };
    }
    MixedMultiShiftCg(const MixedMultiShiftCg &) = delete;
    MixedMultiShiftCg &operator=(const MixedMultiShiftCg &) = delete;

    // In both precisions, and of those in single.
    std::uint64_t applications = 0;
    std::uint64_t single_applications = 0;

    // x[j * b.size() + i] solves shift j for b[i].
    void solve(const Fields<double> &b, const std::vector<double> &shifts, double tolerance,
               Fields<double> &x) {
        // A tight tolerance is reached sooner with sums in double and reliable updates.
        const bool is_tight = tolerance < single_reach;
        if (is_tight) {
            in_double_.solve(b, shifts, tolerance, x);
        }
        for (std::size_t i = 0; i < b.size(); ++i) {
            if (!is_tight) {
                solve_in_single(b[i], shifts, tolerance);
            }
            for (std::size_t j = 0; j < shifts.size() && !is_tight; ++j) {
                wilson_.convert<double>(solutions_[j].data(), x[j * b.size() + i].data());
            }
            for (std::size_t j = 0; j < shifts.size(); ++j) {
                refine(b[i], shifts[j], tolerance, x[j * b.size() + i]);
            }
        }
    }

private:
    static constexpr double single_reach = 1e-6;
    static constexpr int max_refinements = 10;

    void apply_single(const void *in, void *out) {
        wilson_.in_single.normal(in, out);
        ++applications;
        ++single_applications;
    }

    void apply_double(const void *in, void *out) {
        wilson_.in_double.normal(in, out);
        ++applications;
    }

    void solve_in_single(const Field<double> &b, const std::vector<double> &shifts, double tolerance) {
        source_.resize(1, narrow_[0]);
        solutions_.resize(std::max(solutions_.size(), shifts.size()), narrow_[0]);
        wilson_.convert<float>(b.data(), source_[0].data());
        in_single_.solve(source_, shifts, tolerance, solutions_);
    }

    void refine(const Field<double> &b, double shift, double tolerance, Field<double> &x) {
        Field<double> &work = wide_[0];
        for (int round = 0; round < max_refinements; ++round) {
            apply_double(x.data(), work.data());
            double squares = 0;
            double source = 0;
#pragma omp parallel for simd reduction(+ : squares, source)
            for (std::size_t k = 0; k < x.size(); ++k) {
                work[k] = b[k] - work[k] - shift * x[k];
                squares += work[k] * work[k];
                source += b[k] * b[k];
            }
            const double residual = std::sqrt(squares / source);
            if (!(residual > tolerance)) {
                return;
            }
            solve_in_single(work, {shift}, std::max(0.9 * tolerance / residual, single_reach));
            wilson_.convert<double>(solutions_[0].data(), work.data());
#pragma omp parallel for simd
            for (std::size_t k = 0; k < x.size(); ++k) {
                x[k] += work[k];
            }
        }
    }

    MixedWilson &wilson_;
    Fields<float> narrow_;
    Fields<double> wide_;
    Fields<float> source_;
    Fields<float> solutions_;
    MultiShiftCg<float> in_single_;
    MultiShiftCg<double> in_double_;
};

} // namespace lattice
