// The benchmarks. Each writes its CSV, and any plot, into a folder.
#pragma once

#include "table.hpp"

#include "testbed/multishift_cg.hpp"
#include "testbed/problem.hpp"

namespace bench {

inline constexpr double tolerance = 1e-8;
inline constexpr int repeats = 3;

// The paper's operator on one gauge field.
class Problem {
public:
    // A `lowest` of 0 is computed when first needed.
    explicit Problem(lattice::Gauge field, double lowest = 0)
        : gauge(std::move(field)), wilson(gauge, {}), lowest_(lowest) {}

    lattice::Gauge gauge;
    lattice::Wilson<double> wilson;

    double lowest() { return lowest_ > 0 ? lowest_ : lowest_ = lowest_eigenvalue(wilson); }
    double elements() const { return static_cast<double>(gauge.sites() * lattice::spinor_complex); }
    lattice::MultiShiftCg<double> multishift() {
        return lattice::MultiShiftCg<double>([this](const void *in, void *out) { wilson.normal(in, out); });
    }

private:
    double lowest_;
};

// One method's solve, with the worst of the true residuals, which are computed outside the timing.
struct Measured {
    double seconds;
    std::uint64_t applications;
    double residual;
};

// A time in units of the operator's own during the same solve. The two alternate many times a
// second, so a drift in the machine's speed cancels.
inline double in_applications(double seconds, const dsblockcg::Result &result) {
    return seconds / result.operator_seconds * static_cast<double>(result.applications);
}

// Sources, shifts and room for the solutions.
struct Systems {
    Systems(Problem &of, std::size_t n_rhs, std::vector<double> with_shifts);

    // `solve` fills x and returns its applications.
    Measured measure(const std::function<std::uint64_t()> &solve);
    Measured block(dsblockcg::Solver solver);
    Measured multishift(std::function<void(double)> monitor = nullptr);

    Problem &problem;
    std::vector<double> shifts;
    lattice::Fields<double> b;
    lattice::Fields<double> x;
};

void paper_table(Problem &problem, const std::string &folder);
void shift_scan(Problem &problem, const std::string &folder);
void rhs_scan(Problem &problem, const std::string &folder);
void rational_sum(Problem &problem, const std::string &folder);
// The same, with each link applied to the whole block.
void rational_sum_block(Problem &problem, const std::string &folder);
void worst_case(Problem &problem, const std::string &folder);
void own_time(Problem &problem, const std::string &folder);
void volume_scan(Problem &problem, const std::string &folder);
void many_sources(Problem &problem, const std::string &folder);
// The library's time over the number of low modes.
void mode_scan(Problem &problem, const std::string &folder);
void approximations(Problem &problem, const std::string &folder);

} // namespace bench
