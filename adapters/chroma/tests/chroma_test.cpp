// The QDP++ and Chroma adapters beside MInvCG2, in a real Chroma. The argument is the lattice extent.
#include <dsblockcg/chroma.hpp>

#include <actions/ferm/fermstates/periodic_fermstate.h>
#include <actions/ferm/invert/minvcg2.h>
#include <actions/ferm/linop/eoprec_wilson_linop_w.h>
#include <util/gauge/reunit.h>

#include "cpp_tests/check.hpp"

#include <chrono>

using namespace Chroma;

namespace {

using Links = multi1d<LatticeColorMatrix>;
using Fermions = multi1d<LatticeFermion>;
constexpr bool is_double = sizeof(REAL) == sizeof(double);
constexpr double tolerance = is_double ? 1e-9 : 1e-4;

struct Setup {
    Setup() {
        // Rough enough, at this mass, for a few hundred iterations.
        Links links(Nd);
        for (int mu = 0; mu < Nd; ++mu) {
            gaussian(links[mu]);
            links[mu] = LatticeColorMatrix(1) + Real(0.25) * links[mu];
            reunit(links[mu]);
        }
        state = new PeriodicFermState<LatticeFermion, Links, Links>(links);
        M = new EvenOddPrecWilsonLinOp(state, Real(is_double ? -0.68 : -0.3));
        for (int i = 0; i < chi.size(); ++i) {
            gaussian(chi[i]);
        }
        for (int j = 0; j < shifts.size(); ++j) {
            shifts[j] = 1e-4 * std::pow(5.0, j);
        }
        std::istringstream input(
            std::string("<Params><InvertParam><invType>DSBLOCKCG_INVERTER</invType><RsdCG>") +
            (is_double ? "1e-9" : "1e-4") + "</RsdCG><MaxCG>10000</MaxCG></InvertParam></Params>");
        xml.open(input);
        read(xml, "/Params/InvertParam/invType", type);
    }

    Fermions chromas_solutions(const LatticeFermion &source) {
        multi1d<Real> residuals(shifts.size());
        residuals = Real(tolerance);
        Fermions psi;
        int iterations = 0;
        MInvCG2(*M, source, psi, shifts, residuals, 10000, iterations);
        return psi;
    }

    // Two solutions that each meet the tolerance differ by a residual of at most twice it.
    void check_same(const Fermions &ours, const Fermions &theirs, const LatticeFermion &source) {
        const Subset &subset = M->subset();
        for (int j = 0; j < shifts.size(); ++j) {
            LatticeFermion difference = zero;
            LatticeFermion between = zero;
            LatticeFermion image = zero;
            difference[subset] = ours[j] - theirs[j];
            (*M)(between, difference, PLUS);
            (*M)(image, between, MINUS);
            image[subset] += shifts[j] * difference;
            CHECK_AT_MOST(std::sqrt(toDouble(norm2(image, subset) / norm2(source, subset))), 2.1 * tolerance);
        }
    }

    Handle<FermState<LatticeFermion, Links, Links>> state;
    Handle<LinearOperator<LatticeFermion>> M;
    Fermions chi{4};
    multi1d<Real> shifts{7};
    XMLReader xml;
    std::string type;
};

template <class Body> double seconds_of(Body body) {
    const auto start = std::chrono::steady_clock::now();
    body();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

struct EveryThirdSlice : SetFunc {
    int operator()(const multi1d<int> &at) const override { return at[0] % 3 == 0 ? 0 : 1; }
    int numSubsets() const override { return 2; }
};

template <class Field> void check_qdp_solver(const Subset &subset) {
    LatticeReal diagonal;
    random(diagonal);
    Field b;
    gaussian(b);
    multi1d<Field> x(2);
    x = b;

    // docs: qdp
    dsblockcg::QdpSolver<Field> solver(subset,
                                       [&](Field &out, const Field &in) { out[subset] = diagonal * in; });
    solver.solve(x, {0.5, 0.1}, {1e-5, 1e-5}, b).require(); // x[j] = (A + shift j)^-1 b
    // docs: end

    Field expected = b;
    expected[subset] = b / (diagonal + Real(0.1));
    const Field error = x[1] - expected;
    CHECK_AT_MOST(std::sqrt(toDouble(norm2(error) / norm2(b, subset))), 1e-4);
    x[1][subset] = b;
    CHECK(toDouble(norm2(x[1] - b)) == 0);
}

} // namespace

TEST(the_factory_makes_a_solver_that_matches_minvcg2) {
    Setup setup;
    const Handle<MdagMMultiSystemSolver<LatticeFermion>> solver(
        TheMdagMFermMultiSystemSolverFactory::Instance().createObject(
            setup.type, setup.xml, "/Params/InvertParam", setup.state, setup.M));
    Fermions ours;
    Fermions theirs;
    const double our_time =
        seconds_of([&] { CHECK((*solver)(ours, setup.shifts, setup.chi[0]).n_count > 10); });
    const double their_time = seconds_of([&] { theirs = setup.chromas_solutions(setup.chi[0]); });
    setup.check_same(ours, theirs, setup.chi[0]);
    std::printf("        one source: %.2f s, MInvCG2 %.2f s, ratio %.2f\n", our_time, their_time,
                their_time / our_time);
}

TEST(the_block_call_matches_minvcg2) {
    Setup setup;
    const MultiSysSolverCGParams params(setup.xml, "/Params/InvertParam");
    const auto &M = setup.M;
    const auto &shifts = setup.shifts;
    const auto &chi = setup.chi;
    multi1d<Fermions> psi;
    const double our_time = seconds_of([&] {
        // docs: block
        dsblockcg::ChromaMultiShift<LatticeFermion> solver(M, params);
        solver(psi, shifts, chi); // psi[i][j] = (M^dagger M + shifts[j])^-1 chi[i]
        // docs: end
    });
    double their_time = 0;
    for (int i = 0; i < chi.size(); ++i) {
        Fermions theirs;
        their_time += seconds_of([&] { theirs = setup.chromas_solutions(chi[i]); });
        setup.check_same(psi[i], theirs, chi[i]);
    }
    std::printf("        four sources: %.2f s, MInvCG2 %.2f s, ratio %.2f\n", our_time, their_time,
                their_time / our_time);
}

TEST(the_accumulating_solver_matches_the_sum) {
    Setup setup;
    const Subset &subset = setup.M->subset();
    const Handle<MdagMMultiSystemSolverAccumulate<LatticeFermion>> solver(
        TheMdagMFermMultiSystemSolverAccumulateFactory::Instance().createObject(
            setup.type, setup.xml, "/Params/InvertParam", setup.M));
    const multi1d<Real> &residues = setup.shifts;
    Fermions sums(1);
    Fermions block;
    (*solver)(sums[0], Real(0.5), residues, setup.shifts, setup.chi[1]);
    dynamic_cast<const dsblockcg::ChromaMultiShiftAccumulate<LatticeFermion> &> (*solver)(
        block, Real(0.5), residues, setup.shifts, setup.chi);
    const Fermions theirs = setup.chromas_solutions(setup.chi[1]);
    LatticeFermion expected = Real(0.5) * setup.chi[1];
    for (int j = 0; j < residues.size(); ++j) {
        expected[subset] += residues[j] * theirs[j];
    }
    for (const LatticeFermion *sum : {&sums[0], &block[1]}) {
        CHECK_AT_MOST(std::sqrt(toDouble(norm2(*sum - expected, subset) / norm2(expected, subset))),
                      10 * tolerance);
    }
}

TEST(the_accumulating_solver_keeps_the_tolerance_of_each_pole) {
    Setup setup;
    MultiSysSolverCGParams params(setup.xml, "/Params/InvertParam");
    params.RsdCG.resize(setup.shifts.size());
    params.RsdCG = Real(1e-3);
    params.RsdCG[setup.shifts.size() - 1] = Real(tolerance);
    Fermions theirs;
    int chromas = 0;
    MInvCG2(*setup.M, setup.chi[0], theirs, setup.shifts, params.RsdCG, params.MaxCG, chromas);
    // Chroma does not count its first step.
    params.MaxCG = chromas + 3;
    LatticeFermion sum = zero;
    dsblockcg::ChromaMultiShiftAccumulate<LatticeFermion>(setup.M, params)(sum, Real(0), setup.shifts,
                                                                           setup.shifts, setup.chi[0]);
    const Subset &subset = setup.M->subset();
    const Fermions tight = setup.chromas_solutions(setup.chi[0]);
    LatticeFermion their_error = zero;
    for (int j = 0; j < tight.size(); ++j) {
        sum[subset] -= setup.shifts[j] * tight[j];
        their_error[subset] += setup.shifts[j] * (theirs[j] - tight[j]);
    }
    CHECK_AT_MOST(std::sqrt(toDouble(norm2(sum, subset) / norm2(their_error, subset))), 2.0);
}

TEST(too_few_iterations_throw) {
    Setup setup;
    MultiSysSolverCGParams params(setup.xml, "/Params/InvertParam");
    params.MaxCG = 2;
    Fermions psi;
    const dsblockcg::ChromaMultiShift<LatticeFermion> solver(setup.M, params);
    CHECK_CONTAINS(check::thrown_by([&] { solver(psi, setup.shifts, setup.chi[0]); }),
                   "DSBCG_ITERATION_LIMIT");
}

TEST(a_tolerance_below_rounding_passes_unless_strict) {
    Setup setup;
    MultiSysSolverCGParams params(setup.xml, "/Params/InvertParam");
    params.RsdCG = Real(is_double ? 1e-17 : 1e-8);
    Fermions psi;
    dsblockcg::ChromaMultiShift<LatticeFermion> solver(setup.M, params);
    solver(psi, setup.shifts, setup.chi[0]);
    setup.check_same(psi, setup.chromas_solutions(setup.chi[0]), setup.chi[0]);
    dsblockcg::ChromaOptions options;
    options.Strict = true;
    for (const bool checks : {true, false}) {
        options.ResidualCheck = checks;
        solver.set_options(options);
        CHECK_CONTAINS(check::thrown_by([&] { solver(psi, setup.shifts, setup.chi[0]); }),
                       "DSBCG_TOLERANCE_NOT_REACHED");
    }
}

TEST(a_tolerance_below_rounding_is_iterated_as_far_as_chroma_does) {
    Setup setup;
    MultiSysSolverCGParams params(setup.xml, "/Params/InvertParam");
    params.RsdCG = Real(is_double ? 1e-30 : 1e-12);
    Fermions psi;
    const int past_rounding =
        dsblockcg::ChromaMultiShift<LatticeFermion>(setup.M, params)(psi, setup.shifts, setup.chi[0]).n_count;
    multi1d<Real> residuals(setup.shifts.size());
    residuals = params.RsdCG[0];
    int chromas = 0;
    MInvCG2(*setup.M, setup.chi[0], psi, setup.shifts, residuals, params.MaxCG, chromas);
    CHECK_AT_MOST(0.97 * chromas, past_rounding);
}

TEST(qdp_fields_in_mixed_precision_with_a_block_operator) {
    LatticeRealD diagonal;
    random(diagonal);
    const LatticeRealF narrow = diagonal;
    multi1d<LatticeFermionD> b(2);
    gaussian(b[0]);
    gaussian(b[1]);
    std::size_t widest = 0;
    auto solver = dsblockcg::QdpSolver<LatticeFermionD>::with_block_operator(
        rb[1], [&](const auto &out, const auto &in) {
            widest = std::max(widest, in.size());
            for (std::size_t k = 0; k < in.size(); ++k) {
                (*out[k])[rb[1]] = diagonal * *in[k];
            }
        });
    solver.set_single_precision(dsblockcg::QdpSolver<LatticeFermionF>(
        rb[1], [&](auto &out, const auto &in) { out[rb[1]] = narrow * in; }));
    solver.solver().set_block_width(2);
    multi1d<multi1d<LatticeFermionD>> x;
    CHECK(solver.solve(x, {0.1}, {1e-10}, b).require().single_applications > 10 && widest == 2);
    LatticeFermionD residual;
    residual[rb[1]] = b[1] - (diagonal + RealD(0.1)) * x[1][0];
    CHECK_AT_MOST(std::sqrt(toDouble(norm2(residual, rb[1]) / norm2(b[1], rb[1]))), 1e-10);
}

TEST(qdp_fields_on_ranges_and_site_tables) {
    const Set scattered{EveryThirdSlice()};
    CHECK(!scattered[0].hasOrderedRep());
    for (const Subset *subset : std::initializer_list<const Subset *>{&all, &rb[0], &rb[1], &scattered[0]}) {
        check_qdp_solver<LatticeFermion>(*subset);
        check_qdp_solver<LatticeFermionF>(*subset);
        check_qdp_solver<LatticeStaggeredFermion>(*subset);
    }
}

int main(int argc, char **argv) {
    multi1d<int> extents(Nd);
    extents = argc > 1 ? std::stoi(argv[1]) : 4;
    QDP_initialize(&argc, &argv);
    Layout::setLattSize(extents);
    Layout::create();
    // docs: register
    const bool registered = dsblockcg::register_with_chroma();
    // docs: end
    if (!registered) {
        std::printf("FAILED  register_with_chroma() returned false\n");
    }
    const int code = check::run_all() | (registered ? 0 : 1);
    QDP_finalize();
    return code;
}
