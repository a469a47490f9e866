#include "pseudofermions.hpp"

#include "testbed/gamma.hpp"

using namespace lattice;

namespace rhmc {
namespace {

// x^exponent, where -1 stands for itself.
dsblockcg::Rational power(double exponent, const FermionOptions &options, double error) {
    return exponent == -1 ? dsblockcg::Rational::from_coefficients(0, {1}, {0}, options.lo, options.hi)
                          : dsblockcg::Rational::power_within(exponent, options.lo, options.hi, error);
}

// The G of Re[left^dagger (1 + sign gamma_mu) U right], as a sum over the two projected spins.
Su3 outer_product(const Complex *left, const Complex *right, int mu, int sign) {
    constexpr std::array<Complex, 4> powers_of_i{{{1, 0}, {0, 1}, {-1, 0}, {0, -1}}};
    Su3 sum;
    for (int spin = 0; spin < 2; ++spin) {
        const GammaEntry entry = gammas[mu][spin];
        const Complex phase = static_cast<double>(sign) * powers_of_i[entry.power];
        const auto projected = [&](const Complex *psi, int colour) {
            return psi[3 * spin + colour] + phase * psi[3 * entry.partner + colour];
        };
        sum = sum +
              Su3::from([&](int a, int b) { return projected(right, a) * std::conj(projected(left, b)); });
    }
    return sum;
}

} // namespace

Pseudofermions::Pseudofermions(const Gauge &gauge, const FermionOptions &options)
    : options_(options), operators_(gauge, {options.kappa, Order::grid, true}),
      solver_(operators_, options.method, options.block_operator, options.mixed_precision),
      heat_bath_(power(0.5 / options.count, options, options.action_accuracy)),
      action_(power(-1.0 / options.count, options, options.action_accuracy)),
      force_(power(-1.0 / options.count, options, options.force_accuracy)),
      phi_(wilson_.sites().fields<double>(options.count)),
      solutions_(wilson_.sites().fields<double>(options.count * force_.degree())),
      scratch_(wilson_.sites().fields<double>(2)) {}

void Pseudofermions::set_gauge(const Gauge &gauge) {
    options_.mixed_precision ? operators_.set_gauge(gauge) : wilson_.set_gauge(gauge);
}

void Pseudofermions::heat_bath(const Gauge &gauge, std::uint64_t seed) {
    set_gauge(gauge);
    const Fields noise = wilson_.sites().gaussian<double>(phi_.size(), seed);
    if (options_.count == 1) {
        wilson_.dirac(noise[0].data(), phi_[0].data(), true);
    } else {
        solver_.apply(heat_bath_, noise, options_.action_accuracy, phi_);
    }
}

double Pseudofermions::action(const Gauge &gauge) {
    set_gauge(gauge);
    Fields images = wilson_.sites().fields<double>(phi_.size());
    solver_.apply(action_, phi_, options_.action_accuracy, images);
    double sum = 0;
    for (std::size_t i = 0; i < phi_.size(); ++i) {
        sum += wilson_.sites().dot(phi_[i], images[i]).real();
    }
    return sum;
}

// The even field, with H or its adjoint applied to it on the odd sites.
void Pseudofermions::spread(const Field<double> &even, bool adjoint, FullSpinor &full) {
    Field<double> &odd = scratch_[1];
    wilson_.hop_to_odd(even.data(), odd.data(), adjoint);
    wilson_.sites().for_each_element([&](std::size_t element, std::size_t at) {
        full[element] = {even[at], even[at + 1]};
    });
    wilson_.odd_sites().for_each_element([&](std::size_t element, std::size_t at) {
        full[element] = {odd[at], odd[at + 1]};
    });
}

// With X = (A + pole)^-1 phi and Y = M X, each pole changes the action by
// 2 kappa^2 residue Re[Y^dagger dH X], where X and Y are spread over both parities.
void Pseudofermions::add_derivative(const Gauge &gauge, Algebra &derivative) {
    set_gauge(gauge);
    solver_.solve(force_, phi_, options_.force_accuracy, solutions_);
    FullSpinor x(gauge.sites() * spinor_complex);
    FullSpinor y(x.size());
    for (std::size_t k = 0; k < solutions_.size(); ++k) {
        wilson_.dirac(solutions_[k].data(), scratch_[0].data(), false);
        spread(solutions_[k], false, x);
        spread(scratch_[0], true, y);
        const double weight = 2 * options_.kappa * options_.kappa * force_.residues()[k / phi_.size()];
#pragma omp parallel for
        for (std::size_t site = 0; site < gauge.sites(); ++site) {
            const Coord at = site_coord(site, gauge.extents);
            for (int mu = 0; mu < 4; ++mu) {
                const std::size_t here = site * spinor_complex;
                const std::size_t ahead =
                    site_index(neighbour(at, mu, 1, gauge.extents), gauge.extents) * spinor_complex;
                const double boundary = mu == 3 && at[3] == gauge.extents[3] - 1 ? -1 : 1;
                const Su3 both =
                    outer_product(&y[here], &x[ahead], mu, -1) + outer_product(&x[here], &y[ahead], mu, 1);
                derivative[4 * site + mu] = derivative[4 * site + mu] + boundary * weight * both;
            }
        }
    }
}

} // namespace rhmc
