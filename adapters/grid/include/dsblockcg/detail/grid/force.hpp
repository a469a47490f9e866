// The forces of rational actions, for the swap and for our own actions. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_FORCE_HPP
#define DSBLOCKCG_DETAIL_GRID_FORCE_HPP

#include <dsblockcg/detail/grid/normal_operator.hpp>
#include <dsblockcg/detail/grid/summed_force.hpp>

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <set>
#include <sstream>
#include <string>
#include <typeinfo>
#include <vector>

namespace dsblockcg {
namespace detail {

// The force of φ† r(M†M) φ for one operator M.
template <class Impl, Sites On> class RationalForce {
public:
    using Field = typename Impl::FermionField;
    using Gauge = typename Impl::GaugeField;
    // By source and pole.
    using Solutions = std::vector<std::vector<Field>>;

    // Adds Σ residue · 2 Re[(M x)† dM z] to the force. Unless z is x, it adds the same with the two
    // exchanged.
    static void add(Grid::FermionOperator<Impl> &action, const Grid::MultiShiftFunction &function,
                    const Solutions &x, const Solutions &z, Gauge &force) {
        if constexpr (Compiled<Impl>::wilson) {
            if (NormalOperator<Impl, On>(action).is_known() && SummedForce<Impl>::suits(action)) {
                SummedForce<Impl> sum(action, On == Sites::odd);
                for_each_term(function, x, z, [&](double residue, const Field &one, const Field &other) {
                    sum.add(residue, one, other);
                });
                compare_once(sum, action, function, x, z, force.Grid());
                sum.add_to(force);
                return;
            }
        }
        add_as_grid_does(action, function, x, z, force);
    }

private:
    template <class Body>
    static void for_each_term(const Grid::MultiShiftFunction &function, const Solutions &x,
                              const Solutions &z, Body body) {
        for (std::size_t i = 0; i < x.size(); ++i) {
            for (std::size_t pole = 0; pole < function.poles.size(); ++pole) {
                body(function.residues[pole], x[i][pole], z[i][pole]);
            }
        }
    }

    static void add_as_grid_does(Grid::FermionOperator<Impl> &action,
                                 const Grid::MultiShiftFunction &function, const Solutions &x,
                                 const Solutions &z, Gauge &force) {
        Field image(On == Sites::odd ? action.FermionRedBlackGrid() : action.FermionGrid());
        Gauge forward(force.Grid());
        Gauge adjoint(force.Grid());
        const auto add_term = [&](double residue, const Field &left, const Field &right) {
            if constexpr (On == Sites::odd) {
                Grid::SchurDifferentiableOperator<Impl> schur(action);
                schur.Mpc(left, image);
                schur.MpcDeriv(forward, image, right);
                schur.MpcDagDeriv(adjoint, right, image);
            } else {
                action.M(left, image);
                action.MDeriv(forward, image, right, Grid::DaggerNo);
                action.MDeriv(adjoint, right, image, Grid::DaggerYes);
            }
            force = force + residue * (forward + adjoint);
        };
        for_each_term(function, x, z, [&](double residue, const Field &one, const Field &other) {
            add_term(residue, one, other);
            if (&one != &other) {
                add_term(residue, other, one);
            }
        });
    }

    // For each type of operator on each lattice. A wrong force costs acceptance, or biases a run that has no
    // accept step. Rounding in M x grows with the condition of M, so half of the digits must agree.
    static void compare_once(const SummedForce<Impl> &sum, Grid::FermionOperator<Impl> &action,
                             const Grid::MultiShiftFunction &function, const Solutions &x, const Solutions &z,
                             Grid::GridBase *grid) {
        static std::set<std::string> compared;
        std::ostringstream key;
        key << typeid(action).name() << action.FermionGrid()->_fdimensions << grid->_processors;
        std::uint32_t ranks_without = compared.count(key.str()) == 0 ? 1 : 0;
        grid->GlobalSum(ranks_without);
        if (ranks_without == 0) {
            return;
        }
        Gauge ours(grid);
        Gauge grids(grid);
        ours = Grid::Zero();
        grids = Grid::Zero();
        sum.add_to(ours);
        add_as_grid_does(action, function, x, z, grids);
        const double size = std::sqrt(norm2(grids));
        const double difference = std::sqrt(axpy_norm(ours, -1.0, grids, ours));
        if (!(difference <=
              std::sqrt(std::numeric_limits<typename GridSide<Field>::Real>::epsilon()) * size)) {
            std::ostringstream message;
            message << "the force differs from Grid's own by " << difference / size << " of its norm";
            throw Error(DSBCG_ERROR_CALLBACK, message.str());
        }
        compared.insert(key.str());
    }
};

// The force of φ† P Q P φ, with P a function of the numerator's V†V and Q one of the denominator's M†M.
// solve(is_numerator, function, b, x, sums) gives the solutions x[source][pole] and the function of each b.
template <Sites On, class Impl, class Solve>
void ratio_force(Grid::FermionOperator<Impl> &V, Grid::FermionOperator<Impl> &M,
                 const Grid::MultiShiftFunction &P, const Grid::MultiShiftFunction &Q,
                 const std::vector<typename Impl::FermionField> &phi, Solve solve,
                 typename Impl::GaugeField &force) {
    using Field = typename Impl::FermionField;
    Grid::GridBase *grid = On == Sites::odd ? V.FermionRedBlackGrid() : V.FermionGrid();
    BorrowedFields<Field> p_phi(grid, phi.size());
    BorrowedFields<Field> q_p_phi(grid, phi.size());
    BorrowedSolutions<Field> of_phi(grid, phi.size(), P.poles.size());
    solve(true, P, phi, of_phi.fields, p_phi.fields);
    force = Grid::Zero();
    {
        BorrowedSolutions<Field> x(grid, phi.size(), Q.poles.size());
        solve(false, Q, p_phi.fields, x.fields, q_p_phi.fields);
        RationalForce<Impl, On>::add(M, Q, x.fields, x.fields, force);
    }
    BorrowedSolutions<Field> x(grid, phi.size(), P.poles.size());
    solve(true, P, q_p_phi.fields, x.fields, p_phi.fields);
    RationalForce<Impl, On>::add(V, P, of_phi.fields, x.fields, force);
}

} // namespace detail
} // namespace dsblockcg

#endif
