/* A rank's sites in SIMD lanes. Its box is halved along even extents, and each lane holds one part. A cell is
 * the same site of all parts, so a step out of a part swaps lanes. Lanes idle if too few extents are even.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_LAYOUT_H
#define DSBLOCKCG_DETAIL_STAPLES_LAYOUT_H

#include <dsblockcg/detail/staggered/box.h>
#include <dsblockcg/detail/staples/matrices.h>

/* They are numbered as in box.h. */
enum { UNIT_HOPS = 8 };
static inline size_t opposite_hop(size_t hop) { return 7 - hop; }

typedef struct {
    /* Only its global extents, extents and origin are read. All ranks have the same extents. */
    staggered_box box;
    /* From global coordinates to the place of one of this rank's sites in the host's arrays. */
    size_t (*index_of)(const int *coordinates);
    /* Where to write a message. All ranks make the same calls, with one size for each hop. */
    void *(*open_message)(size_t hop, size_t bytes);
    /* Sends it, and returns that of the rank to which the hop leads. */
    const void *(*exchange)(size_t hop);
    /* Zeroed memory that `free` takes back. It does not return if there is none. */
    void *(*allocate)(size_t count, size_t size);
} staple_host;

typedef struct {
    /* The bit of a lane's number that tells the halves of this direction apart, or 0. */
    unsigned lane_bit;
    int crosses_ranks;
    /* [cell]: its neighbour. From the number of cells on, that is a place in the face. */
    uint32_t *neighbours;
    /* [place in the face]: the cell that a step out of the part reaches, round the part. */
    uint32_t *face;
    size_t face_cells;
} hop_table;

typedef struct {
    staple_host host;
    size_t cells;
    size_t busy_lanes;
    /* [cell][lane]: the host's index of each site, and its parity. */
    uint32_t *indices;
    uint8_t *parities;
    hop_table hops[UNIT_HOPS];
} lane_layout;

/* The longest extents are halved, since they have the smallest faces. */
static inline void halve_box(lane_layout *layout, staggered_box *part) {
    for (layout->busy_lanes = 1; layout->busy_lanes < SITE_LANES; layout->busy_lanes *= 2) {
        size_t best = 4;
        for (size_t mu = 0; mu < 4; ++mu) {
            if (layout->hops[mu].lane_bit == 0 && part->extents[mu] % 2 == 0 &&
                (best == 4 || part->extents[mu] >= part->extents[best])) {
                best = mu;
            }
        }
        if (best == 4) {
            return;
        }
        part->extents[best] /= 2;
        layout->hops[best].lane_bit = layout->hops[opposite_hop(best)].lane_bit =
            (unsigned)layout->busy_lanes;
    }
}

static inline void place_sites(lane_layout *layout, const staggered_box *part) {
    layout->indices = (uint32_t *)layout->host.allocate(layout->cells * SITE_LANES, sizeof(uint32_t));
    layout->parities = (uint8_t *)layout->host.allocate(layout->cells * SITE_LANES, sizeof(uint8_t));
    for (size_t k = 0; k < layout->cells * SITE_LANES; ++k) {
        int at[4];
        box_coordinates(part, k / SITE_LANES, at);
        for (size_t mu = 0; mu < 4; ++mu) {
            at[mu] += (k % SITE_LANES & layout->hops[mu].lane_bit) != 0 ? part->extents[mu] : 0;
        }
        layout->indices[k] = (uint32_t)layout->host.index_of(at);
        layout->parities[k] = (uint8_t)((at[0] + at[1] + at[2] + at[3]) % 2);
    }
}

static inline void connect_cells(lane_layout *layout, const staggered_box *part, size_t hop) {
    hop_table *table = &layout->hops[hop];
    const size_t mu = direction_of(hop);
    const int extent = part->extents[mu];
    ptrdiff_t stride = 1;
    for (size_t nu = 0; nu < mu; ++nu) {
        stride *= part->extents[nu];
    }
    table->crosses_ranks = layout->host.box.extents[mu] < part->global[mu];
    table->neighbours = (uint32_t *)layout->host.allocate(layout->cells, sizeof(uint32_t));
    table->face = (uint32_t *)layout->host.allocate(layout->cells / (size_t)extent, sizeof(uint32_t));
    for (size_t cell = 0; cell < layout->cells; ++cell) {
        int at[4];
        box_coordinates(part, cell, at);
        const int layer = at[mu] - part->origin[mu];
        const int reached = (layer + step_of(hop) + extent) % extent;
        table->neighbours[cell] = (uint32_t)((ptrdiff_t)cell + (reached - layer) * stride);
        if (reached != layer + step_of(hop) && (table->crosses_ranks || table->lane_bit != 0)) {
            table->face[table->face_cells] = table->neighbours[cell];
            table->neighbours[cell] = (uint32_t)(layout->cells + table->face_cells++);
        }
    }
}

static inline void make_layout(lane_layout *layout, const staple_host *host) {
    staggered_box part = host->box;
    memset(layout, 0, sizeof *layout);
    layout->host = *host;
    halve_box(layout, &part);
    layout->cells = box_volume(&part);
    place_sites(layout, &part);
    for (size_t hop = 0; hop < UNIT_HOPS; ++hop) {
        connect_cells(layout, &part, hop);
    }
}

static inline void free_layout(lane_layout *layout) {
    for (size_t hop = 0; hop < UNIT_HOPS; ++hop) {
        free(layout->hops[hop].neighbours);
        free(layout->hops[hop].face);
    }
    free(layout->indices);
    free(layout->parities);
}

#endif
