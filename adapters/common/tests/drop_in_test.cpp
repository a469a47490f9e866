// The logic that the Grid and Chroma adapters share, which needs neither.
#include "cpp_tests/check.hpp"

#include <dsblockcg/detail/adapter.hpp>
#include <dsblockcg/detail/block_parts.hpp>
#include <dsblockcg/detail/propagators.hpp>
#include <dsblockcg/detail/reuse.hpp>

#include <array>
#include <complex>
#include <numeric>
#include <tuple>

namespace {

using dsblockcg::Rational;

namespace detail = dsblockcg::detail;

constexpr std::size_t order = 50;
using Field = std::array<std::complex<double>, order>;

// On a diagonal operator with the spectrum [1, 50], whose images are off by `noise`. Its work fields are
// objects.
dsblockcg::Solver diagonal_solver(double noise) {
    const auto apply = [noise, calls = std::make_shared<int>(0)](const std::vector<const Field *> &in,
                                                                 const std::vector<Field *> &out) {
        for (std::size_t k = 0; k < order * in.size(); ++k) {
            const double entry = static_cast<double>(k % order + 1) * (1 + noise * std::sin(++*calls));
            (*out[k / order])[k % order] = entry * (*in[k / order])[k % order];
        }
    };
    return detail::solver_on_objects<Field>(
        dsblockcg::Layout::packed<double>(order, 1), apply, [] { return new Field; },
        std::default_delete<Field>(), [](Field &field) { return static_cast<void *>(field.data()); });
}

dsblockcg::Result solve(double tolerance, const std::function<void(dsblockcg::Solver &)> &configure,
                        double noise = 0) {
    dsblockcg::Solver solver = diagonal_solver(noise);
    configure(solver);
    Field b;
    Field x;
    b.fill({1, 0.3});
    return solver.solve({&b}, {0.1}, {tolerance}, {&x});
}

} // namespace

TEST(only_a_shortfall_from_rounding_is_accepted) {
    int logged = 0;
    detail::Warnings warnings{[&](const std::string & /*message*/) { ++logged; }, {}};
    const auto status = [&](dsblockcg::Result result) {
        CHECK(!result.ok());
        detail::accept_rounding<double>(result, {1e-18}, warnings);
        return result.status;
    };
    const auto as_it_is = [](dsblockcg::Solver & /*solver*/) {};
    CHECK(status(solve(1e-18, [](dsblockcg::Solver &solver) { solver.set_max_iterations(35); })) ==
          DSBCG_ITERATION_LIMIT);
    CHECK(status(solve(1e-18, as_it_is, 1e-9)) == DSBCG_TOLERANCE_NOT_REACHED && logged == 0);
    CHECK(status(solve(1e-18, as_it_is)) == DSBCG_OK);
    CHECK(status(solve(1e-18, [](dsblockcg::Solver &solver) { solver.set_interval(2, 60); })) ==
          DSBCG_OUTSIDE_INTERVAL);
    dsblockcg::Result useless = solve(1e-18, as_it_is);
    useless.systems[0].true_residual = 1e-3;
    CHECK(status(useless) == DSBCG_TOLERANCE_NOT_REACHED && logged == 1);
}

TEST(a_later_shortfall_from_rounding_is_reported_if_it_is_worse) {
    std::vector<std::string> log;
    detail::Warnings warnings{[&](const std::string &message) { log.push_back(message); }, {}};
    dsblockcg::Result missed = solve(1e-18, [](dsblockcg::Solver & /*solver*/) {});
    // A second shift, which meets its loose tolerance.
    missed.systems.push_back({1, 0.05, 0.05});
    for (const double residual : {4e-7, 5e-7, 4e-3, 4e-7}) {
        dsblockcg::Result result = missed;
        result.systems[0].true_residual = residual;
        detail::accept_rounding<float>(result, {1e-18, 0.1}, warnings);
        CHECK(result.ok());
    }
    CHECK(log.size() == 2);
    CHECK_CONTAINS(log[0], "to 4e-07,");
    CHECK_CONTAINS(log[1], "to 0.004,");
}

// The spectrum is [1, 50].
TEST(a_ritz_value_is_fatal_where_the_approximation_is_wrong_by_a_percent) {
    const auto verdict = [](double lo, double hi, std::size_t degree, double exponent = -0.5) {
        const Rational r = Rational::power(-0.5, lo, hi, degree);
        dsblockcg::Solver solver = diagonal_solver(0);
        Field b;
        Field x;
        b.fill({1, 0.3});
        solver.solve({&b}, {0.1}, {1e-12}, {&x}).require();
        const double worst = std::max(std::abs(r(1) - 1), std::abs(r(50) * std::sqrt(50) - 1));
        const std::string thrown =
            check::thrown_by([&] { detail::require_power_at(solver.ritz_range(), r, exponent, "widen it"); });
        return std::make_pair(worst, thrown.find("widen it") != std::string::npos);
    };
    int fatal = 0;
    for (const double margin : {1.5, 3.0, 6.0, 12.0, 24.0}) {
        for (const auto &[error, is_fatal] : {verdict(margin, 60, 3), verdict(0.5, 50 / margin, 3)}) {
            CHECK(is_fatal == (error > 0.01));
            fatal += is_fatal ? 1 : 0;
        }
    }
    CHECK(2 <= fatal && fatal <= 8);
    // The user has chosen the error inside the interval, and an unknown function cannot be judged.
    CHECK(verdict(0.9, 51, 1).first > 0.01 && !verdict(0.9, 51, 1).second && !verdict(24, 60, 3, NAN).second);
}

TEST(leaving_the_interval_warns_once_and_excuses_nothing_else) {
    std::string log;
    detail::Warnings warnings{[&](const std::string &message) { log += message; }, {}};
    const auto status = [&](std::uint64_t limit) {
        dsblockcg::Result result = solve(
            1e-8, [&](dsblockcg::Solver &solver) { solver.set_interval(2, 60).set_max_iterations(limit); });
        detail::accept_interval(result, warnings, "widen it");
        CHECK(detail::most_iterations(result) == result.iterations);
        return result.status;
    };
    CHECK(status(20) == DSBCG_ITERATION_LIMIT && log.empty());
    CHECK(status(100) == DSBCG_OK && status(100) == DSBCG_OK);
    CHECK(log.find("widen it") != std::string::npos && log.find("widen it") == log.rfind("widen it"));
}

TEST(the_log_is_printed_only_if_the_variable_asks_for_it) {
    const auto printed = [](const char *value) {
        std::string text;
        setenv("DSBLOCKCG_VERBOSE", value, 1);
        const auto log = detail::log_if_verbose([&](const char *line) { text += line; });
        unsetenv("DSBLOCKCG_VERBOSE");
        CHECK(solve(1e-8, [&](dsblockcg::Solver &solver) { solver.set_log(log); }).ok());
        return text;
    };
    CHECK(printed("").empty() && printed("0").empty());
    CHECK_CONTAINS(printed("1"), "width: one source");
}

TEST(modes_from_the_wrong_end_warn_once_with_the_cause) {
    std::vector<std::string> log;
    detail::Warnings warnings{[&](const std::string &message) { log.push_back(message); }, {}};
    const auto modes_used = [&](std::size_t index) {
        Field mode{};
        mode[index] = 1;
        const dsblockcg::Result result = solve(1e-8, [&](dsblockcg::Solver &solver) {
            solver.set_low_modes(DSBCG_F64, {&mode}, {static_cast<double>(index + 1)});
        });
        detail::warn_of_dropped_modes(result.require(), warnings);
        return result.low_modes;
    };
    CHECK(modes_used(0) == 1 && log.empty());
    CHECK(modes_used(order - 1) == 0 && modes_used(order - 2) == 0 && log.size() == 1);
    CHECK_CONTAINS(log[0], "not the lowest");
}

TEST(propagators_depend_on_the_other_source_only_where_that_is_safe) {
    std::array<Field, 3> b;
    for (std::size_t k = 0; k < 3 * order; ++k) {
        b[k / order][k % order] = std::polar(1.0, static_cast<double>(k * k));
    }
    // Returns the width of each solve, and whether a solution moves with the other source.
    const auto outcome = [&](double tolerance, std::uint64_t limit, std::size_t extent,
                             detail::Spectrum spectrum) {
        const double shift = 20;
        std::array<Field, 3> x;
        std::string widths;
        for (const std::size_t other : {1, 2}) {
            std::uint64_t applications = 0;
            const auto solve_first = [&](std::size_t count, const detail::Plan &plan) {
                dsblockcg::Solver solver = diagonal_solver(0);
                solver.set_separate_sources(plan.separates_sources)
                    .set_block_width(2)
                    .set_max_iterations(plan.max_steps);
                dsblockcg::Solver::Sources sources{b.data(), &b[other]};
                dsblockcg::Solver::Outputs solutions{&x[other], x.data()};
                sources.resize(count);
                solutions.resize(count);
                const dsblockcg::Result one = solver.solve(sources, {shift}, {tolerance}, solutions);
                widths += std::to_string(count);
                applications += one.applications;
                return std::make_pair(one, solver.ritz_range());
            };
            widths.clear();
            const dsbcg_detail_block block{1, &shift, &tolerance, limit, {extent, extent}};
            const dsblockcg::Result result =
                detail::solve_propagators(block, 2, false, spectrum, solve_first);
            CHECK(result.applications == applications);
        }
        return widths + (std::abs(x[1][0] / x[2][0] - 1.0) > 1e-12 ? " shared" : " separate");
    };
    CHECK(outcome(1e-7, 1000, 0, {}) == "2 shared");
    CHECK(outcome(1e-7, 1000, 2, {}) == "12 shared");
    CHECK(outcome(1e-2, 1000, 64, {}) == "2 separate");
    // Cut short by the limit.
    CHECK(outcome(1e-7, 3, 0, {}) == "22 separate");
    CHECK(outcome(1e-7, 3, 0, {1, 50}) == "2 separate");
    // Short for the lattice, also where the spectrum was thought to be wider.
    CHECK(outcome(1e-7, 1000, 64, {}) == "12 separate");
    CHECK(outcome(1e-7, 1000, 64, {1, 50}) == "2 separate");
    CHECK(outcome(1e-7, 1000, 64, {1, 1e5}) == "22 separate");
}

TEST(a_set_with_a_deep_tail_is_solved_in_double) {
    const auto may_mix = [](double heavy_shift, std::size_t extent) {
        const std::vector<double> shifts{0, heavy_shift};
        const std::vector<double> tolerances = detail::following_the_lightest(shifts, 1e-8);
        bool allowed = false;
        detail::solve_propagators({2, shifts.data(), tolerances.data(), 10000, {extent, 0}}, 1, false,
                                  {1e-4, 5.5}, [&](std::size_t /*count*/, const detail::Plan &plan) {
                                      allowed = plan.may_mix_precisions;
                                      return std::make_pair(dsblockcg::Result(), detail::Spectrum());
                                  });
        return allowed;
    };
    CHECK(!may_mix(0.8, 64) && may_mix(0.8, 0) && may_mix(1e-3, 64));
}

TEST(only_the_lightest_shift_of_a_set_is_waited_for) {
    CHECK(detail::following_the_lightest({0.5, -0.1, 2}, 1e-8) == std::vector<double>({0, 1e-8, 0}));
    CHECK(detail::following_the_lightest({}, 1e-8).empty());
}

TEST(a_cache_drops_what_was_used_longest_ago_before_it_makes_more) {
    std::vector<int> list;
    std::vector<int> made;
    for (const int wanted : {1, 2, 3, 1, 4, 1, 2}) {
        const auto make = [&] {
            CHECK(list.size() < 3);
            return made.emplace_back(wanted);
        };
        CHECK(detail::recently_used(
                  list, 3, [&](int item) { return item == wanted; }, make) == wanted);
    }
    CHECK(made == std::vector<int>({1, 2, 3, 4, 2}) && list == std::vector<int>({4, 1, 2}));
}

TEST(spare_fields_are_used_again_and_trimmed_to_a_limit) {
    detail::SpareFields<int> spare(100);
    int made = 0;
    const auto take = [&] { return spare.take([&] { return new int(++made); }); };
    for (int round = 0; round < 2; ++round) {
        for (int *field : {take(), take(), take()}) {
            spare.give_back(field);
        }
    }
    CHECK(made == 3 && spare.bytes() == 300);
    spare.trim(299);
    CHECK(spare.bytes() == 200);
}

TEST(a_block_is_cut_into_few_even_parts_that_fit_the_heap) {
    const auto widths = [](std::size_t count, std::size_t max_width) {
        std::vector<std::size_t> fields(count);
        std::iota(fields.begin(), fields.end(), 0);
        std::vector<std::size_t> found;
        std::vector<std::size_t> seen;
        detail::for_each_part(max_width, fields, fields, [&](const auto &in, const auto &out) {
            CHECK(in == out);
            found.push_back(in.size());
            seen.insert(seen.end(), in.begin(), in.end());
        });
        CHECK(seen == fields);
        return found;
    };
    using Sizes = std::vector<std::size_t>;
    CHECK(widths(13, 12) == Sizes({6, 7}) && widths(12, 12) == Sizes({12}) && widths(0, 4).empty());
    CHECK(detail::suits_stack(10, 12) && !detail::suits_stack(9, 12) && !detail::suits_stack(13, 12));
    // Staggered fermions on 32^3 x 64 and two ranks, with Grid's default heap.
    constexpr std::size_t halos = std::size_t{6} * 2 * 4 * 32 * 32 * 64 * 48;
    CHECK(detail::width_within_heap(12, halos, 1U << 30U) == 7 && detail::width_within_heap(12, 0, 0) == 12);
    CHECK(detail::width_within_heap(12, halos, 2 * halos) == 1 &&
          detail::width_within_heap(12, halos, 0) == 1);
}

TEST(only_a_functions_own_interval_is_believed) {
    for (const double exponent : {-0.5, 0.25}) {
        for (const auto &[lo, hi, degree] :
             {std::tuple(1e-3, 64.0, 12), {1e-2, 10.0, 3}, {1e-12, 90.0, 20}, {8.0, 40.0, 7}}) {
            const Rational r = Rational::power(exponent, lo, hi, degree);
            const auto believes = [&](double low, double high) {
                return dsblockcg::detail::approximates_a_power_on(r, r.degree(), low, high);
            };
            CHECK(believes(lo, hi));
            CHECK(!believes(0, 0) && !believes(NAN, hi) && !believes(5e-324, 7e-310) && !believes(hi, lo) &&
                  !believes(5, 6) && !believes(1e-300, 1e300));
        }
    }
}

// The drop-in solvers pass rounding and throw on a faulty operator, so the two must not be confused.
TEST(a_sound_operator_is_not_blamed_under_the_smallest_memory_limit) {
    const Rational root = Rational::power(-0.5, 1e-3, 6, 8);
    for (std::size_t size = 10; size <= 200; size += 10) {
        for (std::size_t width = 1; width <= 4; ++width) {
            using Vector = std::vector<std::complex<double>>;
            dsblockcg::Solver solver(
                dsblockcg::Layout::packed<double>(size, 1), [&](const void *in, void *out) {
                    for (std::size_t k = 0; k < size; ++k) {
                        const double entry =
                            2e-3 * std::pow(2500.0, static_cast<double>(k) / static_cast<double>(size));
                        static_cast<std::complex<double> *>(out)[k] =
                            entry * static_cast<const std::complex<double> *>(in)[k];
                    }
                });
            std::vector<Vector> fields(2 * width, Vector(size));
            dsblockcg::Solver::Sources b;
            dsblockcg::Solver::Outputs y;
            for (std::size_t i = 0; i < width; ++i) {
                for (std::size_t k = 0; k < size; ++k) {
                    fields[i][k] = std::polar(1.0, static_cast<double>((i + 1) * k * k % 1009));
                }
                b.push_back(fields[i].data());
                y.push_back(fields[width + i].data());
            }
            solver.set_block_width(width).set_memory_limit((root.degree() + 3) * width * size *
                                                           sizeof(fields[0][0]));
            const dsblockcg::Result result = solver.apply(root, b, 1e-17, y);
            CHECK(result.block_width == width && result.shortfalls == DSBCG_SHORTFALL_ROUNDING);
        }
    }
}
