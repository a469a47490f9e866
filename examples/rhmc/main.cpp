// Rational hybrid Monte Carlo for two flavours of Wilson fermions.
#include "dynamics.hpp"

#include "testbed/gauge_file.hpp"

#include <cstdio>
#include <numeric>

using namespace lattice;

namespace {

// The mean, with its error from ten bins, which should be longer than the autocorrelation.
void print_mean(const char *name, const std::vector<double> &series) {
    constexpr std::size_t bins = 10;
    const auto mean = [&](std::size_t first, std::size_t end) {
        return std::accumulate(series.data() + first, series.data() + end, 0.0) /
               static_cast<double>(end - first);
    };
    if (series.size() >= bins) {
        const double overall = mean(0, series.size());
        double squares = 0;
        for (std::size_t bin = 0; bin < bins; ++bin) {
            squares +=
                std::pow(mean(bin * series.size() / bins, (bin + 1) * series.size() / bins) - overall, 2);
        }
        std::printf("%-10s %.5f +- %.5f\n", name, overall, std::sqrt(squares / (bins * (bins - 1))));
    }
}

rhmc::FermionOptions fermion_options(const Flags &flags) {
    const std::string &solver = flags.choice("solver", {"block", "multishift", "both"});
    rhmc::FermionOptions options;
    options.kappa = flags.number("kappa");
    options.count = flags.count("n");
    options.lo = flags.number("lo");
    options.hi = flags.number("hi");
    options.action_accuracy = flags.number("action-accuracy");
    options.force_accuracy = flags.number("force-accuracy");
    options.method = solver == "block" ? rhmc::Method::block
                                       : (solver == "both" ? rhmc::Method::both : rhmc::Method::multishift);
    options.block_operator = flags.choice("operator", {"single", "block"}) == "block";
    options.mixed_precision = flags.choice("precision", {"double", "mixed"}) == "mixed";
    return options;
}

void reunitarize_all(Gauge &gauge) { std::for_each(gauge.links.begin(), gauge.links.end(), reunitarize); }

void simulate(const Flags &flags) {
    const rhmc::FermionOptions options = fermion_options(flags);
    const int warmup = flags.count("warmup", 0);
    Gauge gauge = gauge_from(flags);
    reunitarize_all(gauge);
    rhmc::Dynamics dynamics(gauge, flags.number("beta"), options);
    rhmc::FermionSolver &solver = dynamics.fermions().solver();
    Random random(flags.count("seed"));
    std::vector<double> boltzmann;
    std::vector<double> plaquettes;
    std::vector<double> accepted;
    std::vector<double> squared_changes;
    std::vector<double> seconds;
    std::vector<double> multishift_seconds;

    std::printf("trajectory    delta H  accepted  acceptance  plaquette  applications  solver seconds\n");
    for (int trajectory = 1; trajectory <= warmup + flags.count("trajectories"); ++trajectory) {
        const Stopwatch watch;
        solver.block_cost = solver.multishift_cost = {};
        dynamics.fermions().heat_bath(gauge, random.bits());
        rhmc::Algebra momenta = rhmc::gaussian_momenta(gauge.links.size(), random.bits());
        const double before = dynamics.energy(gauge, momenta);
        Gauge proposal = gauge;
        dynamics.integrate(proposal, momenta, flags.number("length"), flags.count("steps"),
                           flags.count("gauge-steps", 0));
        const double change = dynamics.energy(proposal, momenta) - before;
        const bool accepts = random.uniform() <= std::exp(-change) || trajectory <= warmup;
        if (accepts) {
            gauge = proposal;
            reunitarize_all(gauge);
        }
        if (trajectory > warmup) {
            boltzmann.push_back(std::exp(-change));
            plaquettes.push_back(gauge.plaquette());
            accepted.push_back(accepts ? 1 : 0);
            squared_changes.push_back(change * change);
            const double total = watch.seconds();
            seconds.push_back(total -
                              (options.method == rhmc::Method::both ? solver.multishift_cost.seconds : 0));
            multishift_seconds.push_back(total - solver.block_cost.seconds);
        }
        const double acceptance = accepted.empty() ? 1
                                                   : std::accumulate(accepted.begin(), accepted.end(), 0.0) /
                                                         static_cast<double>(accepted.size());
        const rhmc::Cost &cost =
            options.method == rhmc::Method::multishift ? solver.multishift_cost : solver.block_cost;
        std::printf("%10d %10.5f %9s %11.3f %10.6f %13zu %15.3f", trajectory, change,
                    trajectory <= warmup ? "warm-up" : (accepts ? "yes" : "no"), acceptance,
                    gauge.plaquette(), static_cast<std::size_t>(cost.applications), cost.seconds);
        if (options.method == rhmc::Method::both) {
            const rhmc::Cost &other = solver.multishift_cost;
            std::printf("   multi-shift CG: %zu applications, %.3f s, %.2fx; lowest Ritz value %.1e",
                        static_cast<std::size_t>(other.applications), other.seconds,
                        other.seconds / cost.seconds, solver.ritz_range().first);
        }
        std::printf("\n");
    }
    print_mean("exp(-dH)", boltzmann);
    print_mean("plaquette", plaquettes);
    print_mean("acceptance", accepted);
    print_mean("dH^2", squared_changes);
    print_mean("seconds", seconds);
    if (options.method == rhmc::Method::both) {
        print_mean("with CG", multishift_seconds);
    }
    if (!flags.text("save-last").empty()) {
        write_gauge(gauge, flags.text("save-last"));
    }
}

} // namespace

int main(int argc, char **argv) {
    const std::vector<Flag> flags = with_gauge_flags(
        "4", {
                 {"kappa", "0.15", "hopping parameter"},
                 {"n", "4", "pseudofermions; 1 is plain HMC"},
                 {"solver", "block", "block, multishift, or both to time them side by side"},
                 {"operator", "single", "single, or block to apply each link to all fields at once"},
                 {"precision", "double", "double or mixed"},
                 {"trajectories", "20", "that are measured"},
                 {"warmup", "5", "trajectories before those, without the Metropolis step"},
                 {"length", "1", "of a trajectory"},
                 {"steps", "10", "Omelyan steps in a trajectory"},
                 {"gauge-steps", "0",
                  "steps of the gauge force between two fermion forces; 0 takes them together"},
                 {"lo", "1e-4", "lower end of the approximations' interval"},
                 {"hi", "4", "upper end"},
                 {"action-accuracy", "1e-10", "of heat bath and action"},
                 {"force-accuracy", "1e-7", "of the force"},
                 {"seed", "1", "of the random numbers"},
                 {"save-last", "", "write the last field to this NERSC file"},
             });
    return run_program(argc, argv,
                       "RHMC for two flavours of even-odd Wilson fermions, at the coupling --beta.", flags,
                       simulate);
}
