// M†M of a rational action, with the faster forms that the adapter has of it. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_NORMAL_OPERATOR_HPP
#define DSBLOCKCG_DETAIL_GRID_NORMAL_OPERATOR_HPP

#include <dsblockcg/detail/block_parts.hpp>
#include <dsblockcg/detail/grid/twin.hpp>
#include <dsblockcg/detail/grid/wilson_like.hpp>

#include <cstddef>
#include <memory>
#include <string>
#include <type_traits>
#include <vector>

namespace dsblockcg {
namespace detail {

// As a block operator, with our kernel.
template <class Impl> class OwnKernel : public GridBlockOperator<typename Impl::FermionField> {
public:
    using Field = typename Impl::FermionField;

    explicit OwnKernel(Grid::FermionOperator<Impl> &action) : action_(action) {}

    void HermOpBlock(const std::vector<const Field *> &in, const std::vector<Field *> &out) override {
        // More spinors would push each other's neighbours out of the cache. A 5D field has enough.
        const std::size_t max_width = action_.FermionGrid()->Nd() == Grid::Nd ? 2 : 1;
        const WilsonLike<Impl> M(action_);
        for_each_part(max_width, in, out, [&](const auto &from, const auto &to) { M.normal(from, to); });
    }

private:
    Grid::FermionOperator<Impl> &action_;
};

enum class Sites { all, odd };

template <class Impl, Sites On>
using GridsNormalOperator =
    std::conditional_t<On == Sites::odd, Grid::SchurDifferentiableOperator<Impl>,
                       Grid::MdagMLinearOperator<Grid::FermionOperator<Impl>, typename Impl::FermionField>>;

// To all but our solver, this is Grid's own operator.
template <class Impl, Sites On>
class NormalOperator : public GridsNormalOperator<Impl, On>, public FasterForms<typename Impl::FermionField> {
public:
    using Field = typename Impl::FermionField;

    explicit NormalOperator(Grid::FermionOperator<Impl> &fermions)
        : GridsNormalOperator<Impl, On>(fermions), action(fermions) {}

    bool is_known() const {
        // Grid has no even-odd force for a clover term.
        return is_twin_ ||
               (kind_of(action) != Fermions::unknown && (On == Sites::all || action.ConstEE() == 1));
    }

    GridBlockOperator<Field> *block_form() override {
        if constexpr (Compiled<Impl>::wilson && has_wilson_kernel<Impl>) {
            if (is_known() && uses_own_wilson_kernel(action)) {
                own_kernel_ = own_kernel_ ? own_kernel_ : std::make_shared<OwnKernel<Impl>>(action);
                return own_kernel_.get();
            }
        }
        return nullptr;
    }

    void add_single_precision([[maybe_unused]] GridWorkspace<Field> &workspace) override {
        if (sizeof(typename Field::scalar_type) == sizeof(Grid::ComplexF) ||
            !grid_options().UseSinglePrecision) {
            return;
        }
        std::string obstacle = "the adapter cannot copy this fermion operator";
        if constexpr (Compiled<Impl>::has_twin) {
            const auto layout = Twin<Impl>::layout_for(action);
            if (is_known() && layout) {
                const auto twin = cached_on_all_ranks<Twin<Impl>>({action.GaugeGrid(), action.FermionGrid()});
                auto &fermions = twin->copy_of(action, *layout, On == Sites::odd);
                const auto single =
                    std::make_shared<NormalOperator<typename Twin<Impl>::ImplF, On>>(fermions);
                single->is_twin_ = true;
                workspace.set_single_precision(
                    On == Sites::odd ? fermions.FermionRedBlackGrid() : fermions.FermionGrid(), *single);
                in_use_ = {twin, single};
                return;
            }
            if (is_known()) {
                obstacle = "a rank's lattice cannot be divided into the " +
                           std::to_string(Grid::vComplexF::Nsimd()) + " SIMD lanes of single precision";
            }
        }
        grid_warnings().once(Warnings::DoubleAlone, "the solves stay in double precision, since " + obstacle);
    }

    Grid::FermionOperator<Impl> &action;

private:
    template <class, Sites> friend class NormalOperator;

    bool is_twin_ = false;
    std::shared_ptr<GridBlockOperator<Field>> own_kernel_;
    std::vector<std::shared_ptr<void>> in_use_;
};

} // namespace detail
} // namespace dsblockcg

#endif
