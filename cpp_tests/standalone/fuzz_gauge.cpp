// The gauge-file readers under libFuzzer: make fuzz.
#include "../gauge_samples.hpp"

#include "testbed/gauge_file.hpp"

#include <fstream>
#include <stdexcept>

// Seeds the corpus, the last argument, with a file of each format.
extern "C" int LLVMFuzzerInitialize(const int *argc, char ***argv) {
    const std::string folder = (*argv)[*argc - 1];
    const lattice::Gauge gauge({1, 1, 2, 1});
    std::ofstream(folder + "/nersc") << samples::nersc(gauge, 4, 2, true, "IEEE32BIG", " = ", "\n");
    std::ofstream(folder + "/ildg") << samples::ildg(gauge, 4, 2)
                                    << samples::lime_record("scidac-checksum",
                                                            "<suma>0</suma><sumb>0</sumb>");
    std::ofstream milc(folder + "/milc");
    for (const int word : {20103, 1, 1, 2, 1}) {
        milc << samples::integer(word, 4, false);
    }
    milc << std::string(76, '\0') << samples::links(gauge, 4, 3, false);
    return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const char *data, std::size_t size) {
    try {
        lattice::parse_gauge({data, size});
    } catch (const std::runtime_error &) {
        // A refusal is the right answer to nearly every input.
    }
    return 0;
}
