/* A solver for -D^2 on the sites of one parity. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_HALF_LATTICE_H
#define DSBLOCKCG_DETAIL_MILC_HALF_LATTICE_H

#include <dsblockcg/detail/milc/support.h>

#ifdef _OPENMP
#include <omp.h>
#endif

/* In axpys: a rough value for improved staggered fermions. */
static const double operator_cost = 30;

/* -D^2 on the sites of one parity, with a solver that keeps its work fields. */
typedef struct {
    dsbcg_solver *solver;
    int parity;
    size_t first_site;
    size_t sites;
    imp_ferm_links_t *fn;
    su3_vector *between;
} half_lattice;

static int32_t apply(void *context, size_t count, const dsbcg_field *in, dsbcg_field *out) {
    const half_lattice *half = (const half_lattice *)context;
    const size_t reals = half->sites * (sizeof(su3_vector) / sizeof(Real));
    for (size_t k = 0; k < count; ++k) {
        su3_vector *image = (su3_vector *)out[k].data;
        Real *values = (Real *)(image + half->first_site);
        /* Not the variant with restarted gathers, which must always get the same buffers. */
        dslash_fn_field((su3_vector *)in[k].data, half->between, half->parity == EVEN ? ODD : EVEN, half->fn);
        dslash_fn_field(half->between, image, half->parity, half->fn);
#ifdef _OPENMP
#pragma omp parallel for
#endif
        for (size_t i = 0; i < reals; ++i) {
            values[i] = -values[i];
        }
    }
    return 0;
}

static int32_t global_sum(void *context, double *values, size_t count) {
    (void)context;
    g_vecdoublesum(values, (int)count);
    return 0;
}

#ifdef _OPENMP
static void parallel_for(void *context, size_t count, dsbcg_task_fn task, void *job) {
    (void)context;
#pragma omp parallel for schedule(static)
    for (size_t index = 0; index < count; ++index) {
        task(job, index);
    }
}
#endif

static half_lattice *half_with(int parity) {
    static half_lattice halves[2];
    half_lattice *half = &halves[parity == ODD];
    if (half->solver == NULL) {
        dsbcg_layout *layout = NULL;
        half->parity = parity;
        half->first_site = parity == ODD ? even_sites_on_node : 0;
        half->sites = parity == ODD ? sites_on_node - even_sites_on_node : even_sites_on_node;
        half->between = (su3_vector *)zeros(sites_on_node, sizeof(su3_vector));
        require(dsbcg_layout_new(MILC_PRECISION == 1 ? DSBCG_F32 : DSBCG_F64, sites_on_node, 3, &layout));
        require(dsbcg_layout_set_site_range(layout, half->first_site, half->sites));
        require(dsbcg_solver_new(layout, apply, half, &half->solver));
        dsbcg_layout_free(layout);
        require(dsbcg_solver_set_global_sum(half->solver, global_sum, NULL));
        require(dsbcg_solver_set_operator_cost(half->solver, operator_cost));
        require(dsbcg_solver_set_iterate_past_rounding(half->solver, 1));
#ifdef _OPENMP
        require(dsbcg_solver_set_parallel_for(half->solver, parallel_for, NULL));
        require(dsbcg_solver_set_threads(half->solver, (size_t)omp_get_max_threads()));
#else
        require(dsbcg_solver_set_threads(half->solver, 1));
#endif
    }
    return half;
}

#endif
