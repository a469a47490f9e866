/* Solves on one parity, for one shift and for several. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SOLVE_H
#define DSBLOCKCG_DETAIL_MILC_SOLVE_H

#include <dsblockcg/detail/milc/fermilab.h>
#include <dsblockcg/detail/milc/version.h>

/* What follows a multi-shift solve. */
typedef enum {
    /* Each shift that misses its tolerance is solved for alone, with a limit of its own. */
    REFINE,
    /* Nothing. As in MILC's multi-shift CG, the first qic has the tolerance, for the iterated residual. */
    NO_REFINEMENT,
    /* The same, but the caller will refine, so a shortfall only ends this phase. */
    CALLER_REFINES
} refinement;

static const refinement usual_refinement = MILC_REFINES ? REFINE : NO_REFINEMENT;

/* This and solve_shifts add their results to the qic of each shift, and return the applications. */
static int solve_one_shift(const systems *one, quark_invert_control *qic) {
    if (qic->relresid > 0) {
        return solve_to_fermilab_residual(one, qic);
    }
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

static int solve_shifts(const systems *all, quark_invert_control *qic, refinement refinement) {
    double *tolerances = (double *)zeros(all->n_shifts, sizeof(double));
    for (size_t j = 0; j < all->n_shifts; ++j) {
        tolerances[j] = tolerance_of(&qic[refinement == REFINE ? j : 0]);
    }
    follow_lightest(all->n_shifts, all->shifts, tolerances);
    const outcome found = call_library(all, tolerances);
    const int is_cut_short = (found.shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) != 0;
    const int operator_is_faulty = (found.shortfalls & DSBCG_SHORTFALL_OPERATOR) != 0;
    const int is_rounded = (found.shortfalls & DSBCG_SHORTFALL_ROUNDING) != 0;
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
        if (qic[j].relresid > 0 && refinement != CALLER_REFINES) {
            applications += solve_one_shift(&one, &qic[j]);
            continue;
        }
        if (refinement == REFINE || (refinement == NO_REFINEMENT && operator_is_faulty)) {
            applications += misses && (is_cut_short || tolerances[j] == 0)
                                ? solve_one_shift(&one, &qic[j])
                                : conclude(&one, results, found.shortfalls, &qic[j]);
            continue;
        }
        for (size_t i = 0; i < all->n_src; ++i) {
            const int falls_short =
                operator_is_faulty ||
                (is_rounded && refinement == NO_REFINEMENT && results[i].residual > tolerance_of(qic) &&
                 !accepts_rounding(found.shortfalls, results[i].residual));
            note_residuals(&qic[j], falls_short ? results[i].residual : results[i].iterated,
                           results[i].iterated, !is_cut_short && !falls_short);
        }
        if (refinement == NO_REFINEMENT) {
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
