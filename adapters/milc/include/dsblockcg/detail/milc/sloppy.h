/* All-mode averaging is unbiased only if a sloppy solution depends on its own source alone. So the sources of
 * a sloppy solve do not share a Krylov space. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SLOPPY_H
#define DSBLOCKCG_DETAIL_MILC_SLOPPY_H

#include <dsblockcg/detail/milc/library_call.h>

static const double loosest_exact_tolerance = 1e-6;
/* Of -D^2, for HISQ and asqtad. */
static const double highest_eigenvalue = 22;
/* A limit below this part of CG's bound is taken to be meant to cut the solve short. It rises if one does. */
static double truncating_share = 0.25;

/* The iteration limit, over the steps that CG takes at most. */
static double share_of_bound(const systems *call, const double *tolerances) {
    double bound = 0;
    for (size_t j = 0; j < call->n_shifts; ++j) {
        if (tolerances[j] > 0 && call->shifts[j] > 0) {
            bound =
                fmax(bound, 0.5 * sqrt(1 + highest_eigenvalue / call->shifts[j]) * log(2 / tolerances[j]));
        }
    }
    return bound > 0 ? (double)call->max_steps / bound : 1;
}

static outcome call_library(const systems *call, const double *tolerances) {
    const double share = share_of_bound(call, tolerances);
    int is_sloppy = share <= truncating_share;
    for (size_t j = 0; j < call->n_shifts; ++j) {
        is_sloppy |= tolerances[j] > loosest_exact_tolerance;
    }
    if (call->n_src == 1 || is_sloppy || share >= 1) {
        return call_once(call, tolerances, call->n_src > 1 && is_sloppy);
    }
    const size_t guess_count = call->has_guesses ? call->n_src * call->n_shifts : 0;
    su3_vector **guesses = new_fields(guess_count);
    copy_fields(guesses, call->dest, guess_count);
    outcome found = call_once(call, tolerances, 0);
    if ((found.shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) != 0) {
        const int wasted = found.applications;
        free(found.results);
        truncating_share = share;
        count_remark(SOLVED_AGAIN, 1);
        copy_fields(call->dest, guesses, guess_count);
        found = call_once(call, tolerances, 1);
        found.applications += wasted;
    }
    free_fields(guesses, guess_count);
    return found;
}

#endif
