/* In place of MILC's HISQ fermion force. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_WRAP_HISQ_FORCE_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_WRAP_HISQ_FORCE_H

#include <dsblockcg/detail/milc/forces/momenta.h>
#include <dsblockcg/detail/milc/forces/quark_paths.h>
#include <dsblockcg/detail/milc/forces/reunitarisation.h>
#include <dsblockcg/detail/staples/fermion_force.h>

DSBLOCKCG_WRAPS(eo_fermion_force_multi);

typedef struct {
    Real eps;
    Real *residues;
    su3_vector **solutions;
    int count;
    int precision;
    fermion_links_t *links;
    /* MILC's counts of SVDs and filtered links before the call. A comparison must not count twice. */
    int counters[2];
    hisq_force_input input;
    pole_set sets[MAX_NAIK];
} hisq_force_arguments;

/* The poles come sorted by their Naik term. All have MILC's second table, and from the second term on also
 * epsilon times its third. */
static routine_obstacle describe_hisq_force(hisq_force_arguments *given) {
    const ks_action_paths_hisq *action = get_action_paths_hisq(given->links);
    const hisq_auxiliary_t *levels = get_hisq_auxiliary(given->links);
    const quark_weights first = weights_of_paths(&action->p1);
    const quark_weights second = weights_of_paths(&action->p2);
    const quark_weights extra = weights_of_paths(&action->p3);
    if (!first.is_known || !second.is_known || !extra.is_known || first.naik != 0 ||
        has_staples(&extra.fat)) {
        return ACTION_UNKNOWN;
    }
    if (action->umethod != UNITARIZE_ANALYTIC || action->ugroup != UNITARIZE_U3) {
        return PROJECTION_UNKNOWN;
    }
    int taken = 0;
    for (int k = 0; k < action->n_naiks; ++k) {
        const double correction = k == 0 ? 0 : action->eps_naik[k];
        const pole_set poles = {(size_t)n_orders_naik[k], (const void *const *)given->solutions + taken,
                                given->residues + taken, second.naik + correction * extra.naik,
                                correction * extra.fat.one_link};
        given->sets[k] = poles;
        taken += n_orders_naik[k];
    }
    if (levels == NULL || taken == 0 || taken != given->count || taken != n_order_naik_total) {
        return ARGUMENTS_UNKNOWN;
    }
    const hisq_force_input input = {array_of_links(levels->U_link),
                                    array_of_links(levels->W_unitlink),
                                    first.fat,
                                    second.fat,
                                    given->sets,
                                    (size_t)action->n_naiks,
                                    pull_back_projection,
                                    {NULL}};
    given->input = input;
    return NO_OBSTACLE;
}

static void our_hisq_force(void *arguments, site_visitor visit, void *const *contexts) {
    hisq_force_arguments *given = (hisq_force_arguments *)arguments;
    int counts[] = {0, 0};
    projected_links along[4];
    for (size_t mu = 0; mu < 4; ++mu) {
        along[mu].first = get_hisq_auxiliary(given->links)->V_link + mu;
        along[mu].counts = counts;
        given->input.pull_back_contexts[mu] = &along[mu];
    }
    hisq_force(&own_staples.engine, &given->input, visit, contexts);
    double sums[] = {(double)counts[0], (double)counts[1]};
    g_vecdoublesum(sums, 2);
    hisq_svd_counter = given->counters[0] + (int)sums[0];
    hisq_force_filter_counter = given->counters[1] + (int)sums[1];
}

static void milcs_hisq_force(void *arguments) {
    const hisq_force_arguments *given = (const hisq_force_arguments *)arguments;
    hisq_svd_counter = given->counters[0];
    hisq_force_filter_counter = given->counters[1];
    __real_eo_fermion_force_multi(given->eps, given->residues, given->solutions, given->count,
                                  given->precision, given->links);
}

/* As MILC's, it works in the build's precision whichever is asked for. */
void __wrap_eo_fermion_force_multi(Real eps, Real *residues, su3_vector **solutions, int count, int precision,
                                   fermion_links_t *links) {
    hisq_force_arguments given;
    memset(&given, 0, sizeof given);
    given.eps = eps;
    given.residues = residues;
    given.solutions = solutions;
    given.count = count;
    given.precision = precision;
    given.links = links;
    given.counters[0] = hisq_svd_counter;
    given.counters[1] = hisq_force_filter_counter;
    const routine_obstacle obstacle = describe_hisq_force(&given);
    const unsigned form =
        form_of_fat_link(&given.input.second_level) | (given.input.set_count > 1 ? 32U : 0U);
    routine_call call = begin_routine(FERMION_FORCE, obstacle, form);
    /* The backward hops give as much as the forward ones. */
    const force_routines force = {F_OFFSET(mom), 2 * eps, our_hisq_force, milcs_hisq_force, &given};
    const double seconds = add_force(&call, &force);
#ifdef FFTIME
    if (seconds >= 0 && this_node == 0) {
        const int flops = hisq_force_flops(&given.input);
        printf("FFTIME:  time = %e (HISQ dsblockcg %s) terms = %d flops/site = %d mflops = %e\n", seconds,
               MILC_PRECISION == 1 ? "F" : "D", count, flops,
               seconds > 0 ? 1e-6 * flops * (double)sites_on_node / seconds : 0);
    }
#else
    (void)seconds;
#endif
}

#endif
