/* A call of the library whose sources share a Krylov space where dsblockcg/detail/sharing.h allows it. Part
 * of milc.c. SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SHARING_H
#define DSBLOCKCG_DETAIL_MILC_SHARING_H

#include <dsblockcg/detail/milc/library_call.h>
#include <dsblockcg/detail/sharing.h>

/* Of -D^2, for HISQ and asqtad. */
static const double highest_eigenvalue = 22;

static dsbcg_detail_extents extents_of_sources(const systems *call) {
    const size_t extents[] = {(size_t)nx, (size_t)ny, (size_t)nz, (size_t)nt};
    /* For each direction, |b|^2 by source and slice. */
    const size_t total = call->n_src * (extents[0] + extents[1] + extents[2] + extents[3]);
    double *squares[4] = {(double *)zeros(total, sizeof(double))};
    for (size_t mu = 1; mu < 4; ++mu) {
        squares[mu] = squares[mu - 1] + call->n_src * extents[mu - 1];
    }
    for (size_t index = first_site(call->parity); index < end_site(call->parity); ++index) {
        const int at[] = {lattice[index].x, lattice[index].y, lattice[index].z, lattice[index].t};
        for (size_t i = 0; i < call->n_src; ++i) {
            const double square = site_square(call->src[i] + index);
            for (size_t mu = 0; mu < 4; ++mu) {
                squares[mu][i * extents[mu] + (size_t)at[mu]] += square;
            }
        }
    }
    g_vecdoublesum(*squares, (int)total);
    dsbcg_detail_extents found = {0, 0};
    for (size_t mu = 0; mu < 4; ++mu) {
        dsbcg_detail_add_direction(&found, call->n_src, extents[mu], squares[mu]);
    }
    free(*squares);
    return found;
}

static outcome call_library(const systems *call, const double *tolerances) {
    dsbcg_detail_block block = {call->n_shifts, call->shifts, tolerances, call->max_steps, {0, 0}};
    if (call->n_src * call->n_shifts > 1 && !call->uses_modes) {
        block.extents = extents_of_sources(call);
    }
    /* The pseudofermions of an RHMC have none, and neither has noise. */
    const tail_kind tails = block.extents.with_tails == 0                                ? NO_TAILS
                            : dsbcg_detail_has_deep_tails(&block, 0, highest_eigenvalue) ? DEEP_TAILS
                                                                                         : TAILS;
    if (call->n_src == 1 || !dsbcg_detail_may_share(&block, 0, highest_eigenvalue)) {
        return call_once(call, tolerances, call->n_src > 1, tails);
    }
    const size_t guess_count = call->has_guesses ? call->n_src * call->n_shifts : 0;
    su3_vector **guesses = new_fields(guess_count);
    copy_fields(guesses, call->dest, guess_count);
    outcome found = call_once(call, tolerances, 0, tails);
    if (!dsbcg_detail_was_safe_to_share(&block, found.shortfalls, found.lowest_ritz, found.highest_ritz)) {
        const int wasted = found.applications;
        free(found.results);
        count_remark(SOLVED_AGAIN, 1);
        copy_fields(call->dest, guesses, guess_count);
        found = call_once(call, tolerances, 1, tails);
        found.applications += wasted;
    }
    free_fields(guesses, guess_count);
    return found;
}

#endif
