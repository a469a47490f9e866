/* Passes over the lattice: assignments to fields, and the way to and from the host's arrays.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_STAPLES_SWEEPS_H
#define DSBLOCKCG_DETAIL_STAPLES_SWEEPS_H

#include <dsblockcg/detail/staples/shifts.h>

typedef enum { ADD_TO, SET_TO } assignment_kind;

/* The value must not contain the field. */
typedef struct {
    field_term field;
    assignment_kind kind;
    field_term value;
} field_assignment;

/* Makes all assignments at a few cells before the next, so what they share is read once. A value may contain
 * the field of an earlier one, but not its shift. */
static inline void assign_fields(const field_assignment *list, size_t count) {
    const size_t cells = list->field.node->cells;
    DSBLOCKCG_PARALLEL_FOR
    for (size_t first = 0; first < cells; first += BATCH_CELLS) {
        cell_batch batch;
        fill_batch(&batch, first, cells);
        for (size_t k = 0; k < count; ++k) {
            add_term(list[k].field.node->matrices + first, list[k].value, &batch, list[k].kind == SET_TO);
        }
    }
}

static inline void assign_field(field_term field, assignment_kind kind, field_term value) {
    const field_assignment only = {field, kind, value};
    assign_fields(&only, 1);
}

/* Reads or writes the matrix of the site that has this index in the host. It is called from all threads. */
typedef void (*site_visitor)(void *context, size_t index, int is_odd, staple_real *matrix);

/* Either of `from` and `to` may be NULL. Idle lanes get zeros, since stale numbers could be slow or NaN. */
static inline void visit_cell(const lane_layout *layout, size_t cell, const lane_matrix *from,
                              lane_matrix *to, site_visitor visit, void *context) {
    staple_real matrices[SITE_LANES][LINK_REALS] = {{0}};
    for (size_t lane = 0; lane < SITE_LANES && from != NULL; ++lane) {
        copy_from_lane(matrices[lane], from, lane);
    }
    for (size_t lane = 0, k = cell * SITE_LANES; lane < layout->busy_lanes; ++lane, ++k) {
        visit(context, layout->indices[k], layout->parities[k], matrices[lane]);
    }
    for (size_t lane = 0; lane < SITE_LANES && to != NULL; ++lane) {
        copy_to_lane(to, lane, matrices[lane]);
    }
}

/* Shows the visitor `from` at each site, and stores what it leaves in the field `to`. One of them may be
 * zero. */
static inline void visit_sites(const staple_engine *engine, field_term from, field_term to,
                               site_visitor visit, void *context) {
    const lane_layout *layout = &engine->layout;
    DSBLOCKCG_PARALLEL_FOR
    for (size_t first = 0; first < layout->cells; first += BATCH_CELLS) {
        lane_matrix values[BATCH_CELLS];
        cell_batch batch;
        fill_batch(&batch, first, layout->cells);
        add_term(values, from, &batch, from.node != NULL);
        for (size_t k = 0; k < batch.count; ++k) {
            visit_cell(layout, first + k, from.node != NULL ? &values[k] : NULL,
                       to.node != NULL ? &to.node->matrices[first + k] : NULL, visit, context);
        }
    }
}

/* A host's links: the four matrices of a site lie together, and the sites so many bytes apart. */
typedef struct {
    void *first;
    size_t site_bytes;
} link_array;

static inline link_array links_along(link_array links, size_t mu) {
    links.first = (staple_real *)links.first + mu * LINK_REALS;
    return links;
}

static inline staple_real *link_at(const link_array *links, size_t index) {
    return (staple_real *)((char *)links->first + index * links->site_bytes);
}

static inline void read_host_link(void *links, size_t index, int is_odd, staple_real *matrix) {
    (void)is_odd;
    memcpy(matrix, link_at((link_array *)links, index), LINK_REALS * sizeof *matrix);
}

static inline void write_host_link(void *links, size_t index, int is_odd, staple_real *matrix) {
    (void)is_odd;
    memcpy(link_at((link_array *)links, index), matrix, LINK_REALS * sizeof *matrix);
}

static inline void new_link_fields(staple_engine *engine, field_term *fields) {
    for (size_t mu = 0; mu < 4; ++mu) {
        fields[mu] = new_matrix_field(engine);
    }
}

static inline void clear_link_fields(const field_term *fields) {
    for (size_t mu = 0; mu < 4; ++mu) {
        assign_field(fields[mu], SET_TO, zero_term);
    }
}

static inline void import_links(staple_engine *engine, const field_term *fields, link_array links) {
    for (size_t mu = 0; mu < 4; ++mu) {
        link_array along = links_along(links, mu);
        visit_sites(engine, zero_term, fields[mu], read_host_link, &along);
    }
}

static inline void export_link(staple_engine *engine, link_array links, size_t mu, field_term value) {
    link_array along = links_along(links, mu);
    visit_sites(engine, value, zero_term, write_host_link, &along);
}

#endif
