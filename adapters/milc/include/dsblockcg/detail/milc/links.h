/* Copies MILC's fat and long links into our operator, and notices when they have changed. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_LINKS_H
#define DSBLOCKCG_DETAIL_MILC_LINKS_H

#include <dsblockcg/detail/milc/support.h>
#include <dsblockcg/detail/staggered/box.h>
#include <dsblockcg/detail/staggered/operator.h>

/* A hop has the number of MILC's gather. */
#ifdef NO_LONG_LINKS
enum { HOPS = 8 };
#else
enum { HOPS = 16 };
#endif

/* The link of a hop at site 0. Those of the next sites follow four matrices apart. */
static su3_matrix *first_link(imp_ferm_links_t *fn, size_t hop) {
    return (hop < 8 ? get_fatlinks(fn) : get_lnglinks(fn)) + direction_of(hop);
}

/* One-to-one in each argument, so that a change in a single word always shows in a fingerprint. */
static uint64_t mix(uint64_t state, uint64_t word) {
    const uint64_t product = (state ^ word) * UINT64_C(0x9E3779B97F4A7C15);
    return product ^ (product >> 32U);
}

/* Of every bit of this rank's links. MILC changes them in place, so their address says nothing. */
static uint64_t fingerprint_of(imp_ferm_links_t *fn) {
    enum { PARTS = 64, STREAMS = 6 };
    uint64_t parts[PARTS];
    uint64_t whole = 0;
    for (size_t hop = 0; hop < HOPS; hop += 8) {
        const su3_matrix *links = first_link(fn, hop);
        DSBLOCKCG_PARALLEL_FOR
        for (size_t part = 0; part < PARTS; ++part) {
            uint64_t streams[STREAMS] = {0};
            const char *end = (const char *)(links + 4 * ((part + 1) * sites_on_node / PARTS));
            for (const char *at = (const char *)(links + 4 * (part * sites_on_node / PARTS)); at < end;
                 at += sizeof streams) {
                for (size_t k = 0; k < STREAMS; ++k) {
                    uint64_t word = 0;
                    memcpy(&word, at + k * sizeof word, sizeof word);
                    streams[k] = mix(streams[k] + 1, word);
                }
            }
            parts[part] = 0;
            for (size_t k = 0; k < STREAMS; ++k) {
                parts[part] = mix(parts[part], streams[k]);
            }
        }
        for (size_t part = 0; part < PARTS; ++part) {
            whole = mix(whole, parts[part]);
        }
    }
    return whole;
}

typedef struct {
    const su3_matrix *forward[HOPS];
    /* [site]: where a gather has left the link behind it. */
    char **behind[HOPS];
} gathered_links;

/* A backward hop has minus the adjoint of the link behind the site. */
static void read_link(const void *context, size_t odd_site, size_t hop, double *link) {
    const gathered_links *links = (const gathered_links *)context;
    const size_t index = even_sites_on_node + odd_site;
    if (is_backward(hop)) {
        const Real *from = (const Real *)links->behind[hop][index];
        for (size_t k = 0; k < 9; ++k) {
            link[2 * k] = -from[k % 3 * 6 + k / 3 * 2];
            link[2 * k + 1] = from[k % 3 * 6 + k / 3 * 2 + 1];
        }
    } else {
        for (size_t k = 0; k < LINK_REALS; ++k) {
            link[k] = ((const Real *)(links->forward[hop] + 4 * index))[k];
        }
    }
}

/* MILC keeps backward links only in some builds, so they are gathered here. */
static void copy_links(const staggered_operator *operators, size_t count, imp_ferm_links_t *fn) {
    gathered_links links = {{NULL}, {NULL}};
    msg_tag *tags[HOPS] = {NULL};
    for (size_t hop = 0; hop < HOPS; ++hop) {
        links.forward[hop] = first_link(fn, hop);
        if (is_backward(hop)) {
            links.behind[hop] = (char **)zeros(sites_on_node, sizeof(char *));
            tags[hop] = declare_strided_gather(first_link(fn, hop), 4 * sizeof(su3_matrix),
                                               sizeof(su3_matrix), (int)hop, ODD, links.behind[hop]);
            do_gather(tags[hop]);
            wait_gather(tags[hop]);
        }
    }
    for (size_t k = 0; k < count; ++k) {
        staggered_load_links(&operators[k], read_link, &links);
    }
    for (size_t hop = 0; hop < HOPS; ++hop) {
        if (is_backward(hop)) {
            cleanup_gather(tags[hop]);
            free((void *)links.behind[hop]);
        }
    }
}

#endif
