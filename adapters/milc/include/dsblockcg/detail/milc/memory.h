/* Keeps what the solves add to MILC's memory within DSBLOCKCG_MEMORY_MB, and within what can be had. Part of
 * milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_MEMORY_H
#define DSBLOCKCG_DETAIL_MILC_MEMORY_H

#include <dsblockcg/detail/milc/switches.h>

#include <math.h>

static struct {
    /* The bytes of the adapter's own fields and of its operator. */
    double held;
    /* It keeps its work fields for the next solve, unless their room is needed. */
    dsbcg_solver *solver;
    double work_bytes;
} memory;

/* Of one of MILC's vector fields, which is the unit of all estimates. */
static double field_bytes(void) { return (double)sites_on_node * sizeof(su3_vector); }

static double allowed_bytes(void) { return 1e6 * megabytes_for_a_thread() * (double)thread_count(); }

static void drop_solver(void) {
    dsbcg_solver_free(memory.solver);
    memory.solver = NULL;
    memory.work_bytes = 0;
}

static int can_allocate(double bytes) {
    void *volatile trial = malloc((size_t)bytes);
    const int found = trial != NULL;
    free(trial);
    return found;
}

/* How many of so many bytes all ranks have room for. We take at most half of what the system can still give,
 * and leave the rest to MILC. */
static double room_for(double bytes) {
    double room = fmax(0, fmin(bytes, allowed_bytes() - memory.held));
    while (room >= 1 && !can_allocate(2 * room)) {
        if (memory.solver == NULL) {
            room /= 2;
        }
        drop_solver();
    }
    double shortage = bytes - room;
    g_doublemax(&shortage);
    return bytes - shortage;
}

static int has_room_for(double fields) { return room_for(fields * field_bytes()) >= fields * field_bytes(); }

/* The library's work fields for one source cover one parity: s + 5 at least, and in mixed precision s + 12
 * with 2 s + 12 of half the size. */
static double least_work_fields(size_t masses) { return ((double)masses + 6) / 2; }
static double best_work_fields(size_t masses) { return (double)masses + 9; }

/* The adapter keeps one field for each mass of a source, and its terms, guess and residual. */
static double own_fields(size_t masses) { return (double)masses + 4; }

/* The width of the blocks into which so many sources are cut, if the caller keeps `further` fields for each.
 */
static size_t sources_at_once(size_t count, size_t masses, double further) {
    const double each = (best_work_fields(masses) + own_fields(masses) + further) * field_bytes();
    const size_t most = count < 2 ? 1 : (size_t)fmax(1, room_for((double)count * each) / each);
    const size_t blocks = (count + most - 1) / most;
    return blocks > 1 ? (count + blocks - 1) / blocks : most;
}

static void hold(double fields) {
    memory.held += fields * field_bytes();
    if (memory.held + memory.work_bytes > allowed_bytes()) {
        drop_solver();
    }
}

static su3_vector **new_fields(size_t count) {
    hold((double)count);
    su3_vector **fields = (su3_vector **)zeros(count, sizeof(su3_vector *));
    for (size_t k = 0; k < count; ++k) {
        fields[k] = (su3_vector *)zeros(sites_on_node, sizeof(su3_vector));
    }
    return fields;
}

static void free_fields(su3_vector **fields, size_t count) {
    for (size_t k = 0; k < count; ++k) {
        free(fields[k]);
    }
    free((void *)fields);
    memory.held -= (double)count * field_bytes();
}

#endif
