/* Who takes a solve, and the summary that ends a run. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_TALLY_H
#define DSBLOCKCG_DETAIL_MILC_TALLY_H

#include <dsblockcg/detail/milc/support.h>

typedef enum {
    OURS,
    SWITCHED_OFF,
    OTHER_LIBRARY,
    RELATIVE_RESIDUAL,
    NO_TOLERANCE,
    EIGCG_BUILD,
    ROUTES
} route;
typedef enum { OPERATOR_DIFFERS, MODES_REFUSED, FINISHED_BY_MILC, REMARKS } remark;

static struct {
    int is_registered;
    long solves[ROUTES];
    double seconds[ROUTES];
    long remarks[REMARKS];
    /* The wrapped call that is under way. MILC's solvers call each other, and only the outermost counts. */
    int depth;
    route route;
    double start;
} tally;

static void print_summary(void) {
    static const char *const routes[ROUTES] = {
        "were ours",
        "were MILC's, since DSBLOCKCG_OFF is set",
        "were not ours, since this build has the solvers of QOP, QUDA, QPhiX or Grid",
        "were MILC's, since they ask for the Fermilab relative residual",
        "were MILC's, since their tolerance is 0",
        "were MILC's, since its eigCG collects eigenvectors in them"};
    static const char *const remarks[REMARKS] = {
        "times we used MILC's slower operator, since ours did not agree with it",
        "times we did without the eigenvectors, since they did not fit the operator",
        "solves fell short, and MILC's CG went on with them"};
    for (int k = 0; k < ROUTES; ++k) {
        if (k == OURS || tally.solves[k] > 0) {
            printf("dsblockcg: %ld solves, of %.2f s, %s\n", tally.solves[k], tally.seconds[k], routes[k]);
        }
    }
    for (int k = 0; k < REMARKS; ++k) {
        if (tally.remarks[k] > 0) {
            printf("dsblockcg: %ld %s\n", tally.remarks[k], remarks[k]);
        }
    }
}

static void count_remark(remark which, size_t count) { tally.remarks[which] += (long)count; }

#if defined(HAVE_QOP) || defined(USE_CG_GPU) || defined(USE_CG_QPHIX) || defined(HAVE_GRID)
static const int has_other_solvers = 1;
#else
static const int has_other_solvers = 0;
#endif

static route route_for(const quark_invert_control *qic, int count) {
    route found = has_other_solvers ? OTHER_LIBRARY : is_switched_on("DSBLOCKCG_OFF") ? SWITCHED_OFF : OURS;
    for (int j = 0; j < count && found == OURS; ++j) {
        found = qic[j].relresid > 0 ? RELATIVE_RESIDUAL : qic[j].resid > 0 ? OURS : NO_TOLERANCE;
    }
    return found;
}

/* Begins a call of `solves` systems, each one source with one mass. Returns whether it is ours. */
static int begin_call(route chosen, int solves) {
    if (tally.depth++ > 0) {
        return 0;
    }
    if (!tally.is_registered && this_node == 0) {
        tally.is_registered = atexit(print_summary) == 0;
    }
    tally.route = chosen;
    tally.solves[chosen] += solves;
    tally.start = dclock();
    return chosen == OURS && solves > 0;
}

/* Passes the call's result on. */
static int end_call(int applications) {
    if (--tally.depth == 0) {
        tally.seconds[tally.route] += dclock() - tally.start;
    }
    return applications;
}

#endif
