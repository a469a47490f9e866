// The Wilson operator in both precisions, and the conversion between their fields.
#pragma once

#include "wilson.hpp"

#include <map>

namespace lattice {

class MixedWilson {
public:
    MixedWilson(const Gauge &gauge, const WilsonOptions &options)
        : in_double(gauge, options), in_single(gauge, options) {
        // The two have different numbers of SIMD lanes, and so different orders of their sites.
        std::map<std::size_t, std::size_t> in_wide;
        in_double.sites().for_each_element([&](std::size_t element, std::size_t at) {
            if (element % spinor_complex == 0) {
                in_wide[element] = at;
            }
        });
        in_single.sites().for_each_element([&](std::size_t element, std::size_t at) {
            if (element % spinor_complex == 0) {
                places_.push_back({in_wide.at(element), at});
            }
        });
    }

    Wilson<double> in_double;
    Wilson<float> in_single;

    void set_gauge(const Gauge &gauge) {
        in_double.set_gauge(gauge);
        in_single.set_gauge(gauge);
    }

    // `To` is the precision of `out`, and `in` has the other.
    template <class To> void convert(const void *in, void *out) const {
        constexpr std::size_t to = std::is_same_v<To, double> ? 0 : 1;
        using From = std::conditional_t<to == 0, float, double>;
        const std::array<int, 2> steps{2 * in_double.sites().lanes(), 2 * in_single.sites().lanes()};
#pragma omp parallel for schedule(static)
        for (const Place &place : places_) {
            const From *from = static_cast<const From *>(in) + place[1 - to];
            To *into = static_cast<To *>(out) + place[to];
            for (std::size_t k = 0; k < spinor_complex; ++k, from += steps[1 - to], into += steps[to]) {
                into[0] = static_cast<To>(from[0]);
                into[1] = static_cast<To>(from[1]);
            }
        }
    }

    // This object must outlive the solver.
    dsblockcg::Solver solver(bool block_form = false) {
        // docs: mixed
        dsblockcg::Solver solver = in_double.solver(block_form);
        solver.set_single_precision(
            in_single.solver(block_form),
            [this](std::int32_t precision, std::size_t count, const dsbcg_field *in, dsbcg_field *out) {
                for (std::size_t k = 0; k < count; ++k) {
                    precision == DSBCG_F64 ? convert<double>(in[k].data, out[k].data)
                                           : convert<float>(in[k].data, out[k].data);
                }
            });
        // docs: end
        return solver;
    }

private:
    // Where a site starts in a field of double, and in one of float.
    using Place = std::array<std::size_t, 2>;
    std::vector<Place> places_;
};

} // namespace lattice
