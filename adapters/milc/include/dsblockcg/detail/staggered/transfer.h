/* Moves vectors and links between the host's sites and the lanes of orbits. Part of kernel.h, for each
 * precision. SPDX-License-Identifier: MIT OR Apache-2.0 */

/* Lane k of each of a vector's numbers gets lane k ^ swap. A bit beyond the lanes costs nothing. */
STAGGERED_INLINE void KERNEL(swap_lanes)(KERNEL_ORBIT *vector, size_t swap) {
    if (swap == 0) {
        return;
    }
    if ((swap & 1U) != 0) {
        FOR_EACH_REAL(vector[k] = STAGGERED_SWAPPED(vector[k], KERNEL(indices), KERNEL_LANES, 1));
    }
    if ((swap & 2 % KERNEL_WIDTH) != 0) {
        FOR_EACH_REAL(vector[k] =
                          STAGGERED_SWAPPED(vector[k], KERNEL(indices), KERNEL_LANES, 2 % KERNEL_WIDTH));
    }
    if ((swap & 4 % KERNEL_WIDTH) != 0) {
        FOR_EACH_REAL(vector[k] =
                          STAGGERED_SWAPPED(vector[k], KERNEL(indices), KERNEL_LANES, 4 % KERNEL_WIDTH));
    }
}

/* `arrays` has an entry for each halo, `width` apart. */
STAGGERED_INLINE KERNEL_REAL *KERNEL(site_of)(const site_orbit *orbit, size_t lane, void *const *arrays,
                                              size_t width) {
    return (KERNEL_REAL *)arrays[orbit->halos[lane] * width] + (size_t)orbit->sites[lane] * VECTOR_REALS;
}

STAGGERED_INLINE void KERNEL(read_orbit)(KERNEL_ORBIT *vector, const site_orbit *orbit, void *const *arrays,
                                         size_t width) {
#define KERNEL_NUMBER(lane, k) sites[lane][k]
#define KERNEL_SITE(lane, arrays) KERNEL(site_of)(orbit, lane, arrays, width)
    const KERNEL_REAL *const sites[] = {KERNEL_LANES(KERNEL_SITE, arrays)};
    FOR_EACH_REAL(vector[k] = (KERNEL_ORBIT){KERNEL_LANES(KERNEL_NUMBER, k)});
#undef KERNEL_SITE
#undef KERNEL_NUMBER
}

/* A site that is in several lanes gets their sum. */
STAGGERED_INLINE void KERNEL(write_orbit)(const KERNEL_ORBIT *vector, const site_orbit *orbit,
                                          void *const *arrays, size_t width) {
    KERNEL_ORBIT total[VECTOR_REALS];
    FOR_EACH_REAL(total[k] = vector[k]);
    for (size_t swap = 1; orbit->repeats >> (swap - 1) != 0; ++swap) {
        if (((orbit->repeats >> (swap - 1)) & 1U) != 0) {
            KERNEL_ORBIT other[VECTOR_REALS];
            FOR_EACH_REAL(other[k] = vector[k]);
            KERNEL(swap_lanes)(other, swap);
            FOR_EACH_REAL(total[k] += other[k]);
        }
    }
#pragma GCC unroll 8
    for (size_t lane = 0; lane < KERNEL_WIDTH; ++lane) {
        KERNEL_REAL *site = KERNEL(site_of)(orbit, lane, arrays, width);
        FOR_EACH_REAL(site[k] = total[k][lane]);
    }
}

STAGGERED_INLINE KERNEL_ORBIT *KERNEL(vector_in)(aligned_array array, size_t orbit, size_t field,
                                                 size_t width) {
    return (KERNEL_ORBIT *)array.data + (orbit * width + field) * VECTOR_REALS;
}

/* The hardware does not follow so many streams, of which half run backwards. A line has at least two sites in
 * single precision. */
STAGGERED_INLINE void KERNEL(prefetch_next_chunk)(const staggered_operator *op, size_t orbit,
                                                  void *const *arrays, size_t width) {
    if (orbit + CHUNK_ORBITS < op->schedule.own_count &&
        orbit % (sizeof(int64_t) / sizeof(KERNEL_REAL)) == 0) {
#pragma GCC unroll 8
        for (size_t lane = 0; lane < KERNEL_WIDTH; ++lane) {
            __builtin_prefetch(
                KERNEL(site_of)(&op->schedule.even_orbits[orbit + CHUNK_ORBITS], lane, arrays, width));
        }
    }
}

static void KERNEL(fill_values)(const staggered_operator *op, index_range orbits, void *const *arrays,
                                size_t width) {
    for (size_t field = 0; field < width; ++field) {
        for (size_t orbit = orbits.first; orbit < orbits.end; ++orbit) {
            KERNEL_ORBIT *value = KERNEL(vector_in)(op->values, orbit, field, width);
            KERNEL(prefetch_next_chunk)(op, orbit, arrays + field, width);
            prefetch_bytes(value + CHUNK_ORBITS * width * VECTOR_REALS, VECTOR_REALS * sizeof *value);
            KERNEL(read_orbit)(value, &op->schedule.even_orbits[orbit], arrays + field, width);
        }
    }
}

/* Adds up the threads' sums, and leaves them zero. */
static void KERNEL(collect_sums)(const staggered_operator *op, index_range orbits, void *const *arrays,
                                 size_t width) {
    for (size_t field = 0; field < width; ++field) {
        for (size_t orbit = orbits.first; orbit < orbits.end; ++orbit) {
            KERNEL_ORBIT total[VECTOR_REALS];
            FOR_EACH_REAL(total[k] = (KERNEL_ORBIT){0});
            size_t place = orbit;
            KERNEL(prefetch_next_chunk)(op, orbit, arrays + field, width);
            do {
                KERNEL_ORBIT *sum = KERNEL(vector_in)(op->sums, place, field, width);
                prefetch_bytes(sum + CHUNK_ORBITS * width * VECTOR_REALS, VECTOR_REALS * sizeof *sum);
                FOR_EACH_REAL(total[k] += sum[k]);
                FOR_EACH_REAL(sum[k] = (KERNEL_ORBIT){0});
                place = op->schedule.next_sums[place];
            } while (place != 0);
            KERNEL(write_orbit)(total, &op->schedule.even_orbits[orbit], arrays + field, width);
        }
    }
}

static void KERNEL(pick_sites)(void *vectors, const void *field, const uint32_t *sites, size_t count) {
    for (size_t k = 0; k < count; ++k) {
        memcpy((KERNEL_REAL *)vectors + k * VECTOR_REALS,
               (const KERNEL_REAL *)field + (size_t)sites[k] * VECTOR_REALS,
               VECTOR_REALS * sizeof(KERNEL_REAL));
    }
}

static void KERNEL(add_to_sites)(void *field, const void *vectors, const uint32_t *sites, size_t count) {
    for (size_t k = 0; k < count; ++k) {
        KERNEL_REAL *__restrict to = (KERNEL_REAL *)field + (size_t)sites[k] * VECTOR_REALS;
        const KERNEL_REAL *__restrict from = (const KERNEL_REAL *)vectors + k * VECTOR_REALS;
        for (size_t real = 0; real < VECTOR_REALS; ++real) {
            to[real] += from[real];
        }
    }
}

/* A lane that repeats a site keeps links of zero. */
static void KERNEL(store_links)(const staggered_operator *op, size_t index, link_reader read,
                                const void *context) {
    const site_group *group = &op->schedule.groups[index];
    KERNEL_REGISTER *links = (KERNEL_REGISTER *)links_of(op, index);
    for (size_t lane = 0; lane < KERNEL_WIDTH; ++lane) {
        for (size_t place = 0; place < op->lattice->hops && is_first_of_its_site(&group->orbit, lane);
             ++place) {
            double link[LINK_REALS];
            read(context, group->orbit.sites[lane],
                 image_of_hop(op->lattice, group->hops[place].number, lane), link);
            KERNEL_REAL *to = (KERNEL_REAL *)(links + place / KERNEL_HOPS * LINK_REALS) +
                              place % KERNEL_HOPS * KERNEL_WIDTH + lane;
            for (size_t k = 0; k < LINK_REALS; ++k) {
                to[k * KERNEL_HOPS * KERNEL_WIDTH] = (KERNEL_REAL)link[k];
            }
        }
    }
}
