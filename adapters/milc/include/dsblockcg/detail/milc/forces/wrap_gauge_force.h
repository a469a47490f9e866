/* In place of MILC's gauge force. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_WRAP_GAUGE_FORCE_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_WRAP_GAUGE_FORCE_H

#include <dsblockcg/detail/milc/forces/momenta.h>
#include <dsblockcg/detail/staples/gauge_force.h>

DSBLOCKCG_WRAPS(imp_gauge_force_cpu);

typedef enum { PLAQUETTE_LOOP, RECTANGLE_LOOP, PARALLELOGRAM_LOOP, UNKNOWN_LOOP } loop_shape;

/* In each of our loops the second half undoes the hops of the first, in their order, and none turns back. */
static loop_shape shape_of_loop(const int *hops, int length) {
    int directions = 0;
    unsigned seen = 0;
    for (int k = 0; k < length; ++k) {
        if (hops[(k + length / 2) % length] != OPP_DIR(hops[k]) ||
            hops[(k + 1) % length] == OPP_DIR(hops[k])) {
            return UNKNOWN_LOOP;
        }
        directions += ((seen >> direction_of((size_t)hops[k])) & 1U) == 0;
        seen |= 1U << direction_of((size_t)hops[k]);
    }
    return length == 4 && directions == 2   ? PLAQUETTE_LOOP
           : length == 6 && directions == 2 ? RECTANGLE_LOOP
           : length == 6 && directions == 3 ? PARALLELOGRAM_LOOP
                                            : UNKNOWN_LOOP;
}

/* Returns whether we know all of MILC's loops. It lists the orientations of each kind, and has a weight for
 * each power of the trace. */
static int read_loop_weights(loop_weights *found) {
    static const int orientations[UNKNOWN_LOOP] = {6, 12, 16};
    double weights[UNKNOWN_LOOP] = {0};
    for (int kind = 0; kind < get_nloop(); ++kind) {
        const loop_shape shape = shape_of_loop(get_loop_table()[kind][0], get_loop_length()[kind]);
        if (shape == UNKNOWN_LOOP || get_loop_num()[kind] != orientations[shape]) {
            return 0;
        }
        weights[shape] += get_loop_coeff()[kind][0];
    }
    found->plaquette = weights[PLAQUETTE_LOOP];
    found->rectangle = weights[RECTANGLE_LOOP];
    found->parallelogram = weights[PARALLELOGRAM_LOOP];
    return get_nreps() == 1;
}

typedef struct {
    Real eps;
    field_offset momenta;
    loop_weights weights;
} gauge_force_arguments;

static void our_gauge_force(void *arguments, site_visitor visit, void *const *contexts) {
    symanzik_force(&own_staples.engine, links_in_sites(), &((gauge_force_arguments *)arguments)->weights,
                   visit, contexts);
}

static void milcs_gauge_force(void *arguments) {
    const gauge_force_arguments *given = (const gauge_force_arguments *)arguments;
    __real_imp_gauge_force_cpu(given->eps, given->momenta);
}

void __wrap_imp_gauge_force_cpu(Real eps, field_offset momenta) {
    gauge_force_arguments given = {eps, momenta, {0, 0, 0}};
    force_routines force = {momenta, 0, our_gauge_force, milcs_gauge_force, &given};
#ifdef ANISOTROPY
    const routine_obstacle obstacle = read_loop_weights(&given.weights) ? ANISOTROPIC_BUILD : ACTION_UNKNOWN;
#else
    const routine_obstacle obstacle = read_loop_weights(&given.weights) ? NO_OBSTACLE : ACTION_UNKNOWN;
    force.step = (Real)(-eps * beta / 3.0);
#endif
    const unsigned form =
        (given.weights.rectangle != 0 ? 1U : 0U) | (given.weights.parallelogram != 0 ? 2U : 0U);
    routine_call call = begin_routine(GAUGE_FORCE, obstacle, form);
    const double seconds = add_force(&call, &force);
#ifdef GFTIME
    /* With MILC's count of operations, so that the rates can be compared. */
    if (seconds >= 0 && this_node == 0) {
        printf("GFTIME:   time = %e (Symanzik1_dsblockcg) mflops = %e\n", seconds,
               seconds > 0 ? 153004e-6 * (double)sites_on_node / seconds : 0);
    }
#else
    (void)seconds;
#endif
}

#endif
