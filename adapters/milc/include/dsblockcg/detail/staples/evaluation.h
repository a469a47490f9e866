/* Evaluates a term on a few cells at a time, so that its parts stay in the first cache.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_EVALUATION_H
#define DSBLOCKCG_DETAIL_STAPLES_EVALUATION_H

#include <dsblockcg/detail/staples/terms.h>

/* One walk through a term serves so many cells. For a single cell it would cost as much as the products. */
enum { BATCH_CELLS = 16 };

/* Cells, each with the place of its result in an array of BATCH_CELLS. */
typedef struct {
    size_t count;
    uint32_t cells[BATCH_CELLS];
    uint32_t places[BATCH_CELLS];
} cell_batch;

static inline void add_cell(cell_batch *batch, uint32_t cell, uint32_t place) {
    batch->cells[batch->count] = cell;
    batch->places[batch->count++] = place;
}

static inline void fill_batch(cell_batch *batch, size_t first, size_t end) {
    batch->count = 0;
    for (size_t cell = first; cell < end && cell < first + BATCH_CELLS; ++cell) {
        add_cell(batch, (uint32_t)cell, (uint32_t)(cell - first));
    }
}

/* Sorts the neighbours of a batch into cells of the same part, and places in the face. */
static inline void follow_hop(const term_node *shift, const cell_batch *batch, cell_batch *inside,
                              cell_batch *outside) {
    inside->count = outside->count = 0;
    for (size_t k = 0; k < batch->count; ++k) {
        const uint32_t reached = shift->hop->neighbours[batch->cells[k]];
        if (reached < shift->cells) {
            add_cell(inside, reached, batch->places[k]);
        } else {
            add_cell(outside, reached - (uint32_t)shift->cells, batch->places[k]);
        }
    }
}

static void add_node(lane_matrix *sums, const term_node *node, const cell_batch *batch, const summand *how);
static void find_values(const lane_matrix **values, lane_matrix *rooms, const term_node *node,
                        const cell_batch *batch);

/* The values of `node` beyond places in a hop's face, as if the rank's box were periodic. They go to `rooms`.
 */
static void wrap_round(lane_matrix *rooms, const term_node *node, const hop_table *hop, cell_batch *face) {
    const lane_matrix *values[BATCH_CELLS];
    for (size_t k = 0; k < face->count; ++k) {
        face->cells[k] = hop->face[face->cells[k]];
    }
    find_values(values, rooms, node, face);
    for (size_t k = 0; k < face->count; ++k) {
        swap_lanes(&rooms[face->places[k]], values[face->places[k]], hop->lane_bit);
    }
}

static void find_face_values(const lane_matrix **values, lane_matrix *rooms, const term_node *shift,
                             cell_batch *face) {
    for (size_t k = 0; k < face->count; ++k) {
        values[face->places[k]] =
            shift->hop->crosses_ranks ? &shift->matrices[face->cells[k]] : &rooms[face->places[k]];
    }
    if (face->count > 0 && !shift->hop->crosses_ranks) {
        wrap_round(rooms, shift->operands[0].node, shift->hop, face);
    }
}

/* Points to a node's values. Those that are not in memory are put in `rooms`. */
static void find_values(const lane_matrix **values, lane_matrix *rooms, const term_node *node,
                        const cell_batch *batch) {
    if (node->kind == SHIFT_NODE) {
        cell_batch inside;
        cell_batch outside;
        follow_hop(node, batch, &inside, &outside);
        find_values(values, rooms, node->operands[0].node, &inside);
        find_face_values(values, rooms, node, &outside);
    } else if (node->kind == FIELD_NODE) {
        for (size_t k = 0; k < batch->count; ++k) {
            values[batch->places[k]] = &node->matrices[batch->cells[k]];
        }
    } else {
        static const summand alone = {1, 0, 1};
        add_node(rooms, node, batch, &alone);
        for (size_t k = 0; k < batch->count; ++k) {
            values[batch->places[k]] = &rooms[batch->places[k]];
        }
    }
}

/* (a b)^dagger = b^dagger a^dagger */
static __attribute__((noinline)) void add_products(lane_matrix *sums, const term_node *product,
                                                   const cell_batch *batch, const summand *how) {
    const field_term *a = &product->operands[how->is_adjoint];
    const field_term *b = &product->operands[!how->is_adjoint];
    lane_matrix rooms[2][BATCH_CELLS];
    const lane_matrix *values[2][BATCH_CELLS];
    find_values(values[0], rooms[0], a->node, batch);
    find_values(values[1], rooms[1], b->node, batch);
    for (size_t k = 0; k < batch->count; ++k) {
        const size_t place = batch->places[k];
        add_matrix_product(&sums[place], values[0][place], a->is_adjoint != how->is_adjoint, values[1][place],
                           b->is_adjoint != how->is_adjoint, how->scale, how->is_first);
    }
}

static __attribute__((noinline)) void add_face_values(lane_matrix *sums, const term_node *shift,
                                                      cell_batch *face, const summand *how) {
    lane_matrix rooms[BATCH_CELLS];
    const lane_matrix *values[BATCH_CELLS];
    find_face_values(values, rooms, shift, face);
    for (size_t k = 0; k < face->count; ++k) {
        add_matrix(&sums[face->places[k]], values[face->places[k]], *how);
    }
}

static void add_node(lane_matrix *sums, const term_node *node, const cell_batch *batch, const summand *how) {
    if (batch->count == 0) {
        return;
    }
    if (node->kind == PRODUCT_NODE) {
        add_products(sums, node, batch, how);
    } else if (node->kind == SUM_NODE) {
        for (size_t k = 0; k < 2; ++k) {
            const field_term *part = &node->operands[k];
            const summand its = {how->scale * part->scale, how->is_adjoint != part->is_adjoint,
                                 how->is_first && k == 0};
            add_node(sums, part->node, batch, &its);
        }
    } else if (node->kind == SHIFT_NODE) {
        cell_batch inside;
        cell_batch outside;
        follow_hop(node, batch, &inside, &outside);
        add_node(sums, node->operands[0].node, &inside, how);
        add_face_values(sums, node, &outside, how);
    } else {
        for (size_t k = 0; k < batch->count; ++k) {
            add_matrix(&sums[batch->places[k]], &node->matrices[batch->cells[k]], *how);
        }
    }
}

static inline void add_term(lane_matrix *sums, field_term a, const cell_batch *batch, int is_first) {
    const summand how = {a.scale, a.is_adjoint, is_first};
    if (a.node != NULL) {
        add_node(sums, a.node, batch, &how);
    } else if (is_first) {
        memset(sums, 0, batch->count * sizeof *sums);
    }
}

#endif
