// A Solver whose work fields are Grid's Lattice objects. Part of grid.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_SOLVER_HPP
#define DSBLOCKCG_DETAIL_GRID_SOLVER_HPP

#include <dsblockcg/detail/adapter.hpp>
#include <dsblockcg/detail/grid_cache.hpp>
#include <dsblockcg/detail/grid_operations.hpp>

#include <cstddef>
#include <memory>
#include <vector>

namespace dsblockcg {

// An operator that derives from this too is given all fields of a block in one call.
template <class Field> class GridBlockOperator {
public:
    virtual ~GridBlockOperator() = default;
    // *out[k] = A *in[k]
    virtual void HermOpBlock(const std::vector<const Field *> &in, const std::vector<Field *> &out) = 0;
};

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

inline bool &grid_has_warned() {
    static bool has_warned = false;
    return has_warned;
}

// The fields of one precision. Solvers refer to it, and the adapter points it at each call's operator.
template <class Field> struct GridSide {
    using Site = typename Field::vector_object;
    using Scalar = typename Field::scalar_type;
    using Real = typename Scalar::value_type;

    Grid::GridBase *grid = nullptr;
    bool is_opaque = false;
    Grid::LinearOperatorBase<Field> *Linop = nullptr;
    int checkerboard = 0;

    void *data_of(const Field &field) const { return is_opaque ? nullptr : field.getHostPointer(); }
    // What stands for a source or a result in a call.
    void *argument(const Field &field) const {
        return is_opaque ? const_cast<Field *>(&field) : data_of(field);
    }

    void apply(const std::vector<const Field *> &in, const std::vector<Field *> &out) const {
        for (std::size_t k = 0; k < in.size(); ++k) {
            const_cast<Field *>(in[k])->Checkerboard() = out[k]->Checkerboard() = checkerboard;
        }
        if (auto *block = dynamic_cast<GridBlockOperator<Field> *>(Linop)) {
            block->HermOpBlock(in, out);
            return;
        }
        for (std::size_t k = 0; k < in.size(); ++k) {
            Linop->HermOp(*in[k], *out[k]);
        }
    }
};

template <class Field> Solver solver_on(const std::shared_ptr<GridSide<Field>> &side) {
    using Side = GridSide<Field>;
    using Real = typename Side::Real;
    Grid::GridBase *grid = side->grid;
    const std::size_t lanes = Side::Site::Nsimd();
    const std::size_t per_site = sizeof(typename Side::Site) / sizeof(typename Side::Scalar) / lanes;
    const auto spare = SpareFields<Field>::on(grid);
    Solver solver = solver_on_objects<Field>(
        side->is_opaque ? Layout::opaque<Real>(grid->oSites() * per_site * lanes)
                        : Layout::grid<Real>(grid->oSites(), per_site, lanes),
        [side](const std::vector<const Field *> &in, const std::vector<Field *> &out) {
            side->apply(in, out);
        },
        [spare, grid] { return spare->take(grid); },
        [spare](Field *field) { spare->fields.emplace_back(field); },
        [side](const Field &field) { return side->data_of(field); });
    solver.set_operator_cost(usual_operator_cost(per_site));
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

} // namespace detail
} // namespace dsblockcg

#endif
