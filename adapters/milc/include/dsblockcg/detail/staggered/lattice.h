/* What a host tells the staggered operator about one rank's sites, and how its messages travel.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_LATTICE_H
#define DSBLOCKCG_DETAIL_STAGGERED_LATTICE_H

#include <stddef.h>
#include <stdint.h>

#ifdef _OPENMP
#define DSBLOCKCG_PARALLEL_FOR _Pragma("omp parallel for schedule(static)")
#else
#define DSBLOCKCG_PARALLEL_FOR
#endif

enum { VECTOR_REALS = 6, LINK_REALS = 18, MAX_HOPS = 16 };

/* More fields at once would push each other's neighbours out of the cache. */
enum { MAX_WIDTH = 8 };

/* No hop ends more than three ranks away, in any of eight directions. */
enum { MAX_HALOS = 24 };

/* A reflection of this rank's sites and of those that it borrows. It keeps parities and neighbours, and
 * commutes with the others. It may leave sites where they are, which only costs time. */
typedef struct {
    /* [parity][site]: the image of each of this rank's sites. */
    uint32_t *sites[2];
    /* The hop that joins the images of the ends of each. */
    uint8_t hops[MAX_HOPS];
} staggered_mirror;

enum { MIRRORS = 3 };

/* This rank borrows even sites from one rank, and lends its own to another, or to the same. */
typedef struct {
    size_t first_slot;
    size_t borrowed;
    size_t lent;
    uint32_t *lent_sites;
} staggered_halo;

/* Values go to the rank that borrows them, and sums come back from there. */
typedef enum { TO_BORROWER, TO_LENDER } halo_way;

typedef struct {
    size_t even_sites;
    size_t odd_sites;
    size_t slots;
    size_t hops;
    /* [odd site][hop]: the slot of each neighbour. Even site k has slot k, and the borrowed sites follow. */
    uint32_t *neighbours;
    staggered_mirror mirrors[MIRRORS];
    size_t halo_count;
    staggered_halo *halos;

    /* Where to write a message with so many bytes for each site. All ranks make the same calls. */
    void *(*open_message)(size_t halo, halo_way way, size_t site_bytes);
    void (*send)(size_t halo, halo_way way);
    /* Waits for the message that has come the same way. */
    void *(*receive)(size_t halo, halo_way way);
    /* Zeroed memory that `free` takes back. It does not return if there is none. */
    void *(*allocate)(size_t count, size_t size);
} staggered_lattice;

#endif
