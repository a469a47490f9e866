/* MILC asks for some solves one source at a time, and uses each solution at once. If those sources are known
 * ahead, the first request solves them all, and the others find their solutions here. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_AHEAD_H
#define DSBLOCKCG_DETAIL_MILC_AHEAD_H

#include <dsblockcg/detail/milc/sets.h>

static struct {
    size_t count;
    su3_vector **sources;
    /* The one that MILC will ask for next. */
    size_t next;
    /* What the first request was for: one for each mass. */
    size_t n_masses;
    propagator *request;
    /* [source * n_masses + mass] */
    su3_vector **solutions;
    /* MILC is run only to see its sources. */
    int is_recording;
} ahead;

static void forget_ahead(void) {
    free_fields(ahead.sources, ahead.count);
    free_fields(ahead.solutions, ahead.count * ahead.n_masses);
    free(ahead.request);
    memset(&ahead, 0, sizeof ahead);
}

/* Returns their fields, to be filled. */
static su3_vector **expect_sources(size_t count) {
    forget_ahead();
    ahead.count = count;
    return ahead.sources = new_fields(count);
}

/* Whether it has taken the source, in place of a solve. */
static int records(su3_vector *source) {
    if (ahead.is_recording && ahead.next < ahead.count) {
        copy_fields(ahead.sources + ahead.next++, &source, 1);
    }
    return ahead.is_recording;
}

/* Whether the list has the next source on all ranks, no guesses, and the masses of the first request. Their
 * qic stands for their links too, which MILC may make anew for each source. */
static int is_expected(const propagator *list, size_t count) {
    if (ahead.count < 2 || ahead.next == ahead.count || (ahead.request != NULL && count != ahead.n_masses)) {
        return 0;
    }
    double mismatches = memcmp(list->src, ahead.sources[ahead.next], sites_on_node * sizeof *list->src) != 0;
    for (size_t j = 0; j < count; ++j) {
        const propagator *first = ahead.request != NULL ? &ahead.request[j] : &list[j];
        mismatches += list[j].src != list->src || list[j].mass != first->mass || list[j].qic != first->qic ||
                      local_square(list[j].dst, EVENANDODD) != 0;
    }
    g_vecdoublesum(&mismatches, 1);
    return mismatches == 0;
}

/* For a list that is expected. */
static int solve_ahead(const propagator *list, size_t count) {
    int applications = 0;
    if (ahead.request == NULL) {
        const size_t total = ahead.count * count;
        ahead.n_masses = count;
        ahead.request = (propagator *)memcpy(zeros(count, sizeof *list), list, count * sizeof *list);
        ahead.solutions = new_fields(total);
        propagator *all = (propagator *)zeros(total, sizeof *all);
        for (size_t k = 0; k < total; ++k) {
            all[k] = list[k % count];
            all[k].src = ahead.sources[k / count];
            all[k].dst = ahead.solutions[k];
        }
        applications = solve_propagators(all, total);
        free(all);
    }
    for (size_t j = 0; j < count; ++j) {
        copy_fields(&list[j].dst, ahead.solutions + ahead.next * count + j, 1);
    }
    ++ahead.next;
    return applications;
}

#endif
