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

#include <dsblockcg/detail/chroma/core.hpp>

#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace dsblockcg {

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
        return core_.solve(psi, shifts, chi);
    }

    // The block call: psi[i][j] = (M^dagger M + shifts[j])^-1 chi[i]
    Chroma::SystemSolverResults_t operator()(QDP::multi1d<QDP::multi1d<Field>> &psi,
                                             const QDP::multi1d<QDP::Real> &shifts,
                                             const QDP::multi1d<Field> &chi) const {
        return core_.solve(psi, shifts, chi);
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

    // psi = (norm + sum over j of residues[j] / (M^dagger M + poles[j])) chi, with RsdCG as each pole's
    // residual.
    Chroma::SystemSolverResults_t operator()(Field &psi, const QDP::Real &norm,
                                             const QDP::multi1d<QDP::Real> &residues,
                                             const QDP::multi1d<QDP::Real> &poles,
                                             const Field &chi) const override {
        QDP::multi1d<Field> x(poles.size());
        x = QDP::zero;
        const Chroma::SystemSolverResults_t summary = core_.solve(x, poles, chi);
        detail::sum_over_poles(psi, norm, residues, chi, x, subset());
        return summary;
    }

    // The block call: the same for each chi[i].
    Chroma::SystemSolverResults_t operator()(QDP::multi1d<Field> &psi, const QDP::Real &norm,
                                             const QDP::multi1d<QDP::Real> &residues,
                                             const QDP::multi1d<QDP::Real> &poles,
                                             const QDP::multi1d<Field> &chi) const {
        if (psi.size() < chi.size()) {
            psi.resize(chi.size());
        }
        QDP::multi1d<QDP::multi1d<Field>> x = detail::zero_solutions<Field>(chi.size(), poles.size());
        const Chroma::SystemSolverResults_t summary = core_.solve(x, poles, chi);
        for (int i = 0; i < chi.size(); ++i) {
            detail::sum_over_poles(psi[i], norm, residues, chi[i], x[i], subset());
        }
        return summary;
    }

    Solver &solver() const { return core_.qdp.solver(); }

private:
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
