// Rational functions: applying one, and computing one.
#include "sections.hpp"
#include "turns.hpp"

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

// Enough that a turn's cold cache costs little, and few enough that both routes meet the same machine.
constexpr std::uint64_t iterations_per_turn = 8;

// What one route gave when it last ran.
struct Outcome {
    Fields<double> y;
    dsblockcg::Result result;
    std::size_t work_fields = 0;
};

// r(A) B by both routes, each on a new solver, so that both pay for their work fields.
class Routes {
public:
    Routes(Problem &problem, bool block_form)
        : rational(dsblockcg::Rational::power(-0.5, 0.9 * problem.lowest(), 4.5, 16)),
          systems(problem, 4, rational.poles()), block_form_(block_form) {
        applied.y = summed.y = problem.wilson.sites().fields<double>(systems.b.size());
    }

    const dsblockcg::Rational rational;
    Systems systems;
    Outcome applied;
    Outcome summed;

    Job apply(double error) {
        return [this, error](const std::function<void()> &end_turn) {
            dsblockcg::Solver solver = new_solver(end_turn);
            applied.work_fields = solver.rational_bytes(systems.b.size(), rational.degree()) / field_bytes();
            applied.result = solver.apply(rational, sources(systems.b), error, outputs(applied.y)).require();
        };
    }

    Job solve_and_sum(double residual) {
        return [this, residual](const std::function<void()> &end_turn) {
            dsblockcg::Solver solver = new_solver(end_turn);
            summed.work_fields = solver.solve_bytes(systems.b.size(), rational.degree()) / field_bytes();
            const std::vector<double> residuals(rational.degree(), residual);
            summed.result =
                solver.solve(sources(systems.b), rational.poles(), residuals, outputs(systems.x)).require();
            sum(summed.y);
        };
    }

private:
    bool block_form_;

    std::size_t field_bytes() const { return systems.b[0].size() * sizeof(double); }

    dsblockcg::Solver new_solver(const std::function<void()> &end_turn) const {
        dsblockcg::Solver solver = systems.problem.wilson.solver(block_form_);
        solver.set_monitor([&end_turn](const dsbcg_progress &progress) {
            if (progress.iteration % iterations_per_turn == 0) {
                end_turn();
            }
            return false;
        });
        return solver;
    }

    void sum(Fields<double> &y) const {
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
                "repeat,same,method,applications,seconds,operator_seconds,relative_time,work_fields,"
                "solution_fields,error");
    seconds_in_turns({routes.solve_and_sum(1e-3 * tolerance)});
    const Fields<double> reference = routes.summed.y;
    const Field<double> &b = routes.systems.b[0];
    const double gain = std::sqrt(sites.dot(reference[0], reference[0]).real() / sites.dot(b, b).real());
    const double guaranteeing = tolerance * gain / (rational(rational.lo()) - rational.constant());

    const auto error = [&](const Outcome &outcome) { return worst_distance(sites, outcome.y, reference); };
    const auto compare = [&](int repeat, const char *same, double residual) {
        const std::vector<double> seconds =
            seconds_in_turns({routes.apply(tolerance), routes.solve_and_sum(residual)});
        const auto add = [&](const char *method, const Outcome &outcome, double own, std::size_t solutions) {
            table.row(repeat, same, method, outcome.result.applications, own, outcome.result.operator_seconds,
                      own / seconds[0], outcome.work_fields, solutions, error(outcome));
        };
        add("apply_rational", routes.applied, seconds[0], 0);
        add("solve and sum", routes.summed, seconds[1], routes.systems.x.size());
    };
    for (int repeat = 1; repeat <= repeats; ++repeat) {
        compare(repeat, "guarantee", guaranteeing);
        compare(repeat, "error", guaranteeing * error(routes.applied) / error(routes.summed));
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
