/* Who takes a solve, and what the output says of it. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_TALLY_H
#define DSBLOCKCG_DETAIL_MILC_TALLY_H

#include <dsblockcg/detail/milc/memory.h>

typedef enum { OURS, SWITCHED_OFF, OTHER_LIBRARY, NO_TOLERANCE, EIGCG_BUILD, NO_MEMORY, ROUTES } route;
typedef enum {
    OPERATOR_DIFFERS,
    LAYOUT_UNKNOWN,
    NO_ROOM_FOR_LINKS,
    MODES_REFUSED,
    SOLVED_AGAIN,
    FINISHED_BY_MILC,
    REMARKS
} remark;

static struct {
    int is_registered;
    long solves[ROUTES];
    double seconds[ROUTES];
    long remarks[REMARKS];
    /* The worst residual at which rounding has ended a solve above its tolerance. */
    double worst_rounding;
    /* The wrapped call that is under way. MILC's solvers call each other, and only the outermost counts. */
    int depth;
    route route;
    double start;
    /* Of the time that no line of timing has had yet. */
    double untimed_since;
} tally;

static void print_summary(void) {
    static const char *const routes[ROUTES] = {
        "were ours",
        "were MILC's, since DSBLOCKCG_OFF is set",
        "were not ours, since this build has the solvers of QOP, QUDA, QPhiX or Grid",
        "were MILC's, since their tolerance is 0",
        "were MILC's, since its eigCG collects eigenvectors in them",
        "were MILC's, since ours needs more memory (see DSBLOCKCG_MEMORY_MB)"};
    static const char *const remarks[REMARKS] = {
        "times we used MILC's slower operator, since ours did not agree with it",
        "times we used MILC's slower operator, since the ranks do not hold equal boxes",
        "times we used MILC's slower operator, since ours needs more memory (see DSBLOCKCG_MEMORY_MB)",
        "times we did without the eigenvectors, for the cause in the first warning",
        "times a block met the iteration limit or ended early, and was solved again with its sources apart",
        "times a solution fell short, and MILC's CG went on with it"};
    for (int k = 0; k < ROUTES; ++k) {
        if (k == OURS || tally.solves[k] > 0) {
            printf("dsblockcg: %ld solves, of %.3f s, %s\n", tally.solves[k], tally.seconds[k], routes[k]);
        }
    }
    for (int k = 0; k < REMARKS; ++k) {
        if (tally.remarks[k] > 0) {
            printf("dsblockcg: %ld %s\n", tally.remarks[k], remarks[k]);
        }
    }
    if (tally.worst_rounding > 0) {
        printf("dsblockcg: rounding kept residuals above their tolerance, the worst at %.3e\n",
               tally.worst_rounding);
    }
}

static void count_remark(remark which, size_t count) { tally.remarks[which] += (long)count; }

#if defined(HAVE_QOP) || defined(USE_CG_GPU) || defined(USE_CG_QPHIX) || defined(HAVE_GRID)
static const int has_other_solvers = 1;
#else
static const int has_other_solvers = 0;
#endif

/* For so many masses, of which the first `count` have their tolerance in `qic`. A call within another goes
 * the way of the outer one. */
static route route_for(const quark_invert_control *qic, int count, int masses) {
    if (tally.depth > 0) {
        return tally.route;
    }
    read_switches();
    route found = has_other_solvers ? OTHER_LIBRARY : is_on(SWITCH_OFF) ? SWITCHED_OFF : OURS;
    for (int j = 0; j < count && found == OURS; ++j) {
        found = qic[j].resid > 0 || qic[j].relresid > 0 ? OURS : NO_TOLERANCE;
    }
    const double least = least_work_fields((size_t)masses) + own_fields((size_t)masses);
    return found == OURS && !has_room_for(least) ? NO_MEMORY : found;
}

/* Begins a call of `solves` systems, each one source with one mass. Returns whether it is ours. */
static int begin_call(route chosen, int solves) {
    if (tally.depth++ == 0) {
        if (!tally.is_registered && this_node == 0) {
            tally.is_registered = atexit(print_summary) == 0;
        }
        tally.route = chosen;
        tally.solves[chosen] += solves;
        tally.start = tally.untimed_since = dclock();
    }
    return chosen == OURS && solves > 0;
}

/* Passes the call's result on. */
static int end_call(int applications) {
    if (--tally.depth == 0) {
        tally.seconds[tally.route] += dclock() - tally.start;
    }
    return applications;
}

/* Scripts read MILC's line word by word, so ours has its form, and its count of operations. */
static void print_congrad_line(size_t sources, size_t masses, uint64_t applications, uint64_t in_single) {
#ifdef CGTIME
    const int is_wanted = this_node == 0;
#else
    const int is_wanted = 0;
#endif
    const double seconds = dclock() - tally.untimed_since;
    tally.untimed_since += seconds;
    if (is_wanted) {
        const double flops = (masses > 1 ? 1205 + 15 * (double)masses : 1187) * (double)sites_on_node;
        printf("dsblockcg: sources = %zu masses = %zu applications = %d (%d in mixed precision)\n", sources,
               masses, (int)applications, (int)in_single);
        printf("CONGRAD5: time = %e (%s_dsblockcg %s) masses = %zu iters = %d mflops = %e\n", seconds,
               masses > 1 ? "multicg_offset" : "fn", MILC_PRECISION == 1 ? "F" : "D", masses,
               (int)applications, seconds > 0 ? 1e-6 * flops * (double)applications / seconds : 0);
        fflush(stdout);
    }
}

#endif
