// The table and the three figures of Birk and Frommer.
#include "bcgrq.hpp"
#include "sections.hpp"

#include <cstdio>

using namespace lattice;

namespace bench {

Systems::Systems(Problem &of, std::size_t n_rhs, std::vector<double> with_shifts)
    : problem(of), shifts(std::move(with_shifts)), b(of.wilson.sites().gaussian<double>(n_rhs, 2)),
      x(of.wilson.sites().fields<double>(n_rhs * shifts.size())) {}

Measured Systems::measure(const std::function<std::uint64_t()> &solve) {
    std::uint64_t applications = 0;
    const double seconds = seconds_of([&] { applications = solve(); });
    const std::vector<double> residuals = worst_residuals(problem.wilson, shifts, x, b);
    return {seconds, applications, *std::max_element(residuals.begin(), residuals.end())};
}

Measured Systems::block(dsblockcg::Solver solver) {
    return measure([&] {
        return solver.solve(sources(b), shifts, std::vector<double>(shifts.size(), tolerance), outputs(x))
            .require()
            .applications;
    });
}

Measured Systems::multishift(std::function<void(double)> monitor) {
    MultiShiftCg<double> solver = problem.multishift();
    solver.monitor = std::move(monitor);
    return measure([&] {
        solver.solve(b, shifts, tolerance, x);
        return solver.applications;
    });
}

namespace {

// Records the residual against the time, and shows that the solve is alive.
std::function<void(double)> recorder(Curve &curve) {
    return [&curve, watch = Stopwatch(), shown = 0.0](double residual) mutable {
        curve.points.emplace_back(watch.seconds(), residual);
        if (watch.seconds() > shown + 30) {
            shown = watch.seconds();
            std::printf("    %s: %.0f s, residual %.1e\n", curve.name.c_str(), shown, residual);
        }
    };
}

// The ratio of the two methods over a scan.
class Scan {
public:
    Scan(const std::string &folder, const std::string &name, const std::string &variable)
        : table_(folder, name,
                 variable + ",applications,multishift_applications,seconds,multishift_seconds,speedup,"
                            "residual,multishift_residual") {}

    void add(std::size_t value, const Measured &ours, const Measured &theirs) {
        table_.row(value, ours.applications, theirs.applications, ours.seconds, theirs.seconds,
                   theirs.seconds / ours.seconds, ours.residual, theirs.residual);
        curves[0].points.emplace_back(value, ours.seconds / theirs.seconds);
        curves[1].points.emplace_back(value, static_cast<double>(ours.applications) /
                                                 static_cast<double>(theirs.applications));
    }

    std::vector<Curve> curves{{"time"}, {"operator applications"}};

private:
    Table table_;
};

std::string with_size(const std::string &title, const Problem &problem) {
    const Coord &size = problem.gauge.extents;
    return title + ", " + std::to_string(size[0]) + "x" + std::to_string(size[1]) + "x" +
           std::to_string(size[2]) + "x" + std::to_string(size[3]);
}

} // namespace

void paper_table(Problem &problem, const std::string &folder) {
    Systems systems(problem, Bcgrq::width, paper_shifts(problem.lowest(), 7));
    Table table(folder, "paper_table", "method,applications,seconds,relative_time,residual");
    std::vector<Curve> curves{{"DSBlockCG"}, {"multi-shift CG"}, {"BCGrQ"}, {"CG"}};

    dsblockcg::Solver solver = problem.wilson.solver();
    solver.set_monitor([record = recorder(curves[0])](const dsbcg_progress &progress) {
        record(progress.residual);
        return false;
    });
    const Measured ours = systems.block(std::move(solver));
    const auto add = [&](const std::string &name, const Measured &run) {
        table.row(name, run.applications, run.seconds, run.seconds / ours.seconds, run.residual);
    };
    add(curves[0].name, ours);
    add(curves[1].name, systems.multishift(recorder(curves[1])));
    add("DSBlockCG with the block operator", systems.block(problem.wilson.solver(true)));
    add(curves[2].name, systems.measure([&] {
        Bcgrq bcgrq{recorder(curves[2])};
        bcgrq.solve(problem.wilson, systems.b, systems.shifts, tolerance, systems.x);
        return bcgrq.applications;
    }));
    add(curves[3].name, systems.measure([&] {
        MultiShiftCg<double> cg = problem.multishift();
        cg.monitor = recorder(curves[3]);
        Fields<double> x(systems.b.size());
        for (std::size_t j = 0; j < systems.shifts.size(); ++j) {
            Field<double> *first = &systems.x[j * x.size()];
            std::swap_ranges(x.begin(), x.end(), first);
            cg.solve(systems.b, {systems.shifts[j]}, tolerance, x);
            std::swap_ranges(x.begin(), x.end(), first);
        }
        return cg.applications;
    }));

    Table history(folder, "convergence", "method,seconds,residual", true);
    for (Curve &curve : curves) {
        // Enough points to draw, taken evenly.
        Curve thinned{curve.name};
        for (std::size_t k = 0; k < curve.points.size(); k += 1 + curve.points.size() / 500) {
            thinned.points.push_back(curve.points[k]);
            history.row(curve.name, curve.points[k].first, curve.points[k].second);
        }
        curve = thinned;
    }
    Plot{with_size("4 right-hand sides, 7 shifts", problem), "seconds", "relative residual", true}.save(
        folder, "convergence", curves);
}

void shift_scan(Problem &problem, const std::string &folder) {
    Scan scan(folder, "shift_scan", "shifts");
    for (const std::size_t count : {1, 4, 10, 20}) {
        Systems systems(problem, 4, paper_shifts(problem.lowest(), count));
        scan.add(count, systems.block(problem.wilson.solver()), systems.multishift());
    }
    Plot{with_size("4 right-hand sides", problem), "shifts", "relative to multi-shift CG"}.save(
        folder, "shift_scan", scan.curves);
}

void rhs_scan(Problem &problem, const std::string &folder) {
    Scan scan(folder, "rhs_scan", "right_hand_sides");
    for (const std::size_t count : {1, 2, 4, 8, 12}) {
        Systems systems(problem, count, paper_shifts(problem.lowest(), 10));
        scan.add(count, systems.block(std::move(problem.wilson.solver().set_block_width(count))),
                 systems.multishift());
    }
    Plot{with_size("10 shifts, one block", problem), "right-hand sides", "relative to multi-shift CG"}.save(
        folder, "rhs_scan", scan.curves);
}

} // namespace bench
