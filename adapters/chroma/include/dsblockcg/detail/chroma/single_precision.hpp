// Chroma's clover operator in single precision, on a state in double. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_CHROMA_SINGLE_PRECISION_HPP
#define DSBLOCKCG_DETAIL_CHROMA_SINGLE_PRECISION_HPP

#include <chromabase.h>

#include <actions/ferm/fermstates/simple_fermstate.h>
#include <actions/ferm/linop/eoprec_clover_dumb_linop_w.h>

#include <dsblockcg/error.hpp>

namespace dsblockcg {
namespace detail {

using ChromaLinks = QDP::multi1d<QDP::LatticeColorMatrix>;
using ChromaLinksF = QDP::multi1d<QDP::LatticeColorMatrixF>;
using ChromaState = Chroma::FermState<QDP::LatticeFermion, ChromaLinks, ChromaLinks>;

// The part of a state's boundary conditions that is not in its links, such as the Schrödinger functional's
// masking of the fermion fields.
class SingleFermionBC : public Chroma::FermBC<QDP::LatticeFermionF, ChromaLinksF, ChromaLinksF> {
public:
    using Field = QDP::LatticeFermionF;

    explicit SingleFermionBC(const ChromaState &state) : wide_(state.getFermBC()) {
        QDP::LatticeFermion probe = QDP::zero;
        QDP::LatticeColorVector colours = QDP::zero;
        pokeColor(colours, QDP::LatticeComplex(QDP::Real(1)), 0);
        for (int spin = 0; spin < QDP::Ns; ++spin) {
            pokeSpin(probe, colours, spin);
        }
        QDP::LatticeFermion modified = probe;
        wide_->modifyF(modified);
        changes_fields_ = QDP::toDouble(norm2(modified - probe)) != 0;
    }

    void modifyF(Field &field, const QDP::Subset &subset) const override {
        if (changes_fields_) {
            QDP::LatticeFermion wide = QDP::zero;
            wide[subset] = field;
            wide_->modifyF(wide, subset);
            field[subset] = wide;
        }
    }
    void modifyF(Field &field) const override { modifyF(field, QDP::all); }
    void modifyF(QDP::multi1d<Field> &fields, const QDP::Subset &subset) const override {
        for (int k = 0; k < fields.size(); ++k) {
            modifyF(fields[k], subset);
        }
    }
    void modifyF(QDP::multi1d<Field> &fields) const override { modifyF(fields, QDP::all); }

    // The state's links have theirs already.
    void modify(ChromaLinksF & /*links*/) const override {}
    void zero(ChromaLinksF & /*force*/) const override {
        throw Error(DSBCG_ERROR_UNSUPPORTED, "the single-precision operator has no force");
    }
    bool nontrivialP() const override { return wide_->nontrivialP(); }

private:
    Chroma::Handle<Chroma::FermBC<QDP::LatticeFermion, ChromaLinks, ChromaLinks>> wide_;
    bool changes_fields_ = false;
};

inline Chroma::Handle<Chroma::LinearOperator<QDP::LatticeFermionF>>
single_precision_clover(const ChromaState &state, const Chroma::CloverFermActParams &params) {
    ChromaLinksF links(QDP::Nd);
    for (int mu = 0; mu < QDP::Nd; ++mu) {
        links[mu] = state.getLinks()[mu];
    }
    const Chroma::Handle<Chroma::FermBC<QDP::LatticeFermionF, ChromaLinksF, ChromaLinksF>> boundaries(
        new SingleFermionBC(state));
    return new Chroma::EvenOddPrecDumbCloverFLinOp(
        new Chroma::SimpleFermState<QDP::LatticeFermionF, ChromaLinksF, ChromaLinksF>(boundaries, links),
        params);
}

} // namespace detail
} // namespace dsblockcg

#endif
