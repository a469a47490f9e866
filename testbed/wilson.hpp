// The Wilson operator M = 1 - kappa H, or its even-odd form M = 1 - kappa^2 H_eo H_oe on the even
// sites, and the normal operator A = M^dagger M that the solver is given.
#pragma once

#include "hopping.hpp"

#include <dsblockcg/solver.hpp>

#include <algorithm>
#include <cmath>
#include <optional>

namespace lattice {

struct WilsonOptions {
    double kappa = 0.155;
    Order order = Order::grid;
    bool even_odd = false;
    // The whole lattice unless it has a halo exchange.
    Slab slab = {};
};

template <class Real> class Wilson {
public:
    Wilson(const Gauge &gauge, const WilsonOptions &options)
        : Wilson(gauge, options, options.slab.exchange ? options.slab : Slab{0, gauge.extents[3], {}}) {}

    // Where M acts.
    const Sites &sites() const { return sites_; }
    const Sites &odd_sites() const { return odd_sites_; }

    void set_gauge(const Gauge &gauge) {
        onto_sites_.set_gauge(gauge);
        if (onto_odd_) {
            onto_odd_->set_gauge(gauge);
        }
    }

    // out = H_oe in, or (H^dagger)_oe in. Only for the even-odd form.
    void hop_to_odd(const Real *in, Real *out, bool adjoint) {
        onto_odd_->apply({{in, nullptr, out}}, 1, adjoint);
    }

    void dirac(const Real *in, Real *out, bool adjoint) { dirac({{in, in, out}}, adjoint); }

    void normal(const void *in, void *out) {
        const dsbcg_field from{const_cast<void *>(in), nullptr};
        dsbcg_field to{out, nullptr};
        normal_block(1, &from, &to);
    }

    // Applies each link to several fields at once.
    void normal_block(std::size_t count, const dsbcg_field *in, dsbcg_field *out) {
        const std::size_t batches = (count + max_batch - 1) / max_batch;
        for (std::size_t batch = 0; batch < batches; ++batch) {
            Terms first;
            Terms second;
            for (std::size_t k = batch * count / batches; k < (batch + 1) * count / batches; ++k) {
                const auto *from = static_cast<const Real *>(in[k].data);
                Real *middle = scratch(middles_, sites_, first.size());
                first.push_back({from, from, middle});
                second.push_back({middle, middle, static_cast<Real *>(out[k].data)});
            }
            dirac(first, false);
            dirac(second, true);
        }
    }

    // The operator must outlive the solver. A multi-shift CG can only apply it field by field, so
    // that is the form for comparing like with like.
    dsblockcg::Solver solver(bool block_form = false) {
        const dsblockcg::Layout layout = sites_.template layout<Real>();
        if (block_form) {
            return {layout, [this](std::size_t count, const dsbcg_field *in, dsbcg_field *out) {
                        normal_block(count, in, out);
                    }};
        }
        return {layout, [this](const void *in, void *out) { normal(in, out); }};
    }

    // |b - (A + shift) x| / |b|, on one rank.
    double residual(double shift, const Field<Real> &x, const Field<Real> &b) {
        Field<Real> image(x.size());
        normal(x.data(), image.data());
        double squares = 0;
        double source = 0;
        sites_.for_each_element([&](std::size_t /*element*/, std::size_t at) {
            const auto value = [&](const Field<Real> &field) { return Complex(field[at], field[at + 1]); };
            squares += std::norm(value(b) - value(image) - shift * value(x));
            source += std::norm(value(b));
        });
        return std::sqrt(squares / source);
    }

private:
    using Terms = std::vector<typename Hopping<Real>::Term>;
    // More fields at once would push each other's neighbours out of the cache.
    static constexpr std::size_t max_batch = 4;

    // 256-bit registers if the lattice allows, as Grid has on AVX2.
    static int lanes(const Gauge &gauge, const WilsonOptions &options) {
        constexpr int wide = 16 / sizeof(Real);
        return options.order == Order::grid && gauge.extents[2] % (options.even_odd ? 2 * wide : wide) == 0
                   ? wide
                   : 1;
    }

    Wilson(const Gauge &gauge, const WilsonOptions &options, const Slab &slab)
        : kappa_(options.kappa), sites_(gauge.extents, slab, options.order, lanes(gauge, options),
                                        options.even_odd ? Subset::even : Subset::all),
          odd_sites_(gauge.extents, slab, options.order, sites_.lanes(),
                     options.even_odd ? Subset::odd : Subset::all),
          onto_sites_(gauge, slab, odd_sites_, sites_) {
        if (options.even_odd) {
            onto_odd_.emplace(gauge, slab, sites_, odd_sites_);
        }
    }

    static Real *scratch(Fields<Real> &fields, const Sites &sites, std::size_t index) {
        fields.resize(max_batch);
        fields[index].resize(sites.field_sites() * sites.site_reals());
        return fields[index].data();
    }

    void dirac(Terms terms, bool adjoint) {
        if (onto_odd_) {
            Terms outward;
            for (auto &term : terms) {
                outward.push_back({term.in, nullptr, scratch(odds_, odd_sites_, outward.size())});
                term.in = outward.back().out;
            }
            onto_odd_->apply(outward, 1, adjoint);
        }
        onto_sites_.apply(terms, static_cast<Real>(onto_odd_ ? -kappa_ * kappa_ : -kappa_), adjoint);
    }

    double kappa_;
    Sites sites_;
    // All sites for the full operator.
    Sites odd_sites_;
    Hopping<Real> onto_sites_;
    std::optional<Hopping<Real>> onto_odd_;
    Fields<Real> middles_;
    Fields<Real> odds_;
};

} // namespace lattice
