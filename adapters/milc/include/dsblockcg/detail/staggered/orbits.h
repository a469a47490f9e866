/* Which sites share a register: a site and its images in the lattice's mirrors. The neighbours of such an
 * orbit form an orbit too, so a hop moves whole registers, whatever the extents and the layout of the ranks.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_ORBITS_H
#define DSBLOCKCG_DETAIL_STAGGERED_ORBITS_H

#include <dsblockcg/detail/staggered/lattice.h>

enum { MAX_LANES = 1 << MIRRORS };

/* Lane k has the image of lane 0 in the mirrors whose bits are set in k. */
typedef struct {
    uint32_t sites[MAX_LANES];
    /* For borrowed sites, the halo in which each is counted. Otherwise 0. */
    uint8_t halos[MAX_LANES];
    /* Bit k - 1 is set if lane k repeats lane 0, as on the middle layer of an odd extent. */
    uint8_t repeats;
} site_orbit;

static inline size_t image_of_hop(const staggered_lattice *lattice, size_t hop, size_t lane) {
    for (size_t mirror = 0; mirror < MIRRORS; ++mirror) {
        hop = ((lane >> mirror) & 1U) != 0 ? lattice->mirrors[mirror].hops[hop] : hop;
    }
    return hop;
}

/* Takes one for each lane. This rank's own sites, of either parity, stand for themselves. */
static inline site_orbit orbit_of_slots(const staggered_lattice *lattice, const uint32_t *slots, size_t lanes,
                                        int are_borrowed) {
    site_orbit orbit = {{0}, {0}, 0};
    for (size_t lane = 0; lane < lanes; ++lane) {
        orbit.sites[lane] = slots[lane];
        for (size_t halo = 0; are_borrowed && halo < lattice->halo_count; ++halo) {
            if (slots[lane] >= lattice->halos[halo].first_slot) {
                orbit.sites[lane] = (uint32_t)(slots[lane] - lattice->halos[halo].first_slot);
                orbit.halos[lane] = (uint8_t)halo;
            }
        }
        if (lane > 0 && slots[lane] == slots[0]) {
            orbit.repeats |= (uint8_t)(1U << (lane - 1));
        }
    }
    return orbit;
}

/* The first lane with the lowest number. Each orbit is stored with that site in lane 0. */
static inline size_t leading_lane(const uint32_t *slots, size_t lanes) {
    size_t leader = 0;
    for (size_t lane = 1; lane < lanes; ++lane) {
        leader = slots[lane] < slots[leader] ? lane : leader;
    }
    return leader;
}

/* Lists the orbits of this rank's sites of one parity, in the host's order, and returns their number. */
static inline size_t own_orbits(const staggered_lattice *lattice, size_t parity, size_t lanes,
                                site_orbit *orbits) {
    size_t count = 0;
    for (size_t site = 0; site < (parity == 0 ? lattice->even_sites : lattice->odd_sites); ++site) {
        uint32_t sites[MAX_LANES] = {(uint32_t)site};
        for (size_t mirror = 0, known = 1; known < lanes; ++mirror, known *= 2) {
            for (size_t lane = 0; lane < known; ++lane) {
                sites[known + lane] = lattice->mirrors[mirror].sites[parity][sites[lane]];
            }
        }
        if (leading_lane(sites, lanes) == 0) {
            orbits[count++] = orbit_of_slots(lattice, sites, lanes, 0);
        }
    }
    return count;
}

/* Whether no earlier lane has the same site. */
static inline int is_first_of_its_site(const site_orbit *orbit, size_t lane) {
    for (size_t earlier = 0; earlier < lane && orbit->repeats != 0; ++earlier) {
        if (orbit->sites[earlier] == orbit->sites[lane]) {
            return 0;
        }
    }
    return 1;
}

#endif
