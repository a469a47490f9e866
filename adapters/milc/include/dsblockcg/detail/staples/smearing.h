/* The fat and long links of the asqtad family. With rho and sigma the two directions besides mu and nu,
 * Horner's rule sums all staples of up to seven links with twelve applications of S:
 *
 *     V_mu = c1 U_mu + sum_nu S_nu Y_nu,
 *     Y_nu = c3 U_mu + c5 (S_rho + S_sigma) U_mu + c7 (S_rho S_sigma + S_sigma S_rho) U_mu.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_SMEARING_H
#define DSBLOCKCG_DETAIL_STAPLES_SMEARING_H

#include <dsblockcg/detail/staples/staples.h>

/* The weight of each path of a fat link. Lepage's path is the staple that goes two sites aside. */
typedef struct {
    double one_link, three_staple, five_staple, seven_staple, lepage;
} fat_weights;

static inline int has_staples(const fat_weights *c) {
    return c->three_staple != 0 || c->five_staple != 0 || c->seven_staple != 0 || c->lepage != 0;
}

/* The three directions besides mu, numbered from 0, with their links along mu. */
typedef struct {
    size_t nu[3];
    term_pair sides[3];
} staple_frame;

static inline staple_frame frame_of(const field_term *links, size_t mu) {
    staple_frame frame;
    for (size_t j = 0; j < 3; ++j) {
        frame.nu[j] = (mu + 1 + j) % 4;
        frame.sides[j] = pair_along(mu, links[frame.nu[j]]);
    }
    return frame;
}

/* A field X and its three fields S_k X, each along the directions j in which further staples are taken. */
typedef struct {
    term_pair middle[3];
    field_term staples[3];
    /* [k][j], for j other than k */
    term_pair along[3][3];
} first_staples;

static inline first_staples first_staples_of(const staple_frame *frame, field_term x) {
    first_staples made;
    field_assignment list[3];
    memset(&made, 0, sizeof made);
    for (size_t j = 0; j < 3; ++j) {
        made.middle[j] = pair_along(frame->nu[j], x);
        made.staples[j] = list[j].field = new_matrix_field(x.node->engine);
        list[j].kind = SET_TO;
        list[j].value = both_staples(frame->nu[j], frame->sides[j], made.middle[j]);
    }
    assign_fields(list, 3);
    for (size_t k = 0; k < 3; ++k) {
        for (size_t j = (k + 1) % 3; j != k; j = (j + 1) % 3) {
            made.along[k][j] = pair_along(frame->nu[j], made.staples[k]);
        }
    }
    return made;
}

/* Y_nu of X, for direction j of the frame, without its term in c3. */
static inline field_term inner_staples(const staple_frame *frame, const first_staples *x, size_t j,
                                       const fat_weights *c) {
    field_term inner = zero_term;
    for (size_t rho = (j + 1) % 3; rho != j; rho = (rho + 1) % 3) {
        const term_pair sigma = x->along[3 - j - rho][rho];
        if (c->seven_staple != 0) {
            inner = sum_of(
                inner, scaled_by(c->seven_staple, both_staples(frame->nu[rho], frame->sides[rho], sigma)));
        }
        inner = sum_of(inner, scaled_by(c->five_staple, x->staples[rho]));
    }
    return inner;
}

/* Lepage's paths are taken as S_nu S_nu - 2, which they are for unitary links. */
static inline field_term fat_link(const field_term *links, size_t mu, const fat_weights *c) {
    field_term fat = scaled_by(c->one_link - 6 * c->lepage, links[mu]);
    if (!has_staples(c)) {
        return fat;
    }
    const staple_frame frame = frame_of(links, mu);
    const first_staples u = first_staples_of(&frame, links[mu]);
    field_assignment inner[3];
    for (size_t j = 0; j < 3; ++j) {
        inner[j].field = new_matrix_field(links->node->engine);
        inner[j].kind = SET_TO;
        inner[j].value = sum_of(inner_staples(&frame, &u, j, c), sum_of(scaled_by(c->three_staple, links[mu]),
                                                                        scaled_by(c->lepage, u.staples[j])));
    }
    assign_fields(inner, 3);
    for (size_t j = 0; j < 3; ++j) {
        fat = sum_of(fat, both_staples(frame.nu[j], frame.sides[j], pair_along(frame.nu[j], inner[j].field)));
    }
    return fat;
}

static inline void make_fat_links(staple_engine *engine, link_array fat, link_array thin,
                                  const fat_weights *c) {
    const workspace_mark start = engine->top;
    field_term links[4];
    new_link_fields(engine, links);
    import_links(engine, links, thin);
    const workspace_mark with_links = engine->top;
    for (size_t mu = 0; mu < 4; ++mu) {
        export_link(engine, fat, mu, fat_link(links, mu, c));
        release_to(engine, with_links);
    }
    release_to(engine, start);
}

/* naik U_mu(x) U_mu(x + mu) U_mu(x + 2 mu) */
static inline void make_long_links(staple_engine *engine, link_array naik_links, link_array thin,
                                   double naik) {
    const workspace_mark start = engine->top;
    for (size_t mu = 0; mu < 4; ++mu) {
        const field_term u = new_matrix_field(engine);
        link_array along = links_along(thin, mu);
        visit_sites(engine, zero_term, u, read_host_link, &along);
        const field_term next = shifted_by(mu, u);
        export_link(engine, naik_links, mu, scaled_by(naik, product_of_three(u, next, shifted_by(mu, next))));
        release_to(engine, start);
    }
}

#endif
