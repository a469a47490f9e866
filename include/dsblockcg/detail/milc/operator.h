/* The operator of the solve that is under way: ours if it agrees with MILC's, else MILC's. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_OPERATOR_H
#define DSBLOCKCG_DETAIL_MILC_OPERATOR_H

#include <dsblockcg/detail/milc/block_operator.h>
#include <dsblockcg/detail/milc/tally.h>

#include <float.h>
#include <math.h>

static const double machine_epsilon = MILC_PRECISION == 1 ? FLT_EPSILON : DBL_EPSILON;

static struct {
    imp_ferm_links_t *fn;
    int is_ours;
    /* Indexed by the precision, from 0 for single to that of MILC. */
    block_operator blocks[2];
    su3_vector **scratch;
} dirac = {.blocks = {{.kernels = &kernels_in_single}, {.kernels = &kernels_in_double}}};

static void apply_milcs_operator(su3_vector *in, su3_vector *out, int parity) {
    /* Not the variant with restarted gathers, which must always get the same buffers. */
    dslash_fn_field(in, dirac.scratch[0], other_parity(parity), dirac.fn);
    dslash_fn_field(dirac.scratch[0], out, parity, dirac.fn);
    combine(out, -1, out, 0, out, parity);
}

/* On a field without structure, which every link acts on. It leaves MILC's random numbers alone. */
static int agrees_with_milc(void) {
    su3_vector *probe = dirac.scratch[1];
    su3_vector *theirs = dirac.scratch[2];
    uint64_t state = (uint64_t)this_node;
    for (size_t k = 0; k < VECTOR_REALS * even_sites_on_node; ++k) {
        state = state * UINT64_C(6364136223846793005) + 1;
        ((Real *)probe)[k] = (Real)((double)(state >> 40U) * 0x1p-24 - 0.5);
    }
    apply_milcs_operator(probe, theirs, EVEN);
    const dsbcg_field ours = {probe, NULL};
    apply_to_block(&dirac.blocks[MILC_PRECISION - 1], EVEN, 1, &ours, &ours);
    combine(probe, 1, probe, -1, theirs, EVEN);
    const double limit = 16 * machine_epsilon;
    return squared_norm(probe, EVEN) <= limit * limit * squared_norm(theirs, EVEN);
}

/* MILC may change its links between any two solves, so each one copies them. */
static void open_operator(imp_ferm_links_t *fn) {
    if (fn == NULL) {
        fail("bad arguments", "fn is NULL");
    }
    dirac.fn = fn;
    dirac.scratch = dirac.scratch != NULL ? dirac.scratch : new_fields(3);
    dirac.is_ours = !is_switched_on("DSBLOCKCG_MILC_OPERATOR");
    if (dirac.is_ours) {
        copy_links(dirac.blocks, MILC_PRECISION, fn);
        dirac.is_ours = agrees_with_milc();
        count_remark(OPERATOR_DIFFERS, !dirac.is_ours);
    }
}

/* Gives MILC back the message numbers of the gathers. */
static void close_operator(void) {
    close_gathers(&dirac.blocks[0]);
    close_gathers(&dirac.blocks[1]);
}

#endif
