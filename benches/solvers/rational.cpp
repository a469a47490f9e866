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

} // namespace

// Both sides guarantee the same error. A residual t at every pole allows an error of
// t r(lo) |b|, so the solve is given the t for which that is the tolerance times |y|.
void rational_sum(Problem &problem, const std::string &folder) {
    const auto rational = dsblockcg::Rational::power(-0.5, 0.9 * problem.lowest(), 4.5, 16);
    const Sites &sites = problem.wilson.sites();
    Systems systems(problem, 4, rational.poles());
    const Fields<double> &b = systems.b;
    Fields<double> merged = sites.fields<double>(b.size());
    Fields<double> summed = merged;
    dsblockcg::Solver solver = problem.wilson.solver();
    Table table(
        folder, "rational",
        "method,applications,seconds,relative_time,work_fields,solution_fields,distance_from_apply_rational");
    const std::size_t field_bytes = b[0].size() * sizeof(double);

    dsblockcg::Result result;
    const double ours = seconds_of(
        [&] { result = solver.apply(rational, sources(b), tolerance, outputs(merged)).require(); });
    table.row("apply_rational", result.applications, ours, 1,
              solver.rational_bytes(b.size(), rational.degree()) / field_bytes, 0, 0);

    const double gain = std::sqrt(sites.dot(merged[0], merged[0]).real() / sites.dot(b[0], b[0]).real());
    for (const bool same_bound : {true, false}) {
        const std::vector<double> residuals(
            rational.degree(),
            same_bound ? tolerance * gain / (rational(rational.lo()) - rational.constant()) : tolerance);
        dsblockcg::Solver fresh = problem.wilson.solver();
        const double seconds = seconds_of([&] {
            result = fresh.solve(sources(b), rational.poles(), residuals, outputs(systems.x)).require();
#pragma omp parallel for schedule(static)
            for (std::size_t at = 0; at < b[0].size(); ++at) {
                for (std::size_t i = 0; i < b.size(); ++i) {
                    summed[i][at] = rational.constant() * b[i][at];
                    for (std::size_t j = 0; j < rational.degree(); ++j) {
                        summed[i][at] += rational.residues()[j] * systems.x[j * b.size() + i][at];
                    }
                }
            }
        });
        table.row(same_bound ? "solve and sum to the same bound" : "solve and sum to residual 1e-8",
                  result.applications, seconds, seconds / ours,
                  fresh.solve_bytes(b.size(), rational.degree()) / field_bytes, systems.x.size(),
                  worst_distance(sites, summed, merged));
    }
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
