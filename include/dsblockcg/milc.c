/* dsblockcg in place of MILC's staggered multi-shift and multi-source CG. milc.mk compiles this with the
 * application, whose precision and lattice.h it needs, and has the linker send MILC's calls here.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#include "generic_ks_includes.h"

#include <dsblockcg.h>
#include <dsblockcg/milc.h>

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

typedef struct {
    size_t n_src;
    su3_vector **src;
    size_t n_shifts;
    const double *shifts;
    const double *tolerances;
    su3_vector **dest;
    int has_guesses;
    /* MILC's multi-shift CG reports iterated residuals, and its CG true ones. */
    int reports_iterated;
} request;

static int is_switched_on(const char *variable) {
    const char *value = getenv(variable);
    return value != NULL && value[0] != '\0' && strcmp(value, "0") != 0;
}

static void fail(const char *cause, const char *message) {
    printf("dsblockcg(%d): %s: %s\n", this_node, cause, message);
    fflush(stdout);
    terminate(1);
    abort();
}

static void require(dsbcg_status status) {
    if (status != DSBCG_OK) {
        fail(dsbcg_status_name(status), dsbcg_last_error());
    }
}

static void *zeros(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (memory == NULL) {
        fail("out of memory", "in the MILC adapter");
    }
    return memory;
}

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
#ifdef _OPENMP
        require(dsbcg_solver_set_parallel_for(half->solver, parallel_for, NULL));
        require(dsbcg_solver_set_threads(half->solver, (size_t)omp_get_max_threads()));
#else
        require(dsbcg_solver_set_threads(half->solver, 1));
#endif
    }
    return half;
}

/* MILC's inputs ask for more than their precision holds. That passes if it is all that is wrong, and
 * the solutions have kept a third of their digits. */
static void accept_rounding(const dsbcg_solver *solver, dsbcg_status status, double worst_residual) {
    static int has_warned = 0;
    uint32_t shortfalls = 0;
    dsbcg_solver_get_shortfalls(solver, &shortfalls);
    if (shortfalls != DSBCG_SHORTFALL_ROUNDING || is_switched_on("DSBLOCKCG_STRICT") ||
        !(worst_residual <= cbrt(MILC_PRECISION == 1 ? FLT_EPSILON : DBL_EPSILON))) {
        require(status);
    }
    if (!has_warned && this_node == 0) {
        printf("dsblockcg: WARNING: rounding limits the accuracy, as it does for any CG; accepted now and, "
               "without this warning, from now on: %s\n",
               dsbcg_last_error());
    }
    has_warned = 1;
}

/* Raises qic[j] to the worst that a source had for shift j. Returns the applications. */
static int solve_half(const request *call, int parity, quark_invert_control *qic, imp_ferm_links_t *fn) {
    half_lattice *half = half_with(parity);
    const double limit = fmax(0.0, (double)qic->max * qic->nrestart);
    half->fn = fn;
    require(dsbcg_solver_set_max_iterations(half->solver, (uint64_t)limit));
    require(dsbcg_solver_set_initial_guess(half->solver, call->has_guesses));
    const dsbcg_status status =
        dsbcg_solve(half->solver, call->n_src, (const void *const *)call->src, call->n_shifts, call->shifts,
                    call->tolerances, (void *const *)call->dest);
    if (status != DSBCG_TOLERANCE_NOT_REACHED) {
        require(status);
    }
    double worst = 0;
    for (size_t k = 0; k < call->n_shifts * call->n_src; ++k) {
        const size_t j = k / call->n_src;
        uint64_t iterations = 0;
        double iterated = 0;
        double actual = 0;
        require(dsbcg_solver_get_system(half->solver, j, k % call->n_src, &iterations, &iterated, &actual));
        const double reported = call->reports_iterated ? iterated : actual;
        qic[j].size_r = (Real)fmax(qic[j].size_r, iterated * iterated);
        qic[j].final_rsq = (Real)fmax(qic[j].final_rsq, reported * reported);
        qic[j].final_iters = (int)fmax(qic[j].final_iters, (double)iterations);
        worst = call->tolerances[j] > 0 ? fmax(worst, actual) : worst;
    }
    if (status != DSBCG_OK) {
        accept_rounding(half->solver, status, worst);
    }
    uint64_t applications = 0;
    require(dsbcg_solver_get_count(half->solver, DSBCG_COUNT_APPLICATIONS, &applications));
    return (int)applications;
}

static int solve(const request *call, quark_invert_control *qic, imp_ferm_links_t *fn) {
    if (fn == NULL || (qic->parity != EVEN && qic->parity != ODD && qic->parity != EVENANDODD)) {
        fail("bad arguments", "fn is NULL, or the parity is none of EVEN, ODD and EVENANDODD");
    }
    for (size_t j = 0; j < call->n_shifts; ++j) {
        qic[j].final_rsq = qic[j].final_relrsq = qic[j].size_r = qic[j].size_relr = 0;
        qic[j].final_iters = qic[j].final_restart = 0;
        qic[j].converged = 1;
    }
    int applications = qic->parity != ODD ? solve_half(call, EVEN, qic, fn) : 0;
    applications += qic->parity != EVEN ? solve_half(call, ODD, qic, fn) : 0;
    total_iters += applications;
#ifdef CGTIME
    if (this_node == 0) {
        printf("dsblockcg: sources = %zu masses = %zu applications = %d\n", call->n_src, call->n_shifts,
               applications);
    }
#endif
    return applications;
}

int dsbcg_milc_solve(int n_src, su3_vector **src, int n_masses, const Real *masses, su3_vector **dest,
                     quark_invert_control *qic, imp_ferm_links_t *fn) {
    if (n_src < 0 || n_masses < 0) {
        fail("bad arguments", "n_src or n_masses is negative");
    }
    if (n_masses == 0) {
        return 0;
    }
    const size_t count = (size_t)n_masses;
    double *shifts = (double *)zeros(2 * count, sizeof(double));
    for (size_t j = 0; j < count; ++j) {
        if (qic[j].relresid > 0) {
            fail("bad arguments", "dsbcg_milc_solve has no relative residual, so relresid must be 0");
        }
        shifts[j] = 4.0 * masses[j] * masses[j];
        shifts[count + j] = qic[j].resid;
    }
    const request call = {(size_t)n_src, src, count, shifts, shifts + count, dest, 0, 0};
    const int applications = solve(&call, qic, fn);
    free(shifts);
    return applications;
}

/* The Fermilab relative residual is a criterion that only MILC's own solvers have. */
static int is_left_to_milc(const quark_invert_control *qic) {
    return qic->relresid > 0 || !(qic->resid > 0) || is_switched_on("DSBLOCKCG_OFF");
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
int __real_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn);
int __real_ks_congrad_block_parity_cpu(int nsrc, su3_vector **t_src, su3_vector **t_dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn);

/* As in MILC, the first qic has the tolerance, and only the lightest shift is held to it. */
int __wrap_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn) {
    if (num_offsets < 1 || is_left_to_milc(qic)) {
        return __real_ks_multicg_offset_field_cpu(src, psim, ksp, num_offsets, qic, fn);
    }
    const size_t count = (size_t)num_offsets;
    double *shifts = (double *)zeros(2 * count, sizeof(double));
    size_t lightest = 0;
    for (size_t j = 0; j < count; ++j) {
        shifts[j] = ksp[j].offset;
        lightest = shifts[j] < shifts[lightest] ? j : lightest;
    }
    shifts[count + lightest] = qic->resid;
    const request call = {1, &src, count, shifts, shifts + count, psim, 0, 1};
    const int applications = solve(&call, qic, fn);
    free(shifts);
    return applications;
}

/* As in MILC, t_dest holds the initial guesses. */
int __wrap_ks_congrad_block_parity_cpu(int nsrc, su3_vector **t_src, su3_vector **t_dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn) {
    if (nsrc < 1 || is_left_to_milc(qic)) {
        return __real_ks_congrad_block_parity_cpu(nsrc, t_src, t_dest, qic, mass, fn);
    }
    const double shift = 4.0 * mass * mass;
    const double tolerance = qic->resid;
    const request call = {(size_t)nsrc, t_src, 1, &shift, &tolerance, t_dest, 1, 0};
    return solve(&call, qic, fn);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
