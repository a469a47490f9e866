/* The operator of the solve that is under way: ours if it agrees with MILC's, else MILC's. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_OPERATOR_H
#define DSBLOCKCG_DETAIL_MILC_OPERATOR_H

#include <dsblockcg/detail/milc/halos.h>
#include <dsblockcg/detail/milc/links.h>
#include <dsblockcg/detail/milc/tally.h>

#include <float.h>
#include <math.h>

static const double machine_epsilon = MILC_PRECISION == 1 ? FLT_EPSILON : DBL_EPSILON;

static struct {
    imp_ferm_links_t *fn;
    int is_ours;
    su3_vector **scratch;

    enum { NOT_TRIED, NOT_POSSIBLE, WITHOUT_LINKS, AGREES, DIFFERS } state;
    /* Indexed by the precision, from 0 for single to that of MILC. */
    staggered_operator operators[2];
    uint64_t fingerprint;
    /* Vectors on the even sites, for D^2 on the odd ones. */
    void *between[MAX_WIDTH];
} dirac;

static staggered_operator *own_operator(void) { return &dirac.operators[MILC_PRECISION - 1]; }

/* Of a field of one parity, or of a whole one. */
typedef enum { HALF_FIELDS, WHOLE_FIELDS } field_kind;

static void *sites_of(const staggered_operator *op, void *field, field_kind kind, int parity) {
    return (char *)field + (kind == WHOLE_FIELDS ? first_site(parity) * vector_bytes(op) : 0);
}

/* As staggered_apply, on any number of fields. From odd to odd sites it is W W^dagger. */
static void apply_ours(staggered_operator *op, size_t count, field_kind kind, void *const *in, int from,
                       void *const *out, int to) {
    const size_t parts = (count + MAX_WIDTH - 1) / MAX_WIDTH;
    for (size_t part = 0; part < parts; ++part) {
        const size_t first = part * count / parts;
        const size_t width = (part + 1) * count / parts - first;
        const void *inputs[MAX_WIDTH];
        void *outputs[MAX_WIDTH];
        for (size_t k = 0; k < width; ++k) {
            inputs[k] = sites_of(op, in[first + k], kind, from);
            outputs[k] = sites_of(op, out[first + k], kind, to);
        }
        staggered_job job = {from == EVEN, to == EVEN, width, inputs, outputs};
        if (from == ODD && to == ODD) {
            for (size_t k = 0; k < width; ++k) {
                if (dirac.between[k] == NULL) {
                    dirac.between[k] = large_zeros(even_sites_on_node, sizeof(su3_vector));
                }
            }
            const staggered_job to_even = {0, 1, width, inputs, dirac.between};
            staggered_apply(op, &to_even);
            job.from_even = 1;
            job.in = (const void *const *)dirac.between;
        }
        staggered_apply(op, &job);
    }
}

/* out = -D^2 in */
static void apply_milcs_operator(su3_vector *in, su3_vector *out, int parity) {
    /* Not the variant with restarted gathers, which must always get the same buffers. */
    dslash_fn_field(in, dirac.scratch[0], other_parity(parity), dirac.fn);
    dslash_fn_field(dirac.scratch[0], out, parity, dirac.fn);
    combine(out, -1, out, 0, out, parity);
}

/* out[k] = -D^2 in[k], on the sites of one parity. */
static void apply_square(size_t count, su3_vector *const *in, su3_vector *const *out, int parity) {
    if (dirac.is_ours) {
        apply_ours(own_operator(), count, WHOLE_FIELDS, (void *const *)in, parity, (void *const *)out,
                   parity);
    }
    for (size_t k = 0; k < count && !dirac.is_ours; ++k) {
        apply_milcs_operator(in[k], out[k], parity);
    }
}

/* out[k] = a own[k] + b D in[k], on the sites of one parity. Only `in` may be `out`. */
static void add_hopping(size_t count, su3_vector *const *out, double a, su3_vector *const *own, double b,
                        su3_vector *const *in, int parity) {
    if (dirac.is_ours) {
        apply_ours(own_operator(), count, WHOLE_FIELDS, (void *const *)in, other_parity(parity),
                   (void *const *)out, parity);
    }
    for (size_t k = 0; k < count; ++k) {
        if (!dirac.is_ours) {
            dslash_fn_field(in[k], out[k], parity, dirac.fn);
        }
        combine(out[k], a, own[k], dirac.is_ours && parity == EVEN ? -b : b, out[k], parity);
    }
}

/* From the even sites to those of `parity`, on a field without structure. It leaves MILC's random numbers
 * alone. */
static int agrees_with_milc(int parity) {
    su3_vector *probe = dirac.scratch[1];
    su3_vector *theirs = dirac.scratch[2];
    uint64_t state = (uint64_t)this_node;
    for (size_t k = 0; k < VECTOR_REALS * even_sites_on_node; ++k) {
        state = state * UINT64_C(6364136223846793005) + 1;
        ((Real *)probe)[k] = (Real)((double)(state >> 40U) * 0x1p-24 - 0.5);
    }
    if (parity == EVEN) {
        apply_milcs_operator(probe, theirs, EVEN);
    } else {
        dslash_fn_field(probe, theirs, ODD, dirac.fn);
    }
    void *const ours = dirac.scratch[0];
    apply_ours(own_operator(), 1, WHOLE_FIELDS, (void *const *)&probe, EVEN, &ours, parity);
    combine(probe, 1, dirac.scratch[0], -1, theirs, parity);
    double squares[] = {local_square(probe, parity), local_square(theirs, parity)};
    g_vecdoublesum(squares, 2);
    const double limit = 16 * machine_epsilon;
    return squares[0] <= limit * limit * squares[1];
}

/* In fields. In each precision, a site has HOPS / 2 links of three vectors' size, and buffers for MAX_WIDTH
 * fields. The rest are tables. */
static const double operator_fields = (MILC_PRECISION == 1 ? 1 : 1.5) * (1.5 * HOPS + 2 * MAX_WIDTH) + 4;

/* A whole run shares the tables. */
static int create_operators(void) {
    const staggered_lattice *own = describe_own_box(HOPS);
    hold(own != NULL ? operator_fields : 0);
    for (int k = 0; k < MILC_PRECISION && own != NULL; ++k) {
        staggered_create(&dirac.operators[k], k == 0 ? &kernels_in_single : &kernels_in_double, own,
                         thread_count());
    }
    return own != NULL;
}

/* Copies the links, and compares the operators, if any bit of them has changed on any rank. */
static void follow_links(void) {
    const uint64_t fingerprint = fingerprint_of(dirac.fn);
    double changes = dirac.state == WITHOUT_LINKS || fingerprint != dirac.fingerprint;
    g_vecdoublesum(&changes, 1);
    if (changes > 0) {
        copy_links(dirac.operators, MILC_PRECISION, dirac.fn);
        dirac.fingerprint = fingerprint;
        /* D from even to odd sites tests every link. D^2 also tests our kernel's way back, which needs doing
         * only once. */
        dirac.state = agrees_with_milc(dirac.state == AGREES ? ODD : EVEN) ? AGREES : DIFFERS;
    }
}

static void open_operator(imp_ferm_links_t *fn) {
    if (fn == NULL) {
        fail("bad arguments", "fn is NULL");
    }
    dirac.fn = fn;
    dirac.scratch = dirac.scratch != NULL ? dirac.scratch : new_fields(3);
    dirac.is_ours = 0;
    if (is_on(SWITCH_MILC_OPERATOR)) {
        return;
    }
    if (dirac.state == NOT_TRIED) {
        /* It is of no use unless a solve fits beside it. */
        if (!has_room_for(operator_fields + best_work_fields(1) + own_fields(1))) {
            count_remark(NO_ROOM_FOR_LINKS, 1);
            return;
        }
        dirac.state = create_operators() ? WITHOUT_LINKS : NOT_POSSIBLE;
    }
    if (dirac.state != NOT_POSSIBLE) {
        follow_links();
    }
    dirac.is_ours = dirac.state == AGREES;
    count_remark(LAYOUT_UNKNOWN, dirac.state == NOT_POSSIBLE);
    count_remark(OPERATOR_DIFFERS, dirac.state == DIFFERS);
}

#endif
