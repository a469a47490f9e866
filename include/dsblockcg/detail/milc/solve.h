/* Solves on one parity, with MILC's limits and MILC's verdicts. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SOLVE_H
#define DSBLOCKCG_DETAIL_MILC_SOLVE_H

#include <dsblockcg/detail/milc/library_call.h>
#include <dsblockcg/detail/rounding.h>

/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
DSBLOCKCG_WRAPS(ks_congrad_parity_cpu);

/* What follows a multi-shift solve. */
typedef enum {
    /* Each shift that misses its tolerance is solved for alone, with a limit of its own. */
    REFINE,
    /* Nothing. As in MILC's multi-shift CG, the first qic has the tolerance, for the iterated residual. */
    NO_REFINEMENT,
    /* The same, but the caller will refine, so a shortfall only ends this phase. */
    CALLER_REFINES
} sequel;

#ifdef NO_REFINE
static const sequel usual_sequel = NO_REFINEMENT;
#else
static const sequel usual_sequel = REFINE;
#endif

/* MILC's CG counts the residual that each restart computes as an iteration. */
static uint64_t step_limit(const quark_invert_control *qic) {
    return (uint64_t)fmax(0.0, (qic->max > 1 ? qic->max - 1.0 : qic->max) * qic->nrestart);
}

static void clear_results(quark_invert_control *qic) {
    qic->final_rsq = qic->final_relrsq = qic->size_r = qic->size_relr = 0;
    qic->final_iters = qic->final_restart = 0;
    qic->converged = 1;
}

/* A qic keeps the worst of its sources and parities. */
static void note_residuals(quark_invert_control *qic, double reported, double iterated, int is_converged) {
    qic->final_rsq = (Real)fmax(qic->final_rsq, reported * reported);
    qic->size_r = (Real)fmax(qic->size_r, iterated * iterated);
    qic->converged = qic->converged && is_converged;
}

static void note_steps(quark_invert_control *qic, const system_result *results, size_t count) {
    uint64_t most = 0;
    for (size_t i = 0; i < count; ++i) {
        most = results[i].steps > most ? results[i].steps : most;
    }
    qic->final_iters += (int)most;
}

static void end_if_strict(const quark_invert_control *qic) {
    if (is_on(SWITCH_STRICT) && !qic->converged) {
        char message[128];
        snprintf(message, sizeof message,
                 "DSBLOCKCG_STRICT is set, and the residual is %.3e for tolerance %.3e",
                 sqrt((double)qic->final_rsq), (double)qic->resid);
        fail("not converged", message);
    }
}

static int accepts_rounding(uint32_t shortfalls, double residual) {
    static int has_warned = 0;
    if (is_on(SWITCH_STRICT) || !dsbcg_detail_is_limited_by_rounding(shortfalls, residual, machine_epsilon)) {
        return 0;
    }
    if (!has_warned && this_node == 0) {
        printf("dsblockcg: WARNING: rounding limits a residual to %.3e, as it does for any CG; accepted now "
               "and, "
               "without this warning, from now on\n",
               residual);
    }
    has_warned = 1;
    return 1;
}

/* MILC's CG goes on from our solution, and its verdict stands. */
static int finish_with_milc(const systems *one, size_t i, quark_invert_control *qic) {
    quark_invert_control own = *qic;
    own.parity = one->parity;
    count_remark(FINISHED_BY_MILC, 1);
    const int applications = __real_ks_congrad_parity_cpu(one->src[i], one->dest[i], &own,
                                                          (Real)(0.5 * sqrt(*one->shifts)), dirac.fn);
    tally.untimed_since = dclock();
    note_residuals(qic, sqrt((double)own.final_rsq), sqrt((double)own.size_r),
                   own.final_rsq <= own.resid * own.resid);
    return applications;
}

/* The verdict on one shift that the library has held to its tolerance. At the iteration limit, a solve
 * returns what it has. */
static int conclude(const systems *one, const system_result *results, uint32_t shortfalls,
                    quark_invert_control *qic) {
    int applications = 0;
    for (size_t i = 0; i < one->n_src; ++i) {
        const int is_good =
            results[i].residual <= qic->resid || accepts_rounding(shortfalls, results[i].residual);
        if (is_good || (shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) != 0) {
            note_residuals(qic, results[i].residual, results[i].iterated, is_good);
        } else {
            applications += finish_with_milc(one, i, qic);
        }
    }
    end_if_strict(qic);
    return applications;
}

/* These two add their results to the qic of each shift, and return the applications. */
static int solve_one_shift(const systems *one, quark_invert_control *qic) {
    const double tolerance = qic->resid;
    const outcome found = call_library(one, &tolerance);
    note_steps(qic, found.results, one->n_src);
    const int applications = found.applications + conclude(one, found.results, found.shortfalls, qic);
    free(found.results);
    return applications;
}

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

static int solve_shifts(const systems *all, quark_invert_control *qic, sequel sequel) {
    double *tolerances = (double *)zeros(all->n_shifts, sizeof(double));
    for (size_t j = 0; j < all->n_shifts; ++j) {
        tolerances[j] = qic[sequel == REFINE ? j : 0].resid;
    }
    follow_lightest(all->n_shifts, all->shifts, tolerances);
    const outcome found = call_library(all, tolerances);
    const int is_cut_short = (found.shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) != 0;
    const int is_unsound = (found.shortfalls & DSBCG_SHORTFALL_OPERATOR) != 0;
    int applications = found.applications;
    for (size_t j = 0; j < all->n_shifts; ++j) {
        const system_result *results = found.results + j * all->n_src;
        systems one = *all;
        one.n_shifts = 1;
        one.shifts += j;
        one.dest += j * all->n_src;
        one.has_guesses = 1;
        one.max_steps = step_limit(&qic[j]);
        note_steps(&qic[j], results, all->n_src);
        int misses = 0;
        for (size_t i = 0; i < all->n_src; ++i) {
            misses |= !(results[i].residual <= qic[j].resid);
        }
        if (sequel == REFINE || (sequel == NO_REFINEMENT && is_unsound)) {
            applications += misses && (is_cut_short || tolerances[j] == 0)
                                ? solve_one_shift(&one, &qic[j])
                                : conclude(&one, results, found.shortfalls, &qic[j]);
            continue;
        }
        for (size_t i = 0; i < all->n_src; ++i) {
            const double reported = is_unsound ? results[i].residual : results[i].iterated;
            note_residuals(&qic[j], reported, results[i].iterated, !is_cut_short && !is_unsound);
        }
        if (sequel == NO_REFINEMENT) {
            end_if_strict(&qic[j]);
        }
    }
    free(found.results);
    free(tolerances);
    return applications;
}

/* Whether a call for the sites `wanted` has those of this parity. */
static int includes(int wanted, int parity) {
    if (wanted != EVEN && wanted != ODD && wanted != EVENANDODD) {
        fail("bad arguments", "the parity is none of EVEN, ODD and EVENANDODD");
    }
    return wanted == parity || wanted == EVENANDODD;
}

static const int both_parities[] = {EVEN, ODD};

#endif
