// Multi-shift CG as a good host would write it: threaded, in three fused passes per iteration, and
// with converged shifts left alone. With one shift it is plain CG. It is the baseline of the demo,
// the benchmarks and the RHMC.
#pragma once

#include "sites.hpp"

#include <dsblockcg/rational.hpp>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

namespace lattice {

// For fields in which every site is live.
template <class Real> class MultiShiftCg {
public:
    using Operator = std::function<void(const void *in, void *out)>;

    explicit MultiShiftCg(Operator apply) : apply_(std::move(apply)) {}

    // Called after each iteration with the residual of the smallest shift.
    std::function<void(double)> monitor;
    // If set, `solve` replaces its residual now and then by the true one of this operator.
    Operator reliable;
    std::uint64_t applications = 0;

    // x[j * b.size() + i] solves shift j for b[i].
    void solve(const Fields<Real> &b, const std::vector<double> &shifts, double tolerance, Fields<Real> &x) {
        for (std::size_t i = 0; i < b.size(); ++i) {
            std::vector<Shift> systems;
            for (std::size_t j = 0; j < shifts.size(); ++j) {
                Field<Real> &solution = x[j * b.size() + i];
                std::fill(solution.begin(), solution.end(), 0);
                systems.push_back({shifts[j], 1, solution.data()});
            }
            iterate(b[i], systems, tolerance);
        }
    }

    // y[i] = r(A) b[i], with every pole solved to the residual `tolerance`.
    void apply(const dsblockcg::Rational &rational, const Fields<Real> &b, double tolerance,
               Fields<Real> &y) {
        for (std::size_t i = 0; i < b.size(); ++i) {
            std::transform(b[i].begin(), b[i].end(), y[i].begin(),
                           [&](Real value) { return static_cast<Real>(rational.constant() * value); });
            std::vector<Shift> systems;
            for (std::size_t j = 0; j < rational.degree(); ++j) {
                systems.push_back({rational.poles()[j], rational.residues()[j], y[i].data()});
            }
            iterate(b[i], systems, tolerance);
        }
    }

private:
    struct Shift {
        double shift;
        // The solution is added to `x` with this weight.
        double weight;
        Real *x;
        Real *p = nullptr;
        // The residual is zeta times that of the smallest shift.
        double zeta = 1;
        double ratio = 1;
    };

    static constexpr std::size_t tile = 1024;
    // Of the squared residual. The drift since the last replacement must stay far below the residual.
    static constexpr double reliable_fall = 1e-4;
    static constexpr int max_iterations = 200000;

    void iterate(const Field<Real> &b, std::vector<Shift> live, double tolerance) {
        std::sort(live.begin(), live.end(),
                  [](const Shift &one, const Shift &other) { return one.shift < other.shift; });
        work_.resize(std::max(work_.size(), live.size() + 2));
        for (std::size_t k = 0; k < live.size() + 2; ++k) {
            work_[k] = b;
        }
        for (std::size_t j = 0; j < live.size(); ++j) {
            live[j].p = work_[j + 2].data();
        }
        const double base = live[0].shift;
        const double source = curvature(b.data(), b.data(), 0);
        double squared = source;
        double last_reliable = source;
        double last_alpha = 1;
        double last_beta = 0;
        for (int iteration = 0; squared > tolerance * tolerance * source; ++iteration) {
            apply_(live[0].p, work_[1].data());
            ++applications;
            const double alpha = squared / curvature(live[0].p, work_[1].data(), base);
            if (!(alpha > 0) || iteration == max_iterations) {
                throw std::runtime_error("multi-shift CG does not converge: is A + shift positive definite?");
            }
            const double before = std::exchange(squared, update_residual(live[0].p, alpha, base));
            const double beta = squared / before;
            for (Shift &system : live) {
                system.ratio = 1 / (1 + alpha * (system.shift - base) +
                                    alpha * last_beta / last_alpha * (1 - system.ratio));
                system.zeta *= system.ratio;
            }
            update_shifts(live, alpha, beta);
            last_alpha = alpha;
            last_beta = beta;
            const double residual = std::sqrt(squared / source);
            while (live.size() > 1 && live.back().zeta * residual <= tolerance) {
                live.pop_back();
            }
            if (reliable && squared < reliable_fall * last_reliable) {
                reliable(live[0].x, work_[1].data());
                work_[0] = b;
                last_reliable = squared = update_residual(live[0].x, 1, base);
            }
            if (monitor) {
                monitor(residual);
            }
        }
    }

    // <p, image + shift p>. Each tile is summed in the fields' precision, the tiles in double.
    double curvature(const Real *p, const Real *image, double shift) const {
        const auto sigma = static_cast<Real>(shift);
        return over_tiles([=](std::size_t first, std::size_t end) {
            Real sum = 0;
#pragma omp simd reduction(+ : sum)
            for (std::size_t i = first; i < end; ++i) {
                sum += p[i] * (image[i] + sigma * p[i]);
            }
            return sum;
        });
    }

    // Returns the new squared norm.
    double update_residual(const Real *p, double alpha, double shift) {
        const auto step = static_cast<Real>(alpha);
        const auto sigma = static_cast<Real>(shift);
        return over_tiles(
            [=, r = work_[0].data(), image = work_[1].data()](std::size_t first, std::size_t end) {
                Real sum = 0;
#pragma omp simd reduction(+ : sum)
                for (std::size_t i = first; i < end; ++i) {
                    r[i] -= step * (image[i] + sigma * p[i]);
                    sum += r[i] * r[i];
                }
                return sum;
            });
    }

    // A tile of the residual serves all shifts while it is in the cache.
    void update_shifts(const std::vector<Shift> &live, double alpha, double beta) const {
        over_tiles([&, r = work_[0].data()](std::size_t first, std::size_t end) {
            for (const Shift &system : live) {
                const auto step = static_cast<Real>(system.weight * alpha * system.ratio);
                const auto keep = static_cast<Real>(beta * system.ratio * system.ratio);
                const auto zeta = static_cast<Real>(system.zeta);
                Real *x = system.x;
                Real *p = system.p;
#pragma omp simd
                for (std::size_t i = first; i < end; ++i) {
                    x[i] += step * p[i];
                    p[i] = zeta * r[i] + keep * p[i];
                }
            }
            return 0.0;
        });
    }

    template <class Body> double over_tiles(Body body) const {
        const std::size_t size = work_[0].size();
        double total = 0;
#pragma omp parallel for schedule(static) reduction(+ : total)
        for (std::size_t first = 0; first < size; first += tile) {
            total += body(first, std::min(size, first + tile));
        }
        return total;
    }

    Operator apply_;
    // The residual, the operator's output, then a direction for each shift.
    Fields<Real> work_;
};

} // namespace lattice
