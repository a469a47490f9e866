// The base of a Grid operator that works on several fields at once. Part of grid.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_GRID_BLOCK_OPERATOR_HPP
#define DSBLOCKCG_GRID_BLOCK_OPERATOR_HPP

#include <vector>

namespace dsblockcg {

// An operator that derives from this too is given all fields of a block in one call. After each
// solve it is compared with the operator's own HermOp.
template <class Field> class GridBlockOperator {
public:
    virtual ~GridBlockOperator() = default;
    // *out[k] = A *in[k]
    virtual void HermOpBlock(const std::vector<const Field *> &in, const std::vector<Field *> &out) = 0;
};

} // namespace dsblockcg

#endif
