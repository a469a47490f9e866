/* The chain rule through MILC's projection to U(3), with its SVD and its force filter. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_REUNITARISATION_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_REUNITARISATION_H

#include "../include/umethod.h"
#include <dsblockcg/detail/staples/sweeps.h>

typedef struct {
    /* V at site 0. Those of the next sites follow four matrices apart. */
    su3_matrix *first;
    /* Of the SVDs, and of the filtered links. */
    int *counts;
} projected_links;

static void count_from_any_thread(int *total, int more) {
    if (more != 0) {
#ifdef _OPENMP
#pragma omp atomic
#endif
        *total += more;
    }
}

/* MILC gives dW_kl / dV_mn and d(W^dagger)_kl / dV_mn, at [k][m][n][l]. The gradient by V is the conjugate of
 * sum_kl conj(G_kl) dW_kl / dV_mn + G_lk d(W^dagger)_kl / dV_mn. Both are even in V, so its staggered phase
 * may stay. */
static void pull_back_projection(void *context, size_t index, int is_odd, staple_real *matrix) {
    const projected_links *links = (const projected_links *)context;
    info_t info = INFO_ZERO;
    su3_tensor4 of_w;
    su3_tensor4 of_adjoint;
    su3_matrix g;
    u3_unit_der_analytic(&info, links->first + 4 * index, &of_w, &of_adjoint);
    count_from_any_thread(&links->counts[0], INFO_HISQ_SVD_COUNTER(&info));
    count_from_any_thread(&links->counts[1], INFO_HISQ_FORCE_FILTER_COUNTER(&info));
    memcpy(&g, matrix, sizeof g);
    for (size_t mn = 0; mn < 9; ++mn) {
        Real re = 0;
        Real im = 0;
        STAPLES_UNROLLED
        for (size_t kl = 0; kl < 9; ++kl) {
            const complex a = of_w.t4[kl / 3][mn / 3][mn % 3][kl % 3];
            const complex b = of_adjoint.t4[kl / 3][mn / 3][mn % 3][kl % 3];
            const complex g_kl = g.e[kl / 3][kl % 3];
            const complex g_lk = g.e[kl % 3][kl / 3];
            re += (a.real * g_kl.real + a.imag * g_kl.imag) + (b.real * g_lk.real - b.imag * g_lk.imag);
            im += (a.real * g_kl.imag - a.imag * g_kl.real) - (b.real * g_lk.imag + b.imag * g_lk.real);
        }
        matrix[2 * mn] = re;
        matrix[2 * mn + 1] = im;
    }
    (void)is_odd;
}

#endif
