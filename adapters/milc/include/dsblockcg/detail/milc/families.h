/* Sorts a list of propagators into those that can be solved together. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FAMILIES_H
#define DSBLOCKCG_DETAIL_MILC_FAMILIES_H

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

/* The propagators of one qic, as a family of one mass. */
typedef struct {
    imp_ferm_links_t *fn;
    size_t n_src;
    su3_vector **src;
    mass_group mass;
} member;

/* Takes the propagators of the first one's qic out of the list, by forgetting it. */
static member take_member(propagator *list, size_t count, su3_vector **src, su3_vector **dst) {
    member taken = {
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
    /* From zero, the odd sites are better made from the even ones. */
    taken.mass.method = method == BY_CG && !taken.mass.has_guesses ? BY_UML : method;
    clear_results(taken.mass.qic);
    return taken;
}

static int are_kin(const member *a, const member *b) {
    return a->fn == b->fn && a->mass.method == b->mass.method && a->mass.method != BY_CGZ &&
           !a->mass.has_guesses && !b->mass.has_guesses && a->n_src == b->n_src &&
           memcmp((const void *)a->src, (const void *)b->src, a->n_src * sizeof(su3_vector *)) == 0;
}

static int solve_propagators(propagator *list, size_t count) {
    member *members = (member *)zeros(count, sizeof(member));
    mass_group *masses = (mass_group *)zeros(count, sizeof(mass_group));
    su3_vector **fields = (su3_vector **)zeros(2 * count, sizeof(su3_vector *));
    size_t n_members = 0;
    for (size_t k = 0, taken = 0; k < count; ++k) {
        if (list[k].qic != NULL) {
            members[n_members] = take_member(list + k, count - k, fields + taken, fields + count + taken);
            taken += members[n_members++].n_src;
        }
    }
    int applications = 0;
    for (member *first = members; first < members + n_members; ++first) {
        family all = {first->n_src, first->src, 0, masses};
        if (first->n_src > 0) {
            masses[all.n_masses++] = first->mass;
            for (member *other = first + 1; other < members + n_members; ++other) {
                if (are_kin(first, other)) {
                    masses[all.n_masses++] = other->mass;
                    other->n_src = 0;
                }
            }
            open_operator(first->fn);
            applications += solve_family(&all);
        }
    }
    free((void *)fields);
    free(masses);
    free(members);
    return applications;
}

#endif
