// Chroma's even-odd rational monomial, with all num_pf pseudofermions in one block solve. After one call
// of register_rhmc_with_chroma(), an input file selects it by DSBLOCKCG_ before the monomial's name.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_CHROMA_RHMC_HPP
#define DSBLOCKCG_CHROMA_RHMC_HPP

#include <dsblockcg/chroma.hpp>
#include <dsblockcg/detail/chroma/monomial.hpp>

#include <update/molecdyn/monomial/monomial_factory.h>

#include <string>

namespace dsblockcg {

// Adds the monomial, and the solvers of register_with_chroma(). A second call does nothing.
inline bool register_rhmc_with_chroma() {
    using namespace Chroma;
    using Links = multi1d<LatticeColorMatrix>;
    const auto create = [](XMLReader &xml, const std::string &path) -> Monomial<Links, Links> * {
        return new detail::ChromaRationalMonomial(OneFlavorWilsonTypeFermRatMonomialParams(xml, path));
    };
    // Its result says nothing: the first call reports the factories that two precisions share as failures.
    EvenOddPrecConstDetOneFlavorWilsonTypeFermRatMonomialEnv::registerAll();
    static const bool registered = TheMonomialFactory::Instance().registerObject(
        "DSBLOCKCG_ONE_FLAVOR_EOPREC_CONSTDET_FERM_RAT_MONOMIAL", create);
    return register_with_chroma() && registered;
}

} // namespace dsblockcg

#endif
