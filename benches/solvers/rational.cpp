// Rational functions: applying one, and computing one.
#include "sections.hpp"

using namespace lattice;

namespace bench {
namespace {

double worst_distance(const Sites &sites, Fields<double> y, const Fields<double> &reference) {
    double worst = 0;
    for (std::size_t i = 0; i < y.size(); ++i) {
        std::transform(y[i].begin(), y[i].end(), reference[i].begin(), y[i].begin(), std::minus<>());
        worst = std::max(
            worst, std::sqrt(sites.dot(y[i], y[i]).real() / sites.dot(reference[i], reference[i]).real()));
    }
    return worst;
}

struct Row {
    double seconds;
    dsblockcg::Result result;
    std::size_t work_fields;
    double error;
};

// r(A) B by both routes, each on a new solver, so that both pay for their work fields.
class Routes {
public:
    Routes(Problem &problem, bool block_form)
        : rational(dsblockcg::Rational::power(-0.5, 0.9 * problem.lowest(), 4.5, 16)),
          systems(problem, 4, rational.poles()), y(problem.wilson.sites().fields<double>(systems.b.size())),
          block_form_(block_form) {}

    const dsblockcg::Rational rational;
    Systems systems;
    // Of the last call.
    Fields<double> y;
    dsblockcg::Result result;
    std::size_t work_fields = 0;

    double time_apply(double error) {
        dsblockcg::Solver solver = systems.problem.wilson.solver(block_form_);
        work_fields = solver.rational_bytes(y.size(), rational.degree()) / field_bytes();
        return seconds_of(
            [&] { result = solver.apply(rational, sources(systems.b), error, outputs(y)).require(); });
    }

    double time_solve_and_sum(double residual) {
        dsblockcg::Solver solver = systems.problem.wilson.solver(block_form_);
        work_fields = solver.solve_bytes(y.size(), rational.degree()) / field_bytes();
        const std::vector<double> residuals(rational.degree(), residual);
        return seconds_of([&] {
            result =
                solver.solve(sources(systems.b), rational.poles(), residuals, outputs(systems.x)).require();
            sum();
        });
    }

private:
    bool block_form_;

    std::size_t field_bytes() const { return y[0].size() * sizeof(double); }

    void sum() {
#pragma omp parallel for schedule(static)
        for (std::size_t at = 0; at < y[0].size(); ++at) {
            for (std::size_t i = 0; i < y.size(); ++i) {
                y[i][at] = rational.constant() * systems.b[i][at];
                for (std::size_t j = 0; j < rational.degree(); ++j) {
                    y[i][at] += rational.residues()[j] * systems.x[j * y.size() + i][at];
                }
            }
        }
    }
};

// "The same accuracy" is taken both ways. A residual t at every pole guarantees an error of
// t r(lo) |b|, which gives the t for the same guarantee. The errors that are really made are measured
// against a tighter solve, and give the t for the same error.
void compare_routes(Problem &problem, const std::string &folder, bool block_form) {
    const Sites &sites = problem.wilson.sites();
    Routes routes(problem, block_form);
    const dsblockcg::Rational &rational = routes.rational;
    Table table(folder, block_form ? "rational_block" : "rational",
                "repeat,method,applications,seconds,operator_seconds,relative_time,without_drift,"
                "work_fields,solution_fields,error");
    routes.time_solve_and_sum(1e-3 * tolerance);
    const Fields<double> reference = routes.y;
    const Field<double> &b = routes.systems.b[0];
    const double gain = std::sqrt(sites.dot(reference[0], reference[0]).real() / sites.dot(b, b).real());
    const double guaranteeing = tolerance * gain / (rational(rational.lo()) - rational.constant());

    const auto measured = [&](double seconds) {
        return Row{seconds, routes.result, routes.work_fields, worst_distance(sites, routes.y, reference)};
    };
    for (int repeat = 1; repeat <= repeats; ++repeat) {
        // apply_rational runs between the others, so that it is next to both in time.
        const Row same_guarantee = measured(routes.time_solve_and_sum(guaranteeing));
        const Row ours = measured(routes.time_apply(tolerance));
        const Row same_error =
            measured(routes.time_solve_and_sum(guaranteeing * ours.error / same_guarantee.error));
        const auto add = [&](const char *method, const Row &row, std::size_t solution_fields) {
            const double without_drift =
                in_applications(row.seconds, row.result) / in_applications(ours.seconds, ours.result);
            table.row(repeat, method, row.result.applications, row.seconds, row.result.operator_seconds,
                      row.seconds / ours.seconds, without_drift, row.work_fields, solution_fields, row.error);
        };
        add("apply_rational", ours, 0);
        add("solve and sum to the same guarantee", same_guarantee, routes.systems.x.size());
        add("solve and sum to the same error", same_error, routes.systems.x.size());
    }
}

} // namespace

void rational_sum(Problem &problem, const std::string &folder) { compare_routes(problem, folder, false); }

void rational_sum_block(Problem &problem, const std::string &folder) {
    compare_routes(problem, folder, true);
}

void approximations(Problem & /*problem*/, const std::string &folder) {
    struct Case {
        double exponent;
        double lo;
        double hi;
        std::size_t degree;
    };
    Table table(folder, "approximations", "exponent,lo,hi,degree,error,seconds");
    for (const Case &wanted : {Case{-0.5, 1e-4, 64, 12},
                               {0.125, 1e-4, 64, 16},
                               {-0.25, 1e-10, 100, 30},
                               {0.5, 1e-10, 100, 30},
                               {-0.25, 1e-3, 5, 30},
                               {-0.5, 1, 2, 30}}) {
        double error = 0;
        const double seconds = seconds_of([&] {
            error = dsblockcg::Rational::power(wanted.exponent, wanted.lo, wanted.hi, wanted.degree).error();
        });
        table.row(wanted.exponent, wanted.lo, wanted.hi, wanted.degree, error, seconds);
    }
}

} // namespace bench
