// Times Chroma's sample trajectory for two clover pseudofermions, with its monomial and with ours, in turns.
// The arguments are the folder tests/t_leapfrog of Chroma's source, the lattice's extent, the steps, and
// optionally a NERSC file at beta = 6.0, on which the quark is made lighter.
#include "../tests/chroma_trajectory.hpp"

#include <chrono>
#include <optional>

#include <sys/wait.h>
#include <unistd.h>

namespace {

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

// With `keys` it is our monomial, which gets them.
double seconds_for(int argc, char **argv, const std::optional<std::string> &keys) {
    leapfrog::gauge_file = argc > 4 ? argv[4] : "";
    if (!leapfrog::start(argc, argv, argc > 2 ? std::stoi(argv[2]) : 12)) {
        std::exit(1);
    }
    const std::string input = input_with(argc > 3 ? std::stoi(argv[3]) : 2);
    const auto start = std::chrono::steady_clock::now();
    const leapfrog::Trajectory trajectory(keys ? leapfrog::renamed(input, *keys) : input);
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
    QDP::QDP_finalize();
    return seconds.count();
}

// QDP++ allocates temporary fields in each application. Whether their pages must be faulted in again depends
// on what earlier runs have left of the heap, and that changes a time by half.
double seconds_in_a_new_process(int argc, char **argv, const std::optional<std::string> &keys) {
    int ends[2];
    double seconds = 0;
    std::fflush(stdout);
    const pid_t child = pipe(ends) == 0 ? fork() : -1;
    if (child == 0) {
        seconds = seconds_for(argc, argv, keys);
        std::exit(write(ends[1], &seconds, sizeof seconds) == sizeof seconds ? 0 : 1);
    }
    int status = 1;
    if (child < 0 || waitpid(child, &status, 0) != child || status != 0 ||
        read(ends[0], &seconds, sizeof seconds) != sizeof seconds) {
        throw std::runtime_error("a trajectory has failed");
    }
    close(ends[0]);
    close(ends[1]);
    return seconds;
}

} // namespace

int main(int argc, char **argv) {
    std::ostringstream speeds;
    speeds.precision(3);
    for (int pair = 0; pair < 3; ++pair) {
        const double stock = seconds_in_a_new_process(argc, argv, std::nullopt);
        const double ours = seconds_in_a_new_process(argc, argv, "");
        const double mixed = seconds_in_a_new_process(argc, argv, "<MixedPrecision>true</MixedPrecision>");
        speeds << "Chroma takes " << stock << " s. Our speed is " << stock / ours << ", and " << stock / mixed
               << " in mixed precision.\n";
    }
    std::fputs(speeds.str().c_str(), stdout);
}
