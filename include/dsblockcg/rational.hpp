// Rational approximations. Part of solver.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_RATIONAL_HPP
#define DSBLOCKCG_RATIONAL_HPP

#include <dsblockcg.h>
#include <dsblockcg/error.hpp>

#include <cstddef>
#include <memory>
#include <vector>

namespace dsblockcg {

// r(x) = constant() + sum over j of residues()[j] / (x + poles()[j]). Copies share one handle.
class Rational {
public:
    // The caller's own coefficients. Leave out [lo, hi] if it is unknown.
    static Rational from_coefficients(double constant, const std::vector<double> &residues,
                                      const std::vector<double> &poles, double lo = 0.0, double hi = 0.0) {
        return make(dsbcg_rational_new, constant, common_size(residues, poles), residues.data(), poles.data(),
                    lo, hi);
    }

    // Minimax for x^exponent, by degree or by relative error.
    static Rational power(double exponent, double lo, double hi, std::size_t degree) {
        return make(dsbcg_rational_power, exponent, lo, hi, degree);
    }
    static Rational power_within(double exponent, double lo, double hi, double error) {
        return make(dsbcg_rational_power_within, exponent, lo, hi, error);
    }

    // The same for the product over k of (x + offsets[k])^exponents[k].
    static Rational product(const std::vector<double> &offsets, const std::vector<double> &exponents,
                            double lo, double hi, std::size_t degree) {
        return make(dsbcg_rational_product, common_size(offsets, exponents), offsets.data(), exponents.data(),
                    lo, hi, degree);
    }
    static Rational product_within(const std::vector<double> &offsets, const std::vector<double> &exponents,
                                   double lo, double hi, double error) {
        return make(dsbcg_rational_product_within, common_size(offsets, exponents), offsets.data(),
                    exponents.data(), lo, hi, error);
    }

    Rational inverse() const { return make(dsbcg_rational_inverse, get()); }
    double operator()(double x) const { return dsbcg_rational_evaluate(get(), x); }

    double constant() const { return constant_; }
    const std::vector<double> &residues() const { return residues_; }
    const std::vector<double> &poles() const { return poles_; }
    std::size_t degree() const { return poles_.size(); }
    double lo() const { return lo_; }
    double hi() const { return hi_; }
    // The largest relative error; NaN for the caller's own coefficients.
    double error() const { return error_; }

    const dsbcg_rational *get() const { return handle_.get(); }

private:
    explicit Rational(dsbcg_rational *handle) : handle_(handle, dsbcg_rational_free) {
        std::size_t degree = 0;
        detail::check(dsbcg_rational_get_info(handle, &degree, &lo_, &hi_, &error_));
        residues_.resize(degree);
        poles_.resize(degree);
        detail::check(
            dsbcg_rational_get_coefficients(handle, &constant_, degree, residues_.data(), poles_.data()));
    }

    template <class... Arguments> static Rational make(Arguments... arguments) {
        return Rational(detail::fetch<dsbcg_rational *>(arguments...));
    }

    static std::size_t common_size(const std::vector<double> &first, const std::vector<double> &second) {
        if (first.size() != second.size()) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                        "the two lists of a rational function differ in length");
        }
        return first.size();
    }

    std::shared_ptr<dsbcg_rational> handle_;
    double constant_ = 0.0;
    std::vector<double> residues_;
    std::vector<double> poles_;
    double lo_ = 0.0;
    double hi_ = 0.0;
    double error_ = 0.0;
};

} // namespace dsblockcg

#endif
