/* Adds a force to MILC's momenta, and compares it with MILC's own. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_MOMENTA_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_MOMENTA_H

#include <dsblockcg/detail/milc/forces/routines.h>

/* The momenta get the traceless anti-Hermitian part of step U G^dagger. */
typedef struct {
    field_offset momenta;
    Real step;
    /* Both get `arguments`. Ours passes U G^dagger to the visitor, and MILC's adds to the momenta itself. */
    void (*ours)(void *arguments, site_visitor visit, void *const *contexts);
    void (*milcs)(void *arguments);
    void *arguments;
} force_routines;

typedef struct {
    const force_routines *force;
    size_t mu;
    /* [site][direction]: where to keep step U G^dagger, or NULL. */
    su3_matrix *record;
} momentum_kick;

static anti_hermitmat *momenta_at(const force_routines *force, size_t index) {
    return (anti_hermitmat *)F_PT(&lattice[index], force->momenta);
}

static void kick_momentum(void *context, size_t index, int is_odd, staple_real *matrix) {
    const momentum_kick *kick = (const momentum_kick *)context;
    anti_hermitmat *momentum = momenta_at(kick->force, index) + kick->mu;
    su3_matrix sum;
    uncompress_anti_hermitian(momentum, &sum);
    scalar_mult_add_su3_matrix(&sum, (su3_matrix *)matrix, kick->force->step, &sum);
    make_anti_hermitian(&sum, momentum);
    if (kick->record != NULL) {
        scalar_mult_su3_matrix((su3_matrix *)matrix, kick->force->step, &kick->record[4 * index + kick->mu]);
    }
    (void)is_odd;
}

static void add_our_force(const force_routines *force, su3_matrix *record) {
    momentum_kick kicks[] = {{force, 0, record}, {force, 1, record}, {force, 2, record}, {force, 3, record}};
    void *const contexts[] = {&kicks[0], &kicks[1], &kicks[2], &kicks[3]};
    force->ours(force->arguments, kick_momentum, contexts);
}

static void swap_momenta(const force_routines *force, anti_hermitmat *others) {
    for (size_t k = 0; k < 4 * sites_on_node; ++k) {
        const anti_hermitmat kept = others[k];
        others[k] = momenta_at(force, k / 4)[k % 4];
        momenta_at(force, k / 4)[k % 4] = kept;
    }
}

static comparison_norms norms_of_forces(su3_matrix *ours, anti_hermitmat *theirs) {
    comparison_norms norms = {0, 0, 0};
    for (size_t k = 0; k < 4 * sites_on_node; ++k) {
        anti_hermitmat projected;
        su3_matrix both[2];
        make_anti_hermitian(&ours[k], &projected);
        uncompress_anti_hermitian(&projected, &both[0]);
        uncompress_anti_hermitian(&theirs[k], &both[1]);
        norms.difference += squared_distance(&both[0], &both[1]);
        norms.scale += squared_distance(&ours[k], NULL);
        norms.signal += squared_distance(&both[1], NULL);
    }
    return norms;
}

/* MILC's routine adds to zeros, so that large momenta cannot hide a difference. If ours agrees, the momenta
 * are to the bit what they are without a comparison. If not, they are what MILC alone makes them. */
static void add_compared_force(routine_call *call, const force_routines *force) {
    double start = dclock();
    /* The two routines' fields do not add up in the peak of memory. */
    shrink_engine(&own_staples.engine);
    anti_hermitmat *theirs = (anti_hermitmat *)zeros(4 * sites_on_node, sizeof(anti_hermitmat));
    swap_momenta(force, theirs);
    force->milcs(force->arguments);
    anti_hermitmat *before = (anti_hermitmat *)zeros(4 * sites_on_node, sizeof(anti_hermitmat));
    memcpy(before, theirs, 4 * sites_on_node * sizeof *before);
    swap_momenta(force, theirs);
    charge_comparison(call, start);

    su3_matrix *ours = (su3_matrix *)zeros(4 * sites_on_node, sizeof(su3_matrix));
    add_our_force(force, ours);

    start = dclock();
    judge_comparison(call, norms_of_forces(ours, theirs));
    charge_comparison(call, start);
    if (call->obstacle != NO_OBSTACLE) {
        swap_momenta(force, before);
        force->milcs(force->arguments);
    }
    free(ours);
    free(before);
    free(theirs);
}

/* Ends the call. Returns its seconds if a line of timing is still due, and else a negative number: MILC's
 * routine prints its own. */
static double add_force(routine_call *call, const force_routines *force) {
    if (call->obstacle != NO_OBSTACLE) {
        force->milcs(force->arguments);
    } else if (call->is_compared) {
        add_compared_force(call, force);
    } else {
        add_our_force(force, NULL);
        return fmax(0.0, end_routine(call));
    }
    end_routine(call);
    return -1;
}

#endif
