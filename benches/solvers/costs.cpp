// What the library itself costs: per application, over the volume, and where a block saves nothing.
#include "sections.hpp"

using namespace lattice;

namespace bench {
namespace {

// Seconds for one complex element of an axpy on fields far larger than the cache.
double axpy_seconds() {
    constexpr std::size_t reals = std::size_t{1} << 25U;
    static Fields<double> fields(2, Field<double>(reals, 1));
    double *y = fields[0].data();
    const double *x = fields[1].data();
    std::vector<double> times(5);
    std::generate(times.begin(), times.end(), [&] {
        return seconds_of([&] {
#pragma omp parallel for simd schedule(static)
            for (std::size_t i = 0; i < reals; ++i) {
                y[i] += 1e-3 * x[i];
            }
        });
    });
    return 2 * median(times) / reals;
}

// A fixed number of iterations with four shifts that all stay live.
template <class Real> class SteadyRun {
public:
    SteadyRun(const Gauge &gauge, std::size_t n_rhs, std::size_t width)
        : wilson_(gauge, {}), solver_(wilson_.solver()),
          b_(wilson_.sites().template gaussian<Real>(n_rhs, 2)),
          x_(wilson_.sites().template fields<Real>(n_rhs * shifts_.size())) {
        solver_.set_block_width(width).set_max_iterations(2);
        run();
        solver_.set_max_iterations(66);
    }

    dsblockcg::Result run() {
        return solver_.solve(sources(b_), shifts_, std::vector<double>(shifts_.size(), 1e-30), outputs(x_));
    }

    // Nanoseconds per element and application.
    double nanoseconds(double seconds, const dsblockcg::Result &result) const {
        return 2e9 * seconds / static_cast<double>(result.applications * b_[0].size());
    }
    double own_nanoseconds() {
        const dsblockcg::Result result = run();
        return nanoseconds(result.library_seconds, result);
    }
    std::size_t bytes() const { return solver_.solve_bytes(b_.size(), shifts_.size()); }

private:
    std::vector<double> shifts_{1e-5, 1e-4, 1e-3, 2e-3};
    Wilson<Real> wilson_;
    dsblockcg::Solver solver_;
    Fields<Real> b_;
    Fields<Real> x_;
};

} // namespace

void own_time(Problem &problem, const std::string &folder) {
    Table table(folder, "own_time", "width,ns_per_element,axpys,single_precision_speedup");
    for (const std::size_t width : {1, 2, 4, 6, 8, 12}) {
        SteadyRun<double> in_double(problem.gauge, width, width);
        SteadyRun<float> in_single(problem.gauge, width, width);
        std::vector<double> own;
        std::vector<double> axpys;
        std::vector<double> speedups;
        for (int repeat = 0; repeat < repeats; ++repeat) {
            const double unit = 1e9 * axpy_seconds();
            own.push_back(in_double.own_nanoseconds());
            axpys.push_back(own.back() / unit);
            speedups.push_back(own.back() / in_single.own_nanoseconds());
        }
        table.row(width, median(own), median(axpys), median(speedups));
    }
}

void volume_scan(Problem & /*problem*/, const std::string &folder) {
    Table table(folder, "volume_scan",
                "extent,volume_ratio,own_ns_per_element,operator_ns_per_element,work_bytes_per_site");
    for (const int extent : {8, 12, 16, 20}) {
        const Gauge gauge = quenched_field({extent, extent, extent, extent}, 6.0, 1, 1);
        SteadyRun<double> steady(gauge, 4, 4);
        std::vector<double> own;
        std::vector<double> in_operator;
        for (int repeat = 0; repeat < repeats; ++repeat) {
            const dsblockcg::Result result = steady.run();
            own.push_back(steady.nanoseconds(result.library_seconds, result));
            in_operator.push_back(steady.nanoseconds(result.operator_seconds, result));
        }
        table.row(extent, std::pow(extent / 8.0, 4), median(own), median(in_operator),
                  steady.bytes() / gauge.sites());
    }
}

// The same 48 sources in one call, and twelve at a time. Every call has a new solver.
void many_sources(Problem & /*problem*/, const std::string &folder) {
    constexpr std::size_t few = 12;
    constexpr std::size_t many = 4 * few;
    struct Cost {
        double seconds = 0;
        double without_drift = 0;
        std::uint64_t applications = 0;
    };
    Problem small(quenched_field({8, 8, 8, 8}, 6.0, 100, 1));
    Systems systems(small, many, paper_shifts(small.lowest(), 7));
    const std::size_t n_shifts = systems.shifts.size();
    const auto b = sources(systems.b);
    const auto x = outputs(systems.x);
    const auto solve = [&](std::size_t first, std::size_t count, Cost &cost) {
        dsblockcg::Solver solver = small.wilson.solver();
        const dsblockcg::Solver::Sources from(b.data() + first, b.data() + first + count);
        const dsblockcg::Solver::Outputs to(x.data() + first * n_shifts,
                                            x.data() + (first + count) * n_shifts);
        const std::vector<double> tolerances(n_shifts, tolerance);
        dsblockcg::Result result;
        const double seconds =
            seconds_of([&] { result = solver.solve(from, systems.shifts, tolerances, to).require(); });
        cost.seconds += seconds;
        cost.without_drift += in_applications(seconds, result);
        cost.applications += result.applications;
    };
    Table table(
        folder, "many_sources",
        "repeat,applications_by_12,applications_by_48,seconds_by_12,seconds_by_48,ratio,without_drift");
    for (int repeat = 1; repeat <= repeats; ++repeat) {
        // The one call runs in the middle, so that both sides see the same machine.
        Cost apart;
        Cost together;
        for (std::size_t first = 0; first < many; first += few) {
            if (first == many / 2) {
                solve(0, many, together);
            }
            solve(first, few, apart);
        }
        table.row(repeat, apart.applications, together.applications, apart.seconds, together.seconds,
                  together.seconds / apart.seconds, together.without_drift / apart.without_drift);
    }
}

// Heavy shifts leave a block nothing to save, and a diagonal operator hides nothing of our cost.
void worst_case(Problem &problem, const std::string &folder) {
    constexpr std::size_t n_rhs = 12;
    Table table(folder, "worst_case",
                "operator,shifts,width,applications,multishift_applications,speedup,speedup_at_width_1");
    const std::size_t size = 2 * problem.gauge.sites() * spinor_complex;
    const MultiShiftCg<double>::Operator diagonal = [size](const void *in, void *out) {
#pragma omp parallel for simd schedule(static)
        for (std::size_t i = 0; i < size; ++i) {
            static_cast<double *>(out)[i] =
                static_cast<int>(i / 2 % 4096) * 1e-3 * static_cast<const double *>(in)[i];
        }
    };
    const MultiShiftCg<double>::Operator wilson = [&](const void *in, void *out) {
        problem.wilson.normal(in, out);
    };
    for (const bool is_diagonal : {false, true}) {
        for (const std::vector<double> &shifts :
             {std::vector<double>{0.3}, {0.3, 0.4, 0.5, 0.7, 1, 1.5, 2}}) {
            Systems systems(problem, n_rhs, shifts);
            dsblockcg::Solver solver(problem.wilson.sites().layout<double>(),
                                     is_diagonal ? diagonal : wilson);
            MultiShiftCg<double> baseline(is_diagonal ? diagonal : wilson);
            dsblockcg::Result result;
            const auto ours = [&](std::size_t width) {
                solver.set_block_width(width);
                return seconds_of([&] {
                    result = solver
                                 .solve(sources(systems.b), shifts,
                                        std::vector<double>(shifts.size(), tolerance), outputs(systems.x))
                                 .require();
                });
            };
            std::vector<double> speedups;
            std::vector<double> narrow;
            for (int repeat = 0; repeat < repeats; ++repeat) {
                const double at_width_one = ours(1);
                baseline.applications = 0;
                const double theirs =
                    seconds_of([&] { baseline.solve(systems.b, shifts, tolerance, systems.x); });
                speedups.push_back(theirs / ours(0));
                narrow.push_back(theirs / at_width_one);
            }
            table.row(is_diagonal ? "diagonal" : "Wilson", shifts.size(), result.block_width,
                      result.applications, baseline.applications, median(speedups), median(narrow));
        }
    }
}

} // namespace bench
