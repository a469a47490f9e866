// The Wilson hopping term on Grid's fields, links and stencil, for x86 CPUs. Not part of the interface.
// Memory limits its speed, so it loads a site's links once for all fields, asks for the next site's
// data early, and adds the diagonal term in the same pass.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_WILSON_HOPPING_HPP
#define DSBLOCKCG_DETAIL_GRID_WILSON_HOPPING_HPP

#include <Grid/Grid.h>

#include <dsblockcg/detail/grid/cache.hpp>
#include <dsblockcg/detail/grid/fifth_dimension.hpp>
#include <dsblockcg/detail/grid/operations.hpp>
#include <dsblockcg/detail/grid/registers.hpp>

#include <algorithm>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <typeinfo>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

template <class Impl>
constexpr bool has_wilson_kernel = has_own_kernels && (std::is_same_v<Impl, Grid::WilsonImplD> ||
                                                       std::is_same_v<Impl, Grid::WilsonImplF>);

// Clover and twisted-mass fermions derive from plain ones, and bring their own even-even part.
template <class Impl> bool has_site_term(Grid::WilsonFermion<Impl> &action) {
    return typeid(action) != typeid(Grid::WilsonFermion<Impl>);
}

// The kernel exchanges whole halos, before it computes.
template <class Impl> bool uses_own_wilson_kernel(Grid::WilsonFermion<Impl> &action) {
    if constexpr (has_wilson_kernel<Impl>) {
        // With open boundaries in time, the compact clover action masks the output of its hopping term.
        if (has_site_term(action) && action.Params.boundary_phases[Grid::Nd - 1] == 0.0) {
            return false;
        }
    }
    return has_wilson_kernel<Impl> && !has_dirichlet_boundaries(action) &&
           Grid::WilsonKernelsStatic::Comms == Grid::WilsonKernelsStatic::CommsThenCompute &&
           has_paired_lanes(action.GaugeGrid());
}

// One outer site of one field.
template <class Simd> struct WilsonSite {
    using Lanes = Registers<Simd>;
    using Register = typename Lanes::Register;
    static constexpr int legs = 8;
    static constexpr int spinor = 12;
    static constexpr int half_spinor = 6;
    static constexpr int link = 9;

    const Register *field;
    const Register *halo;
    const Register *links;
    const Grid::StencilEntry *neighbours;

    // Adds U (1 ∓ γ) ψ of one neighbour to `sum`. Grid numbers the four forward legs first.
    template <bool Dagger, int Leg> void add_leg(const int *permutations, Register *sum) const {
        // A projector pairs each upper spin with a lower one, times a power of i.
        constexpr int partners[4][2] = {{3, 2}, {3, 2}, {2, 3}, {2, 3}};
        constexpr int powers[4][2] = {{1, 1}, {2, 0}, {1, 3}, {0, 0}};
        constexpr int sign = (Leg < 4) == Dagger ? 0 : 2;
        constexpr int first = powers[Leg % 4][0] + sign;
        constexpr int second = powers[Leg % 4][1] + sign;
        constexpr int lower[2] = {3 * partners[Leg % 4][0], 3 * partners[Leg % 4][1]};

        const Grid::StencilEntry &neighbour = neighbours[Leg];
        Register half[half_spinor];
        if (neighbour._is_local != 0) {
            const Register *psi = field + spinor * neighbour._offset;
            unrolled<3>([&](auto c) {
                half[c] = Lanes::template plus_turned<first>(psi[c], psi[lower[0] + c]);
                half[3 + c] = Lanes::template plus_turned<second>(psi[3 + c], psi[lower[1] + c]);
            });
            if (neighbour._permute != 0) {
                Lanes::template swap_lanes<half_spinor>(half, half, permutations[Leg]);
            }
        } else {
            unrolled<half_spinor>([&](auto k) { half[k] = halo[half_spinor * neighbour._offset + k]; });
        }
        unrolled<3>([&](auto c) {
            const Register *row = links + link * Leg + 3 * c;
            const Register upper[2] = {row_times(row, half), row_times(row, half + 3)};
            sum[c] += upper[0];
            sum[3 + c] += upper[1];
            sum[lower[0] + c] = Lanes::template plus_turned<8 - first>(sum[lower[0] + c], upper[0]);
            sum[lower[1] + c] = Lanes::template plus_turned<8 - second>(sum[lower[1] + c], upper[1]);
        });
    }

    // The neighbours in x and y have been read a moment ago.
    template <int Leg> void prefetch_neighbour() const {
        if (Leg % 4 >= 2 && neighbours[Leg]._is_local != 0) {
            Lanes::template prefetch<spinor>(field + spinor * neighbours[Leg]._offset);
        }
    }

private:
    static Register row_times(const Register *row, const Register *colours) {
        const auto re = [&](int c) { return Lanes::real_parts(row[c]) * colours[c]; };
        const auto im = [&](int c) { return Lanes::imaginary_parts(row[c]) * colours[c]; };
        return Lanes::template plus_turned<1>(re(0) + re(1) + re(2), im(0) + im(1) + im(2));
    }
};

template <class Impl> class WilsonHopping {
public:
    using Action = Grid::WilsonFermion<Impl>;
    using Field = typename Impl::FermionField;
    using Inputs = std::vector<const Field *>;
    using Outputs = std::vector<Field *>;

    // out = Mpc† Mpc in
    static void normal_operator(Action &action, const Inputs &in, const Outputs &out) {
        Grid::GridBase *grid = action.FermionRedBlackGrid();
        const auto self = cached<WilsonHopping>({grid});
        const BorrowedFields<Field> borrowed(grid, in.size());
        const Outputs &between = borrowed.fields;
        const Inputs halfway(between.begin(), between.end());
        const Inputs images(out.begin(), out.end());
        if (has_site_term(action)) {
            const BorrowedFields<Field> first(grid, in.size());
            self->template schur_with_site_term<false>(action, in, between, first.fields);
            self->template schur_with_site_term<true>(
                action, Inputs(first.fields.begin(), first.fields.end()), between, out);
            return;
        }
        self->template hop<false>(action, in, {}, between);
        self->template hop<false>(action, halfway, in, out, action.diag_mass);
        self->template hop<true>(action, images, {}, between);
        self->template hop<true>(action, halfway, images, out, action.diag_mass);
    }

private:
    using Site = WilsonSite<typename Impl::Simd>;
    using Lanes = typename Site::Lanes;
    using Real = typename Lanes::Real;
    using Register = typename Site::Register;
    using Spinor = typename Impl::SiteSpinor;
    using HalfSpinor = typename Impl::SiteHalfSpinor;

    struct Pass {
        std::size_t count;
        std::size_t sites;
        Spinor *const *from;
        Spinor *const *diagonal;
        Spinor *const *to;
        const HalfSpinor *halos;
        std::size_t halo_size;
        const typename Impl::SiteDoubledGaugeField *links;
        const Grid::StencilEntry *neighbours;
        const int *permutations;
        Real mass_term;

        Site at(std::size_t site, std::size_t k) const {
            return {Lanes::of(from[k]), Lanes::of(halos + k * halo_size), Lanes::of(links + site),
                    neighbours + Site::legs * site};
        }
    };

    template <bool Dagger>
    __attribute__((flatten)) static void hop_to_site(const Pass &pass, std::size_t site) {
        const std::size_t next_site = std::min(site + 1, pass.sites - 1);
        for (std::size_t k = 0; k < pass.count; ++k) {
            const Site here = pass.at(site, k);
            const Site next = pass.at(next_site, k);
            Lanes::template prefetch<Site::spinor>(Lanes::of(pass.to[k] + next_site));
            Register sum[Site::spinor] = {};
            unrolled<Site::legs>([&](auto leg) {
                constexpr int index = decltype(leg)::value;
                if (k == 0) {
                    Lanes::template prefetch<Site::link>(next.links + Site::link * index);
                }
                next.template prefetch_neighbour<index>();
                here.template add_leg<Dagger, index>(pass.permutations, sum);
            });
            if (pass.diagonal != nullptr) {
                Lanes::template prefetch<Site::spinor>(Lanes::of(pass.diagonal[k] + next_site));
                const Register *own = Lanes::of(pass.diagonal[k] + site);
                const Real inverse = 1 / pass.mass_term;
                unrolled<Site::spinor>([&](auto j) { sum[j] = pass.mass_term * own[j] - inverse * sum[j]; });
            }
            auto *result = reinterpret_cast<Register *>(pass.to[k] + site);
            unrolled<Site::spinor>([&](auto j) { result[j] = sum[j]; });
        }
    }

    // A stencil has room for the halo of one field, so each is copied out.
    void exchange_halos(typename Impl::StencilImpl &stencil, const Inputs &fields, bool dagger) {
        const std::size_t size = stencil._unified_buffer_size;
        halos_.resize(std::max(halos_.size(), size * fields.size()));
        for (std::size_t k = 0; size > 0 && k < fields.size(); ++k) {
            typename Impl::Compressor projector(dagger ? Grid::DaggerYes : Grid::DaggerNo);
            stencil.HaloExchange(*fields[k], projector);
            const HalfSpinor *received = stencil.CommBuf();
            thread_for(j, size, { halos_[k * size + j] = received[j]; });
        }
    }

    // out = (Moo - H Mee^-1 H) in, or the adjoint.
    template <bool Dagger>
    void schur_with_site_term(Action &action, const Inputs &in, const Outputs &between, const Outputs &out) {
        hop<Dagger>(action, in, {}, out);
        for (std::size_t k = 0; k < in.size(); ++k) {
            Dagger ? action.MooeeInvDag(*out[k], *between[k]) : action.MooeeInv(*out[k], *between[k]);
        }
        for (std::size_t k = 0; k < in.size(); ++k) {
            Dagger ? action.MooeeDag(*in[k], *out[k]) : action.Mooee(*in[k], *out[k]);
        }
        hop<Dagger>(action, Inputs(between.begin(), between.end()), Inputs(out.begin(), out.end()), out);
    }

    // to = H from, or m diagonal - H from / m with the mass term m. `to` may be `diagonal`.
    template <bool Dagger>
    void hop(Action &action, const Inputs &from, const Inputs &diagonal, const Outputs &to,
             double mass_term = 1) {
        using namespace Grid;
        const bool is_odd = from[0]->Checkerboard() == Odd;
        auto &stencil = is_odd ? action.StencilOdd : action.StencilEven;
        auto &all_links = is_odd ? action.UmuEven : action.UmuOdd;
        exchange_halos(stencil, from, Dagger);
        on_grid::OpenFields<Field> sources(from, AcceleratorRead);
        on_grid::OpenFields<Field> terms(diagonal, AcceleratorRead);
        on_grid::OpenFields<Field> results(to, AcceleratorWrite);
        autoView(links, all_links, AcceleratorRead);
        autoView(table, stencil, AcceleratorRead);
        const Pass pass{from.size(),
                        links.size(),
                        sources.table(),
                        diagonal.empty() ? nullptr : terms.table(),
                        results.table(),
                        halos_.data(),
                        static_cast<std::size_t>(stencil._unified_buffer_size),
                        &links[0],
                        table._entries_p,
                        &table._permute_type[0],
                        static_cast<Real>(mass_term)};
        thread_for(site, pass.sites, { hop_to_site<Dagger>(pass, site); });
        for (Field *field : to) {
            field->Checkerboard() = is_odd ? Even : Odd;
        }
    }

    Grid::Vector<HalfSpinor> halos_;
};

} // namespace detail
} // namespace dsblockcg

#endif
