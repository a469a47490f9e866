/* One solve, with its results in MILC's terms. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SOLVE_H
#define DSBLOCKCG_DETAIL_MILC_SOLVE_H

#include <dsblockcg/detail/milc/half_lattice.h>

/* What follows a solve that falls short by more than rounding. */
typedef enum {
    TERMINATE,
    /* The caller refines each solution, so the iteration limit only ends this phase. */
    LEAVE_TO_CALLER,
    /* MILC's CG goes on from there, and its verdict stands. */
    FINISH_WITH_MILC
} sequel;

typedef struct {
    size_t n_src;
    su3_vector **src;
    size_t n_shifts;
    const double *shifts;
    const double *tolerances;
    su3_vector **dest;
    int has_guesses;
    int uses_modes;
    /* MILC's multi-shift CG reports iterated residuals, and its CG true ones. */
    int reports_iterated;
    sequel sequel;
} request;

/* MILC updates every shift until the lightest has converged, which makes the others more accurate than
 * asked. A tolerance of 0 does the same, so only those that are tighter than the lightest's stay. */
static void follow_lightest(size_t count, const double *shifts, double *tolerances) {
    size_t lightest = 0;
    for (size_t j = 0; j < count; ++j) {
        lightest = shifts[j] < shifts[lightest] ? j : lightest;
    }
    for (size_t j = 0; j < count; ++j) {
        tolerances[j] = j == lightest || tolerances[j] < tolerances[lightest] ? tolerances[j] : 0;
    }
}

/* MILC's inputs ask for more than their precision holds. That passes if it is all that is wrong, and
 * the solutions have kept a third of their digits. */
static int accepts_rounding(const dsbcg_solver *solver, double worst_residual) {
    static int has_warned = 0;
    uint32_t shortfalls = 0;
    dsbcg_solver_get_shortfalls(solver, &shortfalls);
    if (shortfalls != DSBCG_SHORTFALL_ROUNDING || is_switched_on("DSBLOCKCG_STRICT") ||
        !(worst_residual <= cbrt(machine_epsilon))) {
        return 0;
    }
    if (!has_warned && this_node == 0) {
        printf("dsblockcg: WARNING: rounding limits the accuracy, as it does for any CG; accepted now and, "
               "without this warning, from now on: %s\n",
               dsbcg_last_error());
    }
    has_warned = 1;
    return 1;
}

/* MILC offers its eigenvectors to solves with other links too, so an error is tried again without them. */
static dsbcg_status run_solver(dsbcg_solver *solver, const request *call) {
    for (size_t modes = call->uses_modes ? (size_t)param.eigen_param.Nvecs : 0;; modes = 0) {
        require(
            dsbcg_solver_set_low_modes(solver, milc_precision, modes, (const void *const *)eigVec, eigVal));
        const dsbcg_status status =
            dsbcg_solve(solver, call->n_src, (const void *const *)call->src, call->n_shifts, call->shifts,
                        call->tolerances, (void *const *)call->dest);
        if (status >= 0 || modes == 0) {
            return status;
        }
        if (tally.remarks[MODES_REFUSED] == 0 && this_node == 0) {
            printf("dsblockcg: WARNING: solving without the eigenvectors: %s\n", dsbcg_last_error());
        }
        count_remark(MODES_REFUSED, 1);
    }
}

static int finish_with_milc(const request *call, int parity, quark_invert_control *qic) {
    int applications = 0;
    count_remark(FINISHED_BY_MILC, call->n_shifts * call->n_src);
    for (size_t k = 0; k < call->n_shifts * call->n_src; ++k) {
        const size_t j = k / call->n_src;
        quark_invert_control own = qic[j];
        own.parity = parity;
        applications += ks_congrad_parity_cpu(call->src[k % call->n_src], call->dest[k], &own,
                                              (Real)(0.5 * sqrt(call->shifts[j])), dirac.fn);
        qic[j].final_rsq = (Real)fmax(qic[j].final_rsq, own.final_rsq);
        qic[j].converged = qic[j].converged && own.converged;
    }
    return applications;
}

/* Returns the worst true residual of the shifts that have a tolerance. */
static double worst_residual(const dsbcg_solver *solver, const request *call) {
    double worst = 0;
    for (size_t k = 0; k < call->n_shifts * call->n_src; ++k) {
        double actual = 0;
        dsbcg_solver_get_system(solver, k / call->n_src, k % call->n_src, NULL, NULL, &actual);
        worst = call->tolerances[k / call->n_src] > 0 ? fmax(worst, actual) : worst;
    }
    return worst;
}

/* With the operator that is open. Raises qic[j] to the worst that a source had for shift j, and adds
 * its iterations. Returns the applications. */
static int solve_half(const request *call, int parity, quark_invert_control *qic) {
    dsbcg_solver *solver = solver_on(parity);
    require(dsbcg_solver_set_max_iterations(solver, (uint64_t)fmax(0.0, (double)qic->max * qic->nrestart)));
    require(dsbcg_solver_set_initial_guess(solver, call->has_guesses));
    const dsbcg_status status = run_solver(solver, call);
    const int is_short =
        status != DSBCG_OK && !(status > 0 && accepts_rounding(solver, worst_residual(solver, call)));
    const int is_milcs =
        is_short && status > 0 && call->sequel == FINISH_WITH_MILC && !is_switched_on("DSBLOCKCG_STRICT");
    const int is_callers = status == DSBCG_ITERATION_LIMIT && call->sequel == LEAVE_TO_CALLER;
    if (is_short && !is_milcs && !is_callers) {
        require(status);
    }
    if (is_short && this_node == 0) {
        printf("dsblockcg: NOT CONVERGED, and left to refinement: %s\n", dsbcg_last_error());
    }
    for (size_t j = 0; j < call->n_shifts; ++j) {
        uint64_t most = 0;
        for (size_t i = 0; i < call->n_src; ++i) {
            uint64_t iterations = 0;
            double iterated = 0;
            double actual = 0;
            require(dsbcg_solver_get_system(solver, j, i, &iterations, &iterated, &actual));
            const double reported = is_milcs ? 0 : call->reports_iterated ? iterated : actual;
            qic[j].size_r = (Real)fmax(qic[j].size_r, iterated * iterated);
            qic[j].final_rsq = (Real)fmax(qic[j].final_rsq, reported * reported);
            most = iterations > most ? iterations : most;
        }
        qic[j].final_iters += (int)most;
        qic[j].converged = qic[j].converged && !is_callers;
    }
    uint64_t applications = 0;
    uint64_t in_single = 0;
    require(dsbcg_solver_get_count(solver, DSBCG_COUNT_APPLICATIONS, &applications));
    require(dsbcg_solver_get_count(solver, DSBCG_COUNT_SINGLE_APPLICATIONS, &in_single));
    total_iters += (int)applications;
#ifdef CGTIME
    if (this_node == 0) {
        printf("dsblockcg: sources = %zu masses = %zu applications = %d (%d in mixed precision)\n",
               call->n_src, call->n_shifts, (int)applications, (int)in_single);
    }
#endif
    return (int)applications + (is_milcs ? finish_with_milc(call, parity, qic) : 0);
}

static void clear_results(quark_invert_control *qic) {
    qic->final_rsq = qic->final_relrsq = qic->size_r = qic->size_relr = 0;
    qic->final_iters = qic->final_restart = 0;
    qic->converged = 1;
}

/* On the sites that the first qic names. */
static int solve(const request *call, quark_invert_control *qic, imp_ferm_links_t *fn) {
    if (qic->parity != EVEN && qic->parity != ODD && qic->parity != EVENANDODD) {
        fail("bad arguments", "the parity is none of EVEN, ODD and EVENANDODD");
    }
    for (size_t j = 0; j < call->n_shifts; ++j) {
        clear_results(&qic[j]);
    }
    open_operator(fn);
    int applications = qic->parity != ODD ? solve_half(call, EVEN, qic) : 0;
    applications += qic->parity != EVEN ? solve_half(call, ODD, qic) : 0;
    close_operator();
    return applications;
}

#endif
