/* The staggered operator's work on numbers. operator.h includes it once for each precision, with KERNEL_REAL
 * as the type, KERNEL_REGISTER as its register, KERNEL_ORBIT as the part of that which holds an orbit,
 * KERNEL_LANES as the list of that part's lanes, and KERNEL for the names.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */

#define KERNEL_WIDTH (sizeof(KERNEL_ORBIT) / sizeof(KERNEL_REAL))
#define KERNEL_HOPS (sizeof(KERNEL_REGISTER) / sizeof(KERNEL_ORBIT))
#define KERNEL_EACH(k, count) _Pragma("GCC unroll 8") for (size_t k = 0; k < (count); ++k)

/* to += matrix from, or with the adjoint. It goes column by column, so that six sums advance side by side. */
STAGGERED_INLINE void KERNEL(add_product)(KERNEL_REGISTER *to, const KERNEL_REGISTER *matrix,
                                          const KERNEL_REGISTER *from, int is_adjoint) {
#pragma GCC unroll 9
    for (size_t k = 0; k < LINK_REALS / 2; ++k) {
        const size_t row = k % 3 * 2;
        const size_t column = k / 3 * 2;
        const KERNEL_REGISTER *entry = matrix + (is_adjoint ? 3 * column + row : 3 * row + column);
        KERNEL_REGISTER part = entry[0];
        STAGGERED_KEEP_IN_REGISTER(part);
        to[row] += part * from[column];
        to[row + 1] += part * from[column + 1];
        STAGGERED_KEEP_IN_REGISTER(to[row]);
        STAGGERED_KEEP_IN_REGISTER(to[row + 1]);
        part = entry[1];
        STAGGERED_KEEP_IN_REGISTER(part);
        to[row] = is_adjoint ? to[row] + part * from[column + 1] : to[row] - part * from[column + 1];
        to[row + 1] = is_adjoint ? to[row + 1] - part * from[column] : to[row + 1] + part * from[column];
        STAGGERED_KEEP_IN_REGISTER(to[row]);
        STAGGERED_KEEP_IN_REGISTER(to[row + 1]);
    }
}

/* Lane k of each of a vector's numbers gets lane k ^ swap. A bit beyond the lanes costs nothing. */
STAGGERED_INLINE void KERNEL(swap_lanes)(KERNEL_ORBIT *vector, size_t swap) {
#define KERNEL_SWAP(bit)                                                                                     \
    if ((swap & (bit)) != 0) {                                                                               \
        KERNEL_EACH(k, VECTOR_REALS) {                                                                       \
            vector[k] = STAGGERED_SWAPPED(vector[k], KERNEL(indices), KERNEL_LANES, bit);                    \
        }                                                                                                    \
    }
    if (swap != 0) {
        KERNEL_SWAP(1)
        KERNEL_SWAP(2 % KERNEL_WIDTH)
        KERNEL_SWAP(4 % KERNEL_WIDTH)
    }
#undef KERNEL_SWAP
}

/* `arrays` has an entry for each halo, `width` apart. */
STAGGERED_INLINE KERNEL_REAL *KERNEL(site_of)(const site_orbit *orbit, size_t lane, void *const *arrays,
                                              size_t width) {
    return (KERNEL_REAL *)arrays[orbit->halos[lane] * width] + (size_t)orbit->sites[lane] * VECTOR_REALS;
}

STAGGERED_INLINE void KERNEL(read_orbit)(KERNEL_ORBIT *vector, const site_orbit *orbit, void *const *arrays,
                                         size_t width) {
    KERNEL_ORBIT read[VECTOR_REALS] = {{0}};
    KERNEL_EACH(lane, KERNEL_WIDTH) {
        const KERNEL_REAL *site = KERNEL(site_of)(orbit, lane, arrays, width);
        KERNEL_EACH(k, VECTOR_REALS) { read[k][lane] = site[k]; }
    }
    KERNEL_EACH(k, VECTOR_REALS) { vector[k] = read[k]; }
}

/* A site that is in several lanes gets their sum. */
STAGGERED_INLINE void KERNEL(write_orbit)(const KERNEL_ORBIT *vector, const site_orbit *orbit,
                                          void *const *arrays, size_t width) {
    KERNEL_ORBIT total[VECTOR_REALS];
    KERNEL_EACH(k, VECTOR_REALS) { total[k] = vector[k]; }
    for (size_t swap = 1; orbit->repeats >> (swap - 1) != 0; ++swap) {
        if (((orbit->repeats >> (swap - 1)) & 1U) != 0) {
            KERNEL_ORBIT other[VECTOR_REALS];
            KERNEL_EACH(k, VECTOR_REALS) { other[k] = vector[k]; }
            KERNEL(swap_lanes)(other, swap);
            KERNEL_EACH(k, VECTOR_REALS) { total[k] += other[k]; }
        }
    }
    KERNEL_EACH(lane, KERNEL_WIDTH) {
        KERNEL_REAL *site = KERNEL(site_of)(orbit, lane, arrays, width);
        KERNEL_EACH(k, VECTOR_REALS) { site[k] = total[k][lane]; }
    }
}

STAGGERED_INLINE KERNEL_ORBIT *KERNEL(vector_in)(aligned_array array, size_t orbit, size_t field,
                                                 size_t width) {
    return (KERNEL_ORBIT *)array.data + (orbit * width + field) * VECTOR_REALS;
}

/* y += the links times the values of one field. */
STAGGERED_INLINE void KERNEL(gather)(const staggered_operator *op, group_work *work, size_t field,
                                     size_t width, KERNEL_ORBIT *y) {
    const KERNEL_ORBIT *values = KERNEL(vector_in)(op->values, 0, field, width);
    KERNEL_REGISTER sum[VECTOR_REALS] = {{0}};
    for (size_t step = work->gathers.first / KERNEL_HOPS; step < work->gathers.end / KERNEL_HOPS; ++step) {
        KERNEL_ORBIT ends[KERNEL_HOPS * VECTOR_REALS];
        KERNEL_REGISTER x[VECTOR_REALS];
        prefetch_links(work);
        KERNEL_EACH(part, KERNEL_HOPS) {
            const orbit_hop *hop = work->hops + step * KERNEL_HOPS + part;
            const KERNEL_ORBIT *value = values + hop->value * width * VECTOR_REALS;
            /* What follows is the next field's, or mostly the next group's. */
            prefetch_bytes(value + VECTOR_REALS, VECTOR_REALS * sizeof *value);
            KERNEL_EACH(k, VECTOR_REALS) { ends[part * VECTOR_REALS + k] = value[k]; }
            KERNEL(swap_lanes)(ends + part * VECTOR_REALS, hop->swap);
        }
        KERNEL_EACH(k, VECTOR_REALS) { x[k] = KERNEL(joined)(ends + k, VECTOR_REALS); }
        KERNEL(add_product)(sum, (const KERNEL_REGISTER *)work->links + step * LINK_REALS, x, 0);
    }
    KERNEL_EACH(part, KERNEL_HOPS) {
        KERNEL_EACH(k, VECTOR_REALS) { y[k] += KERNEL(part)(sum[k], part); }
    }
}

/* The sums of one field += the adjoint links times y. */
STAGGERED_INLINE void KERNEL(scatter)(const staggered_operator *op, group_work *work, size_t field,
                                      size_t width, const KERNEL_ORBIT *y) {
    KERNEL_ORBIT *sums = KERNEL(vector_in)(op->sums, 0, field, width);
    KERNEL_REGISTER own[VECTOR_REALS];
    KERNEL_EACH(k, VECTOR_REALS) { own[k] = KERNEL(joined)(y + k, 0); }
    for (size_t step = work->scatters.first / KERNEL_HOPS; step < work->scatters.end / KERNEL_HOPS; ++step) {
        KERNEL_REGISTER terms[VECTOR_REALS] = {{0}};
        prefetch_links(work);
        KERNEL(add_product)(terms, (const KERNEL_REGISTER *)work->links + step * LINK_REALS, own, 1);
        KERNEL_EACH(part, KERNEL_HOPS) {
            const orbit_hop *hop = work->hops + step * KERNEL_HOPS + part;
            KERNEL_ORBIT *sum = sums + hop->sum * width * VECTOR_REALS;
            KERNEL_ORBIT term[VECTOR_REALS];
            prefetch_bytes(sum + VECTOR_REALS, VECTOR_REALS * sizeof *sum);
            KERNEL_EACH(k, VECTOR_REALS) { term[k] = KERNEL(part)(terms[k], part); }
            KERNEL(swap_lanes)(term, hop->swap);
            KERNEL_EACH(k, VECTOR_REALS) { sum[k] += term[k]; }
        }
    }
}

static void KERNEL(sweep)(const staggered_operator *op, const staggered_job *job, index_range groups,
                          sweep_stage stage) {
    const size_t width = job->width;
    const size_t pace = LINK_BYTES / width;
    for (size_t group = groups.first; group < groups.end; ++group) {
        group_work work = work_on(op, job, group, stage, pace);
        const site_orbit *orbit = &op->schedule.groups[group].orbit;
        for (size_t field = 0; field < width; ++field) {
            KERNEL_ORBIT passing[VECTOR_REALS];
            KERNEL_ORBIT *y =
                stage == WHOLE
                    ? passing
                    : KERNEL(vector_in)(op->halfway, group - op->schedule.inner_groups, field, width);
            if ((stage == WHOLE || stage == BEFORE_HALOS) && job->from_even) {
                KERNEL_EACH(k, VECTOR_REALS) { y[k] = (KERNEL_ORBIT){0}; }
            } else if (stage != AFTER_HALOS && !job->from_even) {
                KERNEL(read_orbit)(y, orbit, (void *const *)job->in + field, 0);
            }
            KERNEL(gather)(op, &work, field, width, y);
            KERNEL(scatter)(op, &work, field, width, y);
            if (stage != BEFORE_HALOS && !job->to_even) {
                KERNEL(write_orbit)(y, orbit, job->out + field, 0);
            }
        }
    }
}

/* The hardware does not follow so many streams, of which half run backwards. A line has at least two sites in
 * single precision. */
STAGGERED_INLINE void KERNEL(prefetch_next_chunk)(const staggered_operator *op, size_t orbit,
                                                  void *const *arrays, size_t width) {
    if (orbit + CHUNK_ORBITS < op->schedule.own_count && (orbit % 2 == 0 || sizeof(KERNEL_REAL) > 4)) {
        KERNEL_EACH(lane, KERNEL_WIDTH) {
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
            KERNEL_ORBIT total[VECTOR_REALS] = {{0}};
            size_t place = orbit;
            KERNEL(prefetch_next_chunk)(op, orbit, arrays + field, width);
            do {
                KERNEL_ORBIT *sum = KERNEL(vector_in)(op->sums, place, field, width);
                prefetch_bytes(sum + CHUNK_ORBITS * width * VECTOR_REALS, VECTOR_REALS * sizeof *sum);
                KERNEL_EACH(k, VECTOR_REALS) {
                    total[k] += sum[k];
                    sum[k] = (KERNEL_ORBIT){0};
                }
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

static const staggered_kernels KERNEL(kernels) = {
    sizeof(KERNEL_REAL),  KERNEL_WIDTH,       KERNEL(sweep),        KERNEL(fill_values),
    KERNEL(collect_sums), KERNEL(pick_sites), KERNEL(add_to_sites), KERNEL(store_links)};

#undef KERNEL_EACH
#undef KERNEL_HOPS
#undef KERNEL_WIDTH
#undef KERNEL_REAL
#undef KERNEL_REGISTER
#undef KERNEL_ORBIT
#undef KERNEL_LANES
#undef KERNEL
