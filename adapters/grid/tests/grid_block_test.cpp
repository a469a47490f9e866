// The block operators beside Grid's own HermOp.
#include "grid_setup.hpp"

using namespace on_lattice;

namespace {

// At every width.
template <class Block, class Field> void check_block_operator(Block &block, const std::vector<Field> &b) {
    const double rounding = 45 * std::numeric_limits<typename Field::scalar_type::value_type>::epsilon();
    std::vector<Field> images(b.size(), b[0].Grid());
    Field expected(b[0].Grid());
    std::vector<const Field *> in;
    std::vector<Field *> out;
    for (std::size_t k = 0; k < b.size(); ++k) {
        in.push_back(&b[k]);
        out.push_back(&images[k]);
    }
    for (; !in.empty(); in.pop_back(), out.pop_back()) {
        std::for_each(images.begin(), images.end(), [](Field &image) { image = Zero(); });
        block.HermOpBlock(in, out);
        for (std::size_t k = 0; k < in.size(); ++k) {
            block.HermOp(b[k], expected);
            CHECK_AT_MOST(distance_to(expected, images[k]), rounding);
        }
    }
}

} // namespace

TEST(block_operators_are_grids_operators) {
    WilsonPair pair;
    Setup<vComplexD> &setup = pair.wide;
    auto staggered = staggered_on<ImprovedStaggeredFermionD>(setup, 0.1);
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> wilson_block(pair.dirac);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> staggered_block(staggered);
    const auto quarks =
        setup.sources<ImprovedStaggeredFermionD::FermionField>(13, setup.random, &setup.checkerboard);
    check_block_operator(wilson_block, setup.sources<LatticeFermionD>(7, setup.random, &setup.checkerboard));
    check_block_operator(staggered_block, quarks);
    SU<3>::HotConfiguration(setup.random, setup.links);
    pair.dirac.ImportGauge(setup.links);
    staggered.ImportGauge(setup.links, setup.links);
    std::for_each(pair.sources.begin(), pair.sources.end(),
                  [](LatticeFermionD &b) { b.Checkerboard() = Even; });
    check_block_operator(wilson_block, pair.sources);
    const int chosen = std::exchange(StaggeredKernelsStatic::Comms, StaggeredKernelsStatic::CommsAndCompute);
    for (const bool uses_own : {false, true}) {
        dsblockcg::grid_options().UseOwnKernels = uses_own;
        check_block_operator(staggered_block, quarks);
        check_block_operator(wilson_block, pair.sources);
    }
    StaggeredKernelsStatic::Comms = chosen;
    // A rank that has lost its 5D operators must not make new ones alone.
    if (setup.grid.IsBoss() != 0) {
        dsblockcg::release_grid_memory();
    }
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> later_block(staggered);
    check_block_operator(later_block, quarks);
}

TEST(the_wilson_block_operator_has_twists_and_anisotropy_with_our_kernel_and_with_grids) {
    const auto check_on = [](auto &&setup, auto impl) {
        using Impl = decltype(impl);
        typename Impl::ImplParams twisted;
        twisted.boundary_phases[3] = -1;
        twisted.twist_n_2pi_L[1] = 0.3;
        WilsonAnisotropyCoefficients anisotropy;
        anisotropy.isAnisotropic = true;
        anisotropy.xi_0 = 2;
        WilsonFermion<Impl> dirac(setup.links, setup.grid, setup.checkerboard, 0.1, twisted, anisotropy);
        dsblockcg::GridWilsonSchurOperator<Impl> block(dirac);
        const auto b =
            setup.template sources<typename Impl::FermionField>(5, setup.random, &setup.checkerboard);
        const int chosen = WilsonKernelsStatic::Comms;
        for (const int comms :
             {WilsonKernelsStatic::CommsThenCompute, WilsonKernelsStatic::CommsAndCompute}) {
            WilsonKernelsStatic::Comms = comms;
            check_block_operator(block, b);
        }
        WilsonKernelsStatic::Comms = chosen;
    };
    check_on(Setup<vComplexD>(), WilsonImplD());
    check_on(Setup<vComplexF>(), WilsonImplF());
}

TEST(the_wilson_block_operator_keeps_the_twists_of_g_parity) {
    Setup<vComplexD> setup;
    GparityWilsonImplD::ImplParams twisted;
    twisted.twists[0] = 1;
    GparityWilsonFermionD dirac(setup.links, setup.grid, setup.checkerboard, 0.1, twisted);
    dsblockcg::GridWilsonSchurOperator<GparityWilsonImplD> block(dirac);
    check_block_operator(
        block, setup.sources<GparityWilsonImplD::FermionField>(2, setup.random, &setup.checkerboard));
}

// On two ranks, each field's halos take 9 MB of the 64 that `make test-grid` gives Grid.
TEST(a_wide_block_fits_the_heap_that_one_field_fits) {
    Coordinate sites({16, 16, 16, 8});
    sites[3] *= GridDefaultMpi()[3];
    GridCartesian grid(sites, GridDefaultSimd(4, vComplexD::Nsimd()), GridDefaultMpi());
    GridRedBlackCartesian checkerboard(&grid);
    LatticeGaugeFieldD links(&grid);
    SU<3>::ColdConfiguration(links);
    ImprovedStaggeredFermionD dirac(links, links, grid, checkerboard, 0.1, 9.0 / 8, -1.0 / 24, 1.0);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> block(dirac);
    GridParallelRNG random(&grid);
    random.SeedFixedIntegers({1, 2, 3, 4});
    check_block_operator(
        block, Setup<vComplexD>().sources<ImprovedStaggeredFermionD::FermionField>(8, random, &checkerboard));
    dsblockcg::release_grid_memory();
}

TEST(the_wilson_block_operator_keeps_dirichlet_boundaries) {
    Setup<vComplexD> setup;
    WilsonImplD::ImplParams cut;
    cut.dirichlet = Coordinate({0, 0, 0, setup.grid.LocalDimensions()[3]});
    WilsonFermionD dirac(setup.links, setup.grid, setup.checkerboard, 0.1, cut);
    dsblockcg::GridWilsonSchurOperator<WilsonImplD> block(dirac);
    check_block_operator(block, setup.sources<LatticeFermionD>(3, setup.random, &setup.checkerboard));
    CHECK(!dsblockcg::detail::uses_own_wilson_kernel(dirac));
}

TEST(the_wilson_block_operator_takes_the_site_term_of_its_action) {
    Setup<vComplexD> setup;
    WilsonImplParams open;
    open.boundary_phases[3] = 0;
    WilsonCloverFermionD clover(setup.links, setup.grid, setup.checkerboard, 0.1, 1.2, 1.2);
    CompactWilsonCloverFermionD compact(setup.links, setup.grid, setup.checkerboard, 0.1, 1.2, 1.2);
    CompactWilsonCloverFermionD with_open_ends(setup.links, setup.grid, setup.checkerboard, 0.1, 1.2, 1.2,
                                               1.0, {}, open);
    WilsonTMFermionD twisted(setup.links, setup.grid, setup.checkerboard, 0.1, 0.2);
    const auto b = setup.sources<LatticeFermionD>(5, setup.random, &setup.checkerboard);
    for (WilsonFermionD *action :
         std::vector<WilsonFermionD *>{&clover, &compact, &with_open_ends, &twisted}) {
        dsblockcg::GridWilsonSchurOperator<WilsonImplD> block(*action);
        check_block_operator(block, b);
    }
}

TEST(the_staggered_block_operator_in_single_precision) {
    Setup<vComplexF> setup;
    auto dirac = staggered_on<ImprovedStaggeredFermionF>(setup, 0.05);
    dsblockcg::GridStaggeredSchurOperator<StaggeredImplF> block(dirac);
    check_block_operator(
        block, setup.sources<ImprovedStaggeredFermionF::FermionField>(5, setup.random, &setup.checkerboard));
}

int main(int argc, char **argv) { return run_in_grid(argc, argv, Paths::one); }
