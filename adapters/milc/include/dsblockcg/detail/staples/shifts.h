/* The shift of a term by one site, which is all that travels between ranks.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_SHIFTS_H
#define DSBLOCKCG_DETAIL_STAPLES_SHIFTS_H

#include <dsblockcg/detail/staples/evaluation.h>

/* Lists the lanes in which a hop leaves the rank, and returns their number. */
static inline size_t list_outer_lanes(const lane_layout *layout, size_t hop, size_t *lanes) {
    const unsigned bit = layout->hops[hop].lane_bit;
    size_t count = 0;
    for (size_t lane = 0; lane < layout->busy_lanes; ++lane) {
        if ((lane & bit) == (is_backward(hop) ? 0 : bit)) {
            lanes[count++] = lane;
        }
    }
    return count;
}

/* The face is first filled as if the rank's box were periodic. Its outer lanes then hold just what the rank
 * behind needs, and get that of the rank ahead in exchange. */
static inline void fetch_face(const lane_layout *layout, lane_matrix *face, const term_node *node,
                              size_t hop) {
    const hop_table *table = &layout->hops[hop];
    size_t lanes[SITE_LANES];
    const size_t count = list_outer_lanes(layout, hop, lanes);
    const size_t cell_reals = count * LINK_REALS;
    staple_real *outgoing =
        (staple_real *)layout->host.open_message(hop, table->face_cells * cell_reals * sizeof(staple_real));
    DSBLOCKCG_PARALLEL_FOR
    for (size_t first = 0; first < table->face_cells; first += BATCH_CELLS) {
        cell_batch batch;
        fill_batch(&batch, first, table->face_cells);
        wrap_round(face + first, node, table, &batch);
        for (size_t place = first; place < first + batch.count; ++place) {
            for (size_t j = 0; j < count; ++j) {
                copy_from_lane(outgoing + place * cell_reals + j * LINK_REALS, &face[place], lanes[j]);
            }
        }
    }
    const staple_real *incoming = (const staple_real *)layout->host.exchange(hop);
    DSBLOCKCG_PARALLEL_FOR
    for (size_t place = 0; place < table->face_cells; ++place) {
        for (size_t j = 0; j < count; ++j) {
            copy_to_lane(&face[place], lanes[j], incoming + place * cell_reals + j * LINK_REALS);
        }
    }
}

/* a(x + hop). The face is fetched now, on all ranks together, so the fields in `a` must have their values,
 * and keep them while the result is in use. */
static inline field_term shifted_by(size_t hop, field_term a) {
    if (a.node == NULL) {
        return a;
    }
    staple_engine *engine = a.node->engine;
    term_node *node = new_node(engine, SHIFT_NODE, a, zero_term);
    node->hop = &engine->layout.hops[hop];
    if (node->hop->crosses_ranks) {
        node->matrices = take_face(engine);
        fetch_face(&engine->layout, node->matrices, a.node, hop);
    }
    a.node = node;
    return a;
}

#endif
