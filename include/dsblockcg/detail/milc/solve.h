/* One solve, with its results in MILC's terms. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SOLVE_H
#define DSBLOCKCG_DETAIL_MILC_SOLVE_H

#include <dsblockcg/detail/milc/half_lattice.h>

#include <float.h>
#include <math.h>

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
    /* MILC refines each solution afterwards, so the iteration limit only ends this phase. */
    int is_refined;
} request;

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
    const int is_unfinished = status == DSBCG_ITERATION_LIMIT && call->is_refined;
    if (status != DSBCG_TOLERANCE_NOT_REACHED && !is_unfinished) {
        require(status);
    }
    if (is_unfinished && this_node == 0) {
        printf("dsblockcg: NOT CONVERGED, and left to MILC's refinement: %s\n", dsbcg_last_error());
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
        qic[j].converged = qic[j].converged && !is_unfinished;
        worst = call->tolerances[j] > 0 ? fmax(worst, actual) : worst;
    }
    if (status == DSBCG_TOLERANCE_NOT_REACHED) {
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

#endif
