// The forces of rational actions, for the swap and for our own actions. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_FORCE_HPP
#define DSBLOCKCG_DETAIL_GRID_FORCE_HPP

#include <dsblockcg/detail/grid/normal_operator.hpp>
#include <dsblockcg/detail/grid/summed_force.hpp>

#include <cmath>
#include <cstddef>
#include <limits>
#include <sstream>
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

    // Adds Σ residue · 2 Re[(M x)† dM z] to the force. Unless z is x, it adds the same with the two exchanged.
    void add(Grid::FermionOperator<Impl> &action, const Grid::MultiShiftFunction &function, const Solutions &x,
             const Solutions &z, Gauge &force) {
        if constexpr (Compiled<Impl>::wilson) {
            if (NormalOperator<Impl, On>(action).is_known() && SummedForce<Impl>::suits(action)) {
                SummedForce<Impl> sum(action, On == Sites::odd);
                for_each_term(function, x, z, [&](double residue, const Field &one, const Field &other) {
                    sum.add(residue, one, other);
                });
                if (!is_compared_) {
                    compare(sum, action, function, x, z, force.Grid());
                }
                sum.add_to(force);
                return;
            }
        }
        add_as_grid_does(action, function, x, z, force);
    }

private:
    template <class Body>
    static void for_each_term(const Grid::MultiShiftFunction &function, const Solutions &x, const Solutions &z,
                              Body body) {
        for (std::size_t i = 0; i < x.size(); ++i) {
            for (std::size_t pole = 0; pole < function.poles.size(); ++pole) {
                body(function.residues[pole], x[i][pole], z[i][pole]);
            }
        }
    }

    static void add_as_grid_does(Grid::FermionOperator<Impl> &action, const Grid::MultiShiftFunction &function,
                                 const Solutions &x, const Solutions &z, Gauge &force) {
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

    // A wrong force costs acceptance, or biases a run that has no accept step. Rounding in M x grows with
    // the condition of M, so half of the digits must agree.
    void compare(const SummedForce<Impl> &sum, Grid::FermionOperator<Impl> &action,
                 const Grid::MultiShiftFunction &function, const Solutions &x, const Solutions &z,
                 Grid::GridBase *grid) {
        Gauge ours(grid);
        Gauge grids(grid);
        ours = Grid::Zero();
        grids = Grid::Zero();
        sum.add_to(ours);
        add_as_grid_does(action, function, x, z, grids);
        const double size = std::sqrt(norm2(grids));
        const double difference = std::sqrt(axpy_norm(ours, -1.0, grids, ours));
        if (!(difference <= std::sqrt(std::numeric_limits<typename GridSide<Field>::Real>::epsilon()) * size)) {
            std::ostringstream message;
            message << "the force differs from Grid's own by " << difference / size << " of its norm";
            throw Error(DSBCG_ERROR_CALLBACK, message.str());
        }
        is_compared_ = true;
    }

    bool is_compared_ = false;
};

// Room for the solutions of a force, from the work fields that are kept between solves.
template <class Field> struct BorrowedSolutions {
    BorrowedSolutions(Grid::GridBase *grid, std::size_t sources, std::size_t poles)
        : spare(spare_fields_on<Field>(grid)) {
        while (fields.size() < sources) {
            fields.push_back(borrow(*spare, grid, poles));
        }
    }
    BorrowedSolutions(const BorrowedSolutions &) = delete;
    BorrowedSolutions &operator=(const BorrowedSolutions &) = delete;
    ~BorrowedSolutions() {
        for (std::vector<Field> &of_source : fields) {
            give_back(*spare, of_source);
        }
    }

    std::shared_ptr<SpareFields<Field>> spare;
    std::vector<std::vector<Field>> fields;
};

// The force of φ† P Q P φ, with P a function of the numerator's V†V and Q one of the denominator's M†M.
template <class Impl, Sites On> class RatioForce {
public:
    using Field = typename Impl::FermionField;
    using Fields = std::vector<Field>;
    using Operator = Grid::FermionOperator<Impl>;

    // solve(is_numerator, function, b, x, sums) gives the solutions x[source][pole] and function(A) b[source].
    template <class Solve>
    void evaluate(Operator &V, Operator &M, const Grid::MultiShiftFunction &P,
                  const Grid::MultiShiftFunction &Q, const Fields &phi, Solve solve,
                  typename Impl::GaugeField &force) {
        Grid::GridBase *grid = On == Sites::odd ? V.FermionRedBlackGrid() : V.FermionGrid();
        BorrowedFields<Field> p_phi(grid, phi.size());
        BorrowedFields<Field> q_p_phi(grid, phi.size());
        BorrowedSolutions<Field> of_phi(grid, phi.size(), P.poles.size());
        solve(true, P, phi, of_phi.fields, p_phi.fields);
        force = Grid::Zero();
        {
            BorrowedSolutions<Field> x(grid, phi.size(), Q.poles.size());
            solve(false, Q, p_phi.fields, x.fields, q_p_phi.fields);
            of_denominator_.add(M, Q, x.fields, x.fields, force);
        }
        BorrowedSolutions<Field> x(grid, phi.size(), P.poles.size());
        solve(true, P, q_p_phi.fields, x.fields, p_phi.fields);
        of_numerator_.add(V, P, of_phi.fields, x.fields, force);
    }

private:
    RationalForce<Impl, On> of_numerator_;
    RationalForce<Impl, On> of_denominator_;
};

} // namespace detail
} // namespace dsblockcg

#endif
