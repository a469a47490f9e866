// Times Chroma's sample trajectory for two clover pseudofermions, with its monomial and with ours, in turns.
// The arguments are the folder tests/t_leapfrog of Chroma's source, the lattice's extent, and the steps.
#include "../cpp_tests/hosts/chroma_trajectory.hpp"

#include <chrono>

namespace {

double seconds_for(const std::string &input) {
    const auto start = std::chrono::steady_clock::now();
    const leapfrog::Trajectory trajectory(input);
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

// With the sample's own step size.
std::string input_with(int steps) {
    constexpr double step_size = 0.05;
    const std::string input = std::regex_replace(
        leapfrog::stock_input("clover"), std::regex("<n_steps>[^<]*"), "<n_steps>" + std::to_string(steps));
    return std::regex_replace(input, std::regex("<tau0>[^<]*"), "<tau0>" + std::to_string(steps * step_size));
}

} // namespace

int main(int argc, char **argv) {
    const std::string input_steps = argc > 3 ? argv[3] : "2";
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
