/* The weights of a quark action, from MILC's table of its paths. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_QUARK_PATHS_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_QUARK_PATHS_H

#include "../include/fermion_links.h"
#include <dsblockcg/detail/staples/smearing.h>

/* The first four are numbered by their steps aside. */
typedef enum {
    ONE_LINK_PATH,
    THREE_STAPLE_PATH,
    FIVE_STAPLE_PATH,
    SEVEN_STAPLE_PATH,
    LEPAGE_PATH,
    NAIK_PATH,
    UNKNOWN_PATH
} path_shape;

typedef struct {
    int is_known;
    fat_weights fat;
    double naik;
} quark_weights;

/* Of a path of the forward hop. MILC numbers its directions as our hops. */
static path_shape shape_of_path(const Q_path *path) {
    const int *hops = path->dir;
    const int aside = path->length / 2;
    if (path->length % 2 == 0 || aside > 3 || is_backward((size_t)hops[aside])) {
        return UNKNOWN_PATH;
    }
    if (aside == 1 && hops[0] == hops[1] && hops[1] == hops[2]) {
        return NAIK_PATH;
    }
    unsigned directions = 1U << (unsigned)hops[aside];
    int repeats = 0;
    for (int k = 0; k < aside; ++k) {
        if (hops[path->length - 1 - k] != OPP_DIR(hops[k])) {
            return UNKNOWN_PATH;
        }
        repeats += (int)((directions >> direction_of((size_t)hops[k])) & 1U);
        directions |= 1U << direction_of((size_t)hops[k]);
    }
    return repeats == 0                                       ? (path_shape)aside
           : repeats == 1 && aside == 2 && hops[0] == hops[1] ? LEPAGE_PATH
                                                              : UNKNOWN_PATH;
}

/* An action is known if it has all paths of a shape with one weight, or none. */
static quark_weights weights_of_paths(const ks_component_paths *table) {
    static const int complete[UNKNOWN_PATH] = {4, 24, 96, 192, 24, 4};
    int counts[UNKNOWN_PATH + 1] = {0};
    double weights[UNKNOWN_PATH + 1] = {0};
    int is_known = table->num_q_paths > 0;
    for (int k = 0; k < table->num_q_paths; ++k) {
        const Q_path *path = &table->q_paths[k];
        if (path->forwback > 0) {
            const path_shape shape = shape_of_path(path);
            is_known =
                is_known && shape != UNKNOWN_PATH && (counts[shape] == 0 || weights[shape] == path->coeff);
            weights[shape] = path->coeff;
            ++counts[shape];
        }
    }
    for (int shape = 0; shape < UNKNOWN_PATH; ++shape) {
        is_known = is_known && (counts[shape] == 0 || counts[shape] == complete[shape]);
    }
    const quark_weights found = {is_known,
                                 {weights[ONE_LINK_PATH], weights[THREE_STAPLE_PATH],
                                  weights[FIVE_STAPLE_PATH], weights[SEVEN_STAPLE_PATH],
                                  weights[LEPAGE_PATH]},
                                 weights[NAIK_PATH]};
    return found;
}

/* A bit for each kind of path that it has. */
static unsigned form_of_fat_link(const fat_weights *c) {
    return (c->one_link != 0 ? 1U : 0U) | (c->three_staple != 0 ? 2U : 0U) | (c->five_staple != 0 ? 4U : 0U) |
           (c->seven_staple != 0 ? 8U : 0U) | (c->lepage != 0 ? 16U : 0U);
}

#endif
