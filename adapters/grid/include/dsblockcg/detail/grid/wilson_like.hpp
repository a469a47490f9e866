// A Wilson-like operator in the steps that its solves and its force share. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_WILSON_LIKE_HPP
#define DSBLOCKCG_DETAIL_GRID_WILSON_LIKE_HPP

#include <dsblockcg/detail/grid/cyclic_bidiagonal.hpp>
#include <dsblockcg/detail/grid/known_operators.hpp>
#include <dsblockcg/detail/grid/wilson_hopping.hpp>

#include <algorithm>
#include <cstddef>
#include <optional>
#include <typeinfo>
#include <vector>

namespace dsblockcg {
namespace detail {

// A matrix on the slices and spins of a site: diagonal_s ψ_s + off_s (P+ ψ_(s-1) + P- ψ_(s+1)), with a factor
// of -mass where it crosses the wall. In Grid's basis, P+ keeps the upper spins.
template <class Impl> struct ChiralMatrix {
    using Real = typename Impl::Simd::scalar_type::value_type;
    static constexpr int half = 2 * Impl::Dimension;
    using Half = CyclicBidiagonal<Real, half, 2 * half>;

    template <class Coefficients>
    static ChiralMatrix of(const Grid::CayleyFermion5D<Impl> &action, const Coefficients &diagonal,
                           double sign, const Coefficients &off, bool dagger) {
        const auto make = [&](int step) {
            const std::vector<double> main(diagonal.begin(), diagonal.end());
            std::vector<double> beside(off.size());
            std::transform(off.begin(), off.end(), beside.begin(), [&](double c) { return sign * c; });
            (step > 0 ? beside.front() : beside.back()) *= -action.mass_plus;
            return dagger ? Half::transposed(main, beside, step) : Half(main, beside, step);
        };
        return {make(1), make(-1)};
    }

    template <class Value> void multiply(const Value *in, Value *out) const {
        plus.multiply(in, out);
        minus.multiply(in + half, out + half);
    }
    template <class Value> void multiply_add(const Value *in, Real factor, Value *out) const {
        plus.multiply_add(in, factor, out);
        minus.multiply_add(in + half, factor, out + half);
    }
    template <class Value> void solve(Value *psi) const {
        plus.solve(psi);
        minus.solve(psi + half);
    }

    Half plus;
    Half minus;
};

// M = A + D B, where D is the hopping term, and A and B act within a 4D site. B is 1 except for Möbius
// fermions. On a checkerboard, M stands for the Schur complement A - D B A^-1 D B.
template <class Impl> class WilsonLike {
public:
    using Field = typename Impl::FermionField;
    using Inputs = std::vector<const Field *>;
    using Outputs = std::vector<Field *>;

    // The action is a WilsonFermion, with any site term, or of the kind `cayley`.
    explicit WilsonLike(Grid::FermionOperator<Impl> &action)
        : action_(action), four_(dynamic_cast<Grid::WilsonFermion<Impl> *>(&action)),
          five_(four_ == nullptr ? static_cast<Grid::CayleyFermion5D<Impl> *>(&action) : nullptr),
          uses_own_kernel_(uses_own_wilson_kernel(action)) {}

    Legs<Impl> legs(const Field &from) const {
        return four_ != nullptr ? Legs<Impl>::of(*four_, from) : Legs<Impl>::of(*five_, from);
    }

    // With Grid's factor of -1/2, and its boundary phases.
    const typename Impl::DoubledGaugeField &links() const {
        return four_ != nullptr ? four_->Umu : five_->Umu;
    }

    // out = M† M in
    void normal(const Inputs &in, const Outputs &out) const {
        BorrowedFields<Field> middle(in[0]->Grid(), in.size());
        BorrowedFields<Field> image(in[0]->Grid(), in.size());
        // B in is dead before the result is formed, so it takes that place.
        const Inputs mixed = mix(in, out);
        if (in[0]->Grid()->_isCheckerBoarded) {
            eliminate(false, mixed, middle.outputs());
            complete(false, middle.inputs(), in, image.outputs());
            eliminate(true, image.inputs(), middle.outputs());
            complete(true, middle.inputs(), image.inputs(), out);
        } else {
            complete(false, mixed, in, image.outputs());
            complete(true, image.inputs(), image.inputs(), out);
        }
    }

    // Returns B from, which is in `room` unless B = 1.
    Inputs mix(const Inputs &from, const Outputs &room) const {
        if (!has_mixing()) {
            return from;
        }
        for (std::size_t k = 0; k < from.size(); ++k) {
            mix_one(*from[k], *room[k]);
        }
        return {room.begin(), room.end()};
    }

    // to = B A^-1 D from, or A^-† B† D† from. This is the hop to the other checkerboard.
    void eliminate(bool dagger, const Inputs &from, const Outputs &to) const {
        if constexpr (has_wilson_kernel<Impl>) {
            if (uses_own_kernel_ && is_plain()) {
                hop_and_add(dagger, 1 / four_->diag_mass, from, 0, {}, to);
                return;
            }
            if (uses_own_kernel_ && five_ != nullptr) {
                hop_in_five_dimensions(dagger, from, {}, to);
                return;
            }
        }
        BorrowedFields<Field> hopped(from[0]->Grid(), from.size());
        hop(dagger, from, hopped.outputs(), to);
        for (std::size_t k = 0; k < from.size(); ++k) {
            Field &source = hopped.fields[k];
            dagger ? action_.MooeeInvDag(source, *to[k]) : action_.MooeeInv(source, *to[k]);
            to[k]->Checkerboard() = source.Checkerboard();
            if (!dagger && has_mixing()) {
                source = *to[k];
                mix_one(source, *to[k]);
            }
        }
    }

    // to = A own ∓ D from, or A† own ∓ B† D† from, with the minus on a checkerboard.
    void complete(bool dagger, const Inputs &from, const Inputs &own, const Outputs &to) const {
        const double sign = sign_of_hop(*from[0]);
        if constexpr (has_wilson_kernel<Impl>) {
            if (uses_own_kernel_ && is_plain()) {
                hop_and_add(dagger, sign, from, four_->diag_mass, own, to);
                return;
            }
            if (uses_own_kernel_ && five_ != nullptr) {
                hop_in_five_dimensions(dagger, from, own, to);
                return;
            }
        }
        BorrowedFields<Field> terms(from[0]->Grid(), from.size());
        if (!uses_own_kernel_) {
            hop(dagger, from, to, terms.outputs());
        }
        for (std::size_t k = 0; k < from.size(); ++k) {
            Field &term = terms.fields[k];
            dagger ? action_.MooeeDag(*own[k], term) : action_.Mooee(*own[k], term);
            if (!uses_own_kernel_) {
                axpy(*to[k], sign, *to[k], term);
            }
        }
        if (uses_own_kernel_) {
            hop_and_add(dagger, sign, from, 1, terms.inputs(), to);
        }
    }

    static double sign_of_hop(const Field &field) { return field.Grid()->_isCheckerBoarded ? -1 : 1; }

private:
    using Real = typename Impl::Simd::scalar_type::value_type;
    using Register = typename Impl::Simd::vector_type;

    bool is_plain() const { return typeid(action_) == typeid(Grid::WilsonFermion<Impl>); }

    bool has_mixing() const {
        const auto are_all = [](const auto &list, double value) {
            return std::all_of(list.begin(), list.end(), [&](double entry) { return entry == value; });
        };
        return five_ != nullptr && !(are_all(five_->bs, 1) && are_all(five_->cs, 0));
    }

    ChiralMatrix<Impl> mixing(bool dagger) const {
        return ChiralMatrix<Impl>::of(*five_, five_->bs, 1, five_->cs, dagger);
    }

    void mix_one([[maybe_unused]] const Field &from, [[maybe_unused]] Field &to) const {
        if constexpr (has_wilson_kernel<Impl>) {
            if (uses_own_kernel_) {
                using namespace Grid;
                const ChiralMatrix<Impl> B = mixing(false);
                const std::size_t slices = five_->Ls;
                to.Checkerboard() = from.Checkerboard();
                autoView(in, from, AcceleratorRead);
                autoView(out, to, AcceleratorWriteDiscard);
                thread_for(site, in.size() / slices, {
                    B.multiply(reinterpret_cast<const Register *>(&in[site * slices]),
                               reinterpret_cast<Register *>(&out[site * slices]));
                });
                return;
            }
        }
        if constexpr (Compiled<Impl>::cayley) {
            five_->Meooe5D(from, to);
        }
    }

    // to = D from, or B† D† from.
    void hop(bool dagger, const Inputs &from, const Outputs &to, const Outputs &scratch) const {
        if (uses_own_kernel_) {
            hop_and_add(dagger, 1, from, 0, {}, to);
            return;
        }
        const int flag = dagger ? Grid::DaggerYes : Grid::DaggerNo;
        const bool mixes = dagger && has_mixing();
        for (std::size_t k = 0; k < from.size(); ++k) {
            Field &hopped = mixes ? *scratch[k] : *to[k];
            if (!from[k]->Grid()->_isCheckerBoarded) {
                action_.Dhop(*from[k], hopped, flag);
            } else if (from[k]->Checkerboard() == Grid::Odd) {
                action_.DhopEO(*from[k], hopped, flag);
            } else {
                action_.DhopOE(*from[k], hopped, flag);
            }
            if constexpr (Compiled<Impl>::cayley) {
                if (mixes) {
                    five_->MeooeDag5D(hopped, *to[k]);
                }
            }
        }
    }

    // to = a D from + b own, in four dimensions and with our kernel.
    void hop_and_add([[maybe_unused]] bool dagger, [[maybe_unused]] double a,
                     [[maybe_unused]] const Inputs &from, [[maybe_unused]] double b,
                     [[maybe_unused]] const Inputs &own, [[maybe_unused]] const Outputs &to) const {
        if constexpr (has_wilson_kernel<Impl>) {
            WilsonHopping<Impl>::hop(legs(*from[0]), dagger, a, from, b, own, to);
        }
    }

    // `eliminate` if there is no `own`, and else `complete`, in one pass.
    void hop_in_five_dimensions(bool dagger, const Inputs &from, const Inputs &own, const Outputs &to) const {
        const auto A = ChiralMatrix<Impl>::of(*five_, five_->bee, -1, five_->cee, dagger);
        const auto B = has_mixing() ? std::optional(mixing(dagger)) : std::nullopt;
        const auto sign = static_cast<Real>(sign_of_hop(*from[0]));
        const bool eliminates = own.empty();
        WilsonHopping<Impl>::hop(legs(*from[0]), dagger, 1, from, 0, own, to,
                                 [&](const Register *term, Register *sum) {
                                     if (B && dagger) {
                                         B->multiply(sum, sum);
                                     }
                                     eliminates ? A.solve(sum) : A.multiply_add(term, sign, sum);
                                     if (B && !dagger && eliminates) {
                                         B->multiply(sum, sum);
                                     }
                                 });
    }

    Grid::FermionOperator<Impl> &action_;
    Grid::WilsonFermion<Impl> *four_;
    Grid::CayleyFermion5D<Impl> *five_;
    bool uses_own_kernel_;
};

} // namespace detail
} // namespace dsblockcg

#endif
