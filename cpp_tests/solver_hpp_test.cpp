// The C++ header. This file is built as C++14.
#include "check.hpp"

#include <dsblockcg/solver.hpp>

#include <omp.h>

using dsblockcg::Error;
using dsblockcg::Layout;
using dsblockcg::Rational;
using dsblockcg::Solver;

namespace {

constexpr std::size_t sites = 2000;
using Field = std::vector<double>;

double eigenvalue(std::size_t real) {
    const std::size_t site = real / 2;
    return 0.1 + static_cast<double>(site) / sites;
}

void diagonal(const void *in, void *out) {
    for (std::size_t i = 0; i < 2 * sites; ++i) {
        static_cast<double *>(out)[i] = eigenvalue(i) * static_cast<const double *>(in)[i];
    }
}

Solver make_solver() { return {Layout::packed<double>(sites, 1), diagonal}; }

dsblockcg::Result solve_ones(Solver &solver) {
    const Field b(2 * sites, 1.0);
    Field x(2 * sites);
    dsblockcg::Result result = solver.solve({b.data()}, {0.5}, {1e-12}, {x.data()});
    for (std::size_t i = 0; result.ok() && i < x.size(); ++i) {
        CHECK_CLOSE(x[i], 1 / (eigenvalue(i) + 0.5), 1e-9);
    }
    return result;
}

struct HostProblem : std::exception {
    const char *what() const noexcept override { return "the host's own"; }
};

} // namespace

TEST(a_solver_survives_moves_and_fills_its_result) {
    Solver first = make_solver();
    Solver solver = make_solver();
    solver = std::move(first);
    const dsblockcg::Result result = solve_ones(solver);
    CHECK(result.ok() && result.message.empty() && result.systems.size() == 1);
    CHECK(result.applications == result.iterations + 1 && result.systems[0].iterations == result.iterations);
    CHECK_AT_MOST(result.systems[0].true_residual, 1e-12);
    CHECK(solver.threads() == static_cast<std::size_t>(omp_get_max_threads()));
    CHECK(solver.solve_bytes(1, 1) == 13 * sites * 16);
}

TEST(a_shortfall_is_a_result_and_an_error_is_an_exception) {
    Solver solver = make_solver();
    const dsblockcg::Result result = solve_ones(solver.set_max_iterations(2));
    CHECK(result.status == DSBCG_ITERATION_LIMIT);
    CHECK_CONTAINS(check::thrown_by<Error>([&] { result.require(); }),
                   "DSBCG_ITERATION_LIMIT: the limit of 2");
    Field b(2 * sites, 1.0);
    CHECK_CONTAINS(
        check::thrown_by<Error>([&] { solver.solve({b.data()}, {0.0}, {1e-8}, {b.data()}).require(); }),
        "OVERLAP");
    CHECK_CONTAINS(check::thrown_by<Error>([&] { solver.solve({b.data()}, {0.0}, {1e-8}, {}).require(); }),
                   "one output for each");
    CHECK_CONTAINS(check::thrown_by<Error>([&] { solver.solve({}, {0.0}, {}, {}).require(); }),
                   "one tolerance for each");
    CHECK_CONTAINS(check::thrown_by<Error>([] {
                       Layout::packed<float>(4, 1).set_site_table({1, 1});
                   }),
                   "repeats");
    CHECK_CONTAINS(
        check::thrown_by<Error>([] { Solver(Layout::packed<float>(4, 1), Solver::Operator()).threads(); }),
        "apply is NULL");
}

TEST(an_exception_from_any_callback_is_thrown_again_after_the_solve) {
    for (int failing = 0; failing < 4; ++failing) {
        int countdown = 3;
        int live_fields = 0;
        const auto step = [&](int callback) {
            if (callback == failing && --countdown == 0) {
                throw HostProblem();
            }
        };
        {
            Solver solver(Layout::packed<double>(sites, 1), [&](const void *in, void *out) {
                step(0);
                diagonal(in, out);
            });
            solver.set_global_sum([&](double * /*values*/, std::size_t /*count*/) { step(1); });
            solver.set_monitor([&](const dsbcg_progress & /*progress*/) {
                step(2);
                return false;
            });
            const auto create = [&] {
                step(3);
                ++live_fields;
                auto *field = new Field(2 * sites);
                return dsbcg_field{field->data(), field};
            };
            solver.set_field_allocator(create, [&](dsbcg_field &field) {
                --live_fields;
                delete static_cast<Field *>(field.handle);
            });
            CHECK_CONTAINS(check::thrown_by<HostProblem>([&] { solve_ones(solver); }), "the host's own");
            CHECK(solve_ones(solver).ok() && live_fields == 13);
        }
        CHECK(live_fields == 0);
    }
}

TEST(rational_functions_through_the_header) {
    const Rational root = Rational::power_within(0.5, 0.1, 1.1, 1e-10);
    const Rational ratio = Rational::product({0.1, 1.0}, {0.25, -0.25}, 0.1, 1.1, 5);
    const Rational copied = Rational::from_coefficients(root.constant(), root.residues(), root.poles());
    CHECK(root.error() <= 1e-10 && root.lo() == 0.1 && root.hi() == 1.1 && ratio.degree() == 5);
    CHECK(copied(0.3) == root(0.3) && std::isnan(copied.error()));
    const Field b(2 * sites, 1.0);
    Field y(2 * sites);
    Field z(2 * sites);
    make_solver().apply({root.inverse(), ratio}, {b.data()}, 1e-11, {y.data(), z.data()}).require();
    for (std::size_t i = 0; i < y.size(); ++i) {
        CHECK_CLOSE(y[i], 1 / std::sqrt(eigenvalue(i)), 1e-8);
        CHECK_CLOSE(z[i], std::pow((eigenvalue(i) + 0.1) / (eigenvalue(i) + 1), 0.25), 1e-8);
    }
    CHECK_CONTAINS(check::thrown_by<Error>([] { Rational::from_coefficients(0, {1}, {}); }),
                   "differ in length");
}
