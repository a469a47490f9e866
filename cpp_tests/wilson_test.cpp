// Solves on the example host, with residuals that the tests compute themselves.
#include "traces.hpp"

#include "testbed/gauge_file.hpp"
#include "testbed/multishift_cg.hpp"
#include "testbed/problem.hpp"

#include <cstring>
#include <limits>

using namespace lattice;

namespace {

const Gauge &small_field() {
    static const Gauge gauge = quenched_field({4, 4, 8, 2}, 5.8, 10, 1);
    return gauge;
}

Gauge sample_field() {
    check::needs_speed();
    return read_gauge(check::data_file("lat.sample.l8888"));
}

template <class Real>
dsblockcg::Result must_solve(Wilson<Real> &wilson, const Fields<Real> &b, const std::vector<double> &shifts,
                             double tolerance, Fields<Real> &x) {
    dsblockcg::Solver solver = wilson.solver(true);
    solver.set_block_width(b.size());
    dsblockcg::Result result =
        solver.solve(sources(b), shifts, std::vector<double>(shifts.size(), tolerance), outputs(x)).require();
    for (const double residual : worst_residuals(wilson, shifts, x, b)) {
        CHECK_AT_MOST(residual, tolerance);
    }
    return result;
}

double applications(Wilson<double> &wilson, const Fields<double> &b, const std::vector<double> &shifts) {
    Fields<double> x = wilson.sites().fields<double>(b.size() * shifts.size());
    return static_cast<double>(must_solve(wilson, b, shifts, 1e-8, x).applications);
}

template <class Real> void check_every_layout(double tolerance) {
    const Real poison = std::numeric_limits<Real>::quiet_NaN();
    for (const bool even_odd : {false, true}) {
        std::vector<Complex> overlaps;
        for (const Order order : {Order::grid, Order::chroma, Order::chroma_lexicographic}) {
            Wilson<Real> wilson(small_field(), {0.14, order, even_odd});
            const Sites &sites = wilson.sites();
            const Fields<Real> b = sites.gaussian<Real>(3, 1, poison);
            Fields<Real> x = sites.fields<Real>(6, poison);
            must_solve(wilson, b, {0.2, 0.0}, tolerance, x);
            overlaps.push_back(sites.dot(b[0], x[4]));
            CHECK_CLOSE(overlaps.back(), overlaps[0], 100 * tolerance * std::abs(sites.dot(b[1], x[4])));
            for (Field<Real> &solution : x) {
                sites.assign(solution, [&](std::size_t /*element*/) { return Complex(poison, poison); });
                CHECK(std::memcmp(solution.data(), sites.fields<Real>(1, poison)[0].data(),
                                  solution.size() * sizeof(Real)) == 0);
            }
        }
    }
}

} // namespace

TEST(every_layout_agrees_and_leaves_other_sites_untouched_in_double) { check_every_layout<double>(1e-11); }

TEST(every_layout_agrees_and_leaves_other_sites_untouched_in_single) { check_every_layout<float>(1e-5); }

// M x = b on all sites, with b zero on the odd ones, is the even-odd system on the even ones.
TEST(the_even_odd_operator_is_the_schur_complement) {
    Wilson<double> full(small_field(), {0.14, Order::chroma, false});
    Wilson<double> schur(small_field(), {0.14, Order::chroma, true});
    Fields<double> v = schur.sites().gaussian<double>(3, 1);
    schur.dirac(v[0].data(), v[1].data(), false);
    schur.hop_to_odd(v[0].data(), v[0].data(), false);
    schur.odd_sites().for_each_element([&](std::size_t /*element*/, std::size_t at) {
        v[0][at] *= 0.14;
        v[0][at + 1] *= 0.14;
    });
    full.dirac(v[0].data(), v[2].data(), false);
    for (std::size_t i = 0; i < v[1].size(); ++i) {
        CHECK_CLOSE(v[2][i], v[1][i], 1e-13);
    }
}

TEST(point_sources_on_a_unit_gauge_field_exhaust_the_krylov_space) {
    Wilson<double> wilson(Gauge({4, 4, 4, 4}), {0.12});
    Fields<double> b = wilson.sites().fields<double>(spinor_complex);
    for (std::size_t i = 0; i < b.size(); ++i) {
        wilson.sites().assign(b[i], [i](std::size_t element) { return element == i ? 1.0 : 0.0; });
    }
    Fields<double> x = wilson.sites().fields<double>(2 * b.size());
    CHECK(must_solve(wilson, b, {0.0, 0.1}, 1e-12, x).iterations <= 25);
    // In momentum space A is (1 - 2 kappa sum cos p)^2 + 4 kappa^2 sum sin^2 p.
    double propagator = 0;
    for (std::size_t mode = 0; mode < 256; ++mode) {
        double mass = 1;
        double sines = 0;
        for (int mu = 0; mu < 4; ++mu) {
            const double p = pi / 2 * (site_coord(mode, {4, 4, 4, 4})[mu] + (mu == 3 ? 0.5 : 0.0));
            mass -= 0.24 * std::cos(p);
            sines += std::pow(0.24 * std::sin(p), 2);
        }
        propagator += 1 / (mass * mass + sines) / 256;
    }
    CHECK_CLOSE(wilson.sites().dot(b[5], x[5]).real(), propagator, 1e-10);
}

TEST(the_multishift_baseline_meets_its_tolerance) {
    Wilson<double> wilson(small_field(), {0.14});
    const Fields<double> b = wilson.sites().gaussian<double>(2, 1);
    const std::vector<double> shifts{0.5, -0.001, 0.02};
    Fields<double> x = wilson.sites().fields<double>(6);
    MultiShiftCg<double>([&](const void *in, void *out) {
        wilson.normal(in, out);
    }).solve(b, shifts, 1e-9, x);
    for (const double residual : worst_residuals(wilson, shifts, x, b)) {
        CHECK_CLOSE(residual, 6e-10, 4.1e-10);
    }
}

TEST(the_published_traces_in_both_layouts) {
    for (const Order order : {Order::grid, Order::chroma}) {
        Wilson<double> wilson(sample_field(), {0.155, order});
        dsblockcg::Solver solver = wilson.solver(true);
        const std::array<double, 2> traces = origin_traces(wilson.sites(), solver);
        CHECK_CLOSE(traces[0], published_traces[0], 1e-8);
        CHECK_CLOSE(traces[1], published_traces[1], 1e-8);
        CHECK_CLOSE(solver.ritz_range().first, 1.49944345e-3, 1e-10);
        CHECK_CLOSE(solver.ritz_range().second, 4.3937, 1e-4);
    }
}

TEST(the_papers_problem_takes_the_known_applications) {
    Wilson<double> wilson(sample_field(), {});
    for (const auto &[width, known] : {std::pair(1, 733.0), {4, 403.0}, {12, 264.0}}) {
        const double each =
            applications(wilson, wilson.sites().gaussian<double>(width, 2), paper_shifts(1.49944345e-3, 7)) /
            width;
        std::printf("        width %d: %.0f applications per right-hand side\n", width, each);
        CHECK_CLOSE(each, known, 0.1 * known);
    }
}

TEST(the_lowest_eigenvalue_is_right_at_a_heavy_and_a_light_mass) {
    Wilson<double> light(sample_field(), {});
    CHECK_CLOSE(lowest_eigenvalue(light), 1.49944345e-3, 1e-10);
    Wilson<double> heavy(read_gauge(check::data_file("lat.sample.l4444")), {0.1});
    CHECK_CLOSE(lowest_eigenvalue(heavy), 0.1203658, 6e-8);
}

TEST(dependent_blocks_cost_little_more_than_one_column) {
    Wilson<double> wilson(sample_field(), {});
    const std::vector<double> shifts = paper_shifts(1.49944345e-3, 7);
    const Fields<double> b = wilson.sites().gaussian<double>(1, 2);
    Fields<double> krylov(3, b[0]);
    wilson.normal(krylov[0].data(), krylov[1].data());
    wilson.normal(krylov[1].data(), krylov[2].data());
    Fields<double> multiples(3, b[0]);
    for (std::size_t i = 0; i < b[0].size(); i += 2) {
        multiples[2][i] = -2 * b[0][i + 1];
        multiples[2][i + 1] = 2 * b[0][i];
    }
    const double alone = applications(wilson, b, shifts);
    for (const Fields<double> *block : {&krylov, &multiples}) {
        const double ratio = applications(wilson, *block, shifts) / alone;
        std::printf("        %.3f times the applications of b alone\n", ratio);
        CHECK_AT_MOST(ratio, 1.2);
    }
}

TEST(the_square_root_twice_is_the_operator) {
    Wilson<double> wilson(sample_field(), {});
    const auto root = dsblockcg::Rational::power_within(0.5, 1.4e-3, 4.5, 1e-11);
    const Fields<double> b = wilson.sites().gaussian<double>(2, 3);
    Fields<double> once = b;
    Fields<double> twice = b;
    dsblockcg::Solver solver = wilson.solver(true);
    solver.apply(root, sources(b), 1e-10, outputs(once)).require();
    solver.apply(root, sources(once), 1e-10, outputs(twice)).require();
    // The residual of A b = twice.
    CHECK_AT_MOST(worst_residuals(wilson, {0.0}, b, twice)[0], 3e-10);
}
