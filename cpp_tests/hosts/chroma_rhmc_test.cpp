// Chroma's own leapfrog inputs, as they are and with the monomial's name changed. The argument is the
// folder tests/t_leapfrog of Chroma's source.
#include <dsblockcg/chroma_rhmc.hpp>

#include <io/monomial_io.h>
#include <meas/inline/io/named_objmap.h>
#include <update/molecdyn/hamiltonian/exact_hamiltonian.h>
#include <update/molecdyn/integrator/integrator_aggregate.h>
#include <update/molecdyn/integrator/lcm_toplevel_integrator.h>
#include <update/molecdyn/monomial/gauge_monomial.h>
#include <util/gauge/taproj.h>

#include "../check.hpp"

#include <fstream>
#include <regex>

using namespace Chroma;

namespace {

std::string folder;
constexpr bool is_double = sizeof(REAL) == sizeof(double);

std::string stock_input(const std::string &fermions) {
    const std::string path = folder + "/t_leapfrog.prec_1flav_" + fermions + ".ini.xml";
    std::ifstream file(path);
    check::that(file.good(), __FILE__, __LINE__, "cannot read ", path);
    return {std::istreambuf_iterator<char>(file), {}};
}

std::string renamed(const std::string &input, const std::string &keys = "") {
    return std::regex_replace(std::regex_replace(input, std::regex("ONE_FLAVOR_"), "DSBLOCKCG_$&"),
                              std::regex("<MaxCG>"), keys + "$&");
}

struct Trajectory {
    explicit Trajectory(const std::string &input) {
        std::ostringstream captured;
        std::streambuf *const terminal = std::cout.rdbuf(captured.rdbuf());
        QDPIO::cout.init(&std::cout);
        const std::shared_ptr<void> restore(nullptr, [&](void * /*unused*/) { std::cout.rdbuf(terminal); });
        run(input);
        log = captured.str();
    }

    void run(const std::string &input) {
        for (const char *name : {"fermion", "gauge"}) {
            if (TheNamedObjMap::Instance().check(name)) {
                TheNamedObjMap::Instance().erase(name);
            }
        }
        std::istringstream text(input);
        XMLReader whole(text);
        XMLReader top(whole, "/LeapfrogTest");
        readNamedMonomialArray(top, "./Monomials");
        ExactHamiltonian hamiltonian(ExactHamiltonianParams(top, "./Hamiltonian"));
        LCMToplevelIntegrator integrator(LCMToplevelIntegratorParams(top, "./MDIntegrator"));
        QDP::Seed seed;
        seed = 11;
        QDP::RNG::setrn(seed);
        multi1d<LatticeColorMatrix> links(Nd);
        multi1d<LatticeColorMatrix> momenta(Nd);
        for (int mu = 0; mu < Nd; ++mu) {
            links[mu] = 1;
            gaussian(momenta[mu]);
            momenta[mu] *= std::sqrt(0.5);
            taproj(momenta[mu]);
        }
        GaugeFieldState state(momenta, links);
        const auto energy = [&] {
            Double kinetic;
            Double potential;
            hamiltonian.mesE(state, kinetic, potential);
            return toDouble(kinetic + potential);
        };
        hamiltonian.refreshInternalFields(state);
        const double before = energy();
        integrator.copyFields();
        integrator(state, integrator.getTrajLength());
        delta_h = energy() - before;
        std::printf("        delta H = %.12f\n", delta_h);
    }

    double delta_h = 0;
    std::string log;
};

} // namespace

TEST(wilson_fermions_give_chromas_delta_h) {
    const std::string input = stock_input("wilson");
    const Trajectory ours(renamed(input));
    // This input solves its force to 1e-4.
    CHECK_CLOSE(ours.delta_h, Trajectory(input).delta_h, is_double ? 1e-3 : 1e-2);
    CHECK_CONTAINS(ours.log, "block of 2");
    CHECK(ours.log.find("block of 1") == std::string::npos);
    CHECK_CONTAINS(ours.log, "leaves the approximation's interval");
    CHECK_CONTAINS(
        Trajectory(renamed(input, "<BlockWidth>1</BlockWidth><ResidualCheck>false</ResidualCheck>")).log,
        "block of 1");
    const auto failure = [&](const std::string &keys) {
        return check::thrown_by([&] { return Trajectory(renamed(input, keys)); });
    };
    CHECK_CONTAINS(failure("<MemoryLimitMiB>0.01</MemoryLimitMiB>"), "DSBCG_ERROR_MEMORY_LIMIT");
    CHECK_CONTAINS(failure("<BlockWidth>-1</BlockWidth>"), "BlockWidth");
    CHECK_CONTAINS(failure("<MixedPrecision>true</MixedPrecision>"), "CLOVER");
    CHECK_CONTAINS(failure("<Strict>true</Strict>"), "interval");
}

TEST(an_inverter_with_other_keys_is_understood) {
    const std::string input = stock_input("wilson_cg_chrono");
    const Trajectory ours(renamed(input));
    // This input solves its force to 1e-4.
    CHECK_CLOSE(ours.delta_h, Trajectory(input).delta_h, is_double ? 1e-3 : 1e-2);
    const std::string keyless = std::regex_replace(renamed(input), std::regex("RsdTarget"), "Other");
    CHECK_CONTAINS(check::thrown_by([&] { return Trajectory(keyless); }), "neither RsdCG nor RsdTarget");
}

TEST(clover_fermions_give_chromas_delta_h) {
    const std::string input = stock_input("clover");
    const double stock = Trajectory(input).delta_h;
    const Trajectory ours(renamed(input));
    CHECK_CLOSE(ours.delta_h, stock, is_double ? 1e-9 : 1e-2);
    CHECK_CONTAINS(ours.log, "block of 2");
    if (is_double) {
        const Trajectory mixed(renamed(input, "<MixedPrecision>true</MixedPrecision>"));
        CHECK_CLOSE(mixed.delta_h, stock, 1e-9);
        CHECK(std::regex_search(mixed.log, std::regex("[(]([4-9]|[0-9]{2,}) in single precision")));
    }
}

int main(int argc, char **argv) {
    folder = argc > 1 ? argv[1] : ".";
    multi1d<int> extents(Nd);
    extents = 4;
    QDP_initialize(&argc, &argv);
    Layout::setLattSize(extents);
    Layout::create();
    TheXMLLogWriter::Instance().open("/dev/null");
    push(TheXMLLogWriter::Instance(), "test");
    // docs: register
    bool registered = dsblockcg::register_rhmc_with_chroma();
    // docs: end
    GaugeMonomialEnv::registerAll();
    LCMMDComponentIntegratorAggregateEnv::registerAll();
    if (!registered) {
        std::printf("FAILED  register_rhmc_with_chroma() returned false\n");
    }
    const int code = check::run_all() | (registered ? 0 : 1);
    QDP_finalize();
    return code;
}
