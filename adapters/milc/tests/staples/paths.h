/* Links and actions as plain sums over paths, in double precision. Each rank sums for its own sites. */
#ifndef STAPLES_TEST_PATHS_H
#define STAPLES_TEST_PATHS_H

#include "ranks.h"

#include <dsblockcg/detail/staples/gauge_force.h>
#include <dsblockcg/detail/staples/smearing.h>

#include <complex.h>

typedef struct {
    double complex e[3][3];
} matrix;

static matrix times(matrix a, matrix b) {
    matrix c;
    for (size_t i = 0; i < 3; ++i) {
        for (size_t j = 0; j < 3; ++j) {
            c.e[i][j] = a.e[i][0] * b.e[0][j] + a.e[i][1] * b.e[1][j] + a.e[i][2] * b.e[2][j];
        }
    }
    return c;
}

static matrix dagger(matrix a) {
    matrix c;
    for (size_t k = 0; k < 9; ++k) {
        c.e[k / 3][k % 3] = conj(a.e[k % 3][k / 3]);
    }
    return c;
}

/* a + weight b */
static matrix plus(matrix a, double weight, matrix b) {
    for (size_t k = 0; k < 9; ++k) {
        a.e[k / 3][k % 3] += weight * b.e[k / 3][k % 3];
    }
    return a;
}

static double real_trace(matrix a) { return creal(a.e[0][0] + a.e[1][1] + a.e[2][2]); }

/* [place][direction], for the whole lattice. */
static matrix *new_links(void) { return allocate(4 * box_volume(&whole), sizeof(matrix)); }

static size_t moved(size_t place, size_t hop) {
    int at[4];
    box_coordinates(&whole, place, at);
    at[direction_of(hop)] += step_of(hop);
    return place_in(&whole, at);
}

static matrix link_of(const matrix *links, size_t place, size_t hop) {
    return is_backward(hop) ? dagger(links[4 * moved(place, hop) + direction_of(hop)])
                            : links[4 * place + hop];
}

static matrix walk(const matrix *links, size_t place, const size_t *hops, size_t length) {
    matrix product = link_of(links, place, hops[0]);
    for (size_t k = 1; k < length; ++k) {
        place = moved(place, hops[k - 1]);
        product = times(product, link_of(links, place, hops[k]));
    }
    return product;
}

/* The path that takes so many hops aside, one along mu, and comes back. */
static matrix staple(const matrix *links, size_t place, size_t mu, const size_t *aside, size_t depth) {
    size_t hops[7];
    hops[depth] = mu;
    for (size_t k = 0; k < depth; ++k) {
        hops[k] = aside[k];
        hops[2 * depth - k] = 7 - aside[k];
    }
    return walk(links, place, hops, 2 * depth + 1);
}

static int is_new_direction(size_t mu, const size_t *hops, size_t last) {
    int is_new = direction_of(hops[last]) != mu;
    for (size_t k = 0; k < last; ++k) {
        is_new = is_new && direction_of(hops[k]) != direction_of(hops[last]);
    }
    return is_new;
}

/* All staples that begin with the first `depth` hops of `aside`. */
static matrix staples_from(const matrix *links, size_t place, size_t mu, size_t *aside, size_t depth,
                           const fat_weights *c) {
    const double weights[] = {c->one_link, c->three_staple, c->five_staple, c->seven_staple};
    matrix sum = plus((matrix){0}, weights[depth], staple(links, place, mu, aside, depth));
    for (size_t hop = 0; hop < 8 && depth < 3; ++hop) {
        aside[depth] = hop;
        if (is_new_direction(mu, aside, depth)) {
            sum = plus(sum, 1, staples_from(links, place, mu, aside, depth + 1, c));
        } else if (depth == 1 && hop == aside[0]) {
            sum = plus(sum, c->lepage, staple(links, place, mu, aside, 2));
        }
    }
    return sum;
}

static matrix plain_fat_link(const matrix *links, size_t place, size_t mu, const fat_weights *c) {
    size_t aside[3] = {0};
    return staples_from(links, place, mu, aside, 0, c);
}

static matrix plain_long_link(const matrix *links, size_t place, size_t mu) {
    return walk(links, place, (size_t[]){mu, mu, mu}, 3);
}

/* Of this rank's sites. A loop is met from each of its sites and in both senses, unless its hops then come in
 * an order that is left out here. */
static double plain_gauge_action(const matrix *links, const loop_weights *c) {
    double sum = 0;
    for (size_t index = 0; index < box_volume(&host.box); ++index) {
        const size_t place = place_of(index);
        for (size_t a = 0; a < 8; ++a) {
            for (size_t b = 0; b < 8; ++b) {
                if (direction_of(a) == direction_of(b)) {
                    continue;
                }
                sum += c->plaquette / 8 * real_trace(walk(links, place, (size_t[]){a, b, 7 - a, 7 - b}, 4));
                sum += c->rectangle / 4 *
                       real_trace(walk(links, place, (size_t[]){a, a, b, 7 - a, 7 - a, 7 - b}, 6));
                for (size_t d = 0; d < 8; ++d) {
                    const size_t hops[] = {a, b, d, 7 - a, 7 - b, 7 - d};
                    if (is_new_direction(4, hops, 2)) {
                        sum += c->parallelogram / 12 * real_trace(walk(links, place, hops, 6));
                    }
                }
            }
        }
    }
    return sum;
}

#endif
