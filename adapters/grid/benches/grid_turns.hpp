// Solvers that take turns, so that the machine's drift hits all alike.
#pragma once

#include <Grid/Grid.h>

#include <dsblockcg/result.hpp>

#include "testbed/problem.hpp"

#include <cstdio>
#include <functional>
#include <iomanip>
#include <sstream>
#include <utility>

namespace bench {

// For a time that decides what runs next, on which all ranks must agree.
inline double as_on_first_rank(double seconds) {
    Grid::CartesianCommunicator::BroadcastWorld(0, &seconds, sizeof seconds);
    return seconds;
}

// A row that stands aside is timed only in the first run.
enum class Role { peer, ours, aside };

class Turns {
public:
    // `body` returns seconds for each source. Our rows are compared with the fastest of the peers.
    void add_row(const std::string &name, Role role, std::function<double()> body) {
        rows_.push_back({name, role, std::move(body), {}, {}});
    }

    // For the next line of output.
    void note_residual(double residual) { residual_ = std::max(residual, residual_); }
    void note_result(const dsblockcg::Result &result, std::size_t sources, double seconds) {
        std::ostringstream text;
        text << std::setprecision(2) << "; width " << result.block_width << ", "
             << result.applications / sources << " applications a source ("
             << result.single_applications / sources << " single); shares: operator "
             << result.operator_seconds / seconds << ", conversion " << result.conversion_seconds / seconds;
        remark_ = text.str();
    }

    // Prints the runs and their medians, and forgets the rows. Returns each row's median seconds.
    std::vector<double> take(int repeats) {
        for (int repeat = 1; repeat <= repeats; ++repeat) {
            run_once(repeat);
        }
        std::printf("%-52s %16s %28s\n", "Medians", "seconds a source", "speed over the fastest peer");
        std::vector<double> medians;
        for (const Row &row : std::exchange(rows_, {})) {
            medians.push_back(lattice::median(row.seconds));
            std::printf("%-52s %16.3f %28.2f%s\n", row.name.c_str(), medians.back(),
                        lattice::median(row.ratios),
                        row.role == Role::peer    ? " (a peer)"
                        : row.role == Role::aside ? " (one run)"
                                                  : "");
        }
        return medians;
    }

private:
    struct Row {
        std::string name;
        Role role;
        std::function<double()> body;
        std::vector<double> seconds;
        std::vector<double> ratios;
    };

    void run_once(int repeat) {
        double peer = HUGE_VAL;
        for (Row &row : rows_) {
            if (row.role != Role::aside || repeat == 1) {
                row.seconds.push_back(as_on_first_rank(row.body()));
                peer = row.role == Role::peer ? std::min(peer, row.seconds.back()) : peer;
                std::printf("  run %d, %-48s %7.3f s a source, worst residual %.2e%s\n", repeat,
                            row.name.c_str(), row.seconds.back(), std::exchange(residual_, 0),
                            std::exchange(remark_, "").c_str());
                std::fflush(stdout);
            }
        }
        // A peer that is this much slower than the best will not be the best in a later run.
        constexpr double hopeless = 1.4;
        for (Row &row : rows_) {
            if (row.ratios.size() < row.seconds.size()) {
                row.ratios.push_back(peer / row.seconds.back());
            }
            if (repeat == 1 && row.role == Role::peer && row.seconds[0] > hopeless * peer) {
                row.role = Role::aside;
            }
        }
    }

    std::vector<Row> rows_;
    double residual_ = 0;
    std::string remark_;
};

} // namespace bench
