/* The staggered operator's work on numbers. operator.h includes it once for each precision, with
 * KERNEL_REAL as the type, KERNEL_LANES as its register, KERNEL_SLOT as the reals in a slot, and KERNEL for
 * the names. SPDX-License-Identifier: MIT OR Apache-2.0 */

#define KERNEL_WIDTH (REGISTER_BYTES / sizeof(KERNEL_REAL))

/* to += matrix from, or with the adjoint. It goes column by column, so that six sums advance side by side. */
STAGGERED_INLINE void KERNEL(add_product)(KERNEL_LANES *to, const KERNEL_LANES *matrix,
                                          const KERNEL_LANES *from, int is_adjoint) {
#pragma GCC unroll 9
    for (size_t k = 0; k < LINK_REALS / 2; ++k) {
        const size_t row = k % 3 * 2;
        const size_t column = k / 3 * 2;
        const KERNEL_LANES *entry = matrix + (is_adjoint ? 3 * column + row : 3 * row + column);
        KERNEL_LANES part = entry[0];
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

static void KERNEL(read_odd_sites)(KERNEL_REAL *lanes, const KERNEL_REAL *field, const uint32_t *sites) {
    for (size_t k = 0; k < VECTOR_REALS * KERNEL_WIDTH; ++k) {
        const size_t site = sites[k % KERNEL_WIDTH];
        lanes[k] = site != STAGGERED_NOWHERE ? field[VECTOR_REALS * site + k / KERNEL_WIDTH] : 0;
    }
}

static void KERNEL(write_odd_sites)(KERNEL_REAL *field, const KERNEL_REAL *lanes, const uint32_t *sites) {
    for (size_t lane = 0; lane < KERNEL_WIDTH && sites[lane] != STAGGERED_NOWHERE; ++lane) {
        for (size_t k = 0; k < VECTOR_REALS; ++k) {
            field[VECTOR_REALS * (size_t)sites[lane] + k] = lanes[k * KERNEL_WIDTH + lane];
        }
    }
}

/* One field's hops in one group. `y` is what earlier hops have gathered, and gets these added. */
STAGGERED_INLINE void KERNEL(hop)(const staggered_operator *op, const group_work *work, size_t field,
                                  size_t width, KERNEL_LANES *y) {
    const size_t slot_bytes = KERNEL_SLOT * sizeof(KERNEL_REAL);
    const size_t run_bytes = KERNEL_WIDTH * slot_bytes;
    const char *values = op->values.data + field * slot_bytes;
    char *sums = op->sums.data + field * slot_bytes;
    const int prefetches = field + 1 == width;
    /* The next group's neighbours mostly follow this one's. A block walks them too fast for the hardware to
     * notice, so each field asks for a part. */
    const size_t ahead = (width + field) * run_bytes - field * slot_bytes;
    const KERNEL_LANES *links = (const KERNEL_LANES *)work->links;
    KERNEL_LANES own[VECTOR_REALS] = {y[0], y[1], y[2], y[3], y[4], y[5]};
    for (size_t hop = work->gathers.first; hop < work->gathers.end; ++hop) {
        KERNEL_LANES x[KERNEL_SLOT];
        prefetch_half_link(prefetches, work->next_links, 2 * hop);
        prefetch_half_link(prefetches && work->scatters.end == 0, work->next_links, 2 * hop + 1);
        prefetch_bytes(width > 1, values + work->sources[hop * KERNEL_WIDTH] + ahead, run_bytes);
        KERNEL(load_slots)(x, values, work->sources + hop * KERNEL_WIDTH);
        KERNEL(add_product)(own, links + hop * LINK_REALS, x, 0);
    }
    for (size_t hop = work->scatters.first; hop < work->scatters.end; ++hop) {
        KERNEL_LANES term[KERNEL_SLOT] = {{0}};
        prefetch_half_link(prefetches && work->gathers.end == 0, work->next_links, 2 * hop);
        prefetch_half_link(prefetches, work->next_links, 2 * hop + 1);
        prefetch_bytes(width > 1, sums + work->targets[hop * KERNEL_WIDTH] + ahead, run_bytes);
        KERNEL(add_product)(term, links + hop * LINK_REALS, own, 1);
        KERNEL(add_to_slots)(term, sums, work->targets + hop * KERNEL_WIDTH);
    }
#pragma GCC unroll 6
    for (size_t k = 0; k < VECTOR_REALS; ++k) {
        y[k] = own[k];
    }
}

static void KERNEL(sweep)(const staggered_operator *op, const staggered_job *job, group_range range,
                          sweep_stage stage) {
    uint32_t spread[2 * MAX_HOPS * KERNEL_WIDTH];
    for (size_t group = range.first; group < range.end; ++group) {
        const group_work work = work_on(op, job, group, stage, KERNEL_WIDTH, spread);
        const uint32_t *sites = op->schedule.sites + group * KERNEL_WIDTH;
        for (size_t field = 0; field < job->width; ++field) {
            KERNEL_LANES passing[VECTOR_REALS];
            KERNEL_LANES *y = stage == WHOLE ? passing : (KERNEL_LANES *)halfway_of(op, job, group, field);
            if ((stage == WHOLE || stage == BEFORE_HALOS) && job->from_even) {
                memset(y, 0, sizeof passing);
            } else if (stage != AFTER_HALOS && !job->from_even) {
                KERNEL(read_odd_sites)((KERNEL_REAL *)y, (const KERNEL_REAL *)job->in[field], sites);
            }
            KERNEL(hop)(op, &work, field, job->width, y);
            if (stage != BEFORE_HALOS && !job->to_even) {
                KERNEL(write_odd_sites)((KERNEL_REAL *)job->out[field], (const KERNEL_REAL *)y, sites);
            }
        }
    }
}

static void KERNEL(fill_chunk)(const staggered_operator *op, const slot_vectors *vectors, size_t first,
                               size_t count) {
    KERNEL_REAL *slots =
        (KERNEL_REAL *)op->values.data + (vectors->first_slot + first) * vectors->width * KERNEL_SLOT;
    for (size_t field = 0; field < vectors->width; ++field) {
        const KERNEL_REAL *from = (const KERNEL_REAL *)vectors->fields[field] + first * VECTOR_REALS;
        for (size_t k = 0, width = vectors->width; k < count; ++k) {
            memcpy(slots + (k * width + field) * KERNEL_SLOT, from + k * VECTOR_REALS,
                   VECTOR_REALS * sizeof(KERNEL_REAL));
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

/* Adds up the threads' sums, and leaves them zero. Some thread reaches each slot. */
static void KERNEL(collect_chunk)(const staggered_operator *op, const slot_vectors *vectors, size_t first,
                                  size_t count) {
    const size_t width = vectors->width;
    const size_t reals = CHUNK_SLOTS * width * KERNEL_SLOT;
    const uint32_t *places =
        op->schedule.chunk_sums + (vectors->first_slot + first) / CHUNK_SLOTS * op->schedule.threads;
    KERNEL_REAL *total = NULL;
    for (size_t thread = 0; thread < op->schedule.threads; ++thread) {
        if (places[thread] != STAGGERED_NOWHERE) {
            KERNEL_REAL *sums = (KERNEL_REAL *)op->sums.data + places[thread] * width * KERNEL_SLOT;
            if (total == NULL) {
                total = sums;
                continue;
            }
            for (size_t k = 0; k < reals; ++k) {
                total[k] += sums[k];
                sums[k] = 0;
            }
        }
    }
    for (size_t field = 0; field < width && total != NULL; ++field) {
        KERNEL_REAL *to = (KERNEL_REAL *)vectors->fields[field] + first * VECTOR_REALS;
        for (size_t k = 0; k < count; ++k) {
            memcpy(to + k * VECTOR_REALS, total + (k * width + field) * KERNEL_SLOT,
                   VECTOR_REALS * sizeof(KERNEL_REAL));
        }
    }
    if (total != NULL) {
        memset(total, 0, reals * sizeof(KERNEL_REAL));
    }
}

static void KERNEL(store_links)(const staggered_operator *op, size_t group, link_reader read,
                                const void *context) {
    const staggered_schedule *schedule = &op->schedule;
    for (size_t place = 0; place < op->lattice->hops; ++place) {
        KERNEL_REAL *to =
            (KERNEL_REAL *)op->links.data + (group * op->lattice->hops + place) * LINK_REALS * KERNEL_WIDTH;
        const uint32_t *sites = schedule->sites + group * KERNEL_WIDTH;
        for (size_t lane = 0; lane < KERNEL_WIDTH && sites[lane] != STAGGERED_NOWHERE; ++lane) {
            double link[LINK_REALS];
            read(context, sites[lane], schedule->groups[group].hops[place], link);
            for (size_t k = 0; k < LINK_REALS; ++k) {
                to[k * KERNEL_WIDTH + lane] = (KERNEL_REAL)link[k];
            }
        }
    }
}

static const staggered_kernels KERNEL(kernels) = {sizeof(KERNEL_REAL),   KERNEL_SLOT * sizeof(KERNEL_REAL),
                                                  KERNEL(sweep),         KERNEL(fill_chunk),
                                                  KERNEL(pick_sites),    KERNEL(add_to_sites),
                                                  KERNEL(collect_chunk), KERNEL(store_links)};

#undef KERNEL_SLOT
#undef KERNEL_WIDTH
#undef KERNEL_REAL
#undef KERNEL_LANES
#undef KERNEL
