// dsblockcg in place of Grid's ConjugateGradientMultiShift.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_GRID_HPP
#define DSBLOCKCG_GRID_HPP

#include <Grid/GridCore.h>

#ifndef GRID_UVM
#error                                                                                                       \
    "dsblockcg needs fields that the CPU can address, but this Grid keeps them in device memory (--enable-unified=no)"
#endif
#ifdef GPU_RRII
#error "dsblockcg's Grid adapter needs (re, im) pairs, but this Grid has --enable-simd=GPU-RRII"
#endif

#include <dsblockcg/detail/adapter.hpp>
#include <dsblockcg/solver.hpp>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <memory>
#include <vector>

namespace dsblockcg {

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
    void operator()(Operator &Linop, const Field &src, Field &psi) override {
        const std::unique_ptr<Field> copy(&src == &psi ? new Field(src) : nullptr);
        apply(Linop, {copy ? copy.get() : &src}, {&psi});
    }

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
    using Site = typename Field::vector_object;
    using Scalar = typename Field::scalar_type;
    static_assert(Grid::is_complex<Scalar>::value, "dsblockcg needs a complex field");

    // On the heap, where the solver's callbacks find it even after the adapter has moved.
    struct Workspace {
        Grid::GridBase *grid = nullptr;
        int outer_sites = 0;
        Operator *Linop = nullptr;
        int checkerboard = 0;
        std::unique_ptr<Solver> solver;
    };

    template <class Item, class Items> static std::vector<Item *> addresses(Items &items, std::size_t count) {
        std::vector<Item *> pointers(count);
        for (std::size_t i = 0; i < count; ++i) {
            pointers[i] = &items[i];
        }
        return pointers;
    }

    static void *data_of(const Field &field) { return field.getHostPointer(); }

    static std::shared_ptr<Workspace> make_workspace(Grid::GridBase *grid) {
        auto workspace = std::make_shared<Workspace>();
        workspace->grid = grid;
        workspace->outer_sites = grid->oSites();
        const auto apply = [state = workspace.get()](Field &in, Field &out) {
            in.Checkerboard() = out.Checkerboard() = state->checkerboard;
            state->Linop->HermOp(in, out);
        };
        const std::size_t lanes = Site::Nsimd();
        const Layout layout = Layout::grid<typename Scalar::value_type>(
            grid->oSites(), sizeof(Site) / sizeof(Scalar) / lanes, lanes);
        workspace->solver = std::make_unique<Solver>(detail::solver_on_objects<Field>(
            layout, apply, [grid] { return new Field(grid); }, data_of));
        if (grid->ProcessorCount() > 1) {
            workspace->solver->set_global_sum([grid](double *values, std::size_t count) {
                grid->GlobalSumVector(values, static_cast<int>(count));
            });
        }
        return workspace;
    }

    Solver &prepare(Operator &Linop, const std::vector<const Field *> &sources, Solver::Sources &b) {
        const Field &first = *sources[0];
        for (const Field *source : sources) {
            if (source->Grid() != first.Grid() || source->Checkerboard() != first.Checkerboard()) {
                throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "the sources differ in their grid or checkerboard");
            }
            b.push_back(data_of(*source));
        }
        if (!workspace_ || workspace_->grid != first.Grid() ||
            workspace_->outer_sites != first.Grid()->oSites()) {
            workspace_ = make_workspace(first.Grid());
        }
        workspace_->Linop = &Linop;
        workspace_->checkerboard = first.Checkerboard();
        Solver &solver = workspace_->solver->set_max_iterations(MaxIterations);
        if (Configure) {
            Configure(solver);
        }
        return solver;
    }

    void *output(Field &field) const {
        if (field.Grid() != workspace_->grid) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "a result is not on the grid of the sources");
        }
        field.Checkerboard() = workspace_->checkerboard;
        return data_of(field);
    }

    bool has_interval() const { return 0.0 <= shifts.lo && shifts.lo < shifts.hi; }

    void solve(Operator &Linop, const std::vector<const Field *> &sources,
               const std::vector<std::vector<Field> *> &results) {
        if (sources.empty()) {
            return;
        }
        Solver::Sources b;
        Solver &solver = prepare(Linop, sources, b);
        const std::size_t n_shifts = shifts.poles.size();
        Solver::Outputs x(n_shifts * b.size());
        for (std::size_t i = 0; i < b.size(); ++i) {
            while (results[i]->size() < n_shifts) {
                results[i]->emplace_back(workspace_->grid);
            }
            for (std::size_t j = 0; j < n_shifts; ++j) {
                x[j * b.size() + i] = output((*results[i])[j]);
            }
        }
        solver.set_interval(has_interval() ? shifts.lo : 0.0, has_interval() ? shifts.hi : 0.0);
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
        // These solutions are right whatever the interval, so leaving it is only a warning.
        conclude(LastResult.status != DSBCG_OUTSIDE_INTERVAL);
    }

    void apply(Operator &Linop, const std::vector<const Field *> &sources,
               const std::vector<Field *> &results) {
        if (sources.empty()) {
            return;
        }
        Solver::Sources b;
        Solver &solver = prepare(Linop, sources, b).set_interval(0.0, 0.0);
        Solver::Outputs y(results.size());
        std::transform(results.begin(), results.end(), y.begin(),
                       [&](Field *field) { return output(*field); });
        const Rational rational =
            Rational::from_coefficients(shifts.norm, shifts.residues, shifts.poles,
                                        has_interval() ? shifts.lo : 0.0, has_interval() ? shifts.hi : 0.0);
        const auto gain = [&](std::size_t i) { return std::sqrt(norm2(*results[i]) / norm2(*sources[i])); };
        LastResult = detail::apply_with_pole_tolerances(solver, rational, shifts.tolerances, b, y, gain);
        conclude(true);
    }

    void conclude(bool shortfall_is_error) {
        IterationsToComplete = 0;
        for (const System &system : LastResult.systems) {
            IterationsToComplete =
                std::max(IterationsToComplete, static_cast<Grid::Integer>(system.iterations));
        }
        if (!LastResult.ok()) {
            std::cout << Grid::GridLogWarning << "dsblockcg: " << LastResult.message << std::endl;
        } else if (verbose != 0) {
            std::cout << Grid::GridLogMessage << "dsblockcg: converged in " << IterationsToComplete
                      << " iterations, " << LastResult.applications << " operator applications" << std::endl;
        }
        if (ErrorOnNoConverge && shortfall_is_error) {
            LastResult.require();
        }
    }

    std::shared_ptr<Workspace> workspace_;
};

} // namespace dsblockcg

#endif
