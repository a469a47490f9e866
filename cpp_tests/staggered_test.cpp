// MILC's own rational functions on a staggered operator, with intervals that start at 1e-15.
#include "check.hpp"

#include "testbed/gauge_file.hpp"
#include "testbed/multishift_cg.hpp"

#include <dsblockcg/solver.hpp>

#include <fstream>

using namespace lattice;

namespace {

// The naive -D_eo D_oe in MILC's normalisation, antiperiodic in time. A field has all sites, and
// is zero on the odd ones.
template <class Real> void minus_d_squared(const Gauge &gauge, const Real *in, Real *out) {
    using Value = std::complex<Real>;
    const auto hop = [&](const Value *from, Value *to, int onto, Real sign) {
        for (std::size_t site = 0; site < gauge.sites(); ++site) {
            const Coord at = site_coord(site, gauge.extents);
            std::array<Value, 3> sum{};
            for (int mu = 0, before = 0; mu < 4 && parity(at) == onto; before += at[mu++]) {
                for (const int step : {1, -1}) {
                    const Coord next = neighbour(at, mu, step, gauge.extents);
                    const Su3 link = step > 0 ? gauge.link(at, mu) : dagger(gauge.link(next, mu));
                    const int flips = before + (mu == 3 && next[3] != at[3] + step ? 1 : 0);
                    const auto phase = static_cast<Real>(flips % 2 == 0 ? step : -step) * sign;
                    const Value *psi = from + 3 * site_index(next, gauge.extents);
                    for (int entry = 0; entry < 9; ++entry) {
                        sum[entry / 3] += phase * Value(link[entry / 3][entry % 3]) * psi[entry % 3];
                    }
                }
            }
            std::copy(sum.begin(), sum.end(), to + 3 * site);
        }
    };
    std::vector<Value> odd(3 * gauge.sites());
    hop(reinterpret_cast<const Value *>(in), odd.data(), 1, 1);
    hop(odd.data(), reinterpret_cast<Value *>(out), 0, -1);
}

// The first function of this kind in the table, which is that of the light quarks.
dsblockcg::Rational light_function(const std::string &kind) {
    std::ifstream table(check::data_file("rationals.sample.su3_rhmc_hisq"));
    std::vector<double> residues;
    std::vector<double> poles;
    std::size_t order = 0;
    for (std::string word; (order == 0 || poles.size() <= order) && table >> word;) {
        if (word == "order_" + kind) {
            table >> order;
        } else if (word == "res_" + kind || word == "pole_" + kind) {
            table >> (word[0] == 'r' ? residues : poles).emplace_back();
        }
    }
    CHECK(order > 0 && residues.size() == order + 1 && poles.size() == order + 1);
    return dsblockcg::Rational::from_coefficients(residues[0], {residues.begin() + 1, residues.end()},
                                                  {poles.begin() + 1, poles.end()}, 1e-15, 90);
}

// Fields of `Real`, with an operator that works in `Inner`.
template <class Real, class Inner> void must_be_ok(const std::string &kind, double tolerance) {
    check::needs_speed();
    const Gauge gauge = read_gauge(check::data_file("lat.sample.l6666.hisq"));
    const dsblockcg::Rational rational = light_function(kind);
    const std::size_t reals = 6 * gauge.sites();
    Fields<double> wide(4, Field<double>(reals));
    Fields<Real> b;
    Random random(1);
    std::vector<std::size_t> even;
    for (std::size_t site = 0; site < gauge.sites(); ++site) {
        if (parity(site_coord(site, gauge.extents)) == 0) {
            even.push_back(site);
        }
    }
    for (Field<double> &source : wide) {
        for (std::size_t k = 0; k < 6 * even.size(); ++k) {
            source[6 * even[k / 6] + k % 6] = static_cast<Real>(random.gaussian().real());
        }
        b.emplace_back(source.begin(), source.end());
    }
    Fields<double> exact = wide;
    MultiShiftCg<double>([&](const void *in, void *out) {
        minus_d_squared(gauge, static_cast<const double *>(in), static_cast<double *>(out));
    }).apply(rational, wide, 1e-15, exact);

    dsblockcg::Layout layout = dsblockcg::Layout::packed<Real>(gauge.sites(), 3);
    dsblockcg::Solver solver(layout.set_site_table(even), [&](const void *in, void *out) {
        std::vector<Inner> field(static_cast<const Real *>(in), static_cast<const Real *>(in) + reals);
        minus_d_squared(gauge, field.data(), field.data());
        std::copy(field.begin(), field.end(), static_cast<Real *>(out));
    });
    Fields<Real> y = b;
    const dsblockcg::Result result = solver.apply(rational, sources(b), tolerance, outputs(y)).require();
    for (std::size_t i = 0; i < y.size(); ++i) {
        double squares = 0;
        double error = 0;
        for (std::size_t k = 0; k < reals; ++k) {
            squares += exact[i][k] * exact[i][k];
            error += std::pow(y[i][k] - exact[i][k], 2);
        }
        CHECK_AT_MOST(std::sqrt(error / squares), result.systems[i].iterated_residual);
    }
}

} // namespace

TEST(milcs_light_md_function_in_double) { must_be_ok<double, double>("MD", 1e-12); }

TEST(milcs_light_md_function_in_single) { must_be_ok<float, float>("MD", 1e-4); }

TEST(milcs_light_fa_function_in_single) { must_be_ok<float, float>("FA", 1e-5); }

TEST(milcs_light_md_function_on_double_fields_with_a_single_precision_operator) {
    must_be_ok<double, float>("MD", 1e-4);
}
