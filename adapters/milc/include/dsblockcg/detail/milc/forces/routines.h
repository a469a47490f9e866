/* Who computes a force or a set of links, and what the output says of it. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_ROUTINES_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_ROUTINES_H

#include <dsblockcg/detail/milc/forces/engine.h>
#include <dsblockcg/detail/milc/memory.h>

#include <float.h>
#include <math.h>

typedef enum { FERMION_FORCE, GAUGE_FORCE, FAT_LINKS, LONG_LINKS, ROUTINES } routine_name;

/* What keeps a call from being ours. */
typedef enum {
    NO_OBSTACLE,
    ALL_SWITCHED_OFF,
    ACTION_UNKNOWN,
    PROJECTION_UNKNOWN,
    ANISOTROPIC_BUILD,
    SPECIAL_BUILD,
    ARGUMENTS_UNKNOWN,
    BOXES_UNEQUAL,
    RESULTS_DIFFER,
    MEMORY_LACKING,
    OBSTACLES
} routine_obstacle;

static struct {
    long calls[OBSTACLES];
    double seconds[OBSTACLES];
    /* A bit for each form of the action in which it has agreed with MILC's. */
    uint64_t agreed_forms;
    int has_differed;
    long comparisons;
    double seconds_comparing;
    double worst_difference;
} routine_tally[ROUTINES];

typedef struct {
    routine_name name;
    routine_obstacle obstacle;
    /* Below 64. Actions of one form differ only in the values of their weights. */
    unsigned form;
    /* Whether MILC's routine runs too. */
    int is_compared;
    double start;
} routine_call;

static void print_routines(void) {
    static const char *const names[ROUTINES] = {"fermion forces", "gauge forces", "sets of fat links",
                                                "sets of long links"};
    static const char *const obstacles[OBSTACLES] = {
        "were ours",
        "were MILC's, since DSBLOCKCG_OFF is set",
        "were MILC's, since we do not know this action",
        "were MILC's, since its reunitarisation is not the analytic one to U(3)",
        "were MILC's, since this build is anisotropic",
        "were MILC's, since this build has them on a GPU, or debugs them",
        "were MILC's, since we do not know such a call",
        "were MILC's, since the ranks do not hold equal boxes",
        "were MILC's, since ours did not agree with them",
        "were MILC's, since the system lacks the memory for ours"};
    for (int name = 0; name < ROUTINES; ++name) {
        for (int k = 0; k < OBSTACLES; ++k) {
            if (routine_tally[name].calls[k] > 0) {
                printf("dsblockcg: %ld %s, of %.3f s, %s\n", routine_tally[name].calls[k], names[name],
                       routine_tally[name].seconds[k], obstacles[k]);
            }
        }
        if (routine_tally[name].comparisons > 0) {
            printf(
                "dsblockcg: %ld of the %s were compared with MILC's, in %.3f s more, and differed by %.0e\n",
                routine_tally[name].comparisons, names[name], routine_tally[name].seconds_comparing,
                routine_tally[name].worst_difference);
        }
    }
}

/* On all ranks together: whether the system can give the matrix fields of a routine and of its comparison,
 * and as many again to MILC. */
static int has_memory_for(routine_name name) {
    const double fields = name == FAT_LINKS || name == LONG_LINKS ? 14 : 36;
    double lacks = !can_allocate(2 * fields * (double)sites_on_node * sizeof(su3_matrix));
    g_doublemax(&lacks);
    return lacks == 0;
}

/* On all ranks together, with the obstacle that the caller has found. */
static routine_call begin_routine(routine_name name, routine_obstacle found, unsigned form) {
    static int is_registered;
    if (!is_registered && this_node == 0) {
        is_registered = atexit(print_routines) == 0;
    }
    routine_call call = {name, found, form, 0, dclock()};
    read_switches();
    if (is_on(SWITCH_OFF)) {
        call.obstacle = ALL_SWITCHED_OFF;
    } else if (found == NO_OBSTACLE) {
        call.obstacle = !has_staple_engine()               ? BOXES_UNEQUAL
                        : routine_tally[name].has_differed ? RESULTS_DIFFER
                                                           : NO_OBSTACLE;
    }
    call.is_compared = call.obstacle == NO_OBSTACLE && ((routine_tally[name].agreed_forms >> form) & 1U) == 0;
    const int allocates = call.is_compared || own_staples.engine.blocks[FIELD_BLOCKS] == NULL;
    if (call.obstacle == NO_OBSTACLE && allocates && !has_memory_for(name)) {
        call.obstacle = MEMORY_LACKING;
        call.is_compared = 0;
    }
    return call;
}

/* Returns the call's seconds. */
static double end_routine(const routine_call *call) {
    const double seconds = dclock() - call->start;
    routine_tally[call->name].calls[call->obstacle] += 1;
    routine_tally[call->name].seconds[call->obstacle] += seconds;
    return seconds;
}

/* Moves the time since `since` from the call to its comparison. */
static inline void charge_comparison(routine_call *call, double since) {
    const double seconds = dclock() - since;
    routine_tally[call->name].seconds_comparing += seconds;
    call->start += seconds;
}

/* Squared norms on this rank. */
typedef struct {
    double difference;
    /* Of the terms, whose rounding the result carries. */
    double scale;
    /* Of the part of the result that vanishes on unit links. */
    double signal;
} comparison_norms;

/* Both routines add some hundred products, so rounding stays below so many units in the last place. */
enum { ROUNDINGS_ALLOWED = 256 };

/* On all ranks together. Unit links hide most mistakes, so after a cold start the next call is compared too.
 */
static inline void judge_comparison(routine_call *call, comparison_norms norms) {
    double sums[] = {norms.difference, norms.scale, norms.signal};
    g_vecdoublesum(sums, 3);
    const double difference = sums[0] == 0 ? 0 : sqrt(sums[0] / sums[1]);
    routine_tally[call->name].comparisons += 1;
    if (!(difference <= routine_tally[call->name].worst_difference)) {
        routine_tally[call->name].worst_difference = difference;
    }
    if (!(difference <= ROUNDINGS_ALLOWED * (MILC_PRECISION == 1 ? FLT_EPSILON : DBL_EPSILON))) {
        routine_tally[call->name].has_differed = 1;
        call->obstacle = RESULTS_DIFFER;
    } else if (sums[2] > 1e-4 * sums[1]) {
        routine_tally[call->name].agreed_forms |= UINT64_C(1) << call->form;
    }
}

static inline double squared_distance(const su3_matrix *a, const su3_matrix *b) {
    double sum = 0;
    for (size_t k = 0; k < LINK_REALS; ++k) {
        const double difference = (double)((const Real *)a)[k] - (b != NULL ? ((const Real *)b)[k] : 0);
        sum += difference * difference;
    }
    return sum;
}

#endif
