// The force of a Wilson-like operator, summed over all poles before it meets the links. Not part of the
// interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_SUMMED_FORCE_HPP
#define DSBLOCKCG_DETAIL_GRID_SUMMED_FORCE_HPP

#include <dsblockcg/detail/grid/wilson_like.hpp>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

namespace dsblockcg {
namespace detail {
namespace on_grid {

// The two rows P of the hopping term's projector 1 ∓ γ = P†P on this leg.
template <class HalfSpinor, class Spinor>
accelerator_inline void project_for_leg(int leg, HalfSpinor &half, const Spinor &psi) {
    // clang-format off
    switch (leg) {
    case 0: spProjXm(half, psi); break;
    case 1: spProjYm(half, psi); break;
    case 2: spProjZm(half, psi); break;
    case 3: spProjTm(half, psi); break;
    case 4: spProjXp(half, psi); break;
    case 5: spProjYp(half, psi); break;
    case 6: spProjZp(half, psi); break;
    default: spProjTp(half, psi); break;
    }
    // clang-format on
}

// sums(x, leg) += weight Σ P right(x + leg) [P left(x)]†, over the slices and the two rows.
template <class Impl>
void add_outer_products(typename Impl::StencilImpl &stencil, double weight,
                        const typename Impl::FermionField &left, const typename Impl::FermionField &right,
                        typename Impl::DoubledGaugeField &sums) {
    typename Impl::Compressor projector(DaggerNo);
    stencil.HaloExchange(right, projector);
    const auto *halo = stencil.CommBuf();
    autoView(here, left, AcceleratorRead);
    autoView(there, right, AcceleratorRead);
    autoView(total, sums, AcceleratorWrite);
    autoView(table, stencil, AcceleratorRead);
    const std::uint64_t slices = here.size() / total.size();
    accelerator_for(site, total.size(), Impl::Simd::Nsimd(), {
        for (int leg = 0; leg < 2 * Nd; ++leg) {
            int permutation = 0;
            const StencilEntry neighbour = *table.GetEntry(permutation, leg, site * slices);
            decltype(coalescedRead(total[site](leg)())) sum;
            zeroit(sum);
            for (std::uint64_t s = 0; s < slices; ++s) {
                decltype(coalescedRead(halo[0])) ket;
                decltype(coalescedRead(halo[0])) bra;
                if (neighbour._is_local != 0) {
                    project_for_leg(
                        leg, ket,
                        coalescedReadPermute(there[neighbour._offset + s], permutation, neighbour._permute));
                } else {
                    ket = coalescedRead(halo[neighbour._offset + s]);
                }
                project_for_leg(leg, bra, here(site * slices + s));
                sum = sum + outerProduct(ket()(0), bra()(0)) + outerProduct(ket()(1), bra()(1));
            }
            coalescedWrite(total[site](leg)(), coalescedRead(total[site](leg)()) + weight * sum);
        }
    });
}

// sum += weight (left right† + right left†), in spin and colour.
template <class Field, class Propagator>
void add_symmetric_product(double weight, const Field &left, const Field &right, Propagator &sum) {
    autoView(l, left, AcceleratorRead);
    autoView(r, right, AcceleratorRead);
    autoView(total, sum, AcceleratorWrite);
    accelerator_for(site, total.size(), Field::vector_type::Nsimd(), {
        const auto product = outerProduct(l(site), r(site));
        coalescedWrite(total[site], total(site) + weight * (product + adj(product)));
    });
}

// The force may be on another grid object of the same shape, which Grid's expressions refuse.
template <class Link, class Gauge> void add_component(const Link &link, int mu, Gauge &force) {
    autoView(term, link, AcceleratorRead);
    autoView(total, force, AcceleratorWrite);
    accelerator_for(site, total.size(), Link::vector_type::Nsimd(), {
        coalescedWrite(total[site](mu), coalescedRead(total[site](mu)) + coalescedRead(term[site]()));
    });
}

} // namespace on_grid

// Σ weight · 2 Re[(M x)† dM z], in Grid's convention for a derivative by the links. Only D and a clover term
// depend on them. So with L = M x and R = B z, each term is 2 Re[L† dD R]. On a checkerboard it has the other
// sign, and the even sites hold L = A^-† B† D† M x and R = B A^-1 D B z.
template <class Impl> class SummedForce {
public:
    using Field = typename Impl::FermionField;
    using Gauge = typename Impl::GaugeField;

    SummedForce(Grid::FermionOperator<Impl> &action, bool is_even_odd)
        : action_(action), M_(action), is_even_odd_(is_even_odd),
          grid_(is_even_odd ? action.FermionRedBlackGrid() : action.FermionGrid()),
          sums_(is_even_odd ? action.GaugeRedBlackGrid() : action.GaugeGrid(), is_even_odd ? 2 : 1) {
        for (int parity = 0; parity < static_cast<int>(sums_.fields.size()); ++parity) {
            sums_.fields[parity] = Grid::Zero();
            sums_.fields[parity].Checkerboard() = parity;
        }
        if (clover_coefficients(action).first != 0) {
            clover_sum_ = std::make_unique<Propagator>(grid_);
            *clover_sum_ = Grid::Zero();
        }
    }

    // Grid's derivative of a clover term uses the spatial coefficient in time too. Whether that is meant or
    // not, it is left to Grid.
    static bool suits(Grid::FermionOperator<Impl> &action) {
        const auto [in_space, in_time] = clover_coefficients(action);
        return in_space == in_time;
    }

    // The term of x with itself if z is x, and else both terms of x with z.
    void add(double weight, const Field &x, const Field &z) {
        const Factors of_x(*this, x);
        if (&x == &z) {
            add_term(weight, of_x, of_x);
            return;
        }
        const Factors of_z(*this, z);
        add_term(weight, of_x, of_z);
        add_term(weight, of_z, of_x);
    }

    // The backward leg of a site holds the adjoint term of the link that ends there.
    void add_to(Gauge &force) const {
        using namespace Grid;
        BorrowedFields<Doubled> whole(action_.GaugeGrid(), is_even_odd_ ? 1 : 0);
        for (std::size_t parity = 0; is_even_odd_ && parity < 2; ++parity) {
            setCheckerboard(whole.fields[0], sums_.fields[parity]);
        }
        const Doubled &sums = is_even_odd_ ? whole.fields[0] : sums_.fields[0];
        std::vector<Link> links;
        for (int mu = 0; mu < Nd; ++mu) {
            links.push_back(PeekIndex<LorentzIndex>(M_.links(), mu));
        }
        for (int mu = 0; mu < Nd; ++mu) {
            Link sum = PeekIndex<LorentzIndex>(sums, Nd + mu);
            sum = adj(Cshift(sum, mu, 1));
            sum = sum + PeekIndex<LorentzIndex>(sums, mu);
            if (clover_sum_) {
                sum = sum - clover_staples(links, mu);
            }
            sum = links[mu] * sum;
            on_grid::add_component(sum, mu, force);
        }
    }

private:
    using Doubled = typename Impl::DoubledGaugeField;
    using Link = typename Impl::GaugeLinkField;
    using Propagator = typename Impl::PropagatorField;

    // L and R of one solution, on its own sites and on the other checkerboard.
    struct Factors {
        Factors(const SummedForce &force, const Field &x) : room(force.grid_, force.is_even_odd_ ? 4 : 2) {
            const std::vector<Field *> at = room.outputs();
            left[0] = at[0];
            right[0] = force.M_.mix({&x}, {at[1]})[0];
            if (force.is_even_odd_) {
                left[1] = at[2];
                right[1] = at[3];
                force.M_.eliminate(false, {right[0]}, {at[3]});
                force.M_.complete(false, {right[1]}, {&x}, {at[0]});
                force.M_.eliminate(true, {left[0]}, {at[2]});
            } else {
                force.M_.complete(false, {right[0]}, {&x}, {at[0]});
            }
        }

        BorrowedFields<Field> room;
        const Field *left[2] = {};
        const Field *right[2] = {};
    };

    void add_term(double weight, const Factors &l, const Factors &r) {
        for (int side = 0; side < (is_even_odd_ ? 2 : 1); ++side) {
            const Field &left = *l.left[side];
            const Field &right = *r.right[is_even_odd_ ? 1 - side : side];
            on_grid::add_outer_products<Impl>(M_.legs(right).stencil, M_.sign_of_hop(left) * weight, left,
                                              right, sums_.fields[is_even_odd_ ? left.Checkerboard() : 0]);
        }
        if (clover_sum_) {
            on_grid::add_symmetric_product(weight, *l.left[0], *r.right[0], *clover_sum_);
        }
    }

    // 2 c_sw Σ_ν C_μν(tr_spin[σ_μν Λ]), with Λ the sum of L R† + R L†, and Grid's own leaves C.
    Link clover_staples(std::vector<Link> &links, int mu) const {
        using namespace Grid;
        Link staples(grid_);
        staples = Zero();
        for (int nu = 0; nu < Nd; ++nu) {
            if (nu != mu) {
                const Propagator turned = (Gamma::gmu[mu] * Gamma::gmu[nu]) * *clover_sum_;
                Link traced = TraceIndex<SpinIndex>(turned);
                staples = staples + WilsonCloverHelpers<Impl>::Cmunu(links, traced, mu, nu);
            }
        }
        staples = 2 * clover_coefficients(action_).first * staples;
        return staples;
    }

    static std::pair<double, double> clover_coefficients(Grid::FermionOperator<Impl> &action) {
        const auto of = [](const auto &clover) { return std::make_pair(clover.csw_r, clover.csw_t); };
        const Fermions kind = kind_of(action);
        if constexpr (Compiled<Impl>::compact_clover) {
            if (kind == Fermions::compact_clover) {
                return of(static_cast<Grid::CompactWilsonClover<Impl> &>(action));
            }
        }
        return kind == Fermions::clover ? of(static_cast<Grid::WilsonClover<Impl> &>(action))
                                        : std::make_pair(0.0, 0.0);
    }

    Grid::FermionOperator<Impl> &action_;
    WilsonLike<Impl> M_;
    bool is_even_odd_;
    Grid::GridBase *grid_;
    // By Grid's numbers for the checkerboards.
    BorrowedFields<Doubled> sums_;
    std::unique_ptr<Propagator> clover_sum_;
};

} // namespace detail
} // namespace dsblockcg

#endif
