/* 3 x 3 complex matrices with one site in each SIMD lane. STAPLES_IN_SINGLE chooses single precision.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_MATRICES_H
#define DSBLOCKCG_DETAIL_STAPLES_MATRICES_H

#include <dsblockcg/detail/staggered/lattice.h>
#include <dsblockcg/detail/staggered/registers.h>

#ifdef STAPLES_IN_SINGLE
typedef float staple_real;
typedef floats staple_register;
typedef int32_t staple_indices __attribute__((vector_size(REGISTER_BYTES)));
#define STAPLE_LANES FLOAT_REGISTER_LANES
#else
typedef double staple_real;
typedef doubles staple_register;
typedef indices_in_double staple_indices;
#define STAPLE_LANES DOUBLE_LANES
#endif

enum { SITE_LANES = REGISTER_BYTES / sizeof(staple_real) };

/* By rows, and the real part first. */
typedef struct {
    staple_register reals[LINK_REALS];
} lane_matrix;

/* How a matrix enters a sum. The first to enter replaces what was there. */
typedef struct {
    staple_real scale;
    int is_adjoint;
    int is_first;
} summand;

#define STAPLES_UNROLLED _Pragma("GCC unroll 18")

STAGGERED_INLINE size_t entry_at(size_t row, size_t column, int is_adjoint) {
    return is_adjoint ? 6 * column + 2 * row : 6 * row + 2 * column;
}

/* The flags are constants. A row of the product stays in registers, and is conjugated last if b is an
 * adjoint. Pinning each partial sum keeps -ffast-math from breaking up the chains of multiply-adds. */
STAGGERED_INLINE void multiply_as(lane_matrix *sum, const lane_matrix *a, int a_is_adjoint,
                                  const lane_matrix *b, int b_is_adjoint, staple_real scale, int is_first) {
    for (size_t i = 0; i < 3; ++i) {
        staple_register row[VECTOR_REALS];
        STAPLES_UNROLLED
        for (size_t j = 0; j < 3; ++j) {
            const staple_register *left = a->reals + entry_at(i, j, a_is_adjoint);
            staple_register a_re = left[0];
            staple_register a_im = left[1];
            STAGGERED_KEEP_IN_REGISTER(a_re);
            STAGGERED_KEEP_IN_REGISTER(a_im);
            STAPLES_UNROLLED
            for (size_t k = 0; k < 3; ++k) {
                const staple_register *right = b->reals + entry_at(j, k, b_is_adjoint);
                staple_register b_re = right[0];
                staple_register b_im = right[1];
                STAGGERED_KEEP_IN_REGISTER(b_re);
                STAGGERED_KEEP_IN_REGISTER(b_im);
                staple_register re = j == 0 ? a_re * b_re : row[2 * k] + a_re * b_re;
                staple_register im = j == 0 ? a_re * b_im : row[2 * k + 1] + a_re * b_im;
                STAGGERED_KEEP_IN_REGISTER(re);
                STAGGERED_KEEP_IN_REGISTER(im);
                re = a_is_adjoint == b_is_adjoint ? re - a_im * b_im : re + a_im * b_im;
                im = a_is_adjoint == b_is_adjoint ? im + a_im * b_re : im - a_im * b_re;
                STAGGERED_KEEP_IN_REGISTER(re);
                STAGGERED_KEEP_IN_REGISTER(im);
                row[2 * k] = re;
                row[2 * k + 1] = im;
            }
        }
        staple_register *out = sum->reals + VECTOR_REALS * i;
        if (is_first) {
            FOR_EACH_REAL(out[k] = (b_is_adjoint && k % 2 == 1 ? -scale : scale) * row[k]);
        } else {
            FOR_EACH_REAL(out[k] += (b_is_adjoint && k % 2 == 1 ? -scale : scale) * row[k]);
        }
    }
}

/* sum += scale a b, where either factor may be an adjoint. */
static inline void add_matrix_product(lane_matrix *sum, const lane_matrix *a, int a_is_adjoint,
                                      const lane_matrix *b, int b_is_adjoint, staple_real scale,
                                      int is_first) {
    if (a_is_adjoint && b_is_adjoint) {
        multiply_as(sum, a, 1, b, 1, scale, is_first);
    } else if (a_is_adjoint) {
        multiply_as(sum, a, 1, b, 0, scale, is_first);
    } else if (b_is_adjoint) {
        multiply_as(sum, a, 0, b, 1, scale, is_first);
    } else {
        multiply_as(sum, a, 0, b, 0, scale, is_first);
    }
}

STAGGERED_INLINE void add_matrix_as(lane_matrix *sum, const lane_matrix *a, staple_real scale, int is_adjoint,
                                    int is_first) {
    STAPLES_UNROLLED
    for (size_t k = 0; k < LINK_REALS; ++k) {
        const staple_register entry = a->reals[entry_at(k / 6, k / 2 % 3, is_adjoint) + k % 2];
        const staple_real factor = is_adjoint && k % 2 == 1 ? -scale : scale;
        sum->reals[k] = is_first ? factor * entry : sum->reals[k] + factor * entry;
    }
}

static inline void add_matrix(lane_matrix *sum, const lane_matrix *a, summand how) {
    if (how.is_adjoint && how.is_first) {
        add_matrix_as(sum, a, how.scale, 1, 1);
    } else if (how.is_adjoint) {
        add_matrix_as(sum, a, how.scale, 1, 0);
    } else if (how.is_first) {
        add_matrix_as(sum, a, how.scale, 0, 1);
    } else {
        add_matrix_as(sum, a, how.scale, 0, 0);
    }
}

#define STAPLES_SWAP_BY(bit)                                                                                 \
    STAPLES_UNROLLED                                                                                         \
    for (size_t k = 0; k < LINK_REALS; ++k) {                                                                \
        to->reals[k] = STAGGERED_SWAPPED(from->reals[k], staple_indices, STAPLE_LANES, (bit) % SITE_LANES);  \
    }                                                                                                        \
    break

/* Lane k gets lane k ^ bit, where bit is 0 or a power of 2. It may work in place. */
static inline void swap_lanes(lane_matrix *to, const lane_matrix *from, unsigned bit) {
    switch (bit) {
    case 1:
        STAPLES_SWAP_BY(1);
    case 2:
        STAPLES_SWAP_BY(2);
    case 4:
        STAPLES_SWAP_BY(4);
    case 8:
        STAPLES_SWAP_BY(8);
    default:
        STAPLES_SWAP_BY(0);
    }
}

static inline void copy_from_lane(staple_real *to, const lane_matrix *from, size_t lane) {
    STAPLES_UNROLLED
    for (size_t k = 0; k < LINK_REALS; ++k) {
        to[k] = ((const staple_real *)from)[k * SITE_LANES + lane];
    }
}

static inline void copy_to_lane(lane_matrix *to, size_t lane, const staple_real *from) {
    STAPLES_UNROLLED
    for (size_t k = 0; k < LINK_REALS; ++k) {
        ((staple_real *)to)[k * SITE_LANES + lane] = from[k];
    }
}

#endif
