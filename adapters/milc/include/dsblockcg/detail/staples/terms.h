/* Expressions in fields of matrices: sums, products, adjoints and shifts by one site. A term is evaluated
 * cell by cell when it is assigned, so its parts never reach memory. SPDX-License-Identifier: MIT OR
 * Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_TERMS_H
#define DSBLOCKCG_DETAIL_STAPLES_TERMS_H

#include <dsblockcg/detail/staples/workspace.h>

/* A multiple of a node or of its adjoint. Without a node it is zero. */
typedef struct {
    const struct term_node *node;
    staple_real scale;
    int is_adjoint;
} field_term;

typedef enum { FIELD_NODE, SHIFT_NODE, SUM_NODE, PRODUCT_NODE } node_kind;

typedef struct term_node {
    node_kind kind;
    /* A field's cells, or a shift's face if that comes from another rank. */
    lane_matrix *matrices;
    const hop_table *hop;
    size_t cells;
    /* A shift has only the node of the first. */
    field_term operands[2];
    staple_engine *engine;
} term_node;

static const field_term zero_term = {NULL, 0, 0};

static inline term_node *new_node(staple_engine *engine, node_kind kind, field_term a, field_term b) {
    const term_node node = {kind, NULL, NULL, engine->layout.cells, {a, b}, engine};
    return (term_node *)memcpy(take_block(engine, NODE_BLOCKS, sizeof node), &node, sizeof node);
}

/* Its values are arbitrary until they are assigned. */
static inline field_term new_matrix_field(staple_engine *engine) {
    term_node *node = new_node(engine, FIELD_NODE, zero_term, zero_term);
    node->matrices = (lane_matrix *)take_block(engine, FIELD_BLOCKS, node->cells * sizeof(lane_matrix));
    const field_term made = {node, 1, 0};
    return made;
}

static inline field_term adjoint_of(field_term a) {
    a.is_adjoint = !a.is_adjoint;
    return a;
}

static inline field_term scaled_by(double factor, field_term a) {
    a.scale = (staple_real)(factor * a.scale);
    return factor == 0 ? zero_term : a;
}

static inline field_term sum_of(field_term a, field_term b) {
    if (a.node == NULL || b.node == NULL) {
        return a.node == NULL ? b : a;
    }
    const field_term made = {new_node(a.node->engine, SUM_NODE, a, b), 1, 0};
    return made;
}

static inline field_term product_of(field_term a, field_term b) {
    if (a.node == NULL || b.node == NULL) {
        return zero_term;
    }
    const field_term made = {new_node(a.node->engine, PRODUCT_NODE, a, b), a.scale * b.scale, 0};
    return made;
}

static inline field_term product_of_three(field_term a, field_term b, field_term c) {
    return product_of(product_of(a, b), c);
}

static inline void add_node(lane_matrix *sum, const term_node *node, size_t cell, summand how);

/* The value of a node at a cell. It is put in `room` unless it lies in memory. */
static inline const lane_matrix *node_value(const term_node *node, size_t cell, lane_matrix *room) {
    for (; node->kind == SHIFT_NODE; node = node->operands[0].node) {
        cell = node->hop->neighbours[cell];
        if (cell >= node->cells && node->hop->crosses_ranks) {
            return node->matrices + (cell - node->cells);
        }
        if (cell >= node->cells) {
            swap_lanes(room, node_value(node->operands[0].node, node->hop->face[cell - node->cells], room),
                       node->hop->lane_bit);
            return room;
        }
    }
    if (node->kind == FIELD_NODE) {
        return node->matrices + cell;
    }
    const summand alone = {1, 0, 1};
    add_node(room, node, cell, alone);
    return room;
}

static inline void add_node(lane_matrix *sum, const term_node *node, size_t cell, summand how) {
    lane_matrix rooms[2];
    while (node->kind == SHIFT_NODE && node->hop->neighbours[cell] < node->cells) {
        cell = node->hop->neighbours[cell];
        node = node->operands[0].node;
    }
    if (node->kind == PRODUCT_NODE) {
        /* (a b)^dagger = b^dagger a^dagger */
        const field_term *a = &node->operands[how.is_adjoint];
        const field_term *b = &node->operands[!how.is_adjoint];
        const lane_matrix *left = node_value(a->node, cell, &rooms[0]);
        const lane_matrix *right = node_value(b->node, cell, &rooms[1]);
        add_matrix_product(sum, left, a->is_adjoint != how.is_adjoint, right, b->is_adjoint != how.is_adjoint,
                           how.scale, how.is_first);
    } else if (node->kind == SUM_NODE) {
        for (size_t k = 0; k < 2; ++k) {
            const field_term *part = &node->operands[k];
            const summand its = {how.scale * part->scale, how.is_adjoint != part->is_adjoint,
                                 how.is_first && k == 0};
            add_node(sum, part->node, cell, its);
        }
    } else {
        add_matrix(sum, node_value(node, cell, &rooms[0]), how);
    }
}

static inline void add_term(lane_matrix *sum, field_term a, size_t cell, int is_first) {
    const summand how = {a.scale, a.is_adjoint, is_first};
    if (a.node != NULL) {
        add_node(sum, a.node, cell, how);
    } else if (is_first) {
        memset(sum, 0, sizeof *sum);
    }
}

#endif
