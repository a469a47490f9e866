/* The gradients of a rational function's action by the fat and long links. With x the solution of each pole:
 *
 *     (-1)^n sum residue x(n) x(n + k mu)^dagger,    k = 1 and 3.
 *
 * Three poles are the columns of a matrix X, so that their sum is X X(n + k mu)^dagger. An odd hop has one
 * even end, so the residues are put on the even sites.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_OUTER_PRODUCTS_H
#define DSBLOCKCG_DETAIL_STAPLES_OUTER_PRODUCTS_H

#include <dsblockcg/detail/staples/sweeps.h>

/* Poles that share their links. `vectors` lists the host's arrays of three complex numbers for each site. */
typedef struct {
    size_t count;
    const void *const *vectors;
    const staple_real *residues;
    /* The weight of the long link, and what the one-link path has beyond that of the other poles. */
    double naik;
    double extra_one_link;
} pole_set;

static inline pole_set poles_from(pole_set poles, size_t first, size_t most) {
    poles.vectors += first;
    poles.residues += first;
    poles.count = poles.count - first < most ? poles.count - first : most;
    return poles;
}

static inline void read_columns(void *three_poles, size_t index, int is_odd, staple_real *matrix) {
    const pole_set *poles = (const pole_set *)three_poles;
    for (size_t column = 0; column < poles->count; ++column) {
        const staple_real *x = (const staple_real *)poles->vectors[column] + VECTOR_REALS * index;
        const staple_real weight = is_odd ? 1 : poles->residues[column];
        FOR_EACH_REAL(matrix[k / 2 * 6 + 2 * column + k % 2] = weight * x[k]);
    }
}

static inline void read_parity(void *context, size_t index, int is_odd, staple_real *matrix) {
    (void)context;
    (void)index;
    matrix[0] = matrix[8] = matrix[16] = is_odd ? -1 : 1;
}

/* The fields of gradients, for each direction. */
typedef struct {
    field_term by_fat[4];
    field_term by_long[4];
    /* It gets the extra one-link terms, which pass through no staple. */
    field_term by_thin[4];
} link_gradients;

/* No more fields than the smearing's gradient needs anyway. */
enum { POLES_AT_ONCE = 27 };

static inline void add_some_outer_products(staple_engine *engine, const link_gradients *sums, pole_set poles,
                                           field_term parity) {
    const size_t count = (poles.count + 2) / 3;
    const field_term outer = new_matrix_field(engine);
    field_term columns[POLES_AT_ONCE / 3];
    for (size_t k = 0; k < count; ++k) {
        pole_set three = poles_from(poles, 3 * k, 3);
        columns[k] = new_matrix_field(engine);
        visit_sites(engine, zero_term, columns[k], read_columns, &three);
    }
    const workspace_mark with_columns = engine->top;
    for (size_t mu = 0; mu < 4; ++mu) {
        field_term one_hop = zero_term;
        field_term three_hops = zero_term;
        for (size_t k = 0; k < count; ++k) {
            const field_term ahead = shifted_by(mu, adjoint_of(columns[k]));
            one_hop = sum_of(one_hop, product_of(columns[k], ahead));
            three_hops = sum_of(three_hops, product_of(columns[k], shifted_by(mu, shifted_by(mu, ahead))));
        }
        const field_assignment list[] = {
            {outer, SET_TO, product_of(parity, one_hop)},
            {sums->by_fat[mu], ADD_TO, outer},
            {sums->by_thin[mu], ADD_TO, scaled_by(poles.extra_one_link, outer)},
            {sums->by_long[mu], ADD_TO, scaled_by(poles.naik, product_of(parity, three_hops))}};
        assign_fields(list, 4);
        release_to(engine, with_columns);
    }
}

static inline void add_outer_products(staple_engine *engine, const link_gradients *sums, const pole_set *sets,
                                      size_t set_count) {
    const workspace_mark start = engine->top;
    const field_term parity = new_matrix_field(engine);
    visit_sites(engine, zero_term, parity, read_parity, NULL);
    const workspace_mark with_parity = engine->top;
    for (size_t k = 0; k < set_count; ++k) {
        for (size_t first = 0; first < sets[k].count; first += POLES_AT_ONCE) {
            add_some_outer_products(engine, sums, poles_from(sets[k], first, POLES_AT_ONCE), parity);
            release_to(engine, with_parity);
        }
    }
    release_to(engine, start);
}

#endif
