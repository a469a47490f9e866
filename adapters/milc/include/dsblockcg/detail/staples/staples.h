/* The staples of a field X that lies on the links of direction mu. With U = U_nu and U' = U_nu(x + mu),
 *
 *     T+ X = U X(x + nu) U'^dagger,    T- X = [U^dagger X U'](x - nu),    S X = T+ X + T- X.
 *
 * Under <A, B> = Re tr A^dagger B, summed over the sites, T- is the adjoint of T+. The gradient of f by U is
 * the field G with df = <G, dU>.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_STAPLES_H
#define DSBLOCKCG_DETAIL_STAPLES_STAPLES_H

#include <dsblockcg/detail/staples/sweeps.h>

/* A term at x, and one site ahead. */
typedef struct {
    field_term here;
    field_term ahead;
} term_pair;

static inline term_pair pair_along(size_t direction, field_term a) {
    const term_pair made = {a, shifted_by(direction, a)};
    return made;
}

/* `sides` is U_nu along mu, and `x` is X along nu. */
static inline field_term upper_staple(term_pair sides, term_pair x) {
    return product_of_three(sides.here, x.ahead, adjoint_of(sides.ahead));
}

static inline field_term lower_staple(size_t nu, term_pair sides, field_term x) {
    return shifted_by(opposite_hop(nu), product_of_three(adjoint_of(sides.here), x, sides.ahead));
}

static inline field_term both_staples(size_t nu, term_pair sides, term_pair x) {
    return sum_of(upper_staple(sides, x), lower_staple(nu, sides, x.here));
}

/* Adds the gradients of <L, T+ R> by U and by U'. */
static inline void add_side_gradients(term_pair *gradients, term_pair sides, field_term left,
                                      term_pair right) {
    gradients->here = sum_of(gradients->here, product_of_three(left, sides.ahead, adjoint_of(right.ahead)));
    gradients->ahead = sum_of(gradients->ahead, product_of_three(adjoint_of(left), sides.here, right.ahead));
}

/* Shows the visitor U_mu G_mu^dagger, since dU = X U gives df = Re tr X U G^dagger. It gets contexts[mu]. */
static inline void deliver_force(staple_engine *engine, const field_term *links, const field_term *gradients,
                                 site_visitor visit, void *const *contexts) {
    for (size_t mu = 0; mu < 4; ++mu) {
        visit_sites(engine, product_of(links[mu], adjoint_of(gradients[mu])), zero_term, visit, contexts[mu]);
    }
}

#endif
