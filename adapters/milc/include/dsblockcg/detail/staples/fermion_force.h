/* The HISQ fermion force. The links are U -> V = fat7(U) -> W = unitary(V) -> the fat and long links of W,
 * and the force is the chain rule run backwards through those. Summed over poles, sites n and directions mu,
 *
 *     f = (-1)^n residue Re x(n)^dagger [fat_mu(n) x(n + mu) + long_mu(n) x(n + 3 mu)].
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_FERMION_FORCE_H
#define DSBLOCKCG_DETAIL_STAPLES_FERMION_FORCE_H

#include <dsblockcg/detail/staples/outer_products.h>
#include <dsblockcg/detail/staples/smearing_gradient.h>

typedef struct {
    link_array u_links;
    link_array w_links;
    fat_weights first_level;
    fat_weights second_level;
    const pole_set *pole_sets;
    size_t set_count;
    /* Turns the gradient by W_mu into that by V_mu. It gets the context of that direction. */
    site_visitor pull_back;
    void *pull_back_contexts[4];
} hisq_force_input;

/* For each site, in the products of matrices alone. Each of twelve planes takes 60 of those in a level. */
static inline int hisq_force_flops(const hisq_force_input *input) {
    int products = 12 * (2 * 60 + (input->second_level.lepage != 0 ? 4 : 0)) + 4 * (5 + 1);
    for (size_t k = 0; k < input->set_count; ++k) {
        products += 8 * (((int)input->pole_sets[k].count + 2) / 3);
    }
    return 216 * products;
}

/* The visitor gets the force as from `deliver_force`. */
static inline void hisq_force(staple_engine *engine, const hisq_force_input *input, site_visitor visit,
                              void *const *contexts) {
    const workspace_mark start = engine->top;
    link_gradients sums;
    field_term links[4];
    new_link_fields(engine, sums.by_fat);
    new_link_fields(engine, sums.by_thin);
    new_link_fields(engine, links);
    const workspace_mark without_long = engine->top;
    new_link_fields(engine, sums.by_long);
    clear_link_fields(sums.by_fat);
    clear_link_fields(sums.by_thin);
    clear_link_fields(sums.by_long);
    add_outer_products(engine, &sums, input->pole_sets, input->set_count);

    import_links(engine, links, input->w_links);
    for (size_t mu = 0; mu < 4; ++mu) {
        assign_field(sums.by_thin[mu], ADD_TO, long_link_gradient(links[mu], mu, sums.by_long[mu]));
    }
    release_to(engine, without_long);
    for (size_t mu = 0; mu < 4; ++mu) {
        add_fat_link_gradients(sums.by_thin, links, mu, sums.by_fat[mu], &input->second_level);
    }

    for (size_t mu = 0; mu < 4; ++mu) {
        visit_sites(engine, sums.by_thin[mu], sums.by_fat[mu], input->pull_back,
                    input->pull_back_contexts[mu]);
    }

    import_links(engine, links, input->u_links);
    clear_link_fields(sums.by_thin);
    for (size_t mu = 0; mu < 4; ++mu) {
        add_fat_link_gradients(sums.by_thin, links, mu, sums.by_fat[mu], &input->first_level);
    }
    deliver_force(engine, links, sums.by_thin, visit, contexts);
    release_to(engine, start);
}

#endif
