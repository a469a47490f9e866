/* The engine's memory. It is handed out and taken back in the order of a stack, and kept between calls, since
 * fresh pages would cost as much as a force's arithmetic.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_WORKSPACE_H
#define DSBLOCKCG_DETAIL_STAPLES_WORKSPACE_H

#include <dsblockcg/detail/staples/layout.h>

typedef enum { FIELD_BLOCKS, FACE_BLOCKS, NODE_BLOCKS, BLOCK_KINDS } block_kind;

typedef struct staple_block {
    struct staple_block *next;
    void *data;
} staple_block;

/* The first free block of each kind. */
typedef struct {
    staple_block **next[BLOCK_KINDS];
} workspace_mark;

/* It holds pointers into itself, so it must not move. */
typedef struct {
    lane_layout layout;
    staple_block *blocks[BLOCK_KINDS];
    workspace_mark top;
    size_t allocations;
} staple_engine;

/* Returns the memory of all fields to the system. The engine stays usable. */
static inline void shrink_engine(staple_engine *engine) {
    for (size_t kind = 0; kind < BLOCK_KINDS; ++kind) {
        while (engine->blocks[kind] != NULL) {
            staple_block *block = engine->blocks[kind];
            engine->blocks[kind] = block->next;
            free(block);
        }
        engine->top.next[kind] = &engine->blocks[kind];
    }
}

static inline void create_engine(staple_engine *engine, const staple_host *host) {
    memset(engine, 0, sizeof *engine);
    make_layout(&engine->layout, host);
    shrink_engine(engine);
}

static inline void destroy_engine(staple_engine *engine) {
    shrink_engine(engine);
    free_layout(&engine->layout);
}

/* All blocks of a kind have one size. Each field starts at another place in a page, or the same cell of all
 * would compete for one set of the cache. */
static inline void *take_block(staple_engine *engine, block_kind kind, size_t bytes) {
    enum { LINE_BYTES = 64, PAGE_BYTES = 4096 };
    staple_block **next = engine->top.next[kind];
    if (*next == NULL) {
        const size_t period = kind == FIELD_BLOCKS ? PAGE_BYTES : LINE_BYTES;
        *next = (staple_block *)engine->layout.host.allocate(sizeof(staple_block) + period + bytes, 1);
        char *start = (char *)(*next + 1);
        engine->allocations += kind == FIELD_BLOCKS;
        (*next)->data = start + (engine->allocations * 9 * LINE_BYTES - (uintptr_t)start) % period;
    }
    engine->top.next[kind] = &(*next)->next;
    return (*next)->data;
}

static inline lane_matrix *take_face(staple_engine *engine) {
    size_t cells = 0;
    for (size_t mu = 0; mu < 4; ++mu) {
        const hop_table *table = &engine->layout.hops[mu];
        cells = table->crosses_ranks && table->face_cells > cells ? table->face_cells : cells;
    }
    return (lane_matrix *)take_block(engine, FACE_BLOCKS, cells * sizeof(lane_matrix));
}

/* Ends the life of all fields and terms that were made since `engine->top` was the mark. */
static inline void release_to(staple_engine *engine, workspace_mark mark) { engine->top = mark; }

#endif
