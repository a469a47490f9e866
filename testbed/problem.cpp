#include "problem.hpp"

#include "gauge_file.hpp"

#include <cstdio>
#include <stdexcept>

namespace lattice {
namespace {

Coord parse_size(std::string text) {
    std::replace(text.begin(), text.end(), 'x', ',');
    const std::vector<double> numbers = Flags({{"size", text, ""}}, {}).numbers("size");
    const auto is_extent = [](double value) {
        return value == std::floor(value) && value >= 1 && value <= 1e6;
    };
    if ((numbers.size() != 1 && numbers.size() != 4) ||
        !std::all_of(numbers.begin(), numbers.end(), is_extent)) {
        throw std::runtime_error("--size takes one extent, or four as in 8x8x8x16");
    }
    Coord extents{};
    for (std::size_t mu = 0; mu < 4; ++mu) {
        extents[mu] = static_cast<int>(numbers[mu % numbers.size()]);
    }
    return extents;
}

} // namespace

std::vector<Flag> with_gauge_flags(const std::string &default_size, std::vector<Flag> others) {
    others.insert(
        others.begin(),
        {
            {"gauge", "", "a MILC, ILDG, SciDAC or NERSC file; without it a quenched field is generated"},
            {"size", default_size, "extent of the generated lattice, or four as in 8x8x8x16"},
            {"beta", "6.0", "coupling of the generated field"},
            {"sweeps", "100", "heat-bath sweeps that generate it"},
            {"save", "", "write the gauge field to this NERSC file"},
        });
    return others;
}

Gauge gauge_from(const Flags &flags) {
    const std::string &path = flags.text("gauge");
    if (path.empty()) {
        std::printf("Generating a quenched field at beta = %g in %d sweeps...\n", flags.number("beta"),
                    flags.count("sweeps", 0));
    }
    bool has_checksum = true;
    Gauge gauge = path.empty() ? quenched_field(parse_size(flags.text("size")), flags.number("beta"),
                                                flags.count("sweeps", 0), 1)
                               : read_gauge(path, &has_checksum);
    if (!has_checksum) {
        std::printf("The file has no checksum, so its links could not be verified, except as unitary.\n");
    }
    const Coord &size = gauge.extents;
    std::printf("Lattice %dx%dx%dx%d, plaquette %.7f\n", size[0], size[1], size[2], size[3],
                gauge.plaquette());
    if (!flags.text("save").empty()) {
        write_gauge(gauge, flags.text("save"));
    }
    return gauge;
}

double lowest_eigenvalue(Wilson<double> &wilson) {
    // The paper's shifts come within 1e-6 of it.
    constexpr double accuracy = 1e-9;
    Fields<double> b = wilson.sites().gaussian<double>(2, 1);
    Fields<double> x = b;
    dsblockcg::Solver solver = wilson.solver(true);
    // A block tells apart the close pairs of eigenvalues that a Wilson operator has.
    solver.set_block_width(b.size()).set_residual_check(false);
    // A solve at a heavy mass ends long before its Ritz values settle. So this is inverse iteration,
    // at shifts that come ever nearer to the lowest Ritz value.
    double lowest = 0;
    double distance = 0;
    for (int attempt = 0; attempt < 50; ++attempt) {
        const double before = lowest;
        try {
            solver.solve(sources(b), {distance - lowest}, {1e-9}, outputs(x)).require();
        } catch (const dsblockcg::Error &error) {
            if (attempt == 0 || error.status() != DSBCG_ERROR_NOT_POSITIVE_DEFINITE) {
                throw;
            }
            distance = std::min(10 * distance, lowest);
            continue;
        }
        lowest = attempt == 0 ? solver.ritz_range().first : std::min(lowest, solver.ritz_range().first);
        if (attempt > 0 && before - lowest < accuracy) {
            std::printf("Lowest eigenvalue of A: %.6e\n", lowest);
            return lowest;
        }
        distance = std::max(attempt == 0 ? lowest / 100 : distance / 100, std::min(1e-6, lowest));
        b.swap(x);
    }
    throw std::runtime_error("the lowest eigenvalue does not settle; give the shifts with --shifts");
}

std::vector<double> paper_shifts(double lowest_eigenvalue, std::size_t count) {
    std::vector<double> shifts(count);
    for (std::size_t j = 0; j < count; ++j) {
        const double fraction = count > 1 ? static_cast<double>(j) / static_cast<double>(count - 1) : 0;
        shifts[j] = 1e-6 * std::pow(1e5, fraction) - lowest_eigenvalue;
    }
    return shifts;
}

} // namespace lattice
