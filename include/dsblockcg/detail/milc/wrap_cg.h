/* In place of MILC's solvers for 4m^2 - D^2 on one parity. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_WRAP_CG_H
#define DSBLOCKCG_DETAIL_MILC_WRAP_CG_H

#include <dsblockcg/detail/milc/solve.h>

#ifdef NO_REFINE
static const int refines = 0;
#else
static const int refines = 1;
#endif

/* From zero. If `holds_all` is 0, the first qic has the tolerance, and only the lightest shift is held to it.
 */
static int solve_offsets(su3_vector *src, su3_vector **psim, const ks_param *ksp, size_t count,
                         quark_invert_control *qic, imp_ferm_links_t *fn, int holds_all, sequel sequel) {
    double *shifts = (double *)zeros(2 * count, sizeof(double));
    for (size_t j = 0; j < count; ++j) {
        shifts[j] = ksp[j].offset;
        shifts[count + j] = qic[holds_all ? j : 0].resid;
    }
    follow_lightest(count, shifts, shifts + count);
    const request call = {.n_src = 1,
                          .src = &src,
                          .n_shifts = count,
                          .shifts = shifts,
                          .tolerances = shifts + count,
                          .dest = psim,
                          .reports_iterated = !holds_all,
                          .sequel = sequel};
    const int applications = solve(&call, qic, fn);
    free(shifts);
    return applications;
}

/* As in MILC, dest holds the initial guesses. */
static int solve_sources(int count, su3_vector **src, su3_vector **dest, quark_invert_control *qic, Real mass,
                         imp_ferm_links_t *fn, sequel sequel) {
    const double shift = 4.0 * mass * mass;
    const double tolerance = qic->resid;
    const request call = {.n_src = (size_t)count,
                          .src = src,
                          .n_shifts = 1,
                          .shifts = &shift,
                          .tolerances = &tolerance,
                          .dest = dest,
                          .has_guesses = 1,
                          .sequel = sequel};
    return solve(&call, qic, fn);
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
int __real_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn);
int __wrap_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn) {
    return end_call(begin_call(route_for(qic, num_offsets > 0), num_offsets)
                        ? solve_offsets(src, psim, ksp, (size_t)num_offsets, qic, fn, 0,
                                        refines ? LEAVE_TO_CALLER : TERMINATE)
                        : __real_ks_multicg_offset_field_cpu(src, psim, ksp, num_offsets, qic, fn));
}

/* The multi-shift solve with its refinement, which only a shift needs whose true residual misses. */
int __real_ks_multicg_field(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                            quark_invert_control *qic, imp_ferm_links_t **fn);
int __wrap_ks_multicg_field(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                            quark_invert_control *qic, imp_ferm_links_t **fn) {
    if (!begin_call(route_for(qic, refines ? num_offsets : num_offsets > 0), num_offsets)) {
        return end_call(__real_ks_multicg_field(src, psim, ksp, num_offsets, qic, fn));
    }
    int applications = 0;
    for (int first = 0, end = 0; first < num_offsets; first = end) {
        while (end < num_offsets && fn[end] == fn[first]) {
            ++end;
        }
        const int holds_all = refines || first > 0;
        applications += solve_offsets(src, psim + first, ksp + first, (size_t)(end - first), qic + first,
                                      fn[first], holds_all, holds_all ? FINISH_WITH_MILC : TERMINATE);
        for (int j = first; j < end && holds_all; ++j) {
            if (qic[j].converged && qic[j].final_rsq > qic[j].resid * qic[j].resid) {
                applications += solve_sources(1, &src, psim + j, qic + j, (Real)(0.5 * sqrt(ksp[j].offset)),
                                              fn[j], FINISH_WITH_MILC);
            }
        }
        report_status(qic + first);
    }
    return end_call(applications);
}

int __real_ks_congrad_parity_cpu(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                                 imp_ferm_links_t *fn);
int __wrap_ks_congrad_parity_cpu(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                                 imp_ferm_links_t *fn) {
    return end_call(begin_call(route_for(qic, 1), 1)
                        ? solve_sources(1, &src, &dest, qic, mass, fn, FINISH_WITH_MILC)
                        : __real_ks_congrad_parity_cpu(src, dest, qic, mass, fn));
}

int __real_ks_congrad_block_parity_cpu(int nsrc, su3_vector **src, su3_vector **dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn);
int __wrap_ks_congrad_block_parity_cpu(int nsrc, su3_vector **src, su3_vector **dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn) {
    return end_call(begin_call(route_for(qic, 1), nsrc)
                        ? solve_sources(nsrc, src, dest, qic, mass, fn, TERMINATE)
                        : __real_ks_congrad_block_parity_cpu(nsrc, src, dest, qic, mass, fn));
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

#endif
