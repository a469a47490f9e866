// dsblockcg as Chroma's multi-shift solver for M^dagger M. After one call of register_with_chroma(),
// an input file selects it with <invType>DSBLOCKCG_INVERTER</invType>, <RsdCG> and <MaxCG>.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_CHROMA_HPP
#define DSBLOCKCG_CHROMA_HPP

#include <chromabase.h>
#include <handle.h>
#include <syssolver.h>

#include <actions/ferm/invert/multi_syssolver_cg_params.h>
#include <actions/ferm/invert/multi_syssolver_mdagm_accumulate_factory.h>
#include <actions/ferm/invert/multi_syssolver_mdagm_factory.h>

#include <dsblockcg/qdp.hpp>

#include <algorithm>
#include <cmath>
#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace dsblockcg {

// The optional keys of <InvertParam>.
struct ChromaOptions {
    // 0 lets the library choose.
    int BlockWidth = 0;
    // For the work fields on each rank. 0 is no limit.
    double MemoryLimitMiB = 0;
    bool ResidualCheck = true;
    // Only for the monomial of chroma_rhmc.hpp. set_options does not read it.
    bool MixedPrecision = false;
    // Throw even if only rounding keeps a solve from its tolerance, or the spectrum leaves the interval.
    bool Strict = false;

    ChromaOptions() = default;
    ChromaOptions(QDP::XMLReader &xml, const std::string &path) {
        QDP::XMLReader keys(xml, path);
        const auto read_if_given = [&](const std::string &key, auto &value) {
            if (keys.count(key) != 0) {
                read(keys, key, value);
            }
        };
        read_if_given("BlockWidth", BlockWidth);
        read_if_given("MemoryLimitMiB", MemoryLimitMiB);
        read_if_given("ResidualCheck", ResidualCheck);
        read_if_given("MixedPrecision", MixedPrecision);
        read_if_given("Strict", Strict);
        constexpr double max_mebibytes = 1e12;
        if (BlockWidth < 0 || !(0 <= MemoryLimitMiB && MemoryLimitMiB <= max_mebibytes)) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                        "BlockWidth or MemoryLimitMiB is negative or out of range in " + path);
        }
    }
};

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

// The first time that each kind of warning comes up, it is logged.
struct ChromaWarnings {
    static ChromaWarnings &given() {
        static ChromaWarnings warnings;
        return warnings;
    }
    static void log(const std::string &message) {
        QDP::QDPIO::cout << "dsblockcg: WARNING: " << message << std::endl;
    }

    bool rounding = false;
    bool interval = false;
};

// M^dagger M with Chroma's parameters: what the solvers and the monomial share.
template <class Field> struct ChromaCore {
    using Handle = Chroma::Handle<Chroma::LinearOperator<Field>>;

    ChromaCore(const Handle &op, const Chroma::MultiSysSolverCGParams &params)
        : M(std::make_shared<Handle>(op)), qdp(normal_solver(op->subset(), M)) {
        set(params);
    }

    void set(const Chroma::MultiSysSolverCGParams &params) {
        residuals = doubles(params.RsdCG);
        qdp.solver().set_max_iterations(std::max(params.MaxCG, 0));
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
        if (!is_strict) {
            accept_rounding<typename QDP::WordType<Field>::Type_t>(result, ChromaWarnings::given().rounding,
                                                                   ChromaWarnings::log);
        }
        // The solutions are right whatever the interval, and Chroma's own sample inputs leave theirs.
        if (!is_strict && result.status == DSBCG_OUTSIDE_INTERVAL) {
            if (!std::exchange(ChromaWarnings::given().interval, true)) {
                ChromaWarnings::log(result.message + "; widen lowerMin and upperMax. This is not repeated.");
            }
            result.status = DSBCG_OK;
        }
        result.require();
        Chroma::SystemSolverResults_t summary;
        for (const System &system : result.systems) {
            summary.n_count = std::max(summary.n_count, static_cast<int>(system.iterations));
        }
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

template <class Field> class ChromaMultiShift : public Chroma::MdagMMultiSystemSolver<Field> {
public:
    ChromaMultiShift(const Chroma::Handle<Chroma::LinearOperator<Field>> &M,
                     const Chroma::MultiSysSolverCGParams &params)
        : core_(M, params) {}

    void set_options(const ChromaOptions &options) { core_.set(options); }

    const QDP::Subset &subset() const override { return (*core_.M)->subset(); }

    // psi[j] = (M^dagger M + shifts[j])^-1 chi
    Chroma::SystemSolverResults_t operator()(QDP::multi1d<Field> &psi, const QDP::multi1d<QDP::Real> &shifts,
                                             const Field &chi) const override {
        return core_.conclude(
            core_.qdp.solve(psi, detail::doubles(shifts), core_.tolerances(shifts.size()), chi));
    }

    // The block call: psi[i][j] = (M^dagger M + shifts[j])^-1 chi[i]
    Chroma::SystemSolverResults_t operator()(QDP::multi1d<QDP::multi1d<Field>> &psi,
                                             const QDP::multi1d<QDP::Real> &shifts,
                                             const QDP::multi1d<Field> &chi) const {
        return core_.conclude(
            core_.qdp.solve(psi, detail::doubles(shifts), core_.tolerances(shifts.size()), chi));
    }

    // For options and Ritz values.
    Solver &solver() const { return core_.qdp.solver(); }

private:
    // Chroma calls its solvers as const, but ours keeps its work fields.
    mutable detail::ChromaCore<Field> core_;
};

template <class Field>
class ChromaMultiShiftAccumulate : public Chroma::MdagMMultiSystemSolverAccumulate<Field> {
public:
    ChromaMultiShiftAccumulate(const Chroma::Handle<Chroma::LinearOperator<Field>> &M,
                               const Chroma::MultiSysSolverCGParams &params)
        : core_(M, params) {}

    void set_options(const ChromaOptions &options) { core_.set(options); }

    const QDP::Subset &subset() const override { return (*core_.M)->subset(); }

    // psi = (norm + sum over j of residues[j] / (M^dagger M + poles[j])) chi
    Chroma::SystemSolverResults_t operator()(Field &psi, const QDP::Real &norm,
                                             const QDP::multi1d<QDP::Real> &residues,
                                             const QDP::multi1d<QDP::Real> &poles,
                                             const Field &chi) const override {
        return accumulate(&psi, norm, residues, poles, &chi, 1);
    }

    // The block call: the same for each chi[i].
    Chroma::SystemSolverResults_t operator()(QDP::multi1d<Field> &psi, const QDP::Real &norm,
                                             const QDP::multi1d<QDP::Real> &residues,
                                             const QDP::multi1d<QDP::Real> &poles,
                                             const QDP::multi1d<Field> &chi) const {
        if (psi.size() < chi.size()) {
            psi.resize(chi.size());
        }
        return chi.size() > 0 ? accumulate(&psi[0], norm, residues, poles, &chi[0], chi.size())
                              : Chroma::SystemSolverResults_t();
    }

    Solver &solver() const { return core_.qdp.solver(); }

private:
    Chroma::SystemSolverResults_t accumulate(Field *psi, const QDP::Real &norm,
                                             const QDP::multi1d<QDP::Real> &residues,
                                             const QDP::multi1d<QDP::Real> &poles, const Field *chi,
                                             int count) const {
        Solver::Sources b(count);
        Solver::Outputs y(count);
        for (int i = 0; i < count; ++i) {
            b[i] = chi[i].getF();
            y[i] = psi[i].getF();
        }
        const Rational rational = Rational::from_coefficients(QDP::toDouble(norm), detail::doubles(residues),
                                                              detail::doubles(poles));
        const auto gain = [&](std::size_t i) {
            return std::sqrt(QDP::toDouble(norm2(psi[i], subset()) / norm2(chi[i], subset())));
        };
        return core_.conclude(detail::apply_with_pole_tolerances(solver(), rational,
                                                                 core_.tolerances(poles.size()), b, y, gain));
    }

    mutable detail::ChromaCore<Field> core_;
};

namespace detail {

template <class Base, class Made, class Field>
Base *create_for_chroma(QDP::XMLReader &xml, const std::string &path,
                        Chroma::Handle<Chroma::LinearOperator<Field>> M) {
    const ChromaOptions options(xml, path);
    if (options.MixedPrecision) {
        throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                    "MixedPrecision needs the dsblockcg monomial, with a CLOVER action");
    }
    auto made = std::make_unique<Made>(M, Chroma::MultiSysSolverCGParams(xml, path));
    made->set_options(options);
    return made.release();
}

} // namespace detail

// Adds both solvers, for Wilson-like and staggered fermions, to Chroma's factories. Call it where
// the main program registers its other objects; a second call does nothing.
inline bool register_with_chroma() {
    using namespace Chroma;
    using Wilson = LatticeFermion;
    using Staggered = LatticeStaggeredFermion;
    using State = Handle<FermState<Wilson, multi1d<LatticeColorMatrix>, multi1d<LatticeColorMatrix>>>;
    const auto with_state = [](XMLReader &xml, const std::string &path, State /*unused*/,
                               Handle<LinearOperator<Wilson>> M) {
        return detail::create_for_chroma<MdagMMultiSystemSolver<Wilson>, ChromaMultiShift<Wilson>>(xml, path,
                                                                                                   M);
    };
    const std::string name = "DSBLOCKCG_INVERTER";
    static const bool registered =
        TheMdagMFermMultiSystemSolverFactory::Instance().registerObject(name, with_state) &&
        TheMdagMStagFermMultiSystemSolverFactory::Instance().registerObject(
            name, detail::create_for_chroma<MdagMMultiSystemSolver<Staggered>, ChromaMultiShift<Staggered>,
                                            Staggered>) &&
        TheMdagMFermMultiSystemSolverAccumulateFactory::Instance().registerObject(
            name, detail::create_for_chroma<MdagMMultiSystemSolverAccumulate<Wilson>,
                                            ChromaMultiShiftAccumulate<Wilson>, Wilson>) &&
        TheMdagMStagFermMultiSystemSolverAccumulateFactory::Instance().registerObject(
            name, detail::create_for_chroma<MdagMMultiSystemSolverAccumulate<Staggered>,
                                            ChromaMultiShiftAccumulate<Staggered>, Staggered>);
    return registered;
}

} // namespace dsblockcg

#endif
