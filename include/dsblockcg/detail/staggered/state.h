/* What the staggered operator holds, and which part of it a step of the kernels works on.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_STATE_H
#define DSBLOCKCG_DETAIL_STAGGERED_STATE_H

#include <dsblockcg/detail/staggered/registers.h>
#include <dsblockcg/detail/staggered/schedule.h>

enum { CACHE_LINE = 64, LINK_BYTES = LINK_REALS * REGISTER_BYTES };

/* `data` is the first cache line of `memory`. */
typedef struct {
    void *memory;
    char *data;
} aligned_array;

typedef struct staggered_kernels staggered_kernels;

typedef struct {
    const staggered_kernels *kernels;
    const staggered_lattice *lattice;
    staggered_schedule schedule;
    /* Of a job. It is 0 if the rank has too many sites. */
    size_t max_width;
    /* [group][hop][real number][lane] */
    aligned_array links;
    /* The fields that the next three have room for. */
    size_t capacity;
    /* [slot][field]. The sums are zero between two applications. */
    aligned_array values;
    aligned_array sums;
    /* [outer group][field][real number][lane]: the odd sites' vectors, while the halos travel. */
    aligned_array halfway;
} staggered_operator;

/* Each field is an array of vectors on one parity. At least one side is even. */
typedef struct {
    int from_even;
    int to_even;
    size_t width;
    const void *const *in;
    void *const *out;
} staggered_job;

/* An inner group is done in one go. An outer one gathers its local hops, then makes its remote hops both
 * ways, and then scatters its local hops. */
typedef enum { WHOLE, BEFORE_HALOS, WITH_HALOS, AFTER_HALOS } sweep_stage;

/* Arrays of vectors, one for each field, for the slots from `first_slot` on. */
typedef struct {
    size_t first_slot;
    size_t count;
    size_t width;
    char *fields[MAX_WIDTH];
} slot_vectors;

typedef void (*chunk_kernel)(const staggered_operator *op, const slot_vectors *vectors, size_t first,
                             size_t count);

/* Writes the matrix, by rows, that takes a hop's neighbour to an odd site. */
typedef void (*link_reader)(const void *context, size_t odd_site, size_t hop, double *link);

struct staggered_kernels {
    size_t real_bytes;
    size_t slot_bytes;
    void (*sweep)(const staggered_operator *op, const staggered_job *job, group_range range,
                  sweep_stage stage);
    chunk_kernel fill_chunk;
    void (*pick_sites)(void *vectors, const void *field, const uint32_t *sites, size_t count);
    void (*add_to_sites)(void *field, const void *vectors, const uint32_t *sites, size_t count);
    chunk_kernel collect_chunk;
    void (*store_links)(const staggered_operator *op, size_t group, link_reader read, const void *context);
};

static inline void *halfway_of(const staggered_operator *op, const staggered_job *job, size_t group,
                               size_t field) {
    const size_t vector = (group - op->schedule.inner_groups) * job->width + field;
    return op->halfway.data + vector * VECTOR_REALS * REGISTER_BYTES;
}

typedef struct {
    size_t first;
    size_t end;
} hop_range;

/* What all fields have in common, in one stage of one group. */
typedef struct {
    hop_range gathers;
    hop_range scatters;
    const char *links;
    const char *next_links;
    const uint32_t *sources;
    const uint32_t *targets;
} group_work;

/* `local_stage` is the one that has the local hops. */
STAGGERED_INLINE hop_range hops_in(const staggered_operator *op, size_t group, sweep_stage stage,
                                   sweep_stage local_stage) {
    const size_t local = op->schedule.groups[group].local_hops;
    hop_range range = {0, op->lattice->hops};
    if (stage == WITH_HALOS) {
        range.first = local;
    } else if (stage != WHOLE) {
        range.end = stage == local_stage ? local : 0;
    }
    return range;
}

/* The schedule's offsets are those for one field. A block's are written to `spread`. */
STAGGERED_INLINE const uint32_t *spread_offsets(const uint32_t *offsets, hop_range hops, size_t lanes,
                                                size_t width, uint32_t *__restrict spread) {
    if (width == 1) {
        return offsets;
    }
    for (size_t hop = hops.first; hop < hops.end; ++hop) {
        for (size_t k = hop * lanes; k < (hop + 1) * lanes; ++k) {
            spread[k] = offsets[k] * (uint32_t)width;
        }
    }
    return spread;
}

STAGGERED_INLINE group_work work_on(const staggered_operator *op, const staggered_job *job, size_t group,
                                    sweep_stage stage, size_t lanes, uint32_t *spread) {
    const hop_range none = {0, 0};
    const size_t first = group * op->lattice->hops;
    group_work work;
    work.gathers = job->from_even ? hops_in(op, group, stage, BEFORE_HALOS) : none;
    work.scatters = job->to_even ? hops_in(op, group, stage, AFTER_HALOS) : none;
    work.links = op->links.data + first * LINK_BYTES;
    work.next_links = work.links + op->lattice->hops * LINK_BYTES;
    work.sources =
        spread_offsets(op->schedule.sources + first * lanes, work.gathers, lanes, job->width, spread);
    work.targets = spread_offsets(op->schedule.targets + first * lanes, work.scatters, lanes, job->width,
                                  spread + MAX_HOPS * lanes);
    return work;
}

STAGGERED_INLINE void prefetch_bytes(int is_wanted, const char *start, size_t bytes) {
    if (is_wanted) {
#pragma GCC unroll 9
        for (size_t byte = 0; byte < bytes; byte += CACHE_LINE) {
            __builtin_prefetch(start + byte);
        }
    }
}

/* The next group's links are asked for bit by bit, so that they arrive during this one's arithmetic. */
STAGGERED_INLINE void prefetch_half_link(int is_wanted, const char *links, size_t half) {
    prefetch_bytes(is_wanted, links + half * (LINK_BYTES / 2), LINK_BYTES / 2);
}

#endif
