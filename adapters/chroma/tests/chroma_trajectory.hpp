// Trajectories from Chroma's own leapfrog inputs, as they are or with the monomial's name changed.
#pragma once

#include <dsblockcg/chroma_rhmc.hpp>

#include <io/monomial_io.h>
#include <meas/inline/io/named_objmap.h>
#include <update/molecdyn/hamiltonian/exact_hamiltonian.h>
#include <update/molecdyn/integrator/integrator_aggregate.h>
#include <update/molecdyn/integrator/lcm_toplevel_integrator.h>
#include <update/molecdyn/monomial/gauge_monomial.h>
#include <util/gauge/taproj.h>

#include <qdp_iogauge.h>

#include <fstream>
#include <regex>

namespace leapfrog {

using namespace Chroma;

// The folder tests/t_leapfrog of Chroma's source.
inline std::string folder;
// A NERSC file to start from. Without one the start is cold.
inline std::string gauge_file;

inline std::string stock_input(const std::string &fermions) {
    const std::string path = folder + "/t_leapfrog.prec_1flav_" + fermions + ".ini.xml";
    std::ifstream file(path);
    if (!file) {
        throw std::runtime_error("cannot read " + path);
    }
    return {std::istreambuf_iterator<char>(file), {}};
}

inline std::string renamed(const std::string &input, const std::string &keys = "") {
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
        if (!gauge_file.empty()) {
            readArchiv(links, gauge_file);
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

// Starts Chroma, with the folder from the program's first argument. False if our monomial is not registered.
inline bool start(int argc, char **argv, int extent) {
    folder = argc > 1 ? argv[1] : ".";
    multi1d<int> extents(Nd);
    extents = extent;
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
    return registered;
}

} // namespace leapfrog
