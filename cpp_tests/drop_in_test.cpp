// The logic that the Grid and Chroma adapters share, which needs neither.
#include "check.hpp"

#include <dsblockcg/detail/drop_in.hpp>

#include <array>
#include <complex>
#include <tuple>

namespace {

using dsblockcg::Rational;

// On a diagonal operator with the spectrum [1, 50], whose images are off by `noise`.
dsblockcg::Result solve(double tolerance, const std::function<void(dsblockcg::Solver &)> &configure,
                        double noise = 0) {
    constexpr std::size_t size = 50;
    using Vector = std::array<std::complex<double>, size>;
    int calls = 0;
    dsblockcg::Solver solver(dsblockcg::Layout::packed<double>(size, 1), [&](const void *in, void *out) {
        for (std::size_t k = 0; k < size; ++k) {
            const double entry = static_cast<double>(k + 1) * (1 + noise * std::sin(++calls));
            (*static_cast<Vector *>(out))[k] = entry * (*static_cast<const Vector *>(in))[k];
        }
    });
    configure(solver);
    Vector b;
    Vector x;
    b.fill({1, 0.3});
    return solver.solve({&b}, {0.1}, {tolerance}, {&x});
}

} // namespace

TEST(only_a_shortfall_from_rounding_is_accepted_and_it_warns_once) {
    bool has_warned = false;
    int warnings = 0;
    const auto status = [&](dsblockcg::Result result) {
        CHECK(!result.ok());
        dsblockcg::detail::accept_rounding<double>(result, has_warned,
                                                   [&](const std::string & /*message*/) { ++warnings; });
        return result.status;
    };
    const auto as_it_is = [](dsblockcg::Solver & /*solver*/) {};
    CHECK(status(solve(1e-18, [](dsblockcg::Solver &solver) { solver.set_max_iterations(35); })) ==
          DSBCG_ITERATION_LIMIT);
    CHECK(status(solve(1e-18, as_it_is, 1e-9)) == DSBCG_TOLERANCE_NOT_REACHED && warnings == 0);
    CHECK(status(solve(1e-18, as_it_is)) == DSBCG_OK);
    CHECK(status(solve(1e-18, [](dsblockcg::Solver &solver) { solver.set_interval(2, 60); })) ==
          DSBCG_OUTSIDE_INTERVAL);
    dsblockcg::Result useless = solve(1e-18, as_it_is);
    useless.systems[0].true_residual = 1e-3;
    CHECK(status(useless) == DSBCG_TOLERANCE_NOT_REACHED && warnings == 1);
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
