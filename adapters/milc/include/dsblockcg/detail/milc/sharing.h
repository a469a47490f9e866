/* A call of the library whose sources share a Krylov space where dsblockcg/detail/sharing.h allows it. Part
 * of milc.c. SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SHARING_H
#define DSBLOCKCG_DETAIL_MILC_SHARING_H

#include <dsblockcg/detail/milc/library_call.h>
#include <dsblockcg/detail/sharing.h>

/* Of -D^2, for HISQ and asqtad. */
static const double highest_eigenvalue = 22;

/* Where the sources lie. */
typedef struct {
    /* The longest direction along which they lie apart, or 0. */
    size_t extent_apart;
    /* Some source is far weaker on one slice than on another, so its solution has a tail. Noise has none. */
    int has_tails;
} geometry;

static geometry geometry_of(const systems *call) {
    const size_t extents[] = {(size_t)nx, (size_t)ny, (size_t)nz, (size_t)nt};
    /* For each direction, |b|^2 by source and slice. A last source is 1 on every slice. */
    const size_t rows = call->n_src + 1;
    const size_t total = rows * (extents[0] + extents[1] + extents[2] + extents[3]);
    double *squares[4] = {(double *)zeros(total, sizeof(double))};
    for (size_t mu = 1; mu < 4; ++mu) {
        squares[mu] = squares[mu - 1] + rows * extents[mu - 1];
    }
    for (size_t index = first_site(call->parity); index < end_site(call->parity); ++index) {
        const int at[] = {lattice[index].x, lattice[index].y, lattice[index].z, lattice[index].t};
        for (size_t i = 0; i < rows; ++i) {
            const double square = i < call->n_src ? site_square(call->src[i] + index) : 1;
            for (size_t mu = 0; mu < 4; ++mu) {
                squares[mu][i * extents[mu] + (size_t)at[mu]] += square;
            }
        }
    }
    g_vecdoublesum(*squares, (int)total);
    geometry found = {0, 0};
    for (size_t mu = 0; mu < 4; ++mu) {
        if (extents[mu] > found.extent_apart &&
            dsbcg_detail_lie_apart(call->n_src, extents[mu], squares[mu])) {
            found.extent_apart = extents[mu];
        }
        found.has_tails |= dsbcg_detail_lie_apart(rows, extents[mu], squares[mu]);
    }
    free(*squares);
    return found;
}

static outcome call_library(const systems *call, const double *tolerances) {
    const geometry sources = call->n_src * call->n_shifts > 1 ? geometry_of(call) : (geometry){0, 1};
    const dsbcg_detail_block block = {call->n_shifts, call->shifts, tolerances, call->max_steps,
                                      call->uses_modes ? 0 : sources.extent_apart};
    if (call->n_src == 1 || !dsbcg_detail_may_share(&block, 0, highest_eigenvalue)) {
        return call_once(call, tolerances, call->n_src > 1, sources.has_tails);
    }
    const size_t guess_count = call->has_guesses ? call->n_src * call->n_shifts : 0;
    su3_vector **guesses = new_fields(guess_count);
    copy_fields(guesses, call->dest, guess_count);
    outcome found = call_once(call, tolerances, 0, sources.has_tails);
    if (!dsbcg_detail_was_safe_to_share(&block, found.shortfalls, found.lowest_ritz, found.highest_ritz)) {
        const int wasted = found.applications;
        free(found.results);
        count_remark(SOLVED_AGAIN, 1);
        copy_fields(call->dest, guesses, guess_count);
        found = call_once(call, tolerances, 1, sources.has_tails);
        found.applications += wasted;
    }
    free_fields(guesses, guess_count);
    return found;
}

#endif
