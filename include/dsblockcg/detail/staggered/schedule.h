/* The order of the staggered operator's work: which odd sites share a register, which hops must wait for
 * the halos, and where each thread keeps its sums.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_SCHEDULE_H
#define DSBLOCKCG_DETAIL_STAGGERED_SCHEDULE_H

#include <dsblockcg/detail/staggered/lattice.h>

#include <stdlib.h>

#define STAGGERED_NOWHERE UINT32_MAX

/* The odd sites in the lanes of one register. */
typedef struct {
    /* Its hops, with the `local_hops` first: those that reach no halo in any lane. */
    uint8_t hops[MAX_HOPS];
    uint8_t local_hops;
} site_group;

typedef struct {
    size_t lanes;
    size_t threads;
    size_t group_count;
    /* The first groups, whose hops are all local. */
    size_t inner_groups;
    site_group *groups;
    /* [group][lane]. The last group may have lanes that are nowhere. Those have links of zero. */
    uint32_t *sites;
    /* [group][hop][lane], in bytes: where a neighbour's value is, and where its sum is. */
    uint32_t *sources;
    uint32_t *targets;
    /* Threads would meet at a neighbour, so each has sums of its own for the chunks of slots that it reaches.
     * [chunk][thread] is the first of those sums, or nowhere. */
    uint32_t *chunk_sums;
    /* Both include a spare chunk, for the lanes that are nowhere. */
    size_t value_count;
    size_t sum_count;
} staggered_schedule;

typedef struct {
    size_t first;
    size_t end;
} group_range;

static inline group_range share_of(group_range all, size_t part, size_t parts) {
    const size_t count = all.end - all.first;
    const group_range share = {all.first + part * count / parts, all.first + (part + 1) * count / parts};
    return share;
}

static inline group_range inner_share(const staggered_schedule *schedule, size_t thread) {
    const group_range all = {0, schedule->inner_groups};
    return share_of(all, thread, schedule->threads);
}

static inline group_range outer_share(const staggered_schedule *schedule, size_t thread) {
    const group_range all = {schedule->inner_groups, schedule->group_count};
    return share_of(all, thread, schedule->threads);
}

static inline int compare_keys(const void *a, const void *b) {
    return (*(const uint64_t *)a > *(const uint64_t *)b) - (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* Sites with the same hops into the halos come together, and otherwise keep the host's order. */
static inline void form_groups(staggered_schedule *schedule, const staggered_lattice *lattice) {
    uint64_t *keys = (uint64_t *)lattice->allocate(lattice->odd_sites, sizeof(uint64_t));
    for (size_t site = 0; site < lattice->odd_sites; ++site) {
        keys[site] = site;
        for (size_t hop = 0; hop < lattice->hops; ++hop) {
            const uint64_t is_remote = lattice->neighbours[site * lattice->hops + hop] >= lattice->even_sites;
            keys[site] |= is_remote << (32 + hop);
        }
    }
    qsort(keys, lattice->odd_sites, sizeof(uint64_t), compare_keys);
    for (size_t index = 0; index < schedule->group_count; ++index) {
        uint64_t remote = 0;
        for (size_t k = index * schedule->lanes; k < (index + 1) * schedule->lanes; ++k) {
            schedule->sites[k] = k < lattice->odd_sites ? (uint32_t)keys[k] : STAGGERED_NOWHERE;
            remote |= k < lattice->odd_sites ? keys[k] >> 32U : 0;
        }
        site_group *group = &schedule->groups[index];
        for (size_t hop = 0, end = lattice->hops; hop < lattice->hops; ++hop) {
            group->hops[((remote >> hop) & 1U) != 0 ? --end : group->local_hops++] = (uint8_t)hop;
        }
        schedule->inner_groups += remote == 0;
    }
    free(keys);
}

static inline void locate_neighbours(staggered_schedule *schedule, const staggered_lattice *lattice,
                                     group_range range, size_t thread, size_t slot_bytes) {
    for (size_t k = range.first * schedule->lanes; k < range.end * schedule->lanes; ++k) {
        const size_t group = k / schedule->lanes;
        const size_t site = schedule->sites[k];
        for (size_t place = 0; place < lattice->hops; ++place) {
            const size_t hop = schedule->groups[group].hops[place];
            const size_t slot = site != STAGGERED_NOWHERE ? lattice->neighbours[site * lattice->hops + hop]
                                                          : schedule->value_count - 1;
            const size_t entry = (group * lattice->hops + place) * schedule->lanes + k % schedule->lanes;
            uint32_t *sums = &schedule->chunk_sums[slot / CHUNK_SLOTS * schedule->threads + thread];
            if (*sums == STAGGERED_NOWHERE) {
                *sums = (uint32_t)schedule->sum_count;
                schedule->sum_count += CHUNK_SLOTS;
            }
            schedule->sources[entry] = (uint32_t)(slot * slot_bytes);
            schedule->targets[entry] = (uint32_t)((*sums + slot % CHUNK_SLOTS) * slot_bytes);
        }
    }
}

/* Returns the most fields that offsets of 32 bits can serve. */
static inline size_t make_schedule(staggered_schedule *schedule, const staggered_lattice *lattice,
                                   size_t lanes, size_t slot_bytes, size_t threads) {
    const size_t groups = (lattice->odd_sites + lanes - 1) / lanes;
    const size_t entries = groups * lattice->hops * lanes;
    schedule->lanes = lanes;
    schedule->threads = threads;
    schedule->group_count = groups;
    schedule->inner_groups = 0;
    schedule->value_count = whole_chunks(lattice->slots) + CHUNK_SLOTS;
    schedule->groups = (site_group *)lattice->allocate(groups, sizeof(site_group));
    schedule->sites = (uint32_t *)lattice->allocate(groups * lanes, sizeof(uint32_t));
    schedule->sources = (uint32_t *)lattice->allocate(entries, sizeof(uint32_t));
    /* One thread's sums lie as the values do, so it reads only one table. */
    schedule->targets =
        threads == 1 ? schedule->sources : (uint32_t *)lattice->allocate(entries, sizeof(uint32_t));
    schedule->sum_count = threads == 1 ? schedule->value_count : 0;
    const size_t chunks = schedule->value_count / CHUNK_SLOTS;
    schedule->chunk_sums = (uint32_t *)lattice->allocate(chunks * threads, sizeof(uint32_t));
    for (size_t k = 0; k < chunks * threads; ++k) {
        schedule->chunk_sums[k] = threads == 1 ? (uint32_t)(k * CHUNK_SLOTS) : STAGGERED_NOWHERE;
    }
    form_groups(schedule, lattice);
    for (size_t thread = 0; thread < threads; ++thread) {
        locate_neighbours(schedule, lattice, inner_share(schedule, thread), thread, slot_bytes);
        locate_neighbours(schedule, lattice, outer_share(schedule, thread), thread, slot_bytes);
    }
    const size_t most =
        schedule->sum_count > schedule->value_count ? schedule->sum_count : schedule->value_count;
    const size_t widest = UINT32_MAX / slot_bytes / most;
    return widest < MAX_WIDTH ? widest : (size_t)MAX_WIDTH;
}

static inline void free_schedule(staggered_schedule *schedule) {
    if (schedule->targets != schedule->sources) {
        free(schedule->targets);
    }
    free(schedule->sources);
    free(schedule->groups);
    free(schedule->sites);
    free(schedule->chunk_sums);
}

#endif
