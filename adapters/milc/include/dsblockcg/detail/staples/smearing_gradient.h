/* The chain rule through one level of smearing: from the gradients G by the fat and long links to those by
 * the thin ones. It does not assume unitary links, since a force filter lets other directions through.
 *
 * S is self-adjoint, so the middle links get the smearing of G. A side link of direction nu gets a term
 * wherever S_nu stands in a chain <G, S S S U_mu>: first, last or between the other two. Those terms are
 *
 *     <G, T+ Z+[U]> + <Z-[U], T+ G> + (U <-> G) + c7 <S_rho G, S_nu S_sigma U> + (rho <-> sigma),
 *     Z+-[X] = Y_nu[X] + lepage T+- X,    with c3 / 2 in place of c3.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_SMEARING_GRADIENT_H
#define DSBLOCKCG_DETAIL_STAPLES_SMEARING_GRADIENT_H

#include <dsblockcg/detail/staples/smearing.h>

typedef struct {
    term_pair plus;
    field_term minus;
} inner_fields;

static inline inner_fields inner_fields_of(const staple_frame *frame, const first_staples *x, size_t j,
                                           const fat_weights *c) {
    const term_pair middle = x->middle[j];
    const field_term minus = new_matrix_field(middle.here.node->engine);
    const field_term y = sum_of(inner_staples(frame, x, j, c), scaled_by(c->three_staple / 2, middle.here));
    field_term plus = minus;
    if (c->lepage == 0) {
        assign_field(minus, SET_TO, y);
    } else {
        plus = new_matrix_field(middle.here.node->engine);
        /* Z- = Z+ + lepage (S - 2 T+) X spares the lower staple. */
        const field_assignment list[] = {
            {minus, SET_TO, scaled_by(-2 * c->lepage, upper_staple(frame->sides[j], middle))},
            {plus, SET_TO, sum_of(y, scaled_by(-0.5, minus))},
            {minus, ADD_TO, sum_of(plus, scaled_by(c->lepage, x->staples[j]))}};
        assign_fields(list, 3);
    }
    const inner_fields made = {pair_along(frame->nu[j], plus), minus};
    return made;
}

/* `u` and `g` are the staples of U_mu and of G_mu. */
static inline void add_plane_gradients(const field_term *gradients, size_t mu, const staple_frame *frame,
                                       size_t j, const first_staples *u, const first_staples *g,
                                       const fat_weights *c) {
    const size_t nu = frame->nu[j];
    const term_pair sides = frame->sides[j];
    const inner_fields of_u = inner_fields_of(frame, u, j, c);
    const inner_fields of_g = inner_fields_of(frame, g, j, c);
    term_pair by_sides = {zero_term, zero_term};
    add_side_gradients(&by_sides, sides, g->middle[j].here, of_u.plus);
    add_side_gradients(&by_sides, sides, of_u.minus, g->middle[j]);
    add_side_gradients(&by_sides, sides, u->middle[j].here, of_g.plus);
    add_side_gradients(&by_sides, sides, of_g.minus, u->middle[j]);
    for (size_t rho = (j + 1) % 3; rho != j; rho = (rho + 1) % 3) {
        const size_t sigma = 3 - j - rho;
        add_side_gradients(&by_sides, sides, scaled_by(c->seven_staple, g->staples[rho]), u->along[sigma][j]);
        add_side_gradients(&by_sides, sides, scaled_by(c->seven_staple, u->staples[rho]), g->along[sigma][j]);
    }
    const field_term by_middle =
        sum_of(sum_of(upper_staple(sides, of_g.plus), lower_staple(nu, sides, of_g.minus)),
               scaled_by(c->three_staple / 2, g->staples[j]));
    const field_assignment list[] = {
        {gradients[mu], ADD_TO, by_middle},
        {gradients[nu], ADD_TO, sum_of(by_sides.here, shifted_by(opposite_hop(mu), by_sides.ahead))}};
    assign_fields(list, 2);
}

/* Adds the gradients of <G, V_mu> by the four links. */
static inline void add_fat_link_gradients(const field_term *gradients, const field_term *links, size_t mu,
                                          field_term by_fat, const fat_weights *c) {
    staple_engine *engine = links->node->engine;
    const workspace_mark start = engine->top;
    assign_field(gradients[mu], ADD_TO, scaled_by(c->one_link, by_fat));
    if (has_staples(c)) {
        const staple_frame frame = frame_of(links, mu);
        const first_staples u = first_staples_of(&frame, links[mu]);
        const first_staples g = first_staples_of(&frame, by_fat);
        const workspace_mark with_staples = engine->top;
        for (size_t j = 0; j < 3; ++j) {
            add_plane_gradients(gradients, mu, &frame, j, &u, &g, c);
            release_to(engine, with_staples);
        }
    }
    release_to(engine, start);
}

/* The gradient of <G, U U(x + mu) U(x + 2 mu)> by U. With H = [U^dagger G](x - mu), it is
 * (G U(x + 2 mu)^dagger + H) U(x + mu)^dagger + [U^dagger H](x - mu). */
static inline field_term long_link_gradient(field_term u, size_t mu, field_term by_long) {
    const field_term next = shifted_by(mu, u);
    const field_term h = shifted_by(opposite_hop(mu), product_of(adjoint_of(u), by_long));
    const field_term first_two = sum_of(product_of(by_long, adjoint_of(shifted_by(mu, next))), h);
    return sum_of(product_of(first_two, adjoint_of(next)),
                  shifted_by(opposite_hop(mu), product_of(adjoint_of(u), h)));
}

#endif
