/* What the staggered operator holds, and which part of it a step of the kernels works on.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_STATE_H
#define DSBLOCKCG_DETAIL_STAGGERED_STATE_H

#include <dsblockcg/detail/staggered/registers.h>
#include <dsblockcg/detail/staggered/schedule.h>

enum { CACHE_LINE = 64, LINK_BYTES = LINK_REALS * REGISTER_BYTES };

/* Values and sums are moved in chunks, which stay in the cache from one field to the next. */
enum { CHUNK_ORBITS = 32 };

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
    /* [group][hops that share a register][real number][lane] */
    aligned_array links;
    /* The fields that the next three have room for. */
    size_t capacity;
    /* [orbit][field][real number][lane]. The sums are zero between two applications. */
    aligned_array values;
    aligned_array sums;
    /* The same for the outer groups: the odd sites' vectors, while the halos travel. */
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

/* Moves even orbits between the operator and arrays of vectors, which are listed by halo and then by field.
 */
typedef void (*orbit_kernel)(const staggered_operator *op, index_range orbits, void *const *arrays,
                             size_t width);

/* Writes the matrix, by rows, that takes a hop's neighbour to an odd site. */
typedef void (*link_reader)(const void *context, size_t odd_site, size_t hop, double *link);

struct staggered_kernels {
    size_t real_bytes;
    size_t lanes;
    void (*sweep)(const staggered_operator *op, const staggered_job *job, index_range groups,
                  sweep_stage stage);
    orbit_kernel fill_values;
    orbit_kernel collect_sums;
    void (*pick_sites)(void *vectors, const void *field, const uint32_t *sites, size_t count);
    void (*add_to_sites)(void *field, const void *vectors, const uint32_t *sites, size_t count);
    void (*store_links)(const staggered_operator *op, size_t group, link_reader read, const void *context);
};

/* What all fields have in common, in one stage of one group. */
typedef struct {
    const orbit_hop *hops;
    index_range gathers;
    index_range scatters;
    const char *links;
    /* The next group's links are asked for bit by bit, so that they arrive during this one's arithmetic. Each
     * step of each field takes `pace` bytes. */
    const char *next_links;
    size_t pace;
} group_work;

/* `local_stage` is the one that has the local hops. */
STAGGERED_INLINE index_range hops_in(const staggered_operator *op, size_t group, sweep_stage stage,
                                     sweep_stage local_stage) {
    const size_t local = op->schedule.groups[group].local_hops;
    index_range range = {0, op->lattice->hops};
    if (stage == WITH_HALOS) {
        range.first = local;
    } else if (stage != WHOLE) {
        range.end = stage == local_stage ? local : 0;
    }
    return range;
}

/* Of one real number, in all lanes. */
STAGGERED_INLINE size_t orbit_bytes(const staggered_operator *op) {
    return op->kernels->lanes * op->kernels->real_bytes;
}

STAGGERED_INLINE char *links_of(const staggered_operator *op, size_t group) {
    return op->links.data + group * op->lattice->hops * LINK_REALS * orbit_bytes(op);
}

STAGGERED_INLINE group_work work_on(const staggered_operator *op, const staggered_job *job, size_t group,
                                    sweep_stage stage, size_t field_pace) {
    const index_range none = {0, 0};
    group_work work;
    work.hops = op->schedule.groups[group].hops;
    work.gathers = job->from_even ? hops_in(op, group, stage, BEFORE_HALOS) : none;
    work.scatters = job->to_even ? hops_in(op, group, stage, AFTER_HALOS) : none;
    work.links = links_of(op, group);
    const size_t first_hop = work.gathers.first | work.scatters.first;
    work.next_links = links_of(op, group + 1) + first_hop * LINK_REALS * orbit_bytes(op);
    work.pace = work.gathers.end != 0 && work.scatters.end != 0 ? field_pace / 2 : field_pace;
    return work;
}

STAGGERED_INLINE void prefetch_bytes(const void *start, size_t bytes) {
    for (size_t byte = 0; byte < bytes; byte += CACHE_LINE) {
        __builtin_prefetch((const char *)start + byte);
    }
}

STAGGERED_INLINE void prefetch_links(group_work *work) {
    prefetch_bytes(work->next_links, work->pace);
    work->next_links += work->pace;
}

#endif
