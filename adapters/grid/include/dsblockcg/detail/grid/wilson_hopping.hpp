// The Wilson hopping term on Grid's fields, links and stencil, for x86 CPUs. Not part of the interface.
// Memory limits its speed, so it loads a site's links once for all fields and slices, and lets its caller
// finish a site while that is in the cache.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_WILSON_HOPPING_HPP
#define DSBLOCKCG_DETAIL_GRID_WILSON_HOPPING_HPP

#include <Grid/Grid.h>

#include <dsblockcg/detail/grid/cache.hpp>
#include <dsblockcg/detail/grid/operations.hpp>
#include <dsblockcg/detail/grid/wilson_site.hpp>

#include <algorithm>
#include <cstddef>
#include <functional>
#include <vector>

namespace dsblockcg {
namespace detail {

// What a hop from one checkerboard, or from the whole lattice, needs of a 4D or 5D action.
template <class Impl> struct Legs {
    template <class Action> static Legs of(Action &action, const typename Impl::FermionField &from) {
        if (!from.Grid()->_isCheckerBoarded) {
            return {action.Stencil, action.Umu, from.Checkerboard()};
        }
        return from.Checkerboard() == Grid::Odd ? Legs{action.StencilOdd, action.UmuEven, Grid::Even}
                                                : Legs{action.StencilEven, action.UmuOdd, Grid::Odd};
    }

    typename Impl::StencilImpl &stencil;
    typename Impl::DoubledGaugeField &links;
    int destination;
};

template <class Impl> class WilsonHopping {
public:
    using Field = typename Impl::FermionField;
    using Inputs = std::vector<const Field *>;
    using Outputs = std::vector<Field *>;
    using Site = WilsonSite<typename Impl::Simd, Impl::Dimension, Grid::StencilEntry>;
    using Lanes = typename Site::Lanes;
    using Register = typename Site::Register;
    using Real = typename Lanes::Real;
    // Gets the slices of one site, of `own` and of `to`.
    using Finish = std::function<void(const Register *, Register *)>;

    // to = a D from + b own, or the same with D†. Then `finish` runs on each site, unless it is empty. No
    // output may be among the inputs, and `own` may be empty if b = 0.
    static void hop(const Legs<Impl> &legs, bool dagger, double a, const Inputs &from, double b,
                    const Inputs &own, const Outputs &to, const Finish &finish = nullptr) {
        using namespace Grid;
        const HalfSpinor *halos = exchange_halos(legs.stencil, from, dagger);
        on_grid::OpenFields<Field> sources(from, AcceleratorRead);
        on_grid::OpenFields<Field> terms(own, AcceleratorRead);
        on_grid::OpenFields<Field> results(to, AcceleratorWrite);
        autoView(links, legs.links, AcceleratorRead);
        autoView(table, legs.stencil, AcceleratorRead);
        const Pass pass{from.size(),
                        links.size(),
                        from[0]->oSites() / links.size(),
                        sources.table(),
                        own.empty() ? results.table() : terms.table(),
                        results.table(),
                        halos,
                        static_cast<std::size_t>(legs.stencil._unified_buffer_size),
                        &links[0],
                        table._entries_p,
                        &table._permute_type[0],
                        static_cast<Real>(a),
                        static_cast<Real>(b)};
        const auto hop_slice = dagger ? hop_to_slice<true> : hop_to_slice<false>;
        thread_for(site, pass.sites, {
            for (std::size_t k = 0; k < pass.count; ++k) {
                const Site next = pass.at(std::min(site + 1, pass.sites - 1), k);
                Site here = pass.at(site, k);
                const Register *term = Lanes::of(pass.own[k] + site * pass.slices);
                auto *result = reinterpret_cast<Register *>(pass.to[k] + site * pass.slices);
                // Several fields are too many streams for the CPU to follow.
                if (pass.count > 1) {
                    next.prefetch_far_neighbours();
                }
                for (std::size_t slice = 0; slice < pass.slices; ++slice) {
                    here.later_links = k + slice == 0 ? next.links : nullptr;
                    hop_slice(pass, here, slice, term + Site::spinor * slice, result + Site::spinor * slice);
                }
                if (finish) {
                    finish(term, result);
                }
            }
        });
        for (Field *field : to) {
            field->Checkerboard() = legs.destination;
        }
    }

private:
    using Spinor = typename Impl::SiteSpinor;
    using HalfSpinor = typename Impl::SiteHalfSpinor;

    struct Pass {
        std::size_t count;
        std::size_t sites;
        std::size_t slices;
        Spinor *const *from;
        Spinor *const *own;
        Spinor *const *to;
        const HalfSpinor *halos;
        std::size_t halo_size;
        const typename Impl::SiteDoubledGaugeField *links;
        const Grid::StencilEntry *neighbours;
        const int *permutations;
        Real a;
        Real b;

        Site at(std::size_t site, std::size_t k) const {
            return {Lanes::of(from[k]), Lanes::of(halos + k * halo_size), Lanes::of(links + site),
                    neighbours + Site::legs * slices * site, nullptr};
        }
    };

    // Inside the loop over slices, GCC would put the address of every link entry on the stack.
    template <bool Dagger>
    __attribute__((flatten, noinline)) static void hop_to_slice(const Pass &pass, const Site &site,
                                                                std::size_t slice, const Register *own,
                                                                Register *result) {
        Register sum[Site::spinor];
        site.template hop<Dagger>(slice, pass.permutations, sum);
        const Real a = pass.a;
        const Real b = pass.b;
        if (b == 0) {
            unrolled<Site::spinor>([&](auto j) { result[j] = a * sum[j]; });
        } else {
            unrolled<Site::spinor>([&](auto j) { result[j] = a * sum[j] + b * own[j]; });
        }
    }

    // A stencil has room for the halo of one field, so those of several are copied out.
    static const HalfSpinor *exchange_halos(typename Impl::StencilImpl &stencil, const Inputs &fields,
                                            bool dagger) {
        const std::size_t size = stencil._unified_buffer_size;
        typename Impl::Compressor projector(dagger ? Grid::DaggerYes : Grid::DaggerNo);
        if (size == 0 || fields.size() == 1) {
            if (size > 0) {
                stencil.HaloExchange(*fields[0], projector);
            }
            return stencil.CommBuf();
        }
        auto &halos = *cached<Grid::Vector<HalfSpinor>>({stencil.Grid()});
        halos.resize(std::max(halos.size(), size * fields.size()));
        for (std::size_t k = 0; k < fields.size(); ++k) {
            stencil.HaloExchange(*fields[k], projector);
            const HalfSpinor *received = stencil.CommBuf();
            thread_for(j, size, { halos[k * size + j] = received[j]; });
        }
        return halos.data();
    }
};

} // namespace detail
} // namespace dsblockcg

#endif
