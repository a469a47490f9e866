/* When a solver that stands in for a host's own accepts a shortfall. Not part of the interface.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_ROUNDING_H
#define DSBLOCKCG_DETAIL_ROUNDING_H

#include <dsblockcg.h>

/* Whether rounding is all that keeps the results from their tolerance. Leaving the interval does not count.
 */
static inline int dsbcg_detail_is_only_rounding(uint32_t shortfalls) {
    return (shortfalls | DSBCG_SHORTFALL_INTERVAL) == (DSBCG_SHORTFALL_ROUNDING | DSBCG_SHORTFALL_INTERVAL)
               ? 1
               : 0;
}

/* Hosts stop on iterated residuals, and so ask for more than their precision holds. A result passes if that
 * is all that is wrong with it, and it has kept a third of its digits. */
static inline int dsbcg_detail_is_limited_by_rounding(uint32_t shortfalls, double residual, double epsilon) {
    return dsbcg_detail_is_only_rounding(shortfalls) != 0 && residual * residual * residual <= epsilon ? 1
                                                                                                       : 0;
}

/* Whether an accepted shortfall needs a warning: the first of a run does, and then each that is twice as
 * large as any that was reported. `reported` starts at 0, and is kept up to date. */
static inline int dsbcg_detail_is_news(double residual, double *reported) {
    if (residual < 2 * *reported) {
        return 0;
    }
    *reported = residual;
    return 1;
}

#endif
