/* The staggered operator's hops. operator.h includes it once for each precision, with KERNEL_REAL
 * as the type, KERNEL_REGISTER as its register, KERNEL_ORBIT as the part of that which holds an orbit,
 * KERNEL_LANES as the list of that part's lanes, and KERNEL for the names.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */

#define KERNEL_WIDTH (sizeof(KERNEL_ORBIT) / sizeof(KERNEL_REAL))
#define KERNEL_HOPS (REGISTER_BYTES / sizeof(KERNEL_ORBIT))

#include <dsblockcg/detail/staggered/transfer.h>

/* Complex numbers: to += entry from, or with the conjugate. */
STAGGERED_INLINE void KERNEL(add_entry)(KERNEL_REGISTER *to, const KERNEL_REGISTER *entry,
                                        const KERNEL_REGISTER *from, int is_adjoint) {
    KERNEL_REGISTER part = entry[0];
    STAGGERED_KEEP_IN_REGISTER(part);
    KERNEL_REGISTER real = to[0] + part * from[0];
    KERNEL_REGISTER imaginary = to[1] + part * from[1];
    STAGGERED_KEEP_IN_REGISTER(real);
    STAGGERED_KEEP_IN_REGISTER(imaginary);
    part = entry[1];
    STAGGERED_KEEP_IN_REGISTER(part);
    real = is_adjoint ? real + part * from[1] : real - part * from[1];
    imaginary = is_adjoint ? imaginary - part * from[0] : imaginary + part * from[0];
    STAGGERED_KEEP_IN_REGISTER(real);
    STAGGERED_KEEP_IN_REGISTER(imaginary);
    to[0] = real;
    to[1] = imaginary;
}

STAGGERED_INLINE void KERNEL(add_column)(KERNEL_REGISTER *to, const KERNEL_REGISTER *column, size_t stride,
                                         const KERNEL_REGISTER *from, int is_adjoint) {
    KERNEL(add_entry)(to, column, from, is_adjoint);
    KERNEL(add_entry)(to + 2, column + stride, from, is_adjoint);
    KERNEL(add_entry)(to + 4, column + 2 * stride, from, is_adjoint);
}

/* to += matrix from, or with the adjoint. It goes column by column, so that six sums advance side by side. */
STAGGERED_INLINE void KERNEL(add_product)(KERNEL_REGISTER *to, const KERNEL_REGISTER *matrix,
                                          const KERNEL_REGISTER *from, int is_adjoint) {
    const size_t down = is_adjoint ? 2 : VECTOR_REALS;
    const size_t across = is_adjoint ? VECTOR_REALS : 2;
    KERNEL(add_column)(to, matrix, down, from, is_adjoint);
    KERNEL(add_column)(to, matrix + across, down, from + 2, is_adjoint);
    KERNEL(add_column)(to, matrix + 2 * across, down, from + 4, is_adjoint);
}

/* Each of these two asks for what follows, which is the next field's, or mostly the next group's. */
STAGGERED_INLINE void KERNEL(load_value)(KERNEL_ORBIT *end, const KERNEL_ORBIT *values, const orbit_hop *hop,
                                         size_t width) {
    const KERNEL_ORBIT *value = values + hop->value * width * VECTOR_REALS;
    prefetch_bytes(value + VECTOR_REALS, VECTOR_REALS * sizeof *value);
    FOR_EACH_REAL(end[k] = value[k]);
    KERNEL(swap_lanes)(end, hop->swap);
}

STAGGERED_INLINE void KERNEL(add_to_sum)(const KERNEL_REGISTER *terms, size_t part, KERNEL_ORBIT *sums,
                                         const orbit_hop *hop, size_t width) {
    KERNEL_ORBIT *sum = sums + hop->sum * width * VECTOR_REALS;
    KERNEL_ORBIT term[VECTOR_REALS];
    prefetch_bytes(sum + VECTOR_REALS, VECTOR_REALS * sizeof *sum);
    FOR_EACH_REAL(term[k] = KERNEL(part)(terms[k], part));
    KERNEL(swap_lanes)(term, hop->swap);
    FOR_EACH_REAL(sum[k] += term[k]);
}

/* y += the links times the values of one field. */
STAGGERED_INLINE void KERNEL(gather)(const staggered_operator *op, group_work *work, size_t field,
                                     size_t width, KERNEL_ORBIT *y) {
    const KERNEL_ORBIT *values = KERNEL(vector_in)(op->values, 0, field, width);
    KERNEL_REGISTER sum[VECTOR_REALS];
    FOR_EACH_REAL(sum[k] = (KERNEL_REGISTER){0});
    for (size_t hop = work->gathers.first; hop < work->gathers.end; hop += KERNEL_HOPS) {
        KERNEL_ORBIT first[VECTOR_REALS];
        KERNEL_ORBIT second[VECTOR_REALS];
        KERNEL_REGISTER x[VECTOR_REALS];
        prefetch_links(work);
        KERNEL(load_value)(first, values, work->hops + hop, width);
        if (KERNEL_HOPS == 2) {
            KERNEL(load_value)(second, values, work->hops + hop + 1, width);
        }
        FOR_EACH_REAL(x[k] = KERNEL(joined)(first[k], KERNEL_HOPS == 2 ? second[k] : first[k]));
        KERNEL(add_product)(sum, (const KERNEL_REGISTER *)work->links + hop / KERNEL_HOPS * LINK_REALS, x, 0);
    }
    FOR_EACH_REAL(y[k] += KERNEL(part)(sum[k], 0));
    if (KERNEL_HOPS == 2) {
        FOR_EACH_REAL(y[k] += KERNEL(part)(sum[k], 1));
    }
}

/* The sums of one field += the adjoint links times y. */
STAGGERED_INLINE void KERNEL(scatter)(const staggered_operator *op, group_work *work, size_t field,
                                      size_t width, const KERNEL_ORBIT *y) {
    KERNEL_ORBIT *sums = KERNEL(vector_in)(op->sums, 0, field, width);
    KERNEL_REGISTER own[VECTOR_REALS];
    FOR_EACH_REAL(own[k] = KERNEL(joined)(y[k], y[k]));
    for (size_t hop = work->scatters.first; hop < work->scatters.end; hop += KERNEL_HOPS) {
        KERNEL_REGISTER terms[VECTOR_REALS];
        FOR_EACH_REAL(terms[k] = (KERNEL_REGISTER){0});
        prefetch_links(work);
        KERNEL(add_product)
        (terms, (const KERNEL_REGISTER *)work->links + hop / KERNEL_HOPS * LINK_REALS, own, 1);
        KERNEL(add_to_sum)(terms, 0, sums, work->hops + hop, width);
        if (KERNEL_HOPS == 2) {
            KERNEL(add_to_sum)(terms, 1, sums, work->hops + hop + 1, width);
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
                FOR_EACH_REAL(y[k] = (KERNEL_ORBIT){0});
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

static const staggered_kernels KERNEL(kernels) = {
    sizeof(KERNEL_REAL),  KERNEL_WIDTH,       KERNEL(sweep),        KERNEL(fill_values),
    KERNEL(collect_sums), KERNEL(pick_sites), KERNEL(add_to_sites), KERNEL(store_links)};

#undef KERNEL_HOPS
#undef KERNEL_WIDTH
#undef KERNEL_REAL
#undef KERNEL_REGISTER
#undef KERNEL_ORBIT
#undef KERNEL_LANES
#undef KERNEL
