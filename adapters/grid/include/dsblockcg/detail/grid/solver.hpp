// A Solver whose work fields are Grid's Lattice objects. Part of grid.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_SOLVER_HPP
#define DSBLOCKCG_DETAIL_GRID_SOLVER_HPP

#include <dsblockcg/detail/adapter.hpp>
#include <dsblockcg/detail/grid/cache.hpp>
#include <dsblockcg/detail/grid/operations.hpp>
#include <dsblockcg/grid_block_operator.hpp>

#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <memory>
#include <sstream>
#include <vector>

namespace dsblockcg {
namespace detail {

#if defined(GRID_UVM) && !defined(GPU_RRII)
constexpr bool grid_fields_are_addressable = true;
#else
constexpr bool grid_fields_are_addressable = false;
#endif
#if defined(GRID_CUDA) || defined(GRID_HIP) || defined(GRID_SYCL)
constexpr bool grid_has_a_device = true;
#else
constexpr bool grid_has_a_device = false;
#endif

inline Warnings &grid_warnings() {
    static Warnings warnings{[](const std::string &message) {
                                 std::cout << Grid::GridLogWarning << "dsblockcg: " << message << std::endl;
                             },
                             {}};
    return warnings;
}

template <class Field> struct GridWorkspace;

// An operator of which the adapter can make faster forms by itself.
template <class Field> class FasterForms {
public:
    virtual ~FasterForms() = default;
    // Null if there is none.
    virtual GridBlockOperator<Field> *block_form() = 0;
    // For one solve, in which the operator does not change.
    virtual void add_single_precision(GridWorkspace<Field> &workspace) = 0;
};

// The fields and the operator of one solve, in one precision.
template <class Field> struct GridSide {
    using Site = typename Field::vector_object;
    using Scalar = typename Field::scalar_type;
    using Real = typename Scalar::value_type;

    Grid::GridBase *grid = nullptr;
    bool is_opaque = false;
    Grid::LinearOperatorBase<Field> *Linop = nullptr;
    int checkerboard = 0;
    // In place of any that Linop has itself.
    GridBlockOperator<Field> *other_block_form = nullptr;
    std::shared_ptr<SpareFields<Field>> spare = spare_fields_on<Field>(grid);

    void *data_of(const Field &field) const { return is_opaque ? nullptr : field.getHostPointer(); }
    // What stands for a source or a result in a call.
    void *argument(const Field &field) const {
        return is_opaque ? const_cast<Field *>(&field) : data_of(field);
    }

    GridBlockOperator<Field> *block_form() const {
        if (other_block_form != nullptr) {
            return other_block_form;
        }
        auto *forms = dynamic_cast<FasterForms<Field> *>(Linop);
        return forms != nullptr ? forms->block_form() : dynamic_cast<GridBlockOperator<Field> *>(Linop);
    }

    void apply(const std::vector<const Field *> &in, const std::vector<Field *> &out) const {
        for (std::size_t k = 0; k < in.size(); ++k) {
            const_cast<Field *>(in[k])->Checkerboard() = out[k]->Checkerboard() = checkerboard;
        }
        if (GridBlockOperator<Field> *block = block_form()) {
            block->HermOpBlock(in, out);
            return;
        }
        for (std::size_t k = 0; k < in.size(); ++k) {
            Linop->HermOp(*in[k], *out[k]);
        }
    }

    // The true residuals were formed with HermOpBlock. They speak of the user's operator only if HermOp
    // does the same to these results.
    void check_block_operator(const std::vector<const Field *> &results) const {
        if (block_form() == nullptr || results.empty()) {
            return;
        }
        constexpr double roundings = 100 * std::numeric_limits<Real>::epsilon();
        BorrowedFields<Field> images(grid, results.size());
        BorrowedFields<Field> scratch(grid, 1);
        Field &expected = scratch.fields[0];
        apply(results, images.outputs());
        double operator_norm = 0;
        for (std::size_t k = 0; k < results.size(); ++k) {
            Field &difference = images.fields[k];
            expected.Checkerboard() = checkerboard;
            Linop->HermOp(*results[k], expected);
            const double error = std::sqrt(axpy_norm(difference, -1.0, expected, difference));
            const double size = std::sqrt(norm2(*results[k]));
            if (error > roundings * operator_norm * size) {
                // A solution is mostly low modes, but rounding has all, and so shows the operator's norm.
                difference = (1 / error) * difference;
                Linop->HermOp(difference, expected);
                operator_norm = std::max(operator_norm, std::sqrt(norm2(expected)));
            }
            if (!(error <= roundings * operator_norm * size)) {
                std::ostringstream message;
                message << "the operator's HermOpBlock and HermOp differ by "
                        << error / (operator_norm * size)
                        << " of its norm, so the results do not solve HermOp's system";
                throw Error(DSBCG_ERROR_CALLBACK, message.str());
            }
        }
    }
};

template <class Field> Solver solver_on(const std::shared_ptr<GridSide<Field>> &side) {
    using Side = GridSide<Field>;
    using Real = typename Side::Real;
    Grid::GridBase *grid = side->grid;
    const std::size_t lanes = Side::Site::Nsimd();
    const std::size_t per_site = sizeof(typename Side::Site) / sizeof(typename Side::Scalar) / lanes;
    const auto spare = side->spare;
    Solver solver = solver_on_objects<Field>(
        side->is_opaque ? Layout::opaque<Real>(grid->oSites() * per_site * lanes)
                        : Layout::grid<Real>(grid->oSites(), per_site, lanes),
        [side](const std::vector<const Field *> &in, const std::vector<Field *> &out) {
            side->apply(in, out);
        },
        [spare, grid] { return spare->take([grid] { return new_work_field<Field>(grid); }); },
        [spare](Field *field) { spare->give_back(field); },
        [side](const Field &field) { return side->data_of(field); });
    solver.set_operator_cost(usual_operator_cost(per_site)).set_iterate_past_rounding(true);
    solver.set_log(log_if_verbose(
        [](const char *line) { std::cout << Grid::GridLogMessage << "dsblockcg: " << line << std::endl; }));
    if (side->is_opaque) {
        solver.set_field_operations(on_grid::inner_products<Field>, on_grid::combine<Field>);
    }
    if (grid->ProcessorCount() > 1) {
        solver.set_global_sum([grid](double *values, std::size_t count) {
            grid->GlobalSumVector(values, static_cast<int>(count));
        });
    }
    return solver;
}

template <class FieldD, class FieldF>
void convert_on_grid(std::int32_t precision, std::size_t count, const dsbcg_field *in, dsbcg_field *out) {
    for (std::size_t k = 0; k < count; ++k) {
        if (precision == DSBCG_F64) {
            change_precision(*static_cast<FieldD *>(out[k].handle), *static_cast<FieldF *>(in[k].handle));
        } else {
            change_precision(*static_cast<FieldF *>(out[k].handle), *static_cast<FieldD *>(in[k].handle));
        }
    }
}

// What one solve works with.
template <class Field> struct GridWorkspace {
    template <class FieldF>
    void set_single_precision(Grid::GridBase *grid, Grid::LinearOperatorBase<FieldF> &Linop) {
        const auto single = std::make_shared<GridSide<FieldF>>(
            GridSide<FieldF>{grid, side->is_opaque, &Linop, side->checkerboard});
        solver.set_single_precision(solver_on(single), convert_on_grid<Field, FieldF>);
        single_grid = grid;
        free_single_spares = [single](std::size_t kept_bytes) { single->spare->trim(kept_bytes); };
    }

    std::shared_ptr<GridSide<Field>> side;
    Solver solver;
    Grid::GridBase *single_grid;
    std::function<void(std::size_t)> free_single_spares;
};

} // namespace detail
} // namespace dsblockcg

#endif
