/* The staggered hopping term on a block of fields, for any host.
 *
 * Every link has one odd end, so the term is known from W, its part from even to odd sites: D_oe = W and
 * D_eo = -W^dagger. For -D^2 = W^dagger W on the even sites, each odd site gathers y = W x and at once
 * scatters the adjoints of the same links times y. So the links are stored once, and read once.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAGGERED_OPERATOR_H
#define DSBLOCKCG_DETAIL_STAGGERED_OPERATOR_H

#include <dsblockcg/detail/staggered/state.h>

#define KERNEL_REAL float
#define KERNEL_REGISTER floats
#define KERNEL_ORBIT float_orbit
#define KERNEL_LANES FLOAT_LANES
#define KERNEL(name) name##_in_single
#include <dsblockcg/detail/staggered/kernel.h>

#define KERNEL_REAL double
#define KERNEL_REGISTER doubles
#define KERNEL_ORBIT doubles
#define KERNEL_LANES DOUBLE_LANES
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
    op->schedule = make_schedule(lattice, kernels->lanes, REGISTER_BYTES / orbit_bytes(op), threads);
    /* The last group asks for the links of one more. */
    resize_array(&op->links, lattice,
                 (op->schedule.group_count + 2) * lattice->hops * LINK_REALS * orbit_bytes(op));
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
        const size_t bytes = width * VECTOR_REALS * orbit_bytes(op);
        /* The last orbits ask for those after them. */
        resize_array(&op->values, op->lattice, (schedule->value_count + CHUNK_ORBITS) * bytes);
        resize_array(&op->sums, op->lattice, (schedule->sum_count + CHUNK_ORBITS) * bytes);
        resize_array(&op->halfway, op->lattice, outer_groups * bytes);
        op->capacity = width;
    }
}

static inline size_t vector_bytes(const staggered_operator *op) {
    return VECTOR_REALS * op->kernels->real_bytes;
}

static inline void for_each_chunk(const staggered_operator *op, orbit_kernel kernel, size_t first, size_t end,
                                  void *const *arrays, size_t width) {
    DSBLOCKCG_PARALLEL_FOR
    for (size_t start = first; start < end; start += CHUNK_ORBITS) {
        const index_range chunk = {start, start + CHUNK_ORBITS < end ? start + CHUNK_ORBITS : end};
        kernel(op, chunk, arrays, width);
    }
}

/* A message has one field after the other. This lists them by halo, and then by field. */
static inline void list_fields(const staggered_operator *op, void **arrays, size_t halo, void *message,
                               size_t sites, size_t width) {
    for (size_t field = 0; field < width; ++field) {
        arrays[halo * width + field] = (char *)message + field * sites * vector_bytes(op);
    }
}

static inline void *message_to(const staggered_operator *op, size_t halo, halo_way way, size_t width) {
    return op->lattice->open_message(halo, way, width * vector_bytes(op));
}

static inline void lend_values(const staggered_operator *op, const staggered_job *job) {
    for (size_t index = 0; index < op->lattice->halo_count; ++index) {
        const staggered_halo *halo = &op->lattice->halos[index];
        char *message = (char *)message_to(op, index, TO_BORROWER, job->width);
        for (size_t field = 0; field < job->width; ++field) {
            op->kernels->pick_sites(message + field * halo->lent * vector_bytes(op), job->in[field],
                                    halo->lent_sites, halo->lent);
        }
        op->lattice->send(index, TO_BORROWER);
    }
}

static inline void borrow_values(const staggered_operator *op, size_t width) {
    const staggered_lattice *lattice = op->lattice;
    void *arrays[MAX_HALOS * MAX_WIDTH];
    for (size_t halo = 0; halo < lattice->halo_count; ++halo) {
        list_fields(op, arrays, halo, lattice->receive(halo, TO_BORROWER), lattice->halos[halo].borrowed,
                    width);
    }
    for_each_chunk(op, op->kernels->fill_values, op->schedule.own_count, op->schedule.value_count, arrays,
                   width);
}

static inline void return_sums(const staggered_operator *op, size_t width) {
    const staggered_lattice *lattice = op->lattice;
    void *arrays[MAX_HALOS * MAX_WIDTH];
    for (size_t halo = 0; halo < lattice->halo_count; ++halo) {
        list_fields(op, arrays, halo, message_to(op, halo, TO_LENDER, width), lattice->halos[halo].borrowed,
                    width);
    }
    for_each_chunk(op, op->kernels->collect_sums, op->schedule.own_count, op->schedule.value_count, arrays,
                   width);
    for (size_t halo = 0; halo < lattice->halo_count; ++halo) {
        lattice->send(halo, TO_LENDER);
    }
}

static inline void add_returned_sums(const staggered_operator *op, const staggered_job *job) {
    for (size_t index = 0; index < op->lattice->halo_count; ++index) {
        const staggered_halo *halo = &op->lattice->halos[index];
        const char *message = (const char *)op->lattice->receive(index, TO_LENDER);
        for (size_t field = 0; field < job->width; ++field) {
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
    const size_t own_count = op->schedule.own_count;
    const int has_halos = op->lattice->halo_count > 0;
    if (job->from_even) {
        lend_values(op, job);
        for_each_chunk(op, op->kernels->fill_values, 0, own_count, (void *const *)job->in, job->width);
        sweep_all(op, job, BEFORE_HALOS);
    }
    if (has_halos) {
        if (job->from_even) {
            borrow_values(op, job->width);
        }
        sweep_all(op, job, WITH_HALOS);
        if (job->to_even) {
            return_sums(op, job->width);
        }
    }
    if (job->to_even) {
        sweep_all(op, job, AFTER_HALOS);
        for_each_chunk(op, op->kernels->collect_sums, 0, own_count, job->out, job->width);
        add_returned_sums(op, job);
    }
}

#endif
