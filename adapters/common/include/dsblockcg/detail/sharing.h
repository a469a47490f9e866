/* When the sources of a propagator solve may share one Krylov space. Not part of the interface.
 *
 * In a shared space each solution depends on the other sources, at the level of its error. That does harm in
 * two cases, and then every source gets a space of its own (dsbcg_solver_set_separate_sources):
 * - A sloppy solve, with a loose tolerance or cut short by its limit. All-mode averaging is unbiased only if
 *   such a solution is a function of its own source.
 * - A short solve of sources that lie apart. CG's error has not yet spread over the lattice, so it is small
 *   in the far tail, where sharing would put the errors of the other sources. A block saves nothing there.
 *
 * An adapter asks dsbcg_detail_may_share before a solve. After a shared one it asks
 * dsbcg_detail_was_safe_to_share, and if not, solves again from the same guesses with the sources separate.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_SHARING_H
#define DSBLOCKCG_DETAIL_SHARING_H

#include <dsblockcg.h>

#include <math.h>

typedef struct {
    size_t n_shifts;
    const double *shifts;
    /* A shift of tolerance 0 is updated as long as the others. */
    const double *tolerances;
    uint64_t max_steps;
    /* The longest extent of the lattice along which dsbcg_detail_lie_apart holds, or 0. It is 0 with low
     * modes too, since any deflation spreads its error over the whole lattice. */
    size_t extent_apart;
} dsbcg_detail_block;

static inline int dsbcg_detail_is_sloppy(double tolerance) { return tolerance > 1e-6 ? 1 : 0; }

/* squares[source * extent + slice] is |b|^2 on the slices across one direction, over all ranks. Sources lie
 * apart if, at equal norms, one is ten times as large as another on some slice. Zero ones do not count. */
static inline int dsbcg_detail_lie_apart(size_t n_sources, size_t extent, const double *squares) {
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
        if (most > 100 * least) {
            return 1;
        }
    }
    return 0;
}

/* CG's bound for a spectrum in [lowest, highest]: sqrt(condition number) ln(2 / tolerance) / 2. */
static inline double dsbcg_detail_cg_steps(double lowest, double highest, double tolerance) {
    return lowest > 0 ? 0.5 * sqrt(highest / lowest) * log(2 / tolerance) : HUGE_VAL;
}

/* Whether the heaviest shift, whose tail falls fastest, takes so few steps that the error stays near the
 * sources. */
static inline int dsbcg_detail_is_short(const dsbcg_detail_block *block, double lowest, double highest) {
    const double steps_for_each_slice = 4;
    double heaviest = block->shifts[0];
    double loosest = 0;
    for (size_t j = 0; j < block->n_shifts; ++j) {
        heaviest = fmax(heaviest, block->shifts[j]);
        loosest = fmax(loosest, block->tolerances[j]);
    }
    const double steps = dsbcg_detail_cg_steps(lowest + heaviest, highest + heaviest, loosest);
    return steps < steps_for_each_slice * (double)block->extent_apart ? 1 : 0;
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
