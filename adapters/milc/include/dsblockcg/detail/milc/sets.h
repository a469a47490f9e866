/* Sorts a list of propagators into those that can be solved together. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SETS_H
#define DSBLOCKCG_DETAIL_MILC_SETS_H

#include <dsblockcg/detail/milc/propagators.h>

/* Those with the same qic have the same mass, links and method. */
typedef struct {
    su3_vector *src;
    su3_vector *dst;
    double mass;
    quark_invert_control *qic;
    imp_ferm_links_t *fn;
    method method;
} propagator;

/* The propagators of one qic, which have one mass. */
typedef struct {
    imp_ferm_links_t *fn;
    size_t n_src;
    su3_vector **src;
    mass_group mass;
} single_mass;

/* Takes all propagators that have the first one's qic, and marks them in the list by a qic of NULL. */
static single_mass take_single_mass(propagator *list, size_t count, su3_vector **src, su3_vector **dst) {
    single_mass taken = {
        list->fn, 0, src, {list->mass, list->qic, list->method, dst, 0, step_limit(list->qic), 0}};
    for (propagator *other = list; other < list + count; ++other) {
        if (other->qic == taken.mass.qic) {
            src[taken.n_src] = other->src;
            dst[taken.n_src++] = other->dst;
            other->qic = NULL;
        }
    }
    const method method = taken.mass.method;
    taken.mass.has_guesses = (method == BY_UML || method == BY_CG) &&
                             has_support(dst, taken.n_src, method == BY_UML ? EVEN : EVENANDODD);
    /* Without a guess, x_odd = (b - D x_even) / 2m is a far better start than zero. */
    taken.mass.method = method == BY_CG && !taken.mass.has_guesses ? BY_UML : method;
    clear_results(taken.mass.qic);
    return taken;
}

/* Whether two masses can share a multi-shift solve. */
static int can_join(const single_mass *a, const single_mass *b) {
    return a->fn == b->fn && a->mass.method == b->mass.method && a->mass.method != BY_CGZ &&
           !a->mass.has_guesses && !b->mass.has_guesses && a->n_src == b->n_src &&
           memcmp((const void *)a->src, (const void *)b->src, a->n_src * sizeof(su3_vector *)) == 0;
}

static int solve_propagators(propagator *list, size_t count) {
    single_mass *singles = (single_mass *)zeros(count, sizeof(single_mass));
    mass_group *masses = (mass_group *)zeros(count, sizeof(mass_group));
    su3_vector **fields = (su3_vector **)zeros(2 * count, sizeof(su3_vector *));
    size_t n_singles = 0;
    for (size_t k = 0, taken = 0; k < count; ++k) {
        if (list[k].qic != NULL) {
            singles[n_singles] =
                take_single_mass(list + k, count - k, fields + taken, fields + count + taken);
            taken += singles[n_singles++].n_src;
        }
    }
    int applications = 0;
    for (single_mass *first = singles; first < singles + n_singles; ++first) {
        mass_set all = {first->n_src, first->src, 0, masses};
        if (first->n_src > 0) {
            masses[all.n_masses++] = first->mass;
            for (single_mass *other = first + 1; other < singles + n_singles; ++other) {
                if (can_join(first, other)) {
                    masses[all.n_masses++] = other->mass;
                    other->n_src = 0;
                }
            }
            open_operator(first->fn);
            applications += solve_mass_set(&all);
        }
    }
    free((void *)fields);
    free(masses);
    free(singles);
    return applications;
}

#endif
