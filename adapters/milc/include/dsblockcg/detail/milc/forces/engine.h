/* The staple engine on MILC's sites. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_ENGINE_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_ENGINE_H

#include <dsblockcg/detail/milc/halos.h>
#include <dsblockcg/detail/staples/sweeps.h>

static struct {
    int was_tried;
    int exists;
    staple_engine engine;
    int gathers[UNIT_HOPS];
    message faces[UNIT_HOPS];
} own_staples;

static size_t index_on_node(const int *at) { return (size_t)node_index(at[0], at[1], at[2], at[3]); }

static void *open_face(size_t hop, size_t bytes) {
    message *face = &own_staples.faces[hop];
    if (face->bytes != bytes) {
        declare_message(face, own_staples.gathers[hop], bytes);
    }
    return face->outgoing;
}

static const void *exchange_face(size_t hop) {
    do_gather(own_staples.faces[hop].tag);
    wait_gather(own_staples.faces[hop].tag);
    return own_staples.faces[hop].incoming;
}

/* On all ranks together. It is made once in a run, and only if they hold boxes. */
static int has_staple_engine(void) {
    if (!own_staples.was_tried && find_box(&own_box.box)) {
        const staple_host host = {own_box.box, index_on_node, open_face, exchange_face, large_zeros};
        for (size_t mu = 0; mu < 4; ++mu) {
            if (host.box.extents[mu] < host.box.global[mu]) {
                own_staples.gathers[mu] = gather_between_boxes(mu, 1);
                own_staples.gathers[opposite_hop(mu)] = own_staples.gathers[mu] + 1;
            }
        }
        create_engine(&own_staples.engine, &host);
        own_staples.exists = 1;
    }
    own_staples.was_tried = 1;
    return own_staples.exists;
}

/* For four matrices at each site, one site after the other. */
static inline link_array array_of_links(su3_matrix *links) {
    const link_array made = {links, 4 * sizeof *links};
    return made;
}

static inline link_array links_in_sites(void) {
    const link_array made = {lattice->link, sizeof *lattice};
    return made;
}

#endif
