/* ks_spectrum asks for one colour after another. Their solves wait here for the last. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_COLOURS_H
#define DSBLOCKCG_DETAIL_MILC_COLOURS_H

#include <dsblockcg/detail/milc/propagators.h>

/* Only programs with solve_ksprop have it. */
#pragma weak rephase_v_field

/* The set that solve_ksprop is working on, if `list` is not NULL. */
static struct {
    propagator *list;
    size_t count;
    size_t per_colour;
    size_t expected;
    Real twist[4];
    int *origin;
} waiting;

static void begin_set(int propagators, int colours, const Real *boundary_phases, int *origin) {
    waiting.count = 0;
    waiting.per_colour = (size_t)propagators;
    waiting.expected = waiting.per_colour * (size_t)colours;
    waiting.list = (propagator *)zeros(waiting.expected, sizeof(propagator));
    /* MILC leaves the phase in time on the boundary. */
    for (int mu = 0; mu < 4; ++mu) {
        waiting.twist[mu] = mu < 3 ? boundary_phases[mu] : 0;
    }
    waiting.origin = origin;
}

static void end_set(void) {
    if (waiting.count != 0) {
        fail("unknown version of MILC", "solve_ksprop did not ask for every colour; set DSBLOCKCG_OFF=1");
    }
    free(waiting.list);
    waiting.list = NULL;
}

/* MILC takes the momentum twist off each colour's solutions as soon as it has asked for them. */
static void twist_earlier_colours(int sign) {
    for (size_t k = 0; k < waiting.expected - waiting.per_colour; ++k) {
        rephase_v_field(waiting.list[k].dst, waiting.twist, waiting.origin, sign);
    }
}

/* Solves now, or with the set's last colour. Frees the list. */
static int submit(propagator *list, size_t count) {
    int applications = 0;
    if (waiting.list == NULL) {
        applications = solve_propagators(list, count);
    } else if (waiting.count + count > waiting.expected) {
        fail("unknown version of MILC", "solve_ksprop asked for too many solves; set DSBLOCKCG_OFF=1");
    } else {
        for (size_t k = 0; k < count; ++k) {
            waiting.list[waiting.count++] = list[k];
        }
        if (waiting.count == waiting.expected) {
            twist_earlier_colours(1);
            applications = solve_propagators(waiting.list, waiting.count);
            twist_earlier_colours(-1);
            waiting.count = 0;
        }
    }
    free(list);
    return applications;
}

#endif
