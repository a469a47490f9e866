// The pion from our propagator classes and from Grid's CG, each against a tight solve by Grid's CG.
#pragma once

#include "grid_setup.hpp"

#include <dsblockcg/grid_propagators.hpp>

#include <random>

namespace correlators {

using namespace on_lattice;
using Field = ImprovedStaggeredFermionD::FermionField;
using Correlator = std::vector<double>;

enum class Sources { points_apart, colours_of_a_point, walls_apart, walls_of_a_slice, noise };
enum class Solver { block_cg, all_masses };

struct Case {
    int slices;
    // The size of the links' generators. 0.5 gives a plaquette of 0.95, and 2 one of 0.4.
    double roughness;
    Sources sources;
    Solver solver;
    // The lightest comes first.
    std::vector<double> masses;
    double tolerance;
    bool is_mixed;
};

inline std::ostream &operator<<(std::ostream &out, const Case &it) {
    out << "T = " << it.slices << ", roughness " << it.roughness << ", "
        << std::array{"points apart", "colours of a point", "walls apart", "walls of a slice",
                      "noise"}[static_cast<int>(it.sources)]
        << (it.solver == Solver::block_cg ? ", GridBlockCG" : ", GridStaggeredPropagators") << ", masses";
    for (const double mass : it.masses) {
        out << ' ' << mass;
    }
    return out << ", tolerance " << it.tolerance << (it.is_mixed ? ", mixed" : ", double");
}

template <class Fermion> Correlator pion(const Fermion &propagator) {
    std::vector<TComplexD> slices;
    sliceSum(localNorm2(propagator), slices, Tp);
    Correlator sums;
    for (const TComplexD &slice : slices) {
        sums.push_back(TensorRemove(slice).real());
    }
    return sums;
}

// `solve(tolerance)` returns a propagator. The tolerance falls until it is far below the smallest slice.
template <class Solve> Correlator tight_pion(Solve solve) {
    for (double tolerance = 1e-13;;) {
        const Correlator sums = pion(solve(tolerance));
        const auto [least, most] = std::minmax_element(sums.begin(), sums.end());
        const double tail = std::sqrt(*least / *most);
        if (tolerance <= 1e-7 * tail) {
            return sums;
        }
        tolerance = tail > tolerance ? 1e-8 * tail : tolerance * tolerance;
    }
}

// The largest of our error over what is allowed: ten times Grid's largest within two slices, or 1e-4.
inline double excess(const Correlator &ours, const std::vector<Correlator> &grids, const Correlator &tight) {
    const std::size_t slices = tight.size();
    double worst = 0;
    for (std::size_t t = 0; t < slices; ++t) {
        double allowed = 1e-4;
        for (const Correlator &theirs : grids) {
            for (std::size_t near = t + slices - 2; near <= t + slices + 2; ++near) {
                allowed = std::max(allowed, 10 * std::abs(theirs[near % slices] / tight[near % slices] - 1));
            }
        }
        const double share = std::abs(ours[t] / tight[t] - 1) / allowed;
        worst = std::isnan(share) ? HUGE_VAL : std::max(worst, share);
    }
    return worst;
}

// A lattice of 4 x 4 x 4 sites on each slice, with links near the unit matrix.
struct ThinLattice {
    ThinLattice(int slices, double roughness)
        : wide(Coordinate({4, 4, 4, slices})), narrow(Coordinate({4, 4, 4, slices})) {
        LatticeColourMatrixD link(&wide.grid);
        for (int mu = 0; mu < Nd; ++mu) {
            SU<3>::LieRandomize(wide.random, link, roughness);
            PokeIndex<LorentzIndex>(wide.links, link, mu);
        }
        precisionChange(narrow.links, wide.links);
    }

    template <class Fermion> Fermion on_slice(const Fermion &whole, int slice) {
        std::vector<typename Fermion::scalar_object> sites;
        unvectorizeToLexOrdArray(sites, whole);
        Coordinate at(Nd);
        for (int site = 0; site < wide.grid.lSites(); ++site) {
            wide.grid.LocalIndexToLocalCoor(site, at);
            if (wide.grid.LocalStarts()[Tp] + at[Tp] != slice) {
                sites[site] = Zero();
            }
        }
        Fermion wall(&wide.grid);
        vectorizeFromLexOrdArray(sites, wall);
        return wall;
    }

    std::vector<Field> sources(Sources kind) {
        std::vector<Field> fields = wide.sources<Field>(3, wide.random);
        const int slices = wide.grid.GlobalDimensions()[Tp];
        // The first lies in the far tail of the second, which is the one that is compared.
        const std::array apart{0, slices / 2, slices / 4 + 1};
        for (int i = 0; i < 3 && kind != Sources::noise; ++i) {
            const int slice = kind == Sources::points_apart || kind == Sources::walls_apart ? apart[i] : 0;
            fields[i] = on_slice(fields[i], slice);
            if (kind == Sources::points_apart || kind == Sources::colours_of_a_point) {
                Field::scalar_object point = Zero();
                point()()(i) = 1;
                fields[i] = Zero();
                pokeSite(point, fields[i], Coordinate({0, 0, 0, slice}));
            }
        }
        return fields;
    }

    Setup<vComplexD> wide;
    Setup<vComplexF> narrow;
};

class PionComparison {
public:
    explicit PionComparison(const Case &it)
        : case_(it), lattice_(it.slices, it.roughness), b_(lattice_.sources(it.sources)) {
        auto single = staggered_on<ImprovedStaggeredFermionF>(lattice_.narrow, it.masses[0]);
        if (it.solver == Solver::all_masses) {
            dsblockcg::GridStaggeredPropagators<StaggeredImplD> solver(dirac_, it.tolerance, limit);
            if (it.is_mixed) {
                solver.SetSinglePrecision(single);
            }
            ours_ = solver(b_, it.masses);
            result = solver.Inner.LastResult;
            return;
        }
        dsblockcg::GridStaggeredSchurOperator<StaggeredImplD> schur(dirac_);
        dsblockcg::GridStaggeredSchurOperator<StaggeredImplF> single_schur(single);
        dsblockcg::GridBlockCG<Field> cg(it.tolerance, limit);
        cg.Inner.SetBlockOperator(schur);
        if (it.is_mixed) {
            cg.Inner.SetSinglePrecision(single.FermionRedBlackGrid(), single_schur);
        }
        ours_.emplace_back(b_);
        SchurRedBlackStaggeredSolve<Field>{cg}(dirac_, b_, ours_[0]);
        result = cg.Inner.LastResult;
    }

    Correlator ours(std::size_t mass) const { return pion(ours_[mass][compared]); }
    Correlator tight(std::size_t mass) {
        return tight_pion([&](double tolerance) { return grids(mass, tolerance, limit); });
    }

    // Over all masses. Past the slices that it has solved, a CG's pion overshoots and then drops to zero, at
    // an error of just 1. More steps move that outwards. So for the heavier masses of a set, which take as
    // many as the lightest, Grid's CG is also run for that many.
    double worst_excess() {
        double worst = excess(ours(0), {pion(grids(0, case_.tolerance, limit))}, tight(0));
        for (std::size_t mass = 1; mass < ours_.size(); ++mass) {
            const std::vector<Correlator> theirs{pion(grids(mass, case_.tolerance, limit)),
                                                 pion(grids(mass, 1e-100, grids_iterations))};
            worst = std::max(worst, excess(ours(mass), theirs, tight(mass)));
        }
        return worst;
    }

    dsblockcg::Result result;
    // Of the lightest mass, at the case's tolerance, once it has been compared.
    Integer grids_iterations = 0;

private:
    static constexpr Integer limit = 1000000;
    // The source whose pion is looked at.
    static constexpr std::size_t compared = 1;

    Field grids(std::size_t mass, double tolerance, Integer max_iterations) {
        dirac_.mass = case_.masses[mass];
        ConjugateGradient<Field> cg(tolerance, max_iterations, false);
        Field x(&lattice_.wide.grid);
        SchurRedBlackStaggeredSolve<Field>{cg}(dirac_, b_[compared], x);
        if (mass == 0 && tolerance == case_.tolerance) {
            grids_iterations = cg.IterationsToComplete;
        }
        return x;
    }

    Case case_;
    ThinLattice lattice_;
    std::vector<Field> b_;
    ImprovedStaggeredFermionD dirac_ =
        staggered_on<ImprovedStaggeredFermionD>(lattice_.wide, case_.masses[0]);
    std::vector<std::vector<Field>> ours_;
};

// Each kind of source comes in turn, with one mass in either class and with a set. A light quark gets a short
// lattice, for the sake of time.
inline Case drawn_case(int index, std::mt19937 &random) {
    const auto between = [&](double least, double most) {
        return least * std::pow(most / least, static_cast<double>(random()) / std::mt19937::max());
    };
    Case it{};
    it.sources = static_cast<Sources>(index % 5);
    it.solver = index % 3 == 0 ? Solver::block_cg : Solver::all_masses;
    it.masses = {between(0.002, 0.9)};
    if (index % 3 == 2) {
        it.masses.insert(it.masses.end(), {between(it.masses[0], 0.9), 0.9});
    }
    it.slices = 16 << random() % 4;
    while (it.slices > 16 && it.slices > 4000 * it.masses[0]) {
        it.slices /= 2;
    }
    it.roughness = between(0.5, 2.0);
    it.tolerance = between(1e-10, 1e-3);
    it.is_mixed = random() % 2 == 0;
    return it;
}

} // namespace correlators
