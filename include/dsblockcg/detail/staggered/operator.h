/* The staggered hopping term on a block of fields, for any host.
 *
 * Every link has one odd end, so the term is known from W, its part from even to odd sites: D_oe = W and
 * D_eo = -W^dagger. For -D^2 = W^dagger W on the even sites, each odd site gathers y = W x and at once
 * scatters the adjoints of the same links times y. So the links are stored once, and read once.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_OPERATOR_H
#define DSBLOCKCG_DETAIL_STAGGERED_OPERATOR_H

#include <dsblockcg/detail/staggered/state.h>

#define KERNEL_SLOT ((size_t)FLOAT_SLOT)
#define KERNEL_REAL float
#define KERNEL_LANES floats
#define KERNEL(name) name##_in_single
#include <dsblockcg/detail/staggered/kernel.h>

#define KERNEL_SLOT ((size_t)DOUBLE_SLOT)
#define KERNEL_REAL double
#define KERNEL_LANES doubles
#define KERNEL(name) name##_in_double
#include <dsblockcg/detail/staggered/kernel.h>

static inline void resize_array(aligned_array *array, const staggered_lattice *lattice, size_t bytes) {
    free(array->memory);
    array->memory = lattice->allocate(bytes + CACHE_LINE, 1);
    array->data = (char *)array->memory + (CACHE_LINE - (uintptr_t)array->memory % CACHE_LINE) % CACHE_LINE;
}

/* `kernels` gives the precision, and the lattice must outlive the operator. */
static inline void staggered_create(staggered_operator *op, const staggered_kernels *kernels,
                                    const staggered_lattice *lattice, size_t threads) {
    memset(op, 0, sizeof *op);
    op->kernels = kernels;
    op->lattice = lattice;
    op->max_width = make_schedule(&op->schedule, lattice, REGISTER_BYTES / kernels->real_bytes,
                                  kernels->slot_bytes, threads);
    /* The last group asks for the links of one more. */
    resize_array(&op->links, lattice, (op->schedule.group_count + 2) * lattice->hops * LINK_BYTES);
}

static inline void staggered_destroy(staggered_operator *op) {
    free_schedule(&op->schedule);
    free(op->links.memory);
    free(op->values.memory);
    free(op->sums.memory);
    free(op->halfway.memory);
}

/* `read` is called from all threads. */
static inline void staggered_load_links(const staggered_operator *op, link_reader read, const void *context) {
    DSBLOCKCG_PARALLEL_FOR
    for (size_t group = 0; group < op->schedule.group_count; ++group) {
        op->kernels->store_links(op, group, read, context);
    }
}

static inline void make_room(staggered_operator *op, size_t width) {
    if (width > op->capacity) {
        const staggered_schedule *schedule = &op->schedule;
        const size_t outer_groups = schedule->group_count - schedule->inner_groups;
        resize_array(&op->values, op->lattice, width * schedule->value_count * op->kernels->slot_bytes);
        resize_array(&op->sums, op->lattice, width * schedule->sum_count * op->kernels->slot_bytes);
        resize_array(&op->halfway, op->lattice, width * outer_groups * VECTOR_REALS * REGISTER_BYTES);
        op->capacity = width;
    }
}

static inline size_t vector_bytes(const staggered_operator *op) {
    return VECTOR_REALS * op->kernels->real_bytes;
}

static inline void for_each_chunk(const staggered_operator *op, const slot_vectors *vectors,
                                  chunk_kernel kernel) {
    DSBLOCKCG_PARALLEL_FOR
    for (size_t first = 0; first < vectors->count; first += CHUNK_SLOTS) {
        const size_t left = vectors->count - first;
        kernel(op, vectors, first, left < CHUNK_SLOTS ? left : (size_t)CHUNK_SLOTS);
    }
}

static inline slot_vectors own_sites(const staggered_operator *op, const void *const *fields, size_t width) {
    slot_vectors vectors = {0, op->lattice->even_sites, width, {NULL}};
    memcpy((void *)vectors.fields, (const void *)fields, width * sizeof(void *));
    return vectors;
}

/* A message has one field after the other. */
static inline slot_vectors borrowed_sites(const staggered_operator *op, const staggered_halo *halo,
                                          char *message, size_t width) {
    slot_vectors vectors = {halo->first_slot, halo->borrowed, width, {NULL}};
    for (size_t field = 0; field < width; ++field) {
        vectors.fields[field] = message + field * halo->borrowed * vector_bytes(op);
    }
    return vectors;
}

static inline void send_halos(const staggered_operator *op, const staggered_job *job, halo_way way) {
    const staggered_lattice *lattice = op->lattice;
    for (size_t index = 0; index < lattice->halo_count; ++index) {
        const staggered_halo *halo = &lattice->halos[index];
        char *message = (char *)lattice->open_message(index, way, job->width * vector_bytes(op));
        if (way == TO_LENDER) {
            const slot_vectors sums = borrowed_sites(op, halo, message, job->width);
            for_each_chunk(op, &sums, op->kernels->collect_chunk);
        }
        for (size_t field = 0; field < job->width && way == TO_BORROWER; ++field) {
            op->kernels->pick_sites(message + field * halo->lent * vector_bytes(op), job->in[field],
                                    halo->lent_sites, halo->lent);
        }
        lattice->send(index, way);
    }
}

static inline void receive_halos(const staggered_operator *op, const staggered_job *job, halo_way way) {
    const staggered_lattice *lattice = op->lattice;
    for (size_t index = 0; index < lattice->halo_count; ++index) {
        const staggered_halo *halo = &lattice->halos[index];
        char *message = (char *)lattice->receive(index, way);
        if (way == TO_BORROWER) {
            const slot_vectors values = borrowed_sites(op, halo, message, job->width);
            for_each_chunk(op, &values, op->kernels->fill_chunk);
        }
        for (size_t field = 0; field < job->width && way == TO_LENDER; ++field) {
            op->kernels->add_to_sites(job->out[field], message + field * halo->lent * vector_bytes(op),
                                      halo->lent_sites, halo->lent);
        }
    }
}

/* One stage of the outer groups. The inner ones are done meanwhile, half during each exchange. */
static inline void sweep_all(const staggered_operator *op, const staggered_job *job, sweep_stage stage) {
    const size_t exchanges = (size_t)job->from_even + (size_t)job->to_even;
    DSBLOCKCG_PARALLEL_FOR
    for (size_t thread = 0; thread < op->schedule.threads; ++thread) {
        op->kernels->sweep(op, job, outer_share(&op->schedule, thread), stage);
        if (stage != WITH_HALOS) {
            const size_t exchange = stage == AFTER_HALOS ? exchanges - 1 : 0;
            op->kernels->sweep(op, job, share_of(inner_share(&op->schedule, thread), exchange, exchanges),
                               WHOLE);
        }
    }
}

/* out = W^dagger W in from even to even sites, W in from even to odd, or W^dagger in from odd to even. */
static inline void staggered_apply(staggered_operator *op, const staggered_job *job) {
    make_room(op, job->width);
    if (job->from_even) {
        send_halos(op, job, TO_BORROWER);
        const slot_vectors values = own_sites(op, job->in, job->width);
        for_each_chunk(op, &values, op->kernels->fill_chunk);
        sweep_all(op, job, BEFORE_HALOS);
        receive_halos(op, job, TO_BORROWER);
    }
    if (op->schedule.inner_groups < op->schedule.group_count) {
        sweep_all(op, job, WITH_HALOS);
    }
    if (job->to_even) {
        send_halos(op, job, TO_LENDER);
        sweep_all(op, job, AFTER_HALOS);
        const slot_vectors sums = own_sites(op, (const void *const *)job->out, job->width);
        for_each_chunk(op, &sums, op->kernels->collect_chunk);
        receive_halos(op, job, TO_LENDER);
    }
}

#endif
