// dsblockcg in place of Grid's ConjugateGradientMultiShift.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_GRID_HPP
#define DSBLOCKCG_GRID_HPP

#include <Grid/GridCore.h>

#include <dsblockcg/detail/grid/solver.hpp>
#include <dsblockcg/solver.hpp>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

namespace dsblockcg {

// For the solvers that a program does not make itself: those of grid_swap.hpp and grid_actions.hpp.
struct GridOptions {
    // Throw even if only rounding keeps a solve from its tolerance. It holds for every solver.
    bool Strict = detail::is_switched_on("DSBLOCKCG_STRICT");
    // Called before each solve, to set further options.
    std::function<void(Solver &)> Configure;
    // The default of GridMultiShift::UseAccelerator.
    bool UseAccelerator = detail::grid_has_a_device;
    // The default of GridMultiShift::TrustBounds.
    bool TrustBounds = false;
    // With false, only Grid's hopping terms are used.
    bool UseOwnKernels = true;
    // With false, an action makes no single-precision operator of its own.
    bool UseSinglePrecision = true;
};

inline GridOptions &grid_options() {
    static GridOptions options;
    return options;
}

// Frees the work fields and tables that are kept for the next solver, unless one still uses them.
inline void release_grid_memory() { detail::grid_cache().clear(); }

namespace detail {

// sum = r(A) source, from the solution for each pole. The sum may take the place of the source.
template <class Field>
void sum_over_poles(const Grid::MultiShiftFunction &function, const Field &source,
                    const std::vector<Field> &solutions, Field &sum) {
    if (function.residues.size() != function.poles.size()) {
        throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "there must be one residue for each pole");
    }
    sum = function.norm * source;
    for (std::size_t j = 0; j < function.poles.size(); ++j) {
        axpy(sum, function.residues[j], solutions[j], sum);
    }
}

} // namespace detail

// Constructed and called like Grid::ConjugateGradientMultiShift, for any complex Lattice type on a
// full or red-black grid.
template <class Field>
class GridMultiShift : public Grid::OperatorMultiFunction<Field>, public Grid::OperatorFunction<Field> {
public:
    using Operator = Grid::LinearOperatorBase<Field>;

    Grid::Integer MaxIterations;
    Grid::MultiShiftFunction shifts;
    int verbose = 1;
    // Throw Error if a solve falls short. If false, that is logged and left in LastResult.
    bool ErrorOnNoConverge = true;
    // Accept, with a warning, a result that only rounding keeps from its tolerance. The forms that return
    // only r(A) src always do.
    bool AcceptRounding = false;
    // Work on the fields with Grid's accelerator_for. It is always so if the CPU cannot address them.
    bool UseAccelerator = grid_options().UseAccelerator;
    // Start from what the solutions hold. Not for a force, which must be reversible.
    bool UseGuesses = false;
    // A Krylov space for each source, so that its solutions depend on the others only through rounding.
    // The classes of grid_propagators.hpp find out by themselves when they need that.
    bool SeparateSources = false;
    // Check the spectrum against shifts.lo and shifts.hi, whatever the function. Grid may leave those
    // unset, so otherwise that is done only for a power that is seen to be approximated between them.
    bool TrustBounds = grid_options().TrustBounds;
    // Called before each solve, to set further options.
    std::function<void(Solver &)> Configure;

    // Of the last call; for a block, the largest over its sources.
    Grid::Integer IterationsToComplete = 0;
    std::vector<int> IterationsToCompleteShift;
    std::vector<Grid::RealD> TrueResidualShift;
    Result LastResult;

    GridMultiShift(Grid::Integer max_iterations, const Grid::MultiShiftFunction &function)
        : MaxIterations(max_iterations), shifts(function), IterationsToCompleteShift(function.poles.size()),
          TrueResidualShift(function.poles.size()) {}

    // Mixed precision, with the same operator on the single-precision grid. Both must outlive the calls.
    template <class FieldF>
    void SetSinglePrecision(Grid::GridBase *grid, Grid::LinearOperatorBase<FieldF> &Linop) {
        add_single_ = [grid, &Linop](Workspace &workspace) { workspace.set_single_precision(grid, Linop); };
    }

    // Eigenvectors of the operator with their eigenvalues, as ImplicitlyRestartedLanczos returns them. The
    // vectors may be on the grid of SetSinglePrecision. They are not copied, and must outlive the calls.
    // Empty lists drop them.
    template <class Mode>
    void SetLowModes(const std::vector<Mode> &vectors, const std::vector<Grid::RealD> &values) {
        has_modes_ = !values.empty();
        add_modes_ = [&vectors, values](Workspace &workspace) {
            constexpr bool in_double = sizeof(typename Mode::scalar_type) == sizeof(Grid::ComplexD);
            const Side &side = *workspace.side;
            const Grid::GridBase *grid = std::is_same<Mode, Field>::value ? side.grid : workspace.single_grid;
            Solver::Sources modes;
            for (const Mode &mode : vectors) {
                if (mode.Grid() != grid || mode.Checkerboard() != side.checkerboard) {
                    throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                                "a low mode is not on the checkerboard of the sources, or on neither their "
                                "grid nor that of SetSinglePrecision");
                }
                modes.push_back(side.is_opaque ? static_cast<const void *>(&mode) : mode.getHostPointer());
            }
            workspace.solver.set_low_modes(in_double ? DSBCG_F64 : DSBCG_F32, modes, values);
        };
    }
    template <class Mode>
    void SetLowModes(std::vector<Mode> &&vectors, const std::vector<Grid::RealD> &values) = delete;

    // Applies `block` in place of the operator that a call is given, for callers that make their own. It
    // must be the same operator, which is checked after each solve, and must outlive the calls.
    void SetBlockOperator(GridBlockOperator<Field> &block) { block_form_ = &block; }

    // psi[j] = (A + poles[j])^-1 src
    void operator()(Operator &Linop, const Field &src, std::vector<Field> &psi) override {
        LastResult = run(Linop, {&src}, {&psi}, usual_plan());
        conclude(false);
    }

    // The block form: psi[i][j] = (A + poles[j])^-1 src[i]. Fields that psi lacks are added.
    void operator()(Operator &Linop, const std::vector<Field> &src, std::vector<std::vector<Field>> &psi) {
        solve_block(Linop, src, psi, false);
    }

    // psi = r(A) src. As in Grid, each pole is solved to its own tolerance.
    void operator()(Operator &Linop, const Field &src, Field &psi) override {
        detail::BorrowedSolutions<Field> solutions(src.Grid(), 1, shifts.poles.size());
        LastResult = run(Linop, {&src}, {solutions.fields.data()}, usual_plan());
        conclude(true);
        detail::sum_over_poles(shifts, src, solutions.fields[0], psi);
    }

    // The block form: psi[i] = r(A) src[i].
    void operator()(Operator &Linop, const std::vector<Field> &src, std::vector<Field> &psi) override {
        std::vector<std::vector<Field>> solutions;
        solve_block(Linop, src, solutions, true);
        while (psi.size() < src.size()) {
            psi.emplace_back(src[0].Grid());
        }
        for (std::size_t i = 0; i < src.size(); ++i) {
            detail::sum_over_poles(shifts, src[i], solutions[i], psi[i]);
        }
    }

    // Both the solutions and their sum.
    void operator()(Operator &Linop, const Field &src, std::vector<Field> &results, Field &psi) {
        (*this)(Linop, src, results);
        detail::sum_over_poles(shifts, src, results, psi);
    }

protected:
    // (*results[i])[j] = (A + poles[j])^-1 *sources[i], for at least one source. `conclude` must follow.
    Result run(Operator &Linop, std::vector<const Field *> sources,
               const std::vector<std::vector<Field> *> &results, const detail::Plan &plan) {
        Copies copies;
        for (const std::vector<Field> *solutions : results) {
            for (const Field &solution : *solutions) {
                protect(sources, solution, copies);
            }
        }
        Solver::Sources b;
        Solver &solver = prepare(Linop, sources, b, plan);
        const std::size_t n_shifts = shifts.poles.size();
        Solver::Outputs x(n_shifts * b.size());
        for (std::size_t i = 0; i < b.size(); ++i) {
            while (results[i]->size() < n_shifts) {
                results[i]->emplace_back(workspace_->side->grid) = Grid::Zero();
            }
            for (std::size_t j = 0; j < n_shifts; ++j) {
                x[j * b.size() + i] = output((*results[i])[j]);
            }
        }
        Result result = solver.solve(b, shifts.poles, shifts.tolerances, x);
        const auto lightest =
            std::min_element(shifts.poles.begin(), shifts.poles.end()) - shifts.poles.begin();
        std::vector<const Field *> largest;
        for (std::size_t i = 0; n_shifts > 0 && i < b.size(); ++i) {
            largest.push_back(&(*results[i])[lightest]);
        }
        workspace_->side->check_block_operator(largest);
        trim_spares(0);
        return result;
    }

    // Reports LastResult, and throws if it falls short. Solutions are right whatever the interval, so leaving
    // it is fatal only for a sum.
    void conclude(bool is_sum) {
        const std::size_t n_shifts = shifts.poles.size();
        IterationsToCompleteShift.assign(n_shifts, 0);
        TrueResidualShift.assign(n_shifts, 0.0);
        for (std::size_t k = 0; k < LastResult.systems.size(); ++k) {
            const System &system = LastResult.systems[k];
            const std::size_t j = k * n_shifts / LastResult.systems.size();
            IterationsToCompleteShift[j] =
                std::max(IterationsToCompleteShift[j], static_cast<int>(system.iterations));
            TrueResidualShift[j] = std::max(system.true_residual, TrueResidualShift[j]);
        }
        IterationsToComplete = static_cast<Grid::Integer>(detail::most_iterations(LastResult));
        detail::warn_of_dropped_modes(LastResult, detail::grid_warnings());
        if ((AcceptRounding || is_sum) && !grid_options().Strict) {
            detail::accept_rounding<typename Side::Real>(LastResult, shifts.tolerances,
                                                         detail::grid_warnings());
        }
        if (!LastResult.ok()) {
            detail::grid_warnings().log(LastResult.message);
        } else if (verbose != 0) {
            std::cout << Grid::GridLogMessage << "dsblockcg: converged in " << IterationsToComplete
                      << " iterations, " << LastResult.applications << " operator applications" << std::endl;
        }
        if (ErrorOnNoConverge && (is_sum || LastResult.status != DSBCG_OUTSIDE_INTERVAL)) {
            LastResult.require();
        }
    }

    bool has_modes() const { return has_modes_; }
    // Of the last run.
    std::pair<double, double> ritz_range() const { return workspace_->solver.ritz_range(); }

private:
    using Scalar = typename Field::scalar_type;
    static_assert(Grid::is_complex<Scalar>::value, "dsblockcg needs a complex field");

    using Side = detail::GridSide<Field>;
    using Workspace = detail::GridWorkspace<Field>;
    using Copies = std::vector<std::unique_ptr<Field>>;

    detail::Plan usual_plan() const { return {SeparateSources, true, MaxIterations}; }

    void solve_block(Operator &Linop, const std::vector<Field> &src, std::vector<std::vector<Field>> &psi,
                     bool is_sum) {
        if (!src.empty()) {
            psi.resize(std::max(psi.size(), src.size()));
            LastResult = run(Linop, detail::addresses<const Field>(src, src.size()),
                             detail::addresses<std::vector<Field>>(psi, src.size()), usual_plan());
            conclude(is_sum);
        }
    }

    // Grid lets a result take the place of its source, so such a source is copied first.
    static void protect(std::vector<const Field *> &sources, const Field &result, Copies &copies) {
        for (const Field *&source : sources) {
            if (source == &result) {
                copies.push_back(std::make_unique<Field>(result));
                source = copies.back().get();
            }
        }
    }

    // Each solve has a new Solver, so that nothing of an earlier one steers it. The work fields are reused.
    Solver &prepare(Operator &Linop, const std::vector<const Field *> &sources, Solver::Sources &b,
                    const detail::Plan &plan) {
        const Field &first = *sources[0];
        const bool is_opaque = UseAccelerator || !detail::grid_fields_are_addressable;
        const auto side =
            std::make_shared<Side>(Side{first.Grid(), is_opaque, &Linop, first.Checkerboard(), block_form_});
        workspace_ = std::make_shared<Workspace>(Workspace{side, detail::solver_on(side), nullptr, nullptr});
        if (add_single_ && plan.may_mix_precisions) {
            add_single_(*workspace_);
        } else if (auto *forms = dynamic_cast<detail::FasterForms<Field> *>(&Linop);
                   forms != nullptr && plan.may_mix_precisions) {
            forms->add_single_precision(*workspace_);
        }
        for (const Field *source : sources) {
            if (source->Grid() != first.Grid() || source->Checkerboard() != first.Checkerboard()) {
                throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "the sources differ in their grid or checkerboard");
            }
            b.push_back(side->argument(*source));
        }
        const std::pair<double, double> bounds = interval();
        Solver &solver = workspace_->solver.set_max_iterations(plan.max_steps)
                             .set_interval(bounds.first, bounds.second)
                             .set_initial_guess(UseGuesses);
        if (Configure) {
            Configure(solver);
        }
        if (plan.separates_sources) {
            solver.set_separate_sources(true);
        }
        // Only a true residual shows a shortfall from rounding.
        if (grid_options().Strict) {
            solver.set_residual_check(true);
        }
        if (add_modes_) {
            add_modes_(*workspace_);
        }
        const detail::Settings &settings = detail::Settings::of(solver);
        const bool is_function = std::any_of(shifts.residues.begin(), shifts.residues.end(),
                                             [](double residue) { return residue != 0.0; });
        if (is_function && !settings.has_interval) {
            detail::grid_warnings().once(
                detail::Warnings::UncheckedSpectrum,
                "the spectrum is not checked, since this function is not seen to be a power on "
                "its [lo, hi]. If those bounds are right, set dsblockcg::grid_options().TrustBounds = true");
        }
        trim_spares(settings.memory_limit);
        return solver;
    }

    // Fields that are kept for the next solver count against a memory limit too.
    void trim_spares(std::size_t kept_bytes) {
        if (detail::Settings::of(workspace_->solver).memory_limit != 0) {
            workspace_->side->spare->trim(kept_bytes);
            if (workspace_->free_single_spares) {
                workspace_->free_single_spares(kept_bytes - workspace_->side->spare->bytes());
            }
        }
    }

    void *output(Field &field) const {
        if (field.Grid() != workspace_->side->grid) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "a result is not on the grid of the sources");
        }
        field.Checkerboard() = workspace_->side->checkerboard;
        return workspace_->side->argument(field);
    }

    // MultiShiftFunction() leaves lo and hi unset, so they count only if the coefficients bear them out.
    std::pair<double, double> interval() const {
        if (TrustBounds) {
            return {shifts.lo, shifts.hi};
        }
        const auto is_usable = [](double pole) { return pole > 0.0 && std::isfinite(pole); };
        const bool is_function = !shifts.poles.empty() && shifts.residues.size() == shifts.poles.size() &&
                                 std::all_of(shifts.poles.begin(), shifts.poles.end(), is_usable);
        const auto r = [&](double x) {
            double sum = shifts.norm;
            for (std::size_t j = 0; j < shifts.poles.size(); ++j) {
                sum += shifts.residues[j] / (x + shifts.poles[j]);
            }
            return sum;
        };
        const bool is_known =
            is_function && detail::approximates_a_power_on(r, shifts.poles.size(), shifts.lo, shifts.hi);
        return is_known ? std::make_pair(shifts.lo, shifts.hi) : std::make_pair(0.0, 0.0);
    }

    std::shared_ptr<Workspace> workspace_;
    std::function<void(Workspace &)> add_single_;
    std::function<void(Workspace &)> add_modes_;
    bool has_modes_ = false;
    GridBlockOperator<Field> *block_form_ = nullptr;
};

namespace detail {

template <class Field> void use_drop_in_options(GridMultiShift<Field> &solver) {
    solver.AcceptRounding = true;
    solver.Configure = [own = grid_options().Configure](Solver &inner) {
        inner.set_joint_check(true).set_retire_at_rounding(true);
        if (own) {
            own(inner);
        }
    };
}

} // namespace detail

} // namespace dsblockcg

#endif
