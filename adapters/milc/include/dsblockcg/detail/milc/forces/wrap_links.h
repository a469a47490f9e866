/* In place of MILC's fat and long links. Its callers print the FLTIME lines. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_WRAP_LINKS_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_WRAP_LINKS_H

#include <dsblockcg/detail/milc/forces/quark_paths.h>
#include <dsblockcg/detail/milc/forces/routines.h>

DSBLOCKCG_WRAPS(load_fatlinks_cpu);
DSBLOCKCG_WRAPS(load_lnglinks);
DSBLOCKCG_WRAPS(load_fn_links_cpu);

typedef void (*link_loader)(info_t *info, su3_matrix *made, ks_component_paths *table, su3_matrix *thin);

/* A program without a gauge force makes links seldom, and its solves can use the room. */
static void release_link_workspace(void) {
#ifndef DSBLOCKCG_GAUGE_FORCE
    shrink_engine(&own_staples.engine);
#endif
}

/* If they differ, `made` gets MILC's links. */
static void compare_links(routine_call *call, link_loader milcs, su3_matrix *made, ks_component_paths *table,
                          su3_matrix *thin) {
    const double start = dclock();
    info_t unused = INFO_ZERO;
    comparison_norms norms = {0, 0, 0};
    su3_matrix *theirs = (su3_matrix *)zeros(4 * sites_on_node, sizeof(su3_matrix));
    milcs(&unused, theirs, table, thin);
    for (size_t k = 0; k < 4 * sites_on_node; ++k) {
        norms.difference += squared_distance(&made[k], &theirs[k]);
        norms.scale += squared_distance(&theirs[k], NULL);
        norms.signal += cabs_sq(&theirs[k].e[0][1]);
    }
    judge_comparison(call, norms);
    if (call->obstacle != NO_OBSTACLE) {
        memcpy(made, theirs, 4 * sites_on_node * sizeof *made);
    }
    free(theirs);
    charge_comparison(call, start);
}

/* The counts of operations are MILC's, so that its rates can be compared. */
void __wrap_load_fatlinks_cpu(info_t *info, su3_matrix *fat, ks_component_paths *table, su3_matrix *thin) {
    const quark_weights weights = weights_of_paths(table);
    routine_call call = begin_routine(FAT_LINKS, weights.is_known ? NO_OBSTACLE : ACTION_UNKNOWN,
                                      form_of_fat_link(&weights.fat));
    if (call.obstacle != NO_OBSTACLE) {
        __real_load_fatlinks_cpu(info, fat, table, thin);
        end_routine(&call);
        return;
    }
    make_fat_links(&own_staples.engine, array_of_links(fat), array_of_links(thin), &weights.fat);
    release_link_workspace();
    if (call.is_compared) {
        compare_links(&call, __real_load_fatlinks_cpu, fat, table, thin);
    }
    info->final_sec += end_routine(&call);
    info->final_flop = (has_staples(&weights.fat) ? 61632.0 : 72.0) * (double)sites_on_node;
}

/* MILC's routine ends the program if the staggered phases are not in the links. */
void __wrap_load_lnglinks(info_t *info, su3_matrix *naik_links, ks_component_paths *table, su3_matrix *thin) {
    const quark_weights weights = weights_of_paths(table);
    routine_call call = begin_routine(LONG_LINKS,
                                      !weights.is_known ? ACTION_UNKNOWN
                                      : phases_in != ON ? ARGUMENTS_UNKNOWN
                                                        : NO_OBSTACLE,
                                      0);
    if (call.obstacle != NO_OBSTACLE) {
        __real_load_lnglinks(info, naik_links, table, thin);
        end_routine(&call);
        return;
    }
    make_long_links(&own_staples.engine, array_of_links(naik_links), array_of_links(thin), weights.naik);
    release_link_workspace();
    if (call.is_compared) {
        compare_links(&call, __real_load_lnglinks, naik_links, table, thin);
    }
    info->final_sec = end_routine(&call);
    info->final_flop = 1728.0 * (double)sites_on_node;
}

/* For actions with one level. It shares a file with the other two, so its calls of them escape the linker. */
void __wrap_load_fn_links_cpu(info_t *info, fn_links_t *fn, ks_action_paths *action, su3_matrix *thin,
                              int wants_backward_links) {
    const double start = dclock();
    __wrap_load_fatlinks_cpu(info, get_fatlinks(fn), &action->p, thin);
    const double flops = info->final_flop;
    __wrap_load_lnglinks(info, get_lnglinks(fn), &action->p, thin);
    (wants_backward_links ? load_fn_backlinks : destroy_fn_backlinks)(fn);
    info->final_flop += flops;
    info->final_sec = dclock() - start;
}

#endif
