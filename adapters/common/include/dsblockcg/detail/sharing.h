/* When the sources of a propagator solve may share one Krylov space. Not part of the interface.
 *
 * In a shared space each solution depends on the other sources, at the level of its error. That does harm in
 * two cases, and then every source gets a space of its own (dsbcg_solver_set_separate_sources):
 * - A sloppy solve, with a loose tolerance or cut short by its limit. All-mode averaging is unbiased only if
 *   such a solution is a function of its own source.
 * - A short solve of sources that are not spread over the lattice. CG's error has not spread either, so it is
 *   small in the far tail, where sharing would put errors of its own. A block saves nothing there.
 *
 * An adapter asks dsbcg_detail_may_share before a solve. After a shared one it asks
 * dsbcg_detail_was_safe_to_share, and if not, solves again from the same guesses with the sources separate.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_SHARING_H
#define DSBLOCKCG_DETAIL_SHARING_H

#include <dsblockcg.h>

#include <math.h>

/* Where the sources lie. Start from zeros, and keep those with low modes, since any deflation spreads its
 * error over the whole lattice. */
typedef struct {
    /* The longest extent along which some source is not spread evenly, so that its solution has a tail. */
    size_t with_tails;
    /* The longest along which the sources differ, so that one lies in the tail of another. */
    size_t apart;
} dsbcg_detail_extents;

typedef struct {
    size_t n_shifts;
    const double *shifts;
    /* A shift of tolerance 0 is updated as long as the others. */
    const double *tolerances;
    uint64_t max_steps;
    dsbcg_detail_extents extents;
} dsbcg_detail_block;

static inline int dsbcg_detail_is_sloppy(double tolerance) { return tolerance > 1e-6 ? 1 : 0; }

/* Takes one direction of the lattice, with |b|^2 over all ranks in squares[source * extent + slice]. Two
 * fields of equal norm differ if one is ten times as large as the other on some slice. Zero ones do not
 * count. */
static inline void dsbcg_detail_add_direction(dsbcg_detail_extents *extents, size_t n_sources, size_t extent,
                                              const double *squares) {
    const double even_share = 1 / (double)extent;
    for (size_t slice = 0; slice < extent; ++slice) {
        double least = 1;
        double most = 0;
        for (const double *own = squares; own < squares + n_sources * extent; own += extent) {
            double whole = 0;
            for (size_t k = 0; k < extent; ++k) {
                whole += own[k];
            }
            if (whole > 0) {
                least = fmin(least, own[slice] / whole);
                most = fmax(most, own[slice] / whole);
            }
        }
        if (even_share > 100 * least && extent > extents->with_tails) {
            extents->with_tails = extent;
        }
        if (most > 100 * least && extent > extents->apart) {
            extents->apart = extent;
        }
    }
}

/* CG's bound for a spectrum in [lowest, highest]: sqrt(condition number) ln(2 / tolerance) / 2. */
static inline double dsbcg_detail_cg_steps(double lowest, double highest, double tolerance) {
    return lowest > 0 ? 0.5 * sqrt(highest / lowest) * log(2 / tolerance) : HUGE_VAL;
}

/* Whether a CG for the lightest shift, or for the heaviest, ends before its error has spread over an extent.
 */
static inline int dsbcg_detail_ends_within(const dsbcg_detail_block *block, double (*pick)(double, double),
                                           size_t extent, double lowest, double highest) {
    const double steps_for_each_slice = 4;
    double shift = block->shifts[0];
    double loosest = 0;
    for (size_t j = 0; j < block->n_shifts; ++j) {
        shift = pick(shift, block->shifts[j]);
        loosest = fmax(loosest, block->tolerances[j]);
    }
    const double steps = dsbcg_detail_cg_steps(lowest + shift, highest + shift, loosest);
    return steps < steps_for_each_slice * (double)extent ? 1 : 0;
}

/* The heaviest shift goes on as long as the lightest. That resolves its tail, but not below the rounding that
 * another source leaves there. So for sources that lie apart, it must be slow to converge itself. */
static inline int dsbcg_detail_is_short(const dsbcg_detail_block *block, double lowest, double highest) {
    return dsbcg_detail_ends_within(block, fmin, block->extents.with_tails, lowest, highest) |
           dsbcg_detail_ends_within(block, fmax, block->extents.apart, lowest, highest);
}

/* Whether the heaviest of several shifts has a tail far below the tolerance. Such a tail is a sum of terms
 * that cancel, so it needs all the digits of the host's precision, and the solve must not be in mixed
 * precision. */
static inline int dsbcg_detail_has_deep_tails(const dsbcg_detail_block *block, double lowest,
                                              double highest) {
    return block->n_shifts > 1
               ? dsbcg_detail_ends_within(block, fmax, block->extents.with_tails, lowest, highest)
               : 0;
}

/* The spectrum of A lies in [lowest, highest]. If that is unknown, pass 0 and 0. */
static inline int dsbcg_detail_may_share(const dsbcg_detail_block *block, double lowest, double highest) {
    for (size_t j = 0; j < block->n_shifts; ++j) {
        const double shift = block->shifts[j];
        const double tolerance = block->tolerances[j];
        /* A limit below a quarter of CG's bound is likely to be meant to cut the solve short. */
        const double bound = tolerance > 0 && highest > 0
                                 ? dsbcg_detail_cg_steps(lowest + shift, highest + shift, tolerance)
                                 : HUGE_VAL;
        if (dsbcg_detail_is_sloppy(tolerance) != 0 ||
            (bound < HUGE_VAL && (double)block->max_steps <= bound / 4)) {
            return 0;
        }
    }
    return highest > 0 && dsbcg_detail_is_short(block, lowest, highest) != 0 ? 0 : 1;
}

/* Takes the shared solve's shortfalls and its extreme Ritz values, which are NaN if it made no step. */
static inline int dsbcg_detail_was_safe_to_share(const dsbcg_detail_block *block, uint32_t shortfalls,
                                                 double lowest_ritz, double highest_ritz) {
    return (shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) == 0 &&
                   dsbcg_detail_is_short(block, lowest_ritz, highest_ritz) == 0
               ? 1
               : 0;
}

#endif
