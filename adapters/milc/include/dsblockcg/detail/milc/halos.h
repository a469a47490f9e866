/* MILC's sites as a box, whose halos travel through MILC's own gathers. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_HALOS_H
#define DSBLOCKCG_DETAIL_MILC_HALOS_H

#include <dsblockcg/detail/milc/support.h>
#include <dsblockcg/detail/staggered/box.h>

/* A gather that is declared for one size of message. */
typedef struct {
    size_t bytes;
    msg_tag *tag;
    char *outgoing;
    char *incoming;
} message;

static struct {
    staggered_box box;
    staggered_lattice lattice;
    /* The index of the gather that goes to the borrower. The next one comes back. */
    int gathers[MAX_HALOS];
    /* All ranks must send as many bytes, and those with odd extents differ in their sites. */
    double most_sites[MAX_HALOS];
    /* [halo][way]: the last size that was sent, and the one before, which is usually the other precision. */
    message messages[MAX_HALOS][2][2];
} own_box;

static size_t number_in_parity(const int *at) {
    const size_t index = (size_t)node_index(at[0], at[1], at[2], at[3]);
    return index < even_sites_on_node ? index : index - even_sites_on_node;
}

/* For make_gather. It moves only the first site of each box, which then carries a whole halo. `move` has the
 * direction, and the number of boxes. */
/* NOLINTNEXTLINE(readability-non-const-parameter): MILC's signature. */
static void shift_corners(int x, int y, int z, int t, int *move, int way, int *to_x, int *to_y, int *to_z,
                          int *to_t) {
    const staggered_box *box = &own_box.box;
    int at[] = {x, y, z, t};
    if (x % box->extents[0] + y % box->extents[1] + z % box->extents[2] + t % box->extents[3] == 0) {
        const int mu = move[0];
        const int step = move[1] * box->extents[mu];
        at[mu] = (at[mu] + (way == FORWARDS ? step : box->global[mu] - step)) % box->global[mu];
    }
    *to_x = at[0];
    *to_y = at[1];
    *to_z = at[2];
    *to_t = at[3];
}

/* The index of the gather from the box that is so many further. The next index goes the other way. */
static int gather_between_boxes(size_t mu, int distance) {
    int move[] = {(int)mu, distance};
    return make_gather(shift_corners, move, WANT_INVERSE, NO_EVEN_ODD, SCRAMBLE_PARITY);
}

static void declare_message(message *made, int gather, size_t bytes) {
    if (made->tag != NULL) {
        cleanup_gather(made->tag);
        free(made->outgoing);
    }
    char **places = (char **)zeros(sites_on_node, sizeof(char *));
    made->bytes = bytes;
    made->outgoing = (char *)zeros(bytes, 1);
    made->tag = declare_strided_gather(made->outgoing, 0, bytes, gather, EVENANDODD, places);
    prepare_gather(made->tag);
    const int *corner = own_box.box.origin;
    made->incoming = places[node_index(corner[0], corner[1], corner[2], corner[3])];
    free((void *)places);
}

static void *open_message(size_t halo, halo_way way, size_t site_bytes) {
    const size_t bytes = site_bytes * (size_t)own_box.most_sites[halo];
    message *kept = own_box.messages[halo][way];
    if (kept[0].bytes != bytes) {
        const message last = kept[0];
        kept[0] = kept[1];
        kept[1] = last;
    }
    if (kept[0].bytes != bytes) {
        declare_message(kept, own_box.gathers[halo] + (way == TO_LENDER), bytes);
    }
    return kept->outgoing;
}

static void send_message(size_t halo, halo_way way) { do_gather(own_box.messages[halo][way]->tag); }

static void *receive_message(size_t halo, halo_way way) {
    wait_gather(own_box.messages[halo][way]->tag);
    return own_box.messages[halo][way]->incoming;
}

/* Whether every rank holds a box, all of one shape, with its even sites first. */
static int find_box(staggered_box *box) {
    const int global[] = {nx, ny, nz, nt};
    int last[4] = {0};
    double misfits = 0;
    memcpy(box->global, global, sizeof global);
    memcpy(box->origin, global, sizeof global);
    for (size_t i = 0; i < sites_on_node; ++i) {
        const int at[] = {lattice[i].x, lattice[i].y, lattice[i].z, lattice[i].t};
        misfits += ((at[0] + at[1] + at[2] + at[3]) % 2 == 0) != (i < even_sites_on_node);
        for (size_t mu = 0; mu < 4; ++mu) {
            box->origin[mu] = at[mu] < box->origin[mu] ? at[mu] : box->origin[mu];
            last[mu] = at[mu] > last[mu] ? at[mu] : last[mu];
        }
    }
    for (size_t mu = 0; mu < 4; ++mu) {
        const int extent = box->extents[mu] =
            last[mu] >= box->origin[mu] ? last[mu] + 1 - box->origin[mu] : 1;
        double longest = extent;
        g_doublemax(&longest);
        misfits += longest != extent || box->origin[mu] % extent != 0 || global[mu] % extent != 0 ||
                   global[mu] % 2 != 0;
    }
    misfits += box_volume(box) != sites_on_node;
    g_vecdoublesum(&misfits, 1);
    return misfits == 0;
}

/* Once in a run, on all ranks together. NULL if they do not hold boxes. */
static const staggered_lattice *describe_own_box(size_t hops) {
    staggered_lattice *own = &own_box.lattice;
    if (!find_box(&own_box.box)) {
        return NULL;
    }
    own_box.box.number_of = number_in_parity;
    own->hops = hops;
    own->open_message = open_message;
    own->send = send_message;
    own->receive = receive_message;
    own->allocate = large_zeros;
    describe_box(own, &own_box.box);
    for (int index = 0; index < (int)own->halo_count; ++index) {
        const staggered_halo *halo = &own->halos[index];
        own_box.most_sites[index] = (double)(halo->lent > halo->borrowed ? halo->lent : halo->borrowed);
        g_doublemax(&own_box.most_sites[index]);
        own_box.gathers[index] =
            gather_between_boxes(own_box.box.directions[index], own_box.box.distances[index]);
    }
    return own;
}

#endif
