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
            .set_residual_check(options.ResidualCheck)
            .set_memory_limit(static_cast<std::size_t>(std::ceil(options.MemoryLimitMiB * mebibyte)));
    }

    // RsdCG has one value for all shifts, or one for each.
    std::vector<double> tolerances(int shifts) const {
        return residuals.size() == 1 ? std::vector<double>(shifts, residuals[0]) : residuals;
    }

    // Throws if the solve fell short, where Chroma's own solver would abort.
    Chroma::SystemSolverResults_t conclude(Result result) const {
        warn_of_dropped_modes(result, chroma_warnings());
        if (!is_strict) {
            accept_rounding<typename QDP::WordType<Field>::Type_t>(result, chroma_warnings());
            // Chroma's own sample inputs leave theirs.
            accept_interval(result, chroma_warnings(), "widen lowerMin and upperMax");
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
    bool is_strict = false;
    std::vector<double> residuals;
    QdpSolver<Field> qdp;
};

} // namespace detail
} // namespace dsblockcg

#endif
