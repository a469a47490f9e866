// The swap for this Grid's gauge group, whichever it is, and for its other representations.
#include "grid_stock.hpp"

#include <dsblockcg/grid_swap.hpp>

#include "grid_dynamics.hpp"

using namespace on_lattice;

namespace {

struct InGaugeGroup : Setup<vComplexD> {
    InGaugeGroup() : Setup(small_extents()) {
        std::conditional_t<Sp2n_config != 0, Sp<Nc>, SU<Nc>>::HotConfiguration(random, links);
    }
};

template <class Impl> void check_wilson(Setup<vComplexD> &on, typename Impl::GaugeField &links) {
    WilsonFermion<Impl> dirac(links, on.grid, on.checkerboard, -0.5);
    OneFlavourRationalParams params = rough_flavour();
    StockOneFlavourAction<Impl> stock(dirac, params);
    OneFlavourEvenOddRationalPseudoFermionAction<Impl> swapped(dirac, params);
    check_swap<typename Impl::GaugeField>(stock, swapped, links);
}

template <class Representation> void check_representation() {
    if constexpr (dsblockcg::detail::grid_has_representations) {
        InGaugeGroup on;
        Representation links(&on.grid);
        links.update_representation(on.links);
        check_wilson<WilsonImpl<vComplexD, Representation, CoeffReal>>(on, links.U);
    } else {
        throw check::Skipped{"this Grid was configured with --disable-fermion-reps"};
    }
}

} // namespace

TEST(the_fundamental_representation) {
    InGaugeGroup on;
    check_wilson<std::conditional_t<Sp2n_config != 0, SpWilsonImplD, WilsonImplD>>(on, on.links);
}

#if Sp2n_config
TEST(the_two_index_antisymmetric_representation) {
    check_representation<SpTwoIndexAntiSymmetricRepresentation>();
}
#else
TEST(the_adjoint_representation) { check_representation<AdjointRepresentation>(); }
TEST(the_two_index_symmetric_representation) { check_representation<TwoIndexSymmetricRepresentation>(); }
#endif

int main(int argc, char **argv) { return run_in_grid(argc, argv, Paths::one); }
