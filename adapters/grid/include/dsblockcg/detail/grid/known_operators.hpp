// The fermion operators of Grid whose insides the adapter knows. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_KNOWN_OPERATORS_HPP
#define DSBLOCKCG_DETAIL_GRID_KNOWN_OPERATORS_HPP

#include <dsblockcg/detail/grid/kernel_choice.hpp>

#include <type_traits>
#include <typeinfo>

namespace dsblockcg {
namespace detail {

#if defined(ENABLE_FERMION_REPS)
constexpr bool grid_has_representations = true;
#else
constexpr bool grid_has_representations = false;
#endif

// Which operators libGrid holds for an Impl, in both precisions. Using any other would not link.
template <class Impl> struct Compiled {
    static constexpr bool wilson = false;
    static constexpr bool cayley = false;
    static constexpr bool compact_clover = false;
    static constexpr bool has_twin = false;
};

template <class Simd, class Representation>
struct Compiled<Grid::WilsonImpl<Simd, Representation, Grid::CoeffReal>> {
    template <class... Representations>
    static constexpr bool is_in =
        is_one_of<Simd, Grid::vComplexD, Grid::vComplexF> &&is_one_of<Representation, Representations...>;
    static constexpr bool symplectic = Sp2n_config != 0;

    static constexpr bool cayley =
        is_in<Grid::FundamentalRepresentation> || (symplectic && is_in<Grid::SpFundamentalRepresentation>);
    static constexpr bool wilson =
        cayley ||
        (grid_has_representations &&
         (is_in<Grid::AdjointRepresentation, Grid::TwoIndexSymmetricRepresentation,
                Grid::TwoIndexAntiSymmetricRepresentation> ||
          (symplectic &&
           is_in<Grid::SpTwoIndexSymmetricRepresentation, Grid::SpTwoIndexAntiSymmetricRepresentation>)));
    static constexpr bool compact_clover = is_in<Grid::FundamentalRepresentation> && Grid::Nc == 3;
    static constexpr bool has_twin = wilson && std::is_same_v<Simd, Grid::vComplexD>;
    using Single = Grid::WilsonImpl<Grid::vComplexF, Representation, Grid::CoeffReal>;
};

// `cayley` stands for domain-wall and Möbius fermions.
enum class Fermions { unknown, wilson, twisted_mass, clover, compact_clover, cayley };

// Grid of 2025 can add a term i γ·q to a domain-wall operator.
template <class Cayley> auto has_momentum_term(const Cayley &action, int) -> decltype(action.qmu.empty()) {
    return !action.qmu.empty();
}
template <class Cayley> bool has_momentum_term(const Cayley & /*action*/, long) { return false; }

// Only the exact type counts, since a derived one may change anything.
template <class Impl> Fermions kind_of(Grid::FermionOperator<Impl> &action) {
    using namespace Grid;
    const std::type_info &type = typeid(action);
    if constexpr (Compiled<Impl>::wilson) {
        if (has_dirichlet_boundaries(action)) {
            return Fermions::unknown;
        }
        if (type == typeid(WilsonFermion<Impl>)) {
            return Fermions::wilson;
        }
        if (type == typeid(WilsonTMFermion<Impl>)) {
            return Fermions::twisted_mass;
        }
        if (type == typeid(WilsonClover<Impl>)) {
            return Fermions::clover;
        }
    }
    if constexpr (Compiled<Impl>::compact_clover) {
        if (type == typeid(CompactWilsonClover<Impl>) &&
            !static_cast<CompactWilsonClover<Impl> &>(action).fixedBoundaries) {
            return Fermions::compact_clover;
        }
    }
    if constexpr (Compiled<Impl>::cayley) {
        if (type == typeid(DomainWallFermion<Impl>) || type == typeid(MobiusFermion<Impl>) ||
            type == typeid(ScaledShamirFermion<Impl>)) {
            // With a different mass on each wall, Grid's MooeeInv is not quite the inverse of its Mooee.
            const auto &cayley = static_cast<CayleyFermion5D<Impl> &>(action);
            const bool is_usual = cayley.mass_plus == cayley.mass_minus && !has_momentum_term(cayley, 0);
            return is_usual ? Fermions::cayley : Fermions::unknown;
        }
    }
    return Fermions::unknown;
}

} // namespace detail
} // namespace dsblockcg

#endif
