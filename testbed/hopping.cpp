#include "hopping.hpp"

#include "gamma.hpp"
#include "packed_complex.hpp"

#include <algorithm>
#include <stdexcept>

namespace lattice {
namespace {

// Several fields at once make more streams than a hardware prefetcher follows.
constexpr std::size_t sites_ahead = 2;

template <class Real> LATTICE_INLINE void prefetch(const Real *from, std::size_t count) {
    for (std::size_t at = 0; at < count; at += cache_line_bytes / sizeof(Real)) {
        __builtin_prefetch(from + at, 0, 2);
    }
}

// result += (1 + Sign gamma_Mu) link psi. Only two spins are independent, so only they are multiplied.
template <class Real, int Lanes, int Mu, int Sign, int Step, class Spinor>
LATTICE_INLINE void add_hop(Spinor &result, const Real *psi, const Real *link, bool wraps) {
    using P = PackedComplex<Real, Lanes>;
    using Vector = typename P::Vector;
    constexpr int first = gammas[Mu][0].power + (Sign < 0 ? 2 : 0);
    constexpr int second = gammas[Mu][1].power + (Sign < 0 ? 2 : 0);
    constexpr std::size_t first_partner = gammas[Mu][0].partner;
    constexpr std::size_t second_partner = gammas[Mu][1].partner;
    const auto at = [](const Real *base, std::size_t row, std::size_t column) {
        return P::load(base + (3 * row + column) * P::reals);
    };

    Vector half[2][3];
#pragma GCC unroll 3
    for (std::size_t c = 0; c < 3; ++c) {
        half[0][c] = P::template add_phased<first>(at(psi, 0, c), at(psi, first_partner, c));
        half[1][c] = P::template add_phased<second>(at(psi, 1, c), at(psi, second_partner, c));
        if (Mu == 2 && Lanes > 1 && wraps) {
            half[0][c] = P::template rotated<Step>(half[0][c]);
            half[1][c] = P::template rotated<Step>(half[1][c]);
        }
    }
#pragma GCC unroll 3
    for (std::size_t row = 0; row < 3; ++row) {
        Vector re[3];
        Vector im[3];
#pragma GCC unroll 3
        for (std::size_t c = 0; c < 3; ++c) {
            re[c] = P::real_parts(at(link, row, c));
            im[c] = P::imaginary_parts(at(link, row, c));
        }
        const auto times = [&](const Vector *h) {
            return P::template add_phased<1>(re[0] * h[0] + re[1] * h[1] + re[2] * h[2],
                                             im[0] * h[0] + im[1] * h[1] + im[2] * h[2]);
        };
        const Vector upper = times(half[0]);
        const Vector lower = times(half[1]);
        result[0][row] += upper;
        result[1][row] += lower;
        result[first_partner][row] = P::template add_phased<8 - first>(result[first_partner][row], upper);
        result[second_partner][row] = P::template add_phased<8 - second>(result[second_partner][row], lower);
    }
}

template <class Real, int Lanes, int Mu, bool Adjoint, class Spinor>
LATTICE_INLINE void add_both_hops(Spinor &result, const Real *const *psi, const Real *links,
                                  const std::array<bool, 2> &wraps) {
    constexpr std::size_t link_reals = 18 * std::size_t{Lanes};
    constexpr std::size_t forward = 2 * std::size_t{Mu};
    add_hop<Real, Lanes, Mu, Adjoint ? 1 : -1, 1>(result, psi[forward], links + forward * link_reals,
                                                  wraps[0]);
    add_hop<Real, Lanes, Mu, Adjoint ? -1 : 1, -1>(result, psi[forward + 1],
                                                   links + (forward + 1) * link_reals, wraps[1]);
}

} // namespace

template <class Real>
Hopping<Real>::Hopping(const Gauge &gauge, const Slab &slab, const Sites &from, const Sites &to)
    : slab_(slab), to_(to), field_sites_(from.field_sites()) {
    const Coord &outer = from.outer_extents();
    const int last_t = slab.first_t + slab.slices - 1;
    // A slice travels in lexicographic order. With a parity every second site does.
    const std::size_t slice = volume(outer) / outer[3];
    const std::size_t spacing = from.contains({0, 0, 0, 0}) && from.contains({1, 0, 0, 0}) ? 1 : 2;
    for (const int t : {slab.first_t, last_t}) {
        for (std::size_t index = 0; slab.exchange && slab.slices > 0 && index < slice; ++index) {
            const Coord at = site_coord(slice * t + index, outer);
            if (from.contains(at)) {
                boundary_.push_back(from.slot(at));
            }
        }
    }
    outgoing_.resize(boundary_.size() * from.site_reals());

    for (const Coord &at : to.coords()) {
        Stencil stencil{{}, static_cast<std::uint32_t>(to.slot(at)), {at[2] == outer[2] - 1, at[2] == 0}};
        for (int hop = 0; hop < 8; ++hop) {
            const Coord next = neighbour(at, hop / 2, hop % 2 == 0 ? 1 : -1, outer);
            const bool above = hop == 6 && at[3] == last_t;
            const bool remote = slab.exchange && (above || (hop == 7 && at[3] == slab.first_t));
            const std::size_t in_halo =
                (site_index({next[0], next[1], next[2], 0}, outer) + (above ? slice : 0)) / spacing;
            stencil.neighbours[hop] =
                static_cast<std::uint32_t>(remote ? field_sites_ + in_halo : from.slot(next));
        }
        stencils_.push_back(stencil);
    }
    set_gauge(gauge);
}

template <class Real> void Hopping<Real>::set_gauge(const Gauge &gauge) {
    const std::size_t lanes = to_.lanes();
    links_.resize(stencils_.size() * 8 * 18 * lanes);
#pragma omp parallel for
    for (std::size_t index = 0; index < 8 * stencils_.size(); ++index) {
        const int mu = static_cast<int>(index % 8 / 2);
        const bool forward = index % 2 == 0;
        for (std::size_t lane = 0; lane < lanes; ++lane) {
            const Coord here = to_.global(to_.coords()[index / 8], static_cast<int>(lane));
            const Coord start = forward ? here : neighbour(here, mu, -1, gauge.extents);
            const double sign = mu == 3 && start[3] == gauge.extents[3] - 1 ? -1 : 1;
            const Su3 link = forward ? gauge.link(start, mu) : dagger(gauge.link(start, mu));
            for (std::size_t entry = 0; entry < 9; ++entry) {
                Real *to = &links_[2 * ((9 * index + entry) * lanes + lane)];
                to[0] = static_cast<Real>(sign * link.rows[entry / 3][entry % 3].real());
                to[1] = static_cast<Real>(sign * link.rows[entry / 3][entry % 3].imag());
            }
        }
    }
}

template <class Real> void Hopping<Real>::fill_halos(const std::vector<Term> &terms) {
    halos_.resize(std::max(halos_.size(), terms.size()), outgoing_);
    const std::size_t reals = to_.site_reals();
    const std::size_t half = outgoing_.size() / 2;
    for (std::size_t k = 0; k < terms.size() && half > 0; ++k) {
        for (std::size_t site = 0; site < boundary_.size(); ++site) {
            std::copy_n(terms[k].in + boundary_[site] * reals, reals, &outgoing_[site * reals]);
        }
        slab_.exchange(outgoing_.data(), &outgoing_[half], halos_[k].data(), &halos_[k][half],
                       half * sizeof(Real));
    }
}

template <class Real>
template <int Lanes, bool Adjoint>
void Hopping<Real>::sweep(const std::vector<Term> &terms, Real factor) const {
    using P = PackedComplex<Real, Lanes>;
    constexpr std::size_t reals = spinor_complex * P::reals;
    constexpr std::size_t link_reals = P::reals * 8 * 9;
    const std::size_t link_share = link_reals / std::max<std::size_t>(terms.size(), 1);
#pragma omp parallel for schedule(static)
    for (std::size_t site = 0; site < stencils_.size(); ++site) {
        const Stencil &stencil = stencils_[site];
        const Real *links = &links_[site * link_reals];
        const std::size_t later = std::min(site + sites_ahead, stencils_.size() - 1);
        for (std::size_t k = 0; k < terms.size(); ++k) {
            const Term term = terms[k];
            const auto spinor = [&](const Stencil &of, std::size_t hop) {
                const std::size_t slot = of.neighbours[hop];
                return hop < 6 || slot < field_sites_ ? term.in + slot * reals
                                                      : &halos_[k][(slot - field_sites_) * reals];
            };
            const Real *psi[8];
#pragma GCC unroll 8
            for (std::size_t hop = 0; hop < 8; ++hop) {
                psi[hop] = spinor(stencil, hop);
                // The neighbours in x and y are still in the cache.
                if (hop >= 4) {
                    prefetch(spinor(stencils_[later], hop), reals);
                }
            }
            prefetch(term.out + stencils_[later].slot * reals, reals);
            prefetch(&links_[later * link_reals + k * link_share], link_share);
            typename P::Vector result[4][3] = {};
            add_both_hops<Real, Lanes, 0, Adjoint>(result, psi, links, stencil.wraps);
            add_both_hops<Real, Lanes, 1, Adjoint>(result, psi, links, stencil.wraps);
            add_both_hops<Real, Lanes, 2, Adjoint>(result, psi, links, stencil.wraps);
            add_both_hops<Real, Lanes, 3, Adjoint>(result, psi, links, stencil.wraps);
#pragma GCC unroll 12
            for (std::size_t component = 0; component < spinor_complex; ++component) {
                const std::size_t at = stencil.slot * reals + component * P::reals;
                const auto hopped = factor * result[component / 3][component % 3];
                P::store(term.out + at,
                         term.diagonal != nullptr ? P::load(term.diagonal + at) + hopped : hopped);
            }
        }
    }
}

template <class Real>
template <int Lanes>
void Hopping<Real>::sweep(const std::vector<Term> &terms, Real factor, bool adjoint) const {
    adjoint ? sweep<Lanes, true>(terms, factor) : sweep<Lanes, false>(terms, factor);
}

template <class Real> void Hopping<Real>::apply(const std::vector<Term> &terms, Real factor, bool adjoint) {
    constexpr int wide = 16 / sizeof(Real);
    fill_halos(terms);
    if (to_.lanes() == 1) {
        sweep<1>(terms, factor, adjoint);
    } else if (to_.lanes() == wide) {
        sweep<wide>(terms, factor, adjoint);
    } else {
        throw std::logic_error("the hopping term is built for one lane or for 256 bits");
    }
}

template class Hopping<double>;
template class Hopping<float>;

} // namespace lattice
