// Times Chroma's sample trajectory for two clover pseudofermions, with its monomial and with ours, in turns.
// The arguments are the folder tests/t_leapfrog of Chroma's source, the lattice's extent, the steps, and
// optionally a NERSC file at beta = 6.0, on which the quark is made lighter.
#include "../cpp_tests/hosts/chroma_trajectory.hpp"

#include <chrono>

namespace {

double seconds_for(const std::string &input) {
    const auto start = std::chrono::steady_clock::now();
    const leapfrog::Trajectory trajectory(input);
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

// Replaces the value of every key of this name, or only where it is `old`.
void set_key(std::string &input, const std::string &key, const std::string &value,
             const std::string &old = "[^<]*") {
    input = std::regex_replace(input, std::regex("<" + key + ">" + old + "<"), "<" + key + ">" + value + "<");
}

// The sample's own quark is so heavy that a solve takes 35 iterations.
void lighten_quark(std::string &input) {
    input = std::regex_replace(input, std::regex("<AnisoParam>[^]*?</AnisoParam>|<clovCoeff[RT]>.*"), "");
    set_key(input, "beta", "6.0");
    set_key(input, "Kappa", "0.133");
    set_key(input, "clovCoeff", "1.769");
    set_key(input, "lowerMin", "1e-3");
    set_key(input, "upperMax", "64");
    set_key(input, "degree", "14", "10");
    set_key(input, "degree", "10", "7");
    set_key(input, "RsdCG", "1e-10", "1.0e-13");
    set_key(input, "RsdCG", "1e-7", "1.0e-12");
    set_key(input, "MaxCG", "10000");
}

// With the sample's own step size.
std::string input_with(int steps) {
    constexpr double step_size = 0.05;
    std::string input = leapfrog::stock_input("clover");
    set_key(input, "n_steps", std::to_string(steps));
    set_key(input, "tau0", std::to_string(steps * step_size));
    if (!leapfrog::gauge_file.empty()) {
        lighten_quark(input);
    }
    return input;
}

} // namespace

int main(int argc, char **argv) {
    const std::string input_steps = argc > 3 ? argv[3] : "2";
    leapfrog::gauge_file = argc > 4 ? argv[4] : "";
    if (!leapfrog::start(argc, argv, argc > 2 ? std::stoi(argv[2]) : 12)) {
        return 1;
    }
    const std::string input = input_with(std::stoi(input_steps));
    for (int pair = 0; pair < 3; ++pair) {
        const double stock = seconds_for(input);
        const double ours = seconds_for(leapfrog::renamed(input));
        const double mixed = seconds_for(leapfrog::renamed(input, "<MixedPrecision>true</MixedPrecision>"));
        std::printf("Chroma takes %.1f s. Our speed is %.2f, and %.2f in mixed precision.\n", stock,
                    stock / ours, stock / mixed);
    }
    QDP::QDP_finalize();
}
