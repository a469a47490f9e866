// dsblockcg on QDP++ lattice fields, on any Subset.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_QDP_HPP
#define DSBLOCKCG_QDP_HPP

#include <qdp.h>

#ifdef QDP_IS_QDPJIT
#error "dsblockcg needs fields that the CPU can address, but QDP-JIT keeps them in device memory"
#endif

#include <dsblockcg/detail/adapter.hpp>
#include <dsblockcg/solver.hpp>

#include <cstddef>
#include <functional>
#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

namespace dsblockcg {

// `Field` is a complex lattice type such as LatticeFermion. Sites outside the subset are neither
// read nor written. The work fields are Field objects, and are kept between solves.
template <class Field> class QdpSolver {
public:
    // out = A in on the subset, with QDP++'s order of arguments.
    using Operator = std::function<void(Field &out, const Field &in)>;

    // *out[k] = A *in[k], for all fields of a block in one call.
    using BlockOperator =
        std::function<void(const std::vector<Field *> &out, const std::vector<const Field *> &in)>;

    QdpSolver(const QDP::Subset &subset, Operator apply)
        : solver_(make_solver(subset, one_by_one(std::move(apply)))) {}

    static QdpSolver with_block_operator(const QDP::Subset &subset, BlockOperator apply) {
        return QdpSolver(make_solver(subset, std::move(apply)));
    }

    // Mixed precision. `single` has the same operator and subset, on fields such as LatticeFermionF.
    template <class FieldF> QdpSolver &set_single_precision(QdpSolver<FieldF> &&single) {
        solver_.set_single_precision(std::move(single.solver()));
        return *this;
    }

    // x[i][j] = (A + shifts[j])^-1 b[i]. An array that is too short is resized.
    DSBLOCKCG_DETAIL_MUST_USE Result solve(QDP::multi1d<QDP::multi1d<Field>> &x,
                                           const std::vector<double> &shifts,
                                           const std::vector<double> &tolerances,
                                           const QDP::multi1d<Field> &b) {
        make_room(x, b.size());
        return solve_into(x.size() > 0 ? &x[0] : nullptr, shifts, tolerances, sources(b));
    }

    // x[j] = (A + shifts[j])^-1 b
    DSBLOCKCG_DETAIL_MUST_USE Result solve(QDP::multi1d<Field> &x, const std::vector<double> &shifts,
                                           const std::vector<double> &tolerances, const Field &b) {
        return solve_into(&x, shifts, tolerances, {b.getF()});
    }

    // y[i] = r(A) b[i]
    DSBLOCKCG_DETAIL_MUST_USE Result apply(QDP::multi1d<Field> &y, const Rational &rational, double tolerance,
                                           const QDP::multi1d<Field> &b) {
        make_room(y, b.size());
        Solver::Outputs outputs(b.size());
        for (int i = 0; i < b.size(); ++i) {
            outputs[i] = y[i].getF();
        }
        return solver_.apply(rational, sources(b), tolerance, outputs);
    }

    DSBLOCKCG_DETAIL_MUST_USE Result apply(Field &y, const Rational &rational, double tolerance,
                                           const Field &b) {
        return solver_.apply(rational, {b.getF()}, tolerance, {y.getF()});
    }

    // For options and Ritz values.
    Solver &solver() { return solver_; }

private:
    using Word = typename QDP::WordType<Field>::Type_t;
    using Site = std::remove_pointer_t<decltype(std::declval<Field &>().getF())>;
    static_assert(sizeof(Site) % (2 * sizeof(Word)) == 0, "dsblockcg needs a complex field");

    explicit QdpSolver(Solver solver) : solver_(std::move(solver)) {}

    static BlockOperator one_by_one(Operator apply) {
        return [apply = std::move(apply)](const std::vector<Field *> &out,
                                          const std::vector<const Field *> &in) {
            for (std::size_t k = 0; k < in.size(); ++k) {
                apply(*out[k], *in[k]);
            }
        };
    }

    static Solver make_solver(const QDP::Subset &subset, BlockOperator apply) {
        const bool is_range = subset.hasOrderedRep() || subset.numSiteTable() == 0;
        const Layout layout =
            Layout::chroma<Word>(QDP::Layout::sitesOnNode(), sizeof(Site) / (2 * sizeof(Word)),
                                 subset.numSiteTable() > 0 && is_range ? subset.start() : 0,
                                 subset.numSiteTable(), is_range ? nullptr : subset.siteTable().slice());
        // An operator may run over the other sites too, so they must not hold NaN.
        const auto make = [] { return new Field(QDP::zero); };
        Solver solver = detail::solver_on_objects<Field>(
            layout, [apply = std::move(apply)](const auto &in, const auto &out) { apply(out, in); }, make,
            std::default_delete<Field>(), [](const Field &field) -> void * { return field.getF(); });
        solver.set_operator_cost(detail::usual_operator_cost(sizeof(Site) / (2 * sizeof(Word))));
        solver.set_log(detail::log_if_verbose(
            [](const char *line) { QDP::QDPIO::cout << "dsblockcg: " << line << std::endl; }));
        if (QDP::Layout::numNodes() > 1) {
            solver.set_global_sum([](double *values, std::size_t count) {
                QDP::QDPInternal::globalSumArray(values, static_cast<int>(count));
            });
        }
        return solver;
    }

    template <class Item> static void make_room(QDP::multi1d<Item> &items, int count) {
        if (items.size() < count) {
            items.resize(count);
        }
    }

    static Solver::Sources sources(const QDP::multi1d<Field> &b) {
        Solver::Sources data(b.size());
        for (int i = 0; i < b.size(); ++i) {
            data[i] = b[i].getF();
        }
        return data;
    }

    Result solve_into(QDP::multi1d<Field> *x, const std::vector<double> &shifts,
                      const std::vector<double> &tolerances, const Solver::Sources &b) {
        Solver::Outputs outputs(shifts.size() * b.size());
        for (std::size_t i = 0; i < b.size(); ++i) {
            make_room(x[i], static_cast<int>(shifts.size()));
            for (std::size_t j = 0; j < shifts.size(); ++j) {
                outputs[j * b.size() + i] = x[i][static_cast<int>(j)].getF();
            }
        }
        return solver_.solve(b, shifts, tolerances, outputs);
    }

    Solver solver_;
};

} // namespace dsblockcg

#endif
