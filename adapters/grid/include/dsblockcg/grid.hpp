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
    // Throw even if only rounding keeps a solve from its tolerance.
    bool Strict = false;
    // Called before each solve, to set further options.
    std::function<void(Solver &)> Configure;
    // The default of GridMultiShift::UseAccelerator.
    bool UseAccelerator = detail::grid_has_a_device;
    // The default of GridMultiShift::TrustBounds.
    bool TrustBounds = false;
    // With false, the operators of grid_block.hpp use only Grid's hopping terms.
    bool UseOwnKernels = true;
};

inline GridOptions &grid_options() {
    static GridOptions options;
    return options;
}

// Frees the work fields and tables that are kept for the next solver, unless one still uses them.
inline void release_grid_memory() { detail::grid_cache().clear(); }

// Constructed and called like Grid::ConjugateGradientMultiShift, for any complex Lattice type on a
// full or red-black grid. It keeps its work fields while it is called on the same grid.
template <class Field>
class GridMultiShift : public Grid::OperatorMultiFunction<Field>, public Grid::OperatorFunction<Field> {
public:
    using Operator = Grid::LinearOperatorBase<Field>;

    Grid::Integer MaxIterations;
    Grid::MultiShiftFunction shifts;
    int verbose = 1;
    // Throw Error if a solve falls short. If false, that is logged and left in LastResult.
    bool ErrorOnNoConverge = true;
    // Accept, with one warning, a result that only rounding keeps from its tolerance.
    bool AcceptRounding = false;
    // Work on the fields with Grid's accelerator_for. It is always so if the CPU cannot address them.
    bool UseAccelerator = grid_options().UseAccelerator;
    // Start from what the solutions hold. Not for a force, which must be reversible.
    bool UseGuesses = false;
    // A Krylov space for each source, so that its solutions depend on the others only through rounding.
    // Sloppy solves for all-mode averaging need that. The forms that return r(A) src ignore it.
    bool SeparateSources = false;
    // Check the spectrum against shifts.lo and shifts.hi, whatever the function. Grid may leave those
    // unset, so otherwise that is done only for a power that is seen to be approximated between them.
    bool TrustBounds = grid_options().TrustBounds;
    // Called before each solve, to set further options.
    std::function<void(Solver &)> Configure;

    // Of the last call; for a block, the largest over its sources. The summing forms have no
    // solution per shift, and leave the two vectors alone.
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
        workspace_.reset();
        add_single_ = [grid, &Linop](Workspace &workspace) {
            const auto side = std::make_shared<detail::GridSide<FieldF>>(
                detail::GridSide<FieldF>{grid, workspace.side->is_opaque, &Linop});
            workspace.solver.set_single_precision(detail::solver_on(side),
                                                  detail::convert_on_grid<Field, FieldF>);
            workspace.single_checkerboard = &side->checkerboard;
            workspace.single_grid = grid;
            workspace.free_single_spares = [side](std::size_t kept_bytes) { side->spare->trim(kept_bytes); };
        };
    }

    // Eigenvectors of the operator with their eigenvalues, as ImplicitlyRestartedLanczos returns them, for
    // the forms with a solution for each shift. The vectors may be on the grid of SetSinglePrecision. They
    // are not copied, and must outlive the calls. Empty lists drop them.
    template <class Mode>
    void SetLowModes(const std::vector<Mode> &vectors, const std::vector<Grid::RealD> &values) {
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
        solve(Linop, {&src}, {&psi});
    }

    // The block form: psi[i][j] = (A + poles[j])^-1 src[i]. Fields that psi lacks are added.
    void operator()(Operator &Linop, const std::vector<Field> &src, std::vector<std::vector<Field>> &psi) {
        psi.resize(std::max(psi.size(), src.size()));
        solve(Linop, addresses<const Field>(src, src.size()), addresses<std::vector<Field>>(psi, src.size()));
    }

    // psi = r(A) src, without storing a solution per pole.
    void operator()(Operator &Linop, const Field &src, Field &psi) override { apply(Linop, {&src}, {&psi}); }

    // The block form: psi[i] = r(A) src[i].
    void operator()(Operator &Linop, const std::vector<Field> &src, std::vector<Field> &psi) override {
        while (psi.size() < src.size()) {
            psi.emplace_back(src[0].Grid());
        }
        apply(Linop, addresses<const Field>(src, src.size()), addresses<Field>(psi, src.size()));
    }

    // Both the solutions and their sum.
    void operator()(Operator &Linop, const Field &src, std::vector<Field> &results, Field &psi) {
        (*this)(Linop, src, results);
        psi = shifts.norm * src;
        for (std::size_t j = 0; j < shifts.poles.size(); ++j) {
            psi = psi + shifts.residues[j] * results[j];
        }
    }

private:
    using Scalar = typename Field::scalar_type;
    static_assert(Grid::is_complex<Scalar>::value, "dsblockcg needs a complex field");

    using Side = detail::GridSide<Field>;
    using Copies = std::vector<std::unique_ptr<Field>>;

    struct Workspace {
        std::shared_ptr<Side> side;
        Solver solver;
        int outer_sites;
        int *single_checkerboard;
        Grid::GridBase *single_grid;
        std::function<void(std::size_t)> free_single_spares;
        bool uses_guesses = false;
        bool separates_sources = false;
    };

    template <class Item, class Items> static std::vector<Item *> addresses(Items &items, std::size_t count) {
        std::vector<Item *> pointers(count);
        for (std::size_t i = 0; i < count; ++i) {
            pointers[i] = &items[i];
        }
        return pointers;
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

    Solver &prepare(Operator &Linop, const std::vector<const Field *> &sources, Solver::Sources &b) {
        const Field &first = *sources[0];
        const bool is_opaque = UseAccelerator || !detail::grid_fields_are_addressable;
        if (!workspace_ || workspace_->side->grid != first.Grid() ||
            workspace_->outer_sites != first.Grid()->oSites() || workspace_->side->is_opaque != is_opaque) {
            const auto side = std::make_shared<Side>(Side{first.Grid(), is_opaque});
            Workspace made{
                side, detail::solver_on(side), first.Grid()->oSites(), &side->checkerboard, nullptr, nullptr};
            if (add_single_) {
                add_single_(made);
            }
            workspace_ = std::make_shared<Workspace>(std::move(made));
        }
        for (const Field *source : sources) {
            if (source->Grid() != first.Grid() || source->Checkerboard() != first.Checkerboard()) {
                throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "the sources differ in their grid or checkerboard");
            }
            b.push_back(workspace_->side->argument(*source));
        }
        workspace_->side->Linop = &Linop;
        workspace_->side->other_block_form = block_form_;
        workspace_->side->checkerboard = *workspace_->single_checkerboard = first.Checkerboard();
        const std::pair<double, double> bounds = interval();
        Solver &solver =
            workspace_->solver.set_max_iterations(MaxIterations).set_interval(bounds.first, bounds.second);
        if (UseGuesses != std::exchange(workspace_->uses_guesses, UseGuesses)) {
            solver.set_initial_guess(UseGuesses);
        }
        if (SeparateSources != std::exchange(workspace_->separates_sources, SeparateSources)) {
            solver.set_separate_sources(SeparateSources);
        }
        if (Configure) {
            Configure(solver);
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

    void solve(Operator &Linop, std::vector<const Field *> sources,
               const std::vector<std::vector<Field> *> &results) {
        if (sources.empty()) {
            return;
        }
        Copies copies;
        for (const std::vector<Field> *solutions : results) {
            for (const Field &solution : *solutions) {
                protect(sources, solution, copies);
            }
        }
        Solver::Sources b;
        Solver &solver = prepare(Linop, sources, b);
        if (add_modes_) {
            add_modes_(*workspace_);
        }
        const std::size_t n_shifts = shifts.poles.size();
        Solver::Outputs x(n_shifts * b.size());
        for (std::size_t i = 0; i < b.size(); ++i) {
            while (results[i]->size() < n_shifts) {
                results[i]->emplace_back(workspace_->side->grid);
                if (UseGuesses) {
                    results[i]->back() = Grid::Zero();
                }
            }
            for (std::size_t j = 0; j < n_shifts; ++j) {
                x[j * b.size() + i] = output((*results[i])[j]);
            }
        }
        LastResult = solver.solve(b, shifts.poles, shifts.tolerances, x);
        IterationsToCompleteShift.assign(n_shifts, 0);
        TrueResidualShift.assign(n_shifts, 0.0);
        for (std::size_t k = 0; k < x.size(); ++k) {
            const System &system = LastResult.systems[k];
            const std::size_t j = k / b.size();
            IterationsToCompleteShift[j] =
                std::max(IterationsToCompleteShift[j], static_cast<int>(system.iterations));
            TrueResidualShift[j] = std::max(system.true_residual, TrueResidualShift[j]);
        }
        const auto lightest =
            std::min_element(shifts.poles.begin(), shifts.poles.end()) - shifts.poles.begin();
        std::vector<const Field *> largest;
        for (std::size_t i = 0; n_shifts > 0 && i < b.size(); ++i) {
            largest.push_back(&(*results[i])[lightest]);
        }
        // These solutions are right whatever the interval, so leaving it is only a warning.
        conclude(largest, false);
    }

    void apply(Operator &Linop, std::vector<const Field *> sources, const std::vector<Field *> &results) {
        if (sources.empty()) {
            return;
        }
        Copies copies;
        for (const Field *result : results) {
            protect(sources, *result, copies);
        }
        Solver::Sources b;
        Solver &solver = prepare(Linop, sources, b);
        Solver::Outputs y(results.size());
        std::transform(results.begin(), results.end(), y.begin(),
                       [&](Field *field) { return output(*field); });
        const std::pair<double, double> bounds = interval();
        const Rational rational = Rational::from_coefficients(shifts.norm, shifts.residues, shifts.poles,
                                                              bounds.first, bounds.second);
        const auto gain = [&](std::size_t i) { return std::sqrt(norm2(*results[i]) / norm2(*sources[i])); };
        LastResult = detail::apply_with_pole_tolerances(solver, rational, shifts.tolerances, b, y,
                                                        grid_options().Strict, gain);
        conclude({results.begin(), results.end()}, true);
    }

    void conclude(const std::vector<const Field *> &results, bool interval_matters) {
        workspace_->side->check_block_operator(results);
        trim_spares(0);
        detail::warn_of_dropped_modes(LastResult, detail::grid_warnings());
        if (AcceptRounding) {
            detail::accept_rounding<typename Side::Real>(LastResult, detail::grid_warnings());
        }
        IterationsToComplete = static_cast<Grid::Integer>(detail::most_iterations(LastResult));
        if (!LastResult.ok()) {
            detail::grid_warnings().log(LastResult.message);
        } else if (verbose != 0) {
            std::cout << Grid::GridLogMessage << "dsblockcg: converged in " << IterationsToComplete
                      << " iterations, " << LastResult.applications << " operator applications" << std::endl;
        }
        if (ErrorOnNoConverge && (interval_matters || LastResult.status != DSBCG_OUTSIDE_INTERVAL)) {
            LastResult.require();
        }
    }

    std::shared_ptr<Workspace> workspace_;
    std::function<void(Workspace &)> add_single_;
    std::function<void(Workspace &)> add_modes_;
    GridBlockOperator<Field> *block_form_ = nullptr;
};

namespace detail {

template <class Field> void use_drop_in_options(GridMultiShift<Field> &solver) {
    solver.AcceptRounding = !grid_options().Strict;
    solver.Configure = [own = grid_options().Configure](Solver &inner) {
        inner.set_joint_check(true);
        if (own) {
            own(inner);
        }
    };
}

} // namespace detail

} // namespace dsblockcg

#endif
