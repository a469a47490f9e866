// What Chroma's solvers and the monomial share. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_CHROMA_CORE_HPP
#define DSBLOCKCG_DETAIL_CHROMA_CORE_HPP

#include <chromabase.h>
#include <handle.h>
#include <linearop.h>
#include <syssolver.h>

#include <actions/ferm/invert/multi_syssolver_cg_params.h>

#include <dsblockcg/chroma_options.hpp>
#include <dsblockcg/qdp.hpp>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace dsblockcg {
namespace detail {

inline std::vector<double> doubles(const QDP::multi1d<QDP::Real> &values) {
    std::vector<double> converted(values.size());
    for (int j = 0; j < values.size(); ++j) {
        converted[j] = QDP::toDouble(values[j]);
    }
    return converted;
}

// out = M^dagger M in, with whatever M the handle has at the time.
template <class Field>
QdpSolver<Field> normal_solver(const QDP::Subset &subset,
                               const std::shared_ptr<Chroma::Handle<Chroma::LinearOperator<Field>>> &M) {
    return {subset, [M, between = std::make_shared<Field>(QDP::zero)](Field &out, const Field &in) {
                (**M)(*between, in, Chroma::PLUS);
                (**M)(out, *between, Chroma::MINUS);
            }};
}

inline Warnings &chroma_warnings() {
    static Warnings warnings{[](const std::string &message) {
                                 QDP::QDPIO::cout << "dsblockcg: WARNING: " << message << std::endl;
                             },
                             {}};
    return warnings;
}

constexpr const char *widen_the_interval = "widen lowerMin and upperMax";

// [source][pole]
template <class Field> QDP::multi1d<QDP::multi1d<Field>> zero_solutions(int sources, int poles) {
    QDP::multi1d<QDP::multi1d<Field>> x(sources);
    for (int i = 0; i < sources; ++i) {
        x[i].resize(poles);
        x[i] = QDP::zero;
    }
    return x;
}

// sum = (norm + sum over j of residues[j] / (M^dagger M + poles[j])) b on the subset, from the solutions x.
template <class Field>
void sum_over_poles(Field &sum, const QDP::Real &norm, const QDP::multi1d<QDP::Real> &residues,
                    const Field &b, const QDP::multi1d<Field> &x, const QDP::Subset &subset) {
    if (residues.size() != x.size()) {
        throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "there must be one residue for each pole");
    }
    sum[subset] = norm * b;
    for (int j = 0; j < x.size(); ++j) {
        sum[subset] += residues[j] * x[j];
    }
}

// M^dagger M with Chroma's parameters.
template <class Field> struct ChromaCore {
    using Handle = Chroma::Handle<Chroma::LinearOperator<Field>>;

    explicit ChromaCore(const Handle &op)
        : M(std::make_shared<Handle>(op)), qdp(normal_solver(op->subset(), M)) {
        qdp.solver().set_iterate_past_rounding(true).set_joint_check(true);
    }
    ChromaCore(const Handle &op, const Chroma::MultiSysSolverCGParams &params) : ChromaCore(op) {
        set(params.RsdCG, params.MaxCG);
    }

    void set(const QDP::multi1d<QDP::Real> &wanted, std::int64_t limit) {
        residuals = doubles(wanted);
        qdp.solver().set_max_iterations(std::max<std::int64_t>(limit, 0));
    }

    void set(const ChromaOptions &options) {
        constexpr double mebibyte = 1 << 20;
        is_strict = options.Strict;
        qdp.solver()
            .set_block_width(options.BlockWidth)
            .set_residual_check(options.ResidualCheck || options.Strict)
            .set_memory_limit(static_cast<std::size_t>(std::ceil(options.MemoryLimitMiB * mebibyte)));
    }

    // x[j] = (M^dagger M + shifts[j])^-1 b, or x[i][j] for each b[i]. Throws if the solve falls short, where
    // Chroma's own solver would abort.
    template <class Solutions, class Sources>
    Chroma::SystemSolverResults_t solve(Solutions &x, const QDP::multi1d<QDP::Real> &shifts,
                                        const Sources &b) {
        // RsdCG has one value for all shifts, or one for each.
        const std::vector<double> tolerances =
            residuals.size() == 1 ? std::vector<double>(shifts.size(), residuals[0]) : residuals;
        Result result = qdp.solve(x, doubles(shifts), tolerances, b);
        warn_of_dropped_modes(result, chroma_warnings());
        if (!is_strict) {
            accept_rounding<typename QDP::WordType<Field>::Type_t>(result, tolerances, chroma_warnings());
            // Chroma's own sample inputs leave theirs.
            accept_interval(result, chroma_warnings(), widen_the_interval);
        }
        result.require();
        Chroma::SystemSolverResults_t summary;
        summary.n_count = static_cast<int>(most_iterations(result));
        QDP::QDPIO::cout << "dsblockcg: block of " << static_cast<int>(result.block_width) << ", "
                         << summary.n_count << " iterations, " << static_cast<long>(result.applications)
                         << " operator applications (" << static_cast<long>(result.single_applications)
                         << " in single precision)" << std::endl;
        return summary;
    }

    std::shared_ptr<Handle> M;
    bool is_strict = ChromaOptions().Strict;
    std::vector<double> residuals;
    QdpSolver<Field> qdp;
};

} // namespace detail
} // namespace dsblockcg

#endif
