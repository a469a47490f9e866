// A matrix in the fifth dimension of domain-wall fermions, for one chirality. Not part of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_CYCLIC_BIDIAGONAL_HPP
#define DSBLOCKCG_DETAIL_GRID_CYCLIC_BIDIAGONAL_HPP

#include <cstddef>
#include <vector>

namespace dsblockcg {
namespace detail {

// (T ψ)_s = diagonal_s ψ_s + off_s ψ_(s - step), where step is ±1 and s is periodic. A slice of ψ is `Width`
// values, and the next slice begins `Stride` values on.
template <class Real, int Width, int Stride> class CyclicBidiagonal {
public:
    CyclicBidiagonal(const std::vector<double> &diagonal, const std::vector<double> &off, int step)
        : rows_(diagonal.size()) {
        // Around the circle, ψ_last = Σ_i g_i r_i / diagonal_i + g ψ_last. Here g_i is the product of
        // -off / diagonal over the rows after i, and g the product over all.
        const std::size_t size = rows_.size();
        std::vector<double> weights(size);
        double product = 1;
        for (std::size_t i = size; i-- > 0;) {
            const std::size_t s = step > 0 ? i : size - 1 - i;
            weights[i] = product / diagonal[s];
            product *= -off[s] / diagonal[s];
        }
        for (std::size_t i = 0; i < size; ++i) {
            const std::size_t s = step > 0 ? i : size - 1 - i;
            rows_[i] = {Stride * s,
                        static_cast<Real>(diagonal[s]),
                        static_cast<Real>(off[s]),
                        static_cast<Real>(1 / diagonal[s]),
                        static_cast<Real>(off[s] / diagonal[s]),
                        static_cast<Real>(weights[i] / (1 - product))};
        }
    }

    static CyclicBidiagonal transposed(const std::vector<double> &diagonal, const std::vector<double> &off,
                                       int step) {
        const std::size_t size = off.size();
        std::vector<double> moved(size);
        for (std::size_t s = 0; s < size; ++s) {
            moved[s] = off[(step > 0 ? s + 1 : s + size - 1) % size];
        }
        return {diagonal, moved, -step};
    }

    // out = T in. They may be the same.
    template <class Value> void multiply(const Value *in, Value *out) const {
        sweep(in, [&](std::size_t at, const Value &image) { out[at] = image; });
    }

    // out = T in + factor out
    template <class Value> void multiply_add(const Value *in, Real factor, Value *out) const {
        sweep(in, [&](std::size_t at, const Value &image) { out[at] = image + factor * out[at]; });
    }

    // psi = T^-1 psi
    template <class Value> void solve(Value *psi) const {
        Value previous[Width] = {};
        for (const Row row : rows_) {
            for (int k = 0; k < Width; ++k) {
                previous[k] += row.weight_in_last * psi[row.start + k];
            }
        }
        for (const Row row : rows_) {
            for (int k = 0; k < Width; ++k) {
                previous[k] = row.inverse * psi[row.start + k] - row.ratio * previous[k];
                psi[row.start + k] = previous[k];
            }
        }
    }

private:
    struct Row {
        std::size_t start;
        Real diagonal;
        Real off;
        Real inverse;
        Real ratio;
        Real weight_in_last;
    };

    template <class Value, class Store> void sweep(const Value *in, Store store) const {
        Value previous[Width];
        for (int k = 0; k < Width; ++k) {
            previous[k] = in[rows_.back().start + k];
        }
        for (const Row row : rows_) {
            for (int k = 0; k < Width; ++k) {
                const Value own = in[row.start + k];
                store(row.start + k, row.diagonal * own + row.off * previous[k]);
                previous[k] = own;
            }
        }
    }

    // In the order in which each depends on the one before.
    std::vector<Row> rows_;
};

} // namespace detail
} // namespace dsblockcg

#endif
