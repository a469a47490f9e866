// The single-precision twin of a known operator. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_TWIN_HPP
#define DSBLOCKCG_DETAIL_GRID_TWIN_HPP

#include <dsblockcg/detail/grid/cache.hpp>
#include <dsblockcg/detail/grid/known_operators.hpp>
#include <dsblockcg/detail/grid/lanes.hpp>

#include <functional>
#include <memory>
#include <optional>
#include <vector>

namespace dsblockcg {
namespace detail {

// Wilson's hopping term with another diagonal term.
template <class Impl> struct WithSiteTerm : Grid::WilsonFermion<Impl> {
    using Field = typename Impl::FermionField;
    using Grid::WilsonFermion<Impl>::WilsonFermion;

    void Mooee(const Field &in, Field &out) override { apply(in, out, false, false); }
    void MooeeDag(const Field &in, Field &out) override { apply(in, out, true, false); }
    void MooeeInv(const Field &in, Field &out) override { apply(in, out, false, true); }
    void MooeeInvDag(const Field &in, Field &out) override { apply(in, out, true, true); }
    void M(const Field &in, Field &out) override { whole(in, out, false); }
    void Mdag(const Field &in, Field &out) override { whole(in, out, true); }

    std::function<void(const Field &in, Field &out, bool dagger, bool inverse)> term;

private:
    void apply(const Field &in, Field &out, bool dagger, bool inverse) {
        term(in, out, dagger, inverse);
        out.Checkerboard() = in.Checkerboard();
    }

    void whole(const Field &in, Field &out, bool dagger) {
        Field diagonal(in.Grid());
        apply(in, diagonal, dagger, false);
        this->Dhop(in, out, dagger ? Grid::DaggerYes : Grid::DaggerNo);
        axpy(out, 1.0, diagonal, out);
    }
};

// One twin serves all operators on the same grids. Before each solve it copies what that solve reads of the
// operator, so it cannot be stale. Boundary phases, twists and anisotropy come with the links.
template <class Impl> class Twin {
public:
    using ImplF = typename Compiled<Impl>::Single;
    using Operator = Grid::FermionOperator<Impl>;
    using OperatorF = Grid::FermionOperator<ImplF>;

    static std::optional<PerDirection> layout_for(Operator &action) {
        const Grid::GridBase &grid = *action.GaugeGrid();
        const auto four = [](const Grid::Coordinate &c) { return PerDirection{c[0], c[1], c[2], c[3]}; };
        return divide_into_lanes(Grid::vComplexF::Nsimd(), four(grid._ldimensions), four(grid._processors),
                                 uses_own_wilson_kernel(action) ? LaneOrder::any : LaneOrder::grids);
    }

    // All ranks call it. With `is_even_odd`, the action's diagonal term must not depend on the links.
    OperatorF &copy_of(Operator &action, const PerDirection &layout, bool is_even_odd) {
        if (!parts_ || parts_->layout != layout) {
            parts_.reset();
            parts_ =
                std::make_unique<Parts>(dynamic_cast<Grid::GridCartesian &>(*action.GaugeGrid()), layout);
        }
        const Fermions kind = kind_of(action);
        if constexpr (Compiled<Impl>::cayley) {
            if (kind == Fermions::cayley) {
                return copy_of_cayley(static_cast<Grid::CayleyFermion5D<Impl> &>(action), is_even_odd);
            }
        }
        auto &wilson = static_cast<Grid::WilsonFermion<Impl> &>(action);
        if (kind == Fermions::wilson) {
            auto &twin = made(parts_->plain, parts_->four, parts_->half_four, 0.0);
            twin.diag_mass = wilson.diag_mass;
            return with_links_of(wilson, twin, is_even_odd);
        }
        auto &twin = made(parts_->with_site_term, parts_->four, parts_->half_four, 0.0);
        // The last clover term goes before the next is made.
        twin.term = nullptr;
        twin.term = kind == Fermions::twisted_mass ? twisted_mass_term(wilson) : clover_term(wilson, kind);
        return with_links_of(wilson, twin, is_even_odd);
    }

private:
    using FieldF = typename ImplF::FermionField;
    using SiteTerm = decltype(WithSiteTerm<ImplF>::term);

    struct Parts {
        Parts(Grid::GridCartesian &parent, const PerDirection &lanes)
            : layout(lanes), four(parent._fdimensions, std::vector<int>(lanes.begin(), lanes.end()),
                                  parent._processors, parent) {}

        PerDirection layout;
        Grid::GridCartesian four;
        Grid::GridRedBlackCartesian half_four{&four};
        std::unique_ptr<Grid::GridCartesian> five;
        std::unique_ptr<Grid::GridRedBlackCartesian> half_five;
        std::unique_ptr<Grid::WilsonFermion<ImplF>> plain;
        std::unique_ptr<WithSiteTerm<ImplF>> with_site_term;
        std::unique_ptr<OperatorF> cayley;
    };

    template <class Action, class Base, class... Arguments>
    Action &made_as(std::unique_ptr<Base> &slot, Arguments &&...arguments) {
        if (!slot) {
            typename ImplF::GaugeField links(&parts_->four);
            links = Grid::Zero();
            auto twin = std::make_unique<Action>(links, arguments...);
            // Fresh fields can have huge pages, and those that no solve reads get no pages at all.
            for (auto *field : {&twin->Umu, &twin->UmuEven, &twin->UmuOdd}) {
                *field = typename ImplF::DoubledGaugeField(field->Grid());
                prefer_huge_pages(*field);
            }
            slot = std::move(twin);
        }
        return static_cast<Action &>(*slot);
    }
    template <class Action, class... Arguments>
    Action &made(std::unique_ptr<Action> &slot, Arguments &&...arguments) {
        return made_as<Action>(slot, arguments...);
    }

    template <class Action, class ActionF>
    static OperatorF &with_links_of(const Action &action, ActionF &twin, bool is_even_odd) {
        if (is_even_odd) {
            change_precision(twin.UmuEven, action.UmuEven);
            change_precision(twin.UmuOdd, action.UmuOdd);
        } else {
            change_precision(twin.Umu, action.Umu);
        }
        return twin;
    }

    OperatorF &copy_of_cayley(Grid::CayleyFermion5D<Impl> &action, bool is_even_odd) {
        Parts &parts = *parts_;
        if (!parts.five) {
            parts.five.reset(Grid::SpaceTimeGrid::makeFiveDimGrid(action.Ls, &parts.four));
            parts.half_five.reset(Grid::SpaceTimeGrid::makeFiveDimRedBlackGrid(action.Ls, &parts.four));
        }
        auto &twin = made_as<Grid::MobiusFermion<ImplF>>(parts.cayley, *parts.five, *parts.half_five,
                                                         parts.four, parts.half_four, 1.0, 1.0, 1.0, 0.0);
        twin.M5 = action.M5;
        twin.mass_plus = action.mass_plus;
        twin.mass_minus = action.mass_minus;
        twin.bs = action.bs;
        twin.cs = action.cs;
        twin.bee = action.bee;
        twin.cee = action.cee;
        // The LDU factors of the diagonal term.
        twin.lee = action.lee;
        twin.leem = action.leem;
        twin.dee = action.dee;
        twin.uee = action.uee;
        twin.ueem = action.ueem;
        return with_links_of(action, twin, is_even_odd);
    }

    // a + i b γ5. Grid keeps b private, so it is read off the image of a spinor with γ5 = 1.
    static SiteTerm twisted_mass_term(Grid::WilsonFermion<Impl> &action) {
        using Field = typename Impl::FermionField;
        typename Field::scalar_object unit;
        unit = Grid::Zero();
        unit()(0)(0) = 1;
        BorrowedFields<Field> scratch(action.FermionRedBlackGrid(), 2);
        Field &probe = scratch.fields[0];
        Field &image = scratch.fields[1];
        probe = unit;
        action.Mooee(probe, image);
        const Grid::ComplexD entry = innerProduct(probe, image) / norm2(probe);
        return
            [a = entry.real(), b = entry.imag()](const FieldF &in, FieldF &out, bool dagger, bool inverse) {
                const double scale = inverse ? 1 / (a * a + b * b) : 1;
                Grid::axpibg5x(out, in, scale * a, dagger != inverse ? -scale * b : scale * b);
            };
    }

    template <class To, class From> std::shared_ptr<To> rounded(const From &from) {
        auto to = std::make_shared<To>(&parts_->four);
        change_precision(*to, from);
        return to;
    }

    // It is Hermitian, and on the whole lattice its inverse is not needed.
    SiteTerm clover_term(Grid::WilsonFermion<Impl> &action, [[maybe_unused]] Fermions kind) {
        if constexpr (Compiled<Impl>::compact_clover) {
            if (kind == Fermions::compact_clover) {
                using Types = Grid::CompactWilsonCloverTypes<ImplF>;
                auto &compact = static_cast<Grid::CompactWilsonClover<Impl> &>(action);
                return [diagonal = rounded<typename Types::CloverDiagonalField>(compact.Diagonal),
                        triangle = rounded<typename Types::CloverTriangleField>(compact.Triangle)](
                           const FieldF &in, FieldF &out, bool /*dagger*/, bool /*inverse*/) {
                    Grid::CompactWilsonCloverHelpers<ImplF>::MooeeKernel(diagonal->oSites(), 1, in, out,
                                                                         *diagonal, *triangle);
                };
            }
        }
        using Clover = typename Grid::WilsonCloverTypes<ImplF>::CloverField;
        return [clover = rounded<Clover>(static_cast<Grid::WilsonClover<Impl> &>(action).CloverTerm)](
                   const FieldF &in, FieldF &out, bool /*dagger*/, bool /*inverse*/) {
            Grid::WilsonCloverHelpers<ImplF>().multCloverField(out, *clover, in);
        };
    }

    std::unique_ptr<Parts> parts_;
};

} // namespace detail
} // namespace dsblockcg

#endif
