// Each of Grid's one-flavour actions on each known operator, stock and swapped.
#include "grid_stock.hpp"

#include <dsblockcg/grid_swap.hpp>

#include "grid_dynamics.hpp"

using namespace on_lattice;

namespace {

using Gauge = LatticeGaugeFieldD;
using Dirac = FermionOperator<WilsonImplD>;

RationalActionParams rough_ratio() { return dsblockcg::detail::general_params(rough_flavour()); }

void check_on_all_sites(Dirac &heavy, Dirac &light, const Gauge &links) {
    OneFlavourRationalParams params = rough_flavour();
    StockWholeAction<WilsonImplD> stock(light, params);
    OneFlavourRationalPseudoFermionAction<WilsonImplD> swapped(light, params);
    check_swap<Gauge>(stock, swapped, links);
    StockWholeRatioAction<WilsonImplD> stock_ratio(heavy, light, params);
    OneFlavourRatioRationalPseudoFermionAction<WilsonImplD> swapped_ratio(heavy, light, params);
    check_swap<Gauge>(stock_ratio, swapped_ratio, links);
}

void check_all_actions(Dirac &heavy, Dirac &light, const Gauge &links) {
    check_on_all_sites(heavy, light, links);
    OneFlavourRationalParams params = rough_flavour();
    StockOneFlavourAction<WilsonImplD> stock(light, params);
    OneFlavourEvenOddRationalPseudoFermionAction<WilsonImplD> swapped(light, params);
    check_swap<Gauge>(stock, swapped, links);
    StockRatioAction<WilsonImplD> stock_ratio(heavy, light, rough_ratio());
    OneFlavourEvenOddRatioRationalPseudoFermionAction<WilsonImplD> swapped_ratio(heavy, light, params);
    check_swap<Gauge>(stock_ratio, swapped_ratio, links);
}

WilsonImplParams twisted() {
    WilsonImplParams params;
    params.boundary_phases[3] = -1;
    params.twist_n_2pi_L[1] = 0.3;
    return params;
}

// The warnings of a body, with none given before it.
template <class Body> std::vector<std::string> warnings_of(Body body) {
    std::vector<std::string> lines;
    auto &warnings = dsblockcg::detail::grid_warnings();
    const auto before =
        std::exchange(warnings, {[&](const std::string &line) { lines.push_back(line); }, {}});
    body();
    warnings = before;
    return lines;
}

template <class Impl>
void check_stays_in_double(FermionOperator<Impl> &dirac, const Gauge &links, const char *cause) {
    OneFlavourRationalParams params = rough_flavour();
    StockOneFlavourAction<Impl> stock(dirac, params);
    OneFlavourEvenOddRationalPseudoFermionAction<Impl> swapped(dirac, params);
    const SolveCounts counts;
    const auto lines = warnings_of(
        [&] { check_same(evaluate<Gauge>({&stock}, links), evaluate<Gauge>({&swapped}, links)); });
    CHECK(counts.all == 3 && counts.mixed == 0 && lines.size() == 1);
    CHECK_CONTAINS(lines.at(0), cause);
}

} // namespace

TEST(wilson_fermions_with_twists_and_anisotropy) {
    Grids<vComplexD> on;
    WilsonAnisotropyCoefficients anisotropy;
    anisotropy.isAnisotropic = true;
    anisotropy.xi_0 = 2;
    WilsonFermionD heavy(on.links, on.grid, on.checkerboard, 0.0);
    WilsonFermionD light(on.links, on.grid, on.checkerboard, -0.3, twisted(), anisotropy);
    check_all_actions(heavy, light, on.links);
}

TEST(twisted_masses) {
    Grids<vComplexD> on;
    WilsonTMFermionD heavy(on.links, on.grid, on.checkerboard, -0.5, 0.6);
    WilsonTMFermionD light(on.links, on.grid, on.checkerboard, -0.5, -0.1);
    check_all_actions(heavy, light, on.links);
}

TEST(clover_fermions) {
    Grids<vComplexD> on;
    WilsonCloverFermionD clover(on.links, on.grid, on.checkerboard, 0.1, 1.2, 1.2, {}, twisted());
    CompactWilsonCloverFermionD compact(on.links, on.grid, on.checkerboard, -0.1, 0.9, 0.9);
    WilsonCloverFermionD uneven(on.links, on.grid, on.checkerboard, 0.1, 1.2, 0.7);
    check_on_all_sites(clover, compact, on.links);
    check_on_all_sites(uneven, clover, on.links);
}

TEST(domain_wall_and_mobius_fermions) {
    Grids<vComplexD> on;
    auto shamir = on.in_five_dimensions<DomainWallFermionD>(1.0);
    auto mobius = on.in_five_dimensions<MobiusFermionD>(0.5, 1.2, 0.2, twisted());
    mobius.SetMass(0.4);
    check_all_actions(shamir, mobius, on.links);
    mobius.SetMass(0.4, 0.7);
    check_stays_in_double<WilsonImplD>(mobius, on.links, "cannot copy this fermion operator");
}

TEST(trajectories_agree_with_grids_and_are_reversible_with_stout_smearing_too) {
    Dynamics setup;
    WilsonFermionD dirac(setup.wide.links, setup.wide.grid, setup.wide.checkerboard, -0.5);
    auto heavy = setup.wide.mobius<MobiusFermionD>(1.0);
    auto light = setup.wide.mobius<MobiusFermionD>(0.3);
    OneFlavourRationalParams params = rough_flavour();
    StockOneFlavourAction<WilsonImplD> stock(dirac, params);
    StockRatioAction<WilsonImplD> stock_ratio(heavy, light, rough_ratio());
    OneFlavourEvenOddRationalPseudoFermionAction<WilsonImplD> swapped(dirac, params);
    GeneralEvenOddRatioRationalPseudoFermionAction<WilsonImplD> swapped_ratio(heavy, light, rough_ratio());
    for (const bool is_smeared : {false, true}) {
        stock.is_smeared = stock_ratio.is_smeared = swapped.is_smeared = swapped_ratio.is_smeared =
            is_smeared;
        CHECK_CLOSE(setup.energy_change({&swapped, &swapped_ratio}, 1, Dynamics::Return::checked),
                    setup.energy_change({&stock, &stock_ratio}, 1, Dynamics::Return::no), 1e-6);
    }
}

TEST(the_members_of_an_action_keep_their_meaning) {
    Grids<vComplexD> on;
    WilsonFermionD dirac(on.links, on.grid, on.checkerboard, -0.5);
    OneFlavourRationalParams params = rough_flavour();
    StockOneFlavourAction<WilsonImplD> stock(dirac, params);
    OneFlavourEvenOddRationalPseudoFermionAction<WilsonImplD> swapped(dirac, params);
    CHECK(swapped.action_name() == stock.action_name() && swapped.param.degree == params.degree);
    stock.PowerNegHalf.residues[1] = swapped.PowerNegHalf.residues[1] = 0;
    check_swap<Gauge>(stock, swapped, on.links);
    dirac.diag_mass = 4.5;
    check_swap<Gauge>(stock, swapped, on.links);
    dsblockcg::grid_options().UseSinglePrecision = false;
    const SolveCounts counts;
    evaluate<Gauge>({&swapped}, on.links);
    dsblockcg::grid_options().UseSinglePrecision = true;
    CHECK(counts.all == 3 && counts.mixed == 0);
}

TEST(an_unknown_operator_stays_in_double_and_the_log_says_so_once) {
    struct Rescaled : WilsonFermionD {
        using WilsonFermionD::WilsonFermion;
        void Mooee(const FermionField &in, FermionField &out) override {
            WilsonFermionD::Mooee(in, out);
            out = 1.1 * out;
        }
    };
    Grids<vComplexD> on;
    Rescaled derived(on.links, on.grid, on.checkerboard, 0.1);
    check_stays_in_double<WilsonImplD>(derived, on.links, "cannot copy this fermion operator");
    GparityWilsonFermionD g_parity(on.links, on.grid, on.checkerboard, 0.1);
    check_stays_in_double<GparityWilsonImplD>(g_parity, on.links, "cannot copy this fermion operator");
}

TEST(so_does_a_lattice_that_single_precision_cannot_divide) {
    Coordinate sites = small_extents();
    const Coordinate lanes = GridDefaultSimd(Nd, vComplexD::Nsimd());
    if (vComplexF::Nsimd() == vComplexD::Nsimd()) {
        throw check::Skipped{"both precisions have the same lanes"};
    }
    for (int mu = 0; mu < Nd; ++mu) {
        sites[mu] = (lanes[mu] == 1 ? 2 : 4) * GridDefaultMpi()[mu] * (mu == 0 ? 2 : 1);
    }
    Setup<vComplexD> on(sites);
    WilsonFermionD dirac(on.links, on.grid, on.checkerboard, 0.1);
    check_stays_in_double<WilsonImplD>(dirac, on.links, "cannot be divided");
}

// On a lattice of its own, since the others have been compared. Our force reads the links of the whole
// lattice, and Grid's those of the checkerboards.
TEST(a_force_that_differs_from_grids_throws) {
    Setup<vComplexD> on;
    WilsonFermionD dirac(on.links, on.grid, on.checkerboard, 0.1);
    const std::vector<std::vector<LatticeFermionD>> x{
        on.sources<LatticeFermionD>(8, on.random, &on.checkerboard)};
    Gauge force(&on.grid);
    force = Zero();
    const auto failure = [&] {
        using Force = dsblockcg::detail::RationalForce<WilsonImplD, dsblockcg::detail::Sites::odd>;
        return check::thrown_by([&] { Force::add(dirac, inverse_root(1e-8), x, x, force); });
    };
    dirac.Umu = 1.000001 * dirac.Umu;
    CHECK_CONTAINS(failure(), "the force differs from Grid's own by 1e-06");
    CHECK_CONTAINS(failure(), "the force differs");
    dirac.ImportGauge(on.links);
    CHECK_CONTAINS(failure(), "nothing was thrown");
}

int main(int argc, char **argv) { return run_in_grid(argc, argv, Paths::one); }
