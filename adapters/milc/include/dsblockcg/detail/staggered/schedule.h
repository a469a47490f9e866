/* The order of the staggered operator's work: where each hop ends, which hops must wait for the halos, and
 * where each thread keeps its sums.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_SCHEDULE_H
#define DSBLOCKCG_DETAIL_STAGGERED_SCHEDULE_H

#include <dsblockcg/detail/staggered/orbits.h>

#include <stdlib.h>

/* From an orbit of odd sites. */
typedef struct {
    /* The even orbit at its other end, and this thread's sum for it. */
    uint32_t value;
    uint32_t sum;
    /* Lane k ends in lane k ^ swap. */
    uint8_t swap;
    /* Which of the lattice's hops this is in lane 0. */
    uint8_t number;
} orbit_hop;

/* An orbit of odd sites, with its hops. The `local_hops` come first, which need no halo. */
typedef struct {
    site_orbit orbit;
    uint8_t local_hops;
    orbit_hop hops[MAX_HOPS];
} site_group;

typedef struct {
    size_t lanes;
    size_t threads;
    size_t group_count;
    /* The first groups, whose hops are all local. */
    size_t inner_groups;
    site_group *groups;
    /* The even orbits, with this rank's own before the borrowed ones. */
    size_t own_count;
    size_t value_count;
    site_orbit *even_orbits;
    /* Threads would meet at a neighbour, so each has a sum of its own. Sum k is the first of orbit k, and
     * this leads from each to the next, or to 0. */
    uint32_t *next_sums;
    size_t sum_count;
} staggered_schedule;

typedef struct {
    size_t first;
    size_t end;
} index_range;

static inline index_range share_of(index_range all, size_t part, size_t parts) {
    const size_t count = all.end - all.first;
    const index_range share = {all.first + part * count / parts, all.first + (part + 1) * count / parts};
    return share;
}

static inline index_range inner_share(const staggered_schedule *schedule, size_t thread) {
    const index_range all = {0, schedule->inner_groups};
    return share_of(all, thread, schedule->threads);
}

static inline index_range outer_share(const staggered_schedule *schedule, size_t thread) {
    const index_range all = {schedule->inner_groups, schedule->group_count};
    return share_of(all, thread, schedule->threads);
}

static inline int is_local(const staggered_lattice *lattice, const site_orbit *odd, size_t hop) {
    return lattice->neighbours[odd->sites[0] * lattice->hops + hop] < lattice->even_sites;
}

/* The inner groups come first, and otherwise all keep the host's order. */
static inline void form_groups(staggered_schedule *schedule, const staggered_lattice *lattice,
                               size_t hops_at_once) {
    site_orbit *orbits = (site_orbit *)lattice->allocate(lattice->odd_sites, sizeof(site_orbit));
    const size_t count = own_orbits(lattice, 1, schedule->lanes, orbits);
    schedule->groups = (site_group *)lattice->allocate(count, sizeof(site_group));
    for (int wants_outer = 0; wants_outer < 2; ++wants_outer) {
        schedule->inner_groups = schedule->group_count;
        for (const site_orbit *orbit = orbits; orbit < orbits + count; ++orbit) {
            site_group group = {*orbit, 0, {{0, 0, 0, 0}}};
            for (size_t hop = 0, end = lattice->hops; hop < lattice->hops; ++hop) {
                group.hops[is_local(lattice, orbit, hop) ? group.local_hops++ : --end].number = (uint8_t)hop;
            }
            group.local_hops -= group.local_hops % hops_at_once;
            if ((group.local_hops < lattice->hops) == wants_outer) {
                schedule->groups[schedule->group_count++] = group;
            }
        }
    }
    free(orbits);
}

/* `orbit_of` has one more than the number of the orbit that each slot leads, and 0 if there is none yet. */
static inline void connect_hop(staggered_schedule *schedule, const staggered_lattice *lattice,
                               const site_orbit *odd, orbit_hop *hop, uint32_t *orbit_of) {
    uint32_t ends[MAX_LANES] = {0};
    for (size_t lane = 0; lane < schedule->lanes; ++lane) {
        ends[lane] =
            lattice->neighbours[odd->sites[lane] * lattice->hops + image_of_hop(lattice, hop->number, lane)];
    }
    hop->swap = (uint8_t)leading_lane(ends, schedule->lanes);
    if (orbit_of[ends[hop->swap]] == 0) {
        uint32_t slots[MAX_LANES] = {0};
        for (size_t lane = 0; lane < schedule->lanes; ++lane) {
            slots[lane] = ends[lane ^ hop->swap];
        }
        schedule->even_orbits[schedule->value_count++] = orbit_of_slots(lattice, slots, schedule->lanes, 1);
        orbit_of[ends[hop->swap]] = (uint32_t)schedule->value_count;
    }
    hop->value = orbit_of[ends[hop->swap]] - 1;
}

static inline void connect_groups(staggered_schedule *schedule, const staggered_lattice *lattice) {
    uint32_t *orbit_of = (uint32_t *)lattice->allocate(lattice->slots, sizeof(uint32_t));
    schedule->even_orbits = (site_orbit *)lattice->allocate(lattice->slots, sizeof(site_orbit));
    schedule->own_count = own_orbits(lattice, 0, schedule->lanes, schedule->even_orbits);
    while (schedule->value_count < schedule->own_count) {
        const uint32_t leader = schedule->even_orbits[schedule->value_count].sites[0];
        orbit_of[leader] = (uint32_t)++schedule->value_count;
    }
    for (site_group *group = schedule->groups; group < schedule->groups + schedule->group_count; ++group) {
        for (size_t place = 0; place < lattice->hops; ++place) {
            connect_hop(schedule, lattice, &group->orbit, &group->hops[place], orbit_of);
        }
    }
    free(orbit_of);
}

/* The last thread that has reached an orbit, from 1 on, and its sum. */
typedef struct {
    uint32_t thread;
    uint32_t sum;
} sum_owner;

static inline void take_sums(staggered_schedule *schedule, size_t hops, index_range groups, size_t thread,
                             sum_owner *owners) {
    for (size_t k = groups.first * hops; k < groups.end * hops; ++k) {
        orbit_hop *hop = &schedule->groups[k / hops].hops[k % hops];
        sum_owner *owner = &owners[hop->value];
        if (owner->thread == 0) {
            owner->sum = hop->value;
        } else if (owner->thread != thread + 1) {
            schedule->next_sums[owner->sum] = (uint32_t)schedule->sum_count;
            owner->sum = (uint32_t)schedule->sum_count++;
        }
        owner->thread = (uint32_t)thread + 1;
        hop->sum = owner->sum;
    }
}

/* A register has the `lanes` of an orbit for each of `hops_at_once`. */
static inline staggered_schedule make_schedule(const staggered_lattice *lattice, size_t lanes,
                                               size_t hops_at_once, size_t threads) {
    staggered_schedule schedule = {lanes, threads, 0, 0, NULL, 0, 0, NULL, NULL, 0};
    form_groups(&schedule, lattice, hops_at_once);
    connect_groups(&schedule, lattice);
    sum_owner *owners = (sum_owner *)lattice->allocate(schedule.value_count, sizeof(sum_owner));
    schedule.sum_count = schedule.value_count;
    schedule.next_sums = (uint32_t *)lattice->allocate(
        schedule.value_count + schedule.group_count * lattice->hops, sizeof(uint32_t));
    for (size_t thread = 0; thread < threads; ++thread) {
        take_sums(&schedule, lattice->hops, inner_share(&schedule, thread), thread, owners);
        take_sums(&schedule, lattice->hops, outer_share(&schedule, thread), thread, owners);
    }
    free(owners);
    return schedule;
}

static inline void free_schedule(staggered_schedule *schedule) {
    free(schedule->groups);
    free(schedule->even_orbits);
    free(schedule->next_sums);
}

#endif
