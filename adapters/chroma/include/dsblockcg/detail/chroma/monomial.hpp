// Chroma's even-odd rational monomial, with all pseudofermions in one block. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_CHROMA_MONOMIAL_HPP
#define DSBLOCKCG_DETAIL_CHROMA_MONOMIAL_HPP

#include <dsblockcg/detail/chroma/core.hpp>
#include <dsblockcg/detail/chroma/single_precision.hpp>

#include <update/molecdyn/monomial/eoprec_constdet_one_flavor_rat_monomial_w.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <sstream>
#include <string>

namespace dsblockcg {
namespace detail {

template <class Params> Params read_group(const Chroma::GroupXML_t &group) {
    std::istringstream text(group.xml);
    QDP::XMLReader xml(text);
    return Params(xml, group.path);
}

// What a <RationalApprox> approximates: x^exponent on [lo, hi]. Coefficients that are read from the input may
// come without either.
struct ChromaPower {
    ChromaPower(QDP::XMLReader &xml, const std::string &path) {
        QDP::XMLReader keys(xml, path);
        if (keys.count("lowerMin") != 0 && keys.count("upperMax") != 0) {
            read(keys, "lowerMin", lo);
            read(keys, "upperMax", hi);
        }
        if (keys.count("numPower") != 0 && keys.count("denPower") != 0) {
            double denominator = 0;
            read(keys, "numPower", exponent);
            read(keys, "denPower", denominator);
            exponent /= denominator;
        }
    }

    double lo = 0;
    double hi = 0;
    double exponent = NAN;
};

// Chroma's own multi-shift CG has RsdCG and MaxCG. Its other inverters have RsdTarget and MaxIter.
struct ChromaStopping {
    ChromaStopping(QDP::XMLReader &xml, const std::string &path) {
        QDP::XMLReader keys(xml, path);
        const auto either = [&](const std::string &usual, const std::string &other) {
            if (keys.count(usual) == 0 && keys.count(other) == 0) {
                throw Error(DSBCG_ERROR_INVALID_ARGUMENT, path + " has neither " + usual + " nor " + other);
            }
            return keys.count(usual) != 0 ? usual : other;
        };
        read(keys, either("RsdCG", "RsdTarget"), residuals);
        read(keys, either("MaxCG", "MaxIter"), limit);
        refines_each_pole = keys.count("MaxCG") == 0;
    }

    // Those others refine each pole afterwards, with MaxIter iterations more.
    std::int64_t limit_for(std::int64_t poles) const { return limit * (refines_each_pole ? poles + 1 : 1); }

    QDP::multi1d<QDP::Real> residuals;
    int limit = 0;
    bool refines_each_pole = false;
};

// An <ActionApprox> or a <ForceApprox>.
struct ChromaApproximation {
    explicit ChromaApproximation(const Chroma::TermApprox_t &term)
        : params(read_group<ChromaStopping>(term.invParam)),
          options(read_group<ChromaOptions>(term.invParam)), power(read_group<ChromaPower>(term.ratApprox)) {}

    // The same for 1 / r, as the heat bath needs it.
    ChromaApproximation inverse() const {
        ChromaApproximation inverted = *this;
        inverted.power.exponent = -power.exponent;
        return inverted;
    }

    ChromaStopping params;
    ChromaOptions options;
    ChromaPower power;
};

class ChromaRationalMonomial : public Chroma::EvenOddPrecConstDetOneFlavorWilsonTypeFermRatMonomial {
public:
    using Fields = QDP::multi1d<T>;
    using State = Chroma::Handle<Chroma::FermState<T, P, Q>>;
    using Point = Chroma::AbsFieldState<P, Q>;

    explicit ChromaRationalMonomial(const Chroma::OneFlavorWilsonTypeFermRatMonomialParams &params)
        : EvenOddPrecConstDetOneFlavorWilsonTypeFermRatMonomial(params), action_(params.numer.action),
          force_(params.numer.force) {
        if (params.num_pf < 1) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT, "num_pf is below 1");
        }
        if (action_.options.MixedPrecision || force_.options.MixedPrecision) {
            if (params.numer.fermact.id != "CLOVER" || sizeof(REAL) != sizeof(double)) {
                throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                            "MixedPrecision needs a CLOVER action, and a Chroma built in double precision");
            }
            clover_ = read_group<Chroma::CloverFermActParams>(params.numer.fermact);
        }
    }

    void refreshInternalFields(const Point &point) override {
        QDP::XMLWriter &log = Chroma::TheXMLLogWriter::Instance();
        push(log, log_name());
        const State state(getFermAct().createState(point.getQ()));
        const Operator M(getFermAct().linOp(state));
        Fields noise(getNPF());
        for (int i = 0; i < noise.size(); ++i) {
            noise[i] = QDP::zero;
            gaussian(noise[i], M->subset());
            getFermAct().getFermBC().modifyF(noise[i]);
            noise[i] *= std::sqrt(0.5);
        }
        getPhi() = apply(action_.inverse(), getSIPFE(), state, M, noise);
        pop(log);
    }

    QDP::Double S_subset(const Point &point) const override {
        QDP::XMLWriter &log = Chroma::TheXMLLogWriter::Instance();
        push(log, "S_subset");
        const State state(getFermAct().createState(point.getQ()));
        const Operator M(getFermAct().linOp(state));
        const Fields roots = apply(action_, getSPFE(), state, M, getPhi());
        QDP::Double total = QDP::zero;
        QDP::LatticeDouble density;
        for (int i = 0; i < roots.size(); ++i) {
            // Less its mean, as in Chroma, which keeps the digits of a difference of two actions.
            density[M->subset()] = localNorm2(roots[i]) - QDP::Double(QDP::Nc * QDP::Ns);
            total += sum(density, M->subset());
        }
        write(log, "S", total);
        pop(log);
        return total;
    }

    // With X = (M^dagger M + pole)^-1 phi, each pole adds -residue X^dagger d(M^dagger M) X.
    void dsdq(P &force, const Point &point) override {
        QDP::XMLWriter &log = Chroma::TheXMLLogWriter::Instance();
        push(log, log_name());
        const State state(getFermAct().createState(point.getQ()));
        const Operator M(getFermAct().linOp(state));
        const auto &differentiable = dynamic_cast<const Chroma::DiffLinearOperator<T, P, Q> &>(*M);
        const Chroma::RemezCoeff_t &r = getFPFE();
        const QDP::multi1d<Fields> x = solve(force_, r, state, M, getPhi());
        Fields images(r.pole.size());
        P part;
        force.resize(QDP::Nd);
        force = QDP::zero;
        for (int i = 0; i < x.size(); ++i) {
            for (int pole = 0; pole < images.size(); ++pole) {
                images[pole] = QDP::zero;
                (*M)(images[pole], x[i][pole], Chroma::PLUS);
                images[pole] *= -r.res[pole];
            }
            differentiable.derivMultipole(part, x[i], images, Chroma::MINUS);
            force += part;
            differentiable.derivMultipole(part, images, x[i], Chroma::PLUS);
            force += part;
        }
        state->deriv(force);
        Chroma::monitorForces(log, "Forces", force);
        pop(log);
    }

private:
    using Operator = Chroma::Handle<Chroma::LinearOperator<T>>;
    using SingleOperator = Chroma::Handle<Chroma::LinearOperator<QDP::LatticeFermionF>>;

    // The stock monomial's, so that scripts which read the log keep working.
    static const char *log_name() { return "OneFlavorRatExactWilsonTypeFermMonomial"; }

    // x[i][j] = (M^dagger M + r.pole[j])^-1 b[i]
    QDP::multi1d<Fields> solve(const ChromaApproximation &approximation, const Chroma::RemezCoeff_t &r,
                               const State &state, const Operator &M, const Fields &b) const {
        ChromaOptions options = approximation.options;
        options.BlockWidth =
            options.BlockWidth > 0 ? options.BlockWidth : std::min(getNPF(), DSBCG_MAX_BLOCK_WIDTH);
        if (!core_ || is_mixed_ != options.MixedPrecision) {
            core_ = std::make_unique<ChromaCore<T>>(M);
            core_->qdp.solver().set_retire_at_rounding(true);
            if (options.MixedPrecision) {
                core_->qdp.set_single_precision(normal_solver(M->subset(), single_));
            }
            is_mixed_ = options.MixedPrecision;
        }
        *core_->M = M;
        if (is_mixed_) {
            *single_ = single_precision_clover(*state, clover_);
        }
        core_->set(approximation.params.residuals, approximation.params.limit_for(r.pole.size()));
        core_->set(options);
        const ChromaPower &power = approximation.power;
        Solver &solver = core_->qdp.solver().set_interval(power.lo, power.hi);
        QDP::multi1d<Fields> x = zero_solutions<T>(b.size(), r.pole.size());
        QDP::multi1d<int> iterations(b.size());
        iterations = core_->solve(x, r.pole, b).n_count;
        if (power.hi > 0) {
            const Rational function = Rational::from_coefficients(QDP::toDouble(r.norm), doubles(r.res),
                                                                  doubles(r.pole), power.lo, power.hi);
            require_power_at(solver.ritz_range(), function, power.exponent, widen_the_interval);
        }
        write(Chroma::TheXMLLogWriter::Instance(), "n_count", iterations);
        return x;
    }

    // r(M^dagger M) b[i], from a solution for each pole, since RsdCG is their residual.
    Fields apply(const ChromaApproximation &approximation, const Chroma::RemezCoeff_t &r, const State &state,
                 const Operator &M, const Fields &b) const {
        const QDP::multi1d<Fields> x = solve(approximation, r, state, M, b);
        Fields sums(b.size());
        for (int i = 0; i < b.size(); ++i) {
            sums[i] = QDP::zero;
            sum_over_poles(sums[i], r.norm, r.res, b[i], x[i], M->subset());
        }
        return sums;
    }

    ChromaApproximation action_;
    ChromaApproximation force_;
    Chroma::CloverFermActParams clover_;
    // Chroma measures the action as const, but the solver keeps its work fields.
    mutable std::unique_ptr<ChromaCore<T>> core_;
    mutable bool is_mixed_ = false;
    std::shared_ptr<SingleOperator> single_ = std::make_shared<SingleOperator>();
};

} // namespace detail
} // namespace dsblockcg

#endif
