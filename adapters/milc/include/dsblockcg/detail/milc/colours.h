/* ks_spectrum asks for one colour after another. Their solves wait here for the last. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_COLOURS_H
#define DSBLOCKCG_DETAIL_MILC_COLOURS_H

#include <dsblockcg/detail/milc/ahead.h>

/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
DSBLOCKCG_WRAPS(rephase_v_field);

/* A momentum twist that MILC has asked for on a solution that is not there yet. */
typedef struct {
    int sign;
    Real phases[4];
    int origin[4];
} late_twist;

/* The set that solve_ksprop is working on, if `list` is not NULL. */
static struct {
    propagator *list;
    /* One for each propagator, with a sign of 0 if there is none. */
    late_twist *twists;
    size_t count;
    /* The solves that MILC has still to ask for. */
    size_t expected;
} waiting;

static void fail_on_order(const char *message) {
    fail("unknown version of MILC, for which DSBLOCKCG_OFF=1 is needed", message);
}

static inline void begin_set(int propagators, int colours) {
    /* Without the wrapper, a twist would come before its solution. */
    if (__real_rephase_v_field != NULL) {
        waiting.count = 0;
        waiting.expected = (size_t)propagators * (size_t)colours;
        waiting.list = (propagator *)zeros(waiting.expected, sizeof(propagator));
        waiting.twists = (late_twist *)zeros(waiting.expected, sizeof(late_twist));
    }
}

static inline void end_set(void) {
    if (waiting.count != 0) {
        fail_on_order("solve_ksprop did not ask for every colour");
    }
    free(waiting.list);
    free(waiting.twists);
    waiting.list = NULL;
    waiting.twists = NULL;
}

/* One branch of MILC takes the twist off after each colour, and the other after all. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's name. */
void __wrap_rephase_v_field(su3_vector *v, Real bdry_phase[4], int r0[4], int sign) {
    for (size_t k = 0; k < waiting.count; ++k) {
        late_twist *twist = &waiting.twists[k];
        if (waiting.list[k].src == v || (waiting.list[k].dst == v && twist->sign != 0)) {
            fail_on_order("solve_ksprop changed a field whose solve was waiting for the other colours");
        }
        if (waiting.list[k].dst == v) {
            twist->sign = sign;
            memcpy(twist->phases, bdry_phase, sizeof twist->phases);
            memcpy(twist->origin, r0, sizeof twist->origin);
            return;
        }
    }
    __real_rephase_v_field(v, bdry_phase, r0, sign);
}

static int solve_waiting(void) {
    const size_t count = waiting.count;
    const int applications = solve_propagators(waiting.list, count);
    waiting.count = 0;
    for (size_t k = 0; k < count; ++k) {
        late_twist *twist = &waiting.twists[k];
        if (twist->sign != 0) {
            __real_rephase_v_field(waiting.list[k].dst, twist->phases, twist->origin, twist->sign);
            twist->sign = 0;
        }
    }
    return applications;
}

#ifdef DSBLOCKCG_COMMON_LINKS
/* For a further Naik term, a set of single solves makes the links anew for each colour. So those solves
 * cannot wait. This MILC takes no twist off before the last colour. */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
DSBLOCKCG_WRAPS(destroy_fn_links);
void __wrap_destroy_fn_links(imp_ferm_links_t *fn) {
    size_t first = waiting.count;
    while (first > 0 && waiting.list[first - 1].fn == fn && !fn->preserve) {
        --first;
    }
    if (first < waiting.count) {
        begin_call(OURS, 0);
        end_call(solve_propagators(waiting.list + first, waiting.count - first));
        waiting.count = first;
    }
    __real_destroy_fn_links(fn);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
#endif

/* As begin_call, for propagators. A set that is under way may lose some to MILC, for want of memory. */
static int begin_propagators(route chosen, int count) {
    if (waiting.list != NULL && tally.depth == 0) {
        if ((size_t)count > waiting.expected) {
            fail_on_order("solve_ksprop asked for too many solves");
        }
        waiting.expected -= (size_t)count;
        if (chosen != OURS) {
            begin_call(OURS, 0);
            end_call(solve_waiting());
        }
    }
    return begin_call(chosen, count);
}

/* Solves now, or with the set's last colour. Frees the list. */
static int submit(propagator *list, size_t count) {
    int applications = 0;
    if (waiting.list == NULL) {
        applications = is_expected(list, count) ? solve_ahead(list, count) : solve_propagators(list, count);
    } else {
        memcpy(waiting.list + waiting.count, list, count * sizeof *list);
        waiting.count += count;
        applications = waiting.expected == 0 ? solve_waiting() : 0;
    }
    free(list);
    return applications;
}

#endif
