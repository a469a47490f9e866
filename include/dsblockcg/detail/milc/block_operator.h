/* -D^2 on a block of fields, from a copy of MILC's fat and long links. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_BLOCK_OPERATOR_H
#define DSBLOCKCG_DETAIL_MILC_BLOCK_OPERATOR_H

#include <dsblockcg/detail/milc/support.h>

/* A hop has the number of MILC's gather: 0 to 3 forward, 7 to 4 backward, and 8 more for three sites. */
#ifdef NO_LONG_LINKS
enum { HOPS = 8, LINK_REALS = 18 };
#else
enum { HOPS = 16, LINK_REALS = 18 };
#endif

/* More fields at once would push each other's neighbours out of the cache. */
enum { MAX_WIDTH = 12 };

typedef struct {
    const void *links;
    char *const *neighbours;
    size_t first_site;
    size_t end_site;
    size_t width;
    /* Field k gets sign * D in, with `stride` real numbers from site to site. */
    void *const *out;
    size_t stride;
    int sign;
} hop_job;

typedef struct {
    size_t real_bytes;
    void (*store_link)(void *links, size_t slot, const su3_matrix *link, int is_backward);
    void (*hop)(const hop_job *job);
    void (*interleave)(void *block, size_t width, const dsbcg_field *fields, int parity);
} hop_kernels;

#define HOP_REAL float
#define HOP_NAME(name) name##_in_single
#include <dsblockcg/detail/milc/hopping.h>
#define HOP_REAL double
#define HOP_NAME(name) name##_in_double
#include <dsblockcg/detail/milc/hopping.h>

typedef struct {
    const hop_kernels *kernels;
    void *links;
    /* [hop][site]: where MILC's gathers leave each neighbour. */
    char **neighbours;
    /* The input on one parity and D times it on the other, with room for `capacity` fields. */
    char *block;
    size_t capacity;
    /* The gathers onto each parity stay open while the width stays. It is 0 if they are closed. */
    size_t widths[2];
    msg_tag *tags[2][HOPS];
} block_operator;

static void close_gathers(block_operator *op) {
    for (int onto = 0; onto < 2; ++onto) {
        for (int hop = 0; hop < HOPS && op->widths[onto] > 0; ++hop) {
            cleanup_gather(op->tags[onto][hop]);
        }
        op->widths[onto] = 0;
    }
}

static int is_backward(int hop) { return hop % 8 >= 4; }

/* The link of a hop at site 0. Those of the next sites follow four matrices apart. */
static su3_matrix *first_link(imp_ferm_links_t *fn, int hop) {
    return (hop < 8 ? get_fatlinks(fn) : get_lnglinks(fn)) + (is_backward(hop) ? 7 - hop % 8 : hop % 8);
}

/* MILC keeps backward links only in some builds, so they are gathered here. */
static void copy_links(block_operator *ops, size_t count, imp_ferm_links_t *fn) {
    for (block_operator *op = ops; op < ops + count; ++op) {
        if (op->links == NULL) {
            op->links = large_zeros(sites_on_node * HOPS, LINK_REALS * op->kernels->real_bytes);
            op->neighbours = (char **)large_zeros(sites_on_node * HOPS, sizeof(char *));
        }
    }
    char **behind = ops->neighbours;
    msg_tag *tags[HOPS] = {NULL};
    su3_matrix *links[HOPS];
    for (int hop = 0; hop < HOPS; ++hop) {
        links[hop] = first_link(fn, hop);
        if (is_backward(hop)) {
            tags[hop] = declare_strided_gather(links[hop], 4 * sizeof(su3_matrix), sizeof(su3_matrix), hop,
                                               EVENANDODD, behind + hop * sites_on_node);
            do_gather(tags[hop]);
            wait_gather(tags[hop]);
        }
    }
    DSBLOCKCG_PARALLEL_FOR
    for (size_t site = 0; site < sites_on_node; ++site) {
        for (int hop = 0; hop < HOPS; ++hop) {
            const su3_matrix *link = is_backward(hop) ? (const su3_matrix *)behind[hop * sites_on_node + site]
                                                      : links[hop] + 4 * site;
            for (size_t k = 0; k < count; ++k) {
                ops[k].kernels->store_link(ops[k].links, site * HOPS + hop, link, is_backward(hop));
            }
        }
    }
    for (int hop = 0; hop < HOPS; ++hop) {
        if (is_backward(hop)) {
            cleanup_gather(tags[hop]);
        }
    }
}

static void gather_block(block_operator *op, size_t width, int onto) {
    const size_t bytes = width * VECTOR_REALS * op->kernels->real_bytes;
    msg_tag **tags = op->tags[onto == ODD];
    for (int hop = 0; hop < HOPS; ++hop) {
        char **neighbours = op->neighbours + hop * sites_on_node;
        if (op->widths[onto == ODD] == 0) {
            tags[hop] = start_gather_field(op->block, bytes, hop, onto, neighbours);
        } else {
            restart_gather_field(op->block, bytes, hop, onto, neighbours, tags[hop]);
        }
    }
    op->widths[onto == ODD] = width;
    for (int hop = 0; hop < HOPS; ++hop) {
        wait_gather(tags[hop]);
    }
}

static void apply_to_block(block_operator *op, int parity, size_t width, const dsbcg_field *in,
                           const dsbcg_field *out) {
    const size_t vector_bytes = VECTOR_REALS * op->kernels->real_bytes;
    if (width != op->widths[0]) {
        close_gathers(op);
    }
    if (width > op->capacity) {
        free(op->block);
        op->block = (char *)large_zeros(sites_on_node * width, vector_bytes);
        op->capacity = width;
    }
    op->kernels->interleave(op->block, width, in, parity);
    for (int is_last = 0; is_last < 2; ++is_last) {
        const int onto = is_last ? parity : other_parity(parity);
        void *targets[MAX_WIDTH];
        for (size_t k = 0; k < width; ++k) {
            targets[k] = is_last ? out[k].data : op->block + k * vector_bytes;
        }
        gather_block(op, width, onto);
        const hop_job job = {op->links,
                             op->neighbours,
                             first_site(onto),
                             end_site(onto),
                             width,
                             targets,
                             VECTOR_REALS * (is_last ? 1 : width),
                             is_last ? -1 : 1};
        op->kernels->hop(&job);
    }
}

#endif
