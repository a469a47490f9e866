/* Expressions in fields of matrices: sums, products, adjoints and shifts by one site. A term is evaluated
 * only when it is assigned.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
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

#endif
