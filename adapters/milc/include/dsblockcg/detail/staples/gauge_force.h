/* The force of the Symanzik gauge actions: of f = sum over loops of weight Re tr loop, with each plaquette,
 * rectangle and parallelogram taken once.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_GAUGE_FORCE_H
#define DSBLOCKCG_DETAIL_STAPLES_GAUGE_FORCE_H

#include <dsblockcg/detail/staples/staples.h>

typedef struct {
    double plaquette, rectangle, parallelogram;
} loop_weights;

/* One of the two directions of a plane: its links and their staples, each along the other direction. */
typedef struct {
    term_pair links;
    term_pair upper;
    field_term lower;
} plane_side;

/* A rectangle's staple is a plaquette's, with a staple in place of one of its three links. */
static inline field_term planar_staples(const plane_side *own, const plane_side *other, size_t nu,
                                        const loop_weights *c) {
    const term_pair u = own->links;
    const term_pair sides = other->links;
    const field_term up =
        sum_of(product_of(sum_of(product_of(other->lower, u.ahead), product_of(sides.here, own->upper.ahead)),
                          adjoint_of(sides.ahead)),
               product_of_three(sides.here, u.ahead, adjoint_of(other->upper.ahead)));
    const field_term down = sum_of(product_of(sum_of(product_of(adjoint_of(other->lower), u.here),
                                                     product_of(adjoint_of(sides.here), own->lower)),
                                              sides.ahead),
                                   product_of_three(adjoint_of(sides.here), u.here, other->upper.ahead));
    return sum_of(
        sum_of(scaled_by(c->rectangle, up), shifted_by(opposite_hop(nu), scaled_by(c->rectangle, down))),
        scaled_by(c->plaquette, sum_of(own->upper.here, own->lower)));
}

static inline void add_planar_gradients(const field_term *gradients, const field_term *links, size_t mu,
                                        size_t nu, const loop_weights *c) {
    staple_engine *engine = links->node->engine;
    const workspace_mark start = engine->top;
    const term_pair u_mu = pair_along(nu, links[mu]);
    const term_pair u_nu = pair_along(mu, links[nu]);
    field_term fields[4];
    new_link_fields(engine, fields);
    const field_assignment staples[] = {{fields[0], SET_TO, upper_staple(u_nu, u_mu)},
                                        {fields[1], SET_TO, lower_staple(nu, u_nu, links[mu])},
                                        {fields[2], SET_TO, upper_staple(u_mu, u_nu)},
                                        {fields[3], SET_TO, lower_staple(mu, u_mu, links[nu])}};
    assign_fields(staples, 4);
    const plane_side of_mu = {u_mu, pair_along(nu, fields[0]), fields[1]};
    const plane_side of_nu = {u_nu, pair_along(mu, fields[2]), fields[3]};
    const field_assignment sums[] = {{gradients[mu], ADD_TO, planar_staples(&of_mu, &of_nu, nu, c)},
                                     {gradients[nu], ADD_TO, planar_staples(&of_nu, &of_mu, mu, c)}};
    assign_fields(sums, 2);
    release_to(engine, start);
}

/* A parallelogram runs round a cube, and misses two opposite corners. Seen from one of those, with the hops
 * a, b and c into the cube, it is tr D_ab D_bc D_ca, where D_ab = U_b(x + a) U_a(x + b)^dagger = D_ba^dagger.
 * We take the corner from which the lowest of the three directions is a forward hop. */
typedef struct {
    /* [a][b]: U_b(x + a) and D_ab. */
    field_term legs[UNIT_HOPS][UNIT_HOPS];
    field_term diagonals[UNIT_HOPS][UNIT_HOPS];
} cube_corners;

/* For direction_of(a) < direction_of(b). If a is backward, a lower direction must complete the cube. */
static inline int is_corner(size_t a, size_t b) {
    return direction_of(a) < direction_of(b) && (!is_backward(a) || direction_of(a) > 0);
}

static inline int completes_corner(size_t a, size_t b, size_t c) {
    return direction_of(c) != direction_of(a) && direction_of(c) != direction_of(b) &&
           !is_backward(direction_of(c) < direction_of(a) ? c : a);
}

static inline void make_corners(cube_corners *corners, const field_term *links) {
    field_term hops[UNIT_HOPS];
    for (size_t a = 0; a < UNIT_HOPS; ++a) {
        hops[a] = is_backward(a) ? adjoint_of(shifted_by(a, links[direction_of(a)])) : links[a];
    }
    for (size_t a = 0; a < UNIT_HOPS; ++a) {
        field_assignment list[UNIT_HOPS];
        size_t count = 0;
        for (size_t b = 0; b < UNIT_HOPS; ++b) {
            if (is_corner(a, b)) {
                corners->legs[a][b] = shifted_by(a, hops[b]);
                corners->legs[b][a] = shifted_by(b, hops[a]);
                corners->diagonals[a][b] = list[count].field = new_matrix_field(links->node->engine);
                corners->diagonals[b][a] = adjoint_of(corners->diagonals[a][b]);
                list[count].kind = SET_TO;
                list[count++].value = product_of(corners->legs[a][b], adjoint_of(corners->legs[b][a]));
            }
        }
        if (count > 0) {
            assign_fields(list, count);
        }
    }
}

/* From the gradient by D_ab to that by the link of its leg U_b(x + a). */
static inline field_term leg_gradient(const cube_corners *corners, size_t a, size_t b,
                                      field_term by_diagonal) {
    const field_term by_hop = shifted_by(opposite_hop(a), product_of(by_diagonal, corners->legs[b][a]));
    return is_backward(b) ? adjoint_of(shifted_by(opposite_hop(b), by_hop)) : by_hop;
}

static inline void add_corner_gradients(const field_term *gradients, const cube_corners *corners, size_t a,
                                        size_t b, double weight) {
    staple_engine *engine = gradients->node->engine;
    const workspace_mark start = engine->top;
    field_term rest = zero_term;
    for (size_t c = 0; c < UNIT_HOPS; ++c) {
        if (completes_corner(a, b, c)) {
            rest = sum_of(rest, product_of(corners->diagonals[a][c], corners->diagonals[c][b]));
        }
    }
    const field_term by_diagonal = new_matrix_field(engine);
    assign_field(by_diagonal, SET_TO, scaled_by(weight, rest));
    const field_term of_b = leg_gradient(corners, a, b, by_diagonal);
    const field_term of_a = leg_gradient(corners, b, a, adjoint_of(by_diagonal));
    const field_assignment sums[] = {{gradients[direction_of(b)], ADD_TO, of_b},
                                     {gradients[direction_of(a)], ADD_TO, of_a}};
    assign_fields(sums, 2);
    release_to(engine, start);
}

/* The visitor gets the force as from `deliver_force`. */
static inline void symanzik_force(staple_engine *engine, link_array thin, const loop_weights *c,
                                  site_visitor visit, void *const *contexts) {
    const workspace_mark start = engine->top;
    field_term links[4];
    field_term gradients[4];
    new_link_fields(engine, links);
    new_link_fields(engine, gradients);
    import_links(engine, links, thin);
    clear_link_fields(gradients);
    for (size_t mu = 0; mu < 4; ++mu) {
        for (size_t nu = mu + 1; nu < 4; ++nu) {
            add_planar_gradients(gradients, links, mu, nu, c);
        }
    }
    if (c->parallelogram != 0) {
        cube_corners corners;
        make_corners(&corners, links);
        for (size_t a = 0; a < UNIT_HOPS; ++a) {
            for (size_t b = 0; b < UNIT_HOPS; ++b) {
                if (is_corner(a, b)) {
                    add_corner_gradients(gradients, &corners, a, b, c->parallelogram);
                }
            }
        }
    }
    deliver_force(engine, links, gradients, visit, contexts);
    release_to(engine, start);
}

#endif
