/* The neighbours and halos of a rank that holds a box of a periodic lattice, where all boxes are alike.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_BOX_H
#define DSBLOCKCG_DETAIL_STAGGERED_BOX_H

#include <dsblockcg/detail/staggered/lattice.h>

#include <stdlib.h>
#include <string.h>

/* Hops 0 to 3 go one site forward, and 7 to 4 one site back. Those from 8 on go three sites. */
static inline int is_backward(size_t hop) { return hop % 8 >= 4; }
static inline size_t direction_of(size_t hop) { return is_backward(hop) ? 7 - hop % 8 : hop % 8; }
static inline int step_of(size_t hop) { return (hop < 8 ? 1 : 3) * (is_backward(hop) ? -1 : 1); }

typedef struct {
    int global[4];
    int extents[4];
    int origin[4];
    /* The number of one of this rank's sites, among those of its parity. */
    size_t (*number_of)(const int *coordinates);
    /* For each halo, the box that lends it is so many further in this direction, round the lattice. */
    size_t directions[MAX_HALOS];
    int distances[MAX_HALOS];
} staggered_box;

static inline size_t box_volume(const staggered_box *box) {
    return (size_t)box->extents[0] * box->extents[1] * box->extents[2] * box->extents[3];
}

/* Of site `place` of this rank's box, with x running fastest. Returns 1 for an odd site. */
static inline int box_coordinates(const staggered_box *box, size_t place, int *coordinates) {
    for (size_t mu = 0; mu < 4; ++mu) {
        coordinates[mu] = box->origin[mu] + (int)(place % (size_t)box->extents[mu]);
        place /= (size_t)box->extents[mu];
    }
    return (coordinates[0] + coordinates[1] + coordinates[2] + coordinates[3]) % 2;
}

/* How far from the start of the box a hop from one of its layers ends, round the lattice. */
static inline int reach_of(const staggered_box *box, int layer, size_t hop) {
    const int length = box->global[direction_of(hop)];
    return (layer + step_of(hop) + 3 * length) % length;
}

static inline int borrows_layer(const staggered_box *box, size_t hops, size_t mu, int distance, int layer) {
    for (size_t hop = 0; hop < hops; ++hop) {
        const int start = (distance * box->extents[mu] + layer - step_of(hop) + 3 * box->global[mu]);
        if (direction_of(hop) == mu && start % box->global[mu] < box->extents[mu]) {
            return 1;
        }
    }
    return 0;
}

/* Enters the neighbours that lie in one box. `slots` has the slot of each of its places. */
static inline void connect_box(staggered_lattice *lattice, const staggered_box *box, size_t mu, int distance,
                               const uint32_t *slots) {
    ptrdiff_t stride = 1;
    for (size_t nu = 0; nu < mu; ++nu) {
        stride *= box->extents[nu];
    }
    for (size_t place = 0; place < box_volume(box); ++place) {
        int at[4];
        if (box_coordinates(box, place, at) == 0) {
            continue;
        }
        uint32_t *neighbours = lattice->neighbours + box->number_of(at) * lattice->hops;
        const int layer = at[mu] - box->origin[mu];
        for (size_t hop = 0; hop < lattice->hops; ++hop) {
            const int reach = direction_of(hop) == mu ? reach_of(box, layer, hop) : -1;
            if (reach >= 0 && reach / box->extents[mu] == distance) {
                neighbours[hop] = slots[(ptrdiff_t)place + (reach % box->extents[mu] - layer) * stride];
            }
        }
    }
}

/* Both ranks list the sites in the order of their places, and each site once, whichever hops reach it. */
static inline void add_halo(staggered_lattice *lattice, staggered_box *box, size_t mu, int distance,
                            uint32_t *slots) {
    staggered_halo *halo = &lattice->halos[lattice->halo_count];
    box->directions[lattice->halo_count] = mu;
    box->distances[lattice->halo_count++] = distance;
    halo->first_slot = lattice->slots;
    halo->lent_sites = (uint32_t *)lattice->allocate(lattice->even_sites, sizeof(uint32_t));
    for (size_t place = 0; place < box_volume(box); ++place) {
        int at[4];
        const int parity = box_coordinates(box, place, at);
        if (borrows_layer(box, lattice->hops, mu, distance, at[mu] - box->origin[mu])) {
            if (parity == 0) {
                halo->lent_sites[halo->lent++] = (uint32_t)box->number_of(at);
            }
            if ((parity + distance * box->extents[mu]) % 2 == 0) {
                slots[place] = (uint32_t)(halo->first_slot + halo->borrowed++);
            }
        }
    }
    lattice->slots = halo->first_slot + halo->borrowed;
    connect_box(lattice, box, mu, distance, slots);
}

/* `directions` has a bit for each one that is reversed. */
static inline staggered_mirror mirror_of(const staggered_lattice *lattice, const staggered_box *box,
                                         unsigned directions) {
    staggered_mirror mirror = {{(uint32_t *)lattice->allocate(lattice->even_sites, sizeof(uint32_t)),
                                (uint32_t *)lattice->allocate(lattice->odd_sites, sizeof(uint32_t))},
                               {0}};
    for (size_t place = 0; place < box_volume(box); ++place) {
        int at[4];
        uint32_t *image = mirror.sites[box_coordinates(box, place, at)];
        image += box->number_of(at);
        for (size_t mu = 0; mu < 4; ++mu) {
            if (((directions >> mu) & 1U) != 0) {
                at[mu] = 2 * box->origin[mu] + box->extents[mu] - 1 - at[mu];
            }
        }
        *image = (uint32_t)box->number_of(at);
    }
    for (size_t hop = 0; hop < MAX_HOPS; ++hop) {
        mirror.hops[hop] = (uint8_t)(((directions >> direction_of(hop)) & 1U) != 0 ? hop ^ 7U : hop);
    }
    return mirror;
}

/* Reversing an even extent changes the parity, so each is reversed along with the first. An odd extent goes
 * alone, and last, since its middle layer stays in place. */
static inline void add_mirrors(staggered_lattice *lattice, const staggered_box *box) {
    size_t count = 0;
    for (int is_odd = 0; is_odd < 2; ++is_odd) {
        unsigned first = 0;
        for (size_t mu = 0; mu < 4 && count < MIRRORS; ++mu) {
            if (box->extents[mu] % 2 != is_odd) {
                continue;
            }
            if (!is_odd && first == 0) {
                first = 1U << mu;
            } else {
                lattice->mirrors[count++] = mirror_of(lattice, box, first | 1U << mu);
            }
        }
    }
}

/* The lattice brings its hops and its functions, and gets the rest. The global extents are even. */
static inline void describe_box(staggered_lattice *lattice, staggered_box *box) {
    uint32_t *slots = (uint32_t *)lattice->allocate(box_volume(box), sizeof(uint32_t));
    lattice->even_sites = lattice->halo_count = 0;
    for (size_t place = 0; place < box_volume(box); ++place) {
        int at[4];
        if (box_coordinates(box, place, at) == 0) {
            slots[place] = (uint32_t)box->number_of(at);
            ++lattice->even_sites;
        }
    }
    lattice->odd_sites = box_volume(box) - lattice->even_sites;
    lattice->slots = lattice->even_sites;
    lattice->neighbours = (uint32_t *)lattice->allocate(lattice->odd_sites * lattice->hops, sizeof(uint32_t));
    lattice->halos = (staggered_halo *)lattice->allocate(MAX_HALOS, sizeof(staggered_halo));
    for (size_t mu = 0; mu < 4; ++mu) {
        connect_box(lattice, box, mu, 0, slots);
    }
    for (size_t mu = 0; mu < 4; ++mu) {
        for (int distance = 1; distance < box->global[mu] / box->extents[mu]; ++distance) {
            int is_reached = 0;
            for (int layer = 0; layer < box->extents[mu]; ++layer) {
                is_reached |= borrows_layer(box, lattice->hops, mu, distance, layer);
            }
            if (is_reached) {
                add_halo(lattice, box, mu, distance, slots);
            }
        }
    }
    free(slots);
    add_mirrors(lattice, box);
}

static inline void free_neighbours(staggered_lattice *lattice) {
    for (size_t index = 0; index < lattice->halo_count; ++index) {
        free(lattice->halos[index].lent_sites);
    }
    for (size_t index = 0; index < MIRRORS; ++index) {
        free(lattice->mirrors[index].sites[0]);
        free(lattice->mirrors[index].sites[1]);
    }
    free(lattice->halos);
    free(lattice->neighbours);
}

#endif
