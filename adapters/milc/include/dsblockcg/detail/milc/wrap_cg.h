/* In place of MILC's solvers for 4m^2 - D^2. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_WRAP_CG_H
#define DSBLOCKCG_DETAIL_MILC_WRAP_CG_H

#include <dsblockcg/detail/milc/solve.h>

/* From zero, on the sites that the first qic names. */
static int solve_offsets(su3_vector *src, su3_vector **psim, const ks_param *ksp, size_t count,
                         quark_invert_control *qic, imp_ferm_links_t *fn, refinement refinement) {
    double *shifts = (double *)zeros(count, sizeof(double));
    for (size_t j = 0; j < count; ++j) {
        shifts[j] = ksp[j].offset;
        clear_results(&qic[j]);
    }
    open_operator(fn);
    systems all = {.n_src = 1, .src = &src, .n_shifts = count, .shifts = shifts, .dest = psim};
    all.max_steps = step_limit(qic);
    int applications = 0;
    for (size_t k = 0; k < 2; ++k) {
        all.parity = both_parities[k];
        applications += includes(qic->parity, all.parity) ? solve_shifts(&all, qic, refinement) : 0;
    }
    free(shifts);
    return applications;
}

/* As in MILC, dest holds the initial guesses. */
static int solve_sources(int count, su3_vector **src, su3_vector **dest, quark_invert_control *qic, Real mass,
                         imp_ferm_links_t *fn) {
    const double shift = 4.0 * mass * mass;
    clear_results(qic);
    open_operator(fn);
    const size_t width = sources_at_once((size_t)count, 1, 0);
    int applications = 0;
    for (size_t first = 0; first < (size_t)count; first += width) {
        systems one = {.n_src = least_of(width, (size_t)count - first),
                       .src = src + first,
                       .n_shifts = 1,
                       .shifts = &shift,
                       .dest = dest + first};
        one.max_steps = step_limit(qic);
        for (size_t k = 0; k < 2; ++k) {
            one.parity = both_parities[k];
            if (includes(qic->parity, one.parity)) {
                one.has_guesses = has_support(one.dest, one.n_src, one.parity);
                applications += solve_one_shift(&one, qic);
            }
        }
    }
    return applications;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
DSBLOCKCG_WRAPS(ks_multicg_offset_field_cpu);
int __wrap_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn) {
    return end_call(begin_call(route_for(qic, num_offsets > 0, num_offsets), num_offsets)
                        ? solve_offsets(src, psim, ksp, (size_t)num_offsets, qic, fn,
                                        usual_refinement == REFINE ? CALLER_REFINES : NO_REFINEMENT)
                        : __real_ks_multicg_offset_field_cpu(src, psim, ksp, num_offsets, qic, fn));
}

/* The multi-shift solve with its refinement. Even with NO_REFINE, MILC refines the masses whose links are not
 * those of the first. */
DSBLOCKCG_WRAPS(ks_multicg_field);
int __wrap_ks_multicg_field(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                            quark_invert_control *qic, links_of_masses fn) {
    if (!begin_call(route_for(qic, usual_refinement == REFINE ? num_offsets : num_offsets > 0, num_offsets),
                    num_offsets)) {
        return end_call(__real_ks_multicg_field(src, psim, ksp, num_offsets, qic, fn));
    }
    int applications = 0;
    for (int first = 0, end = 0; first < num_offsets; first = end) {
        while (end < num_offsets && links_of_mass(fn, end) == links_of_mass(fn, first)) {
            ++end;
        }
        applications += solve_offsets(
            src, psim + first, ksp + first, (size_t)(end - first), qic + first, links_of_mass(fn, first),
            links_of_mass(fn, first) == links_of_mass(fn, 0) ? usual_refinement : REFINE);
    }
    for (int j = 0; j < num_offsets; ++j) {
        if (j == 0 || usual_refinement == REFINE || links_of_mass(fn, j) != links_of_mass(fn, 0)) {
            report_status(&qic[j]);
        }
    }
    return end_call(applications);
}

/* MILC's own calls the one above from within its file, where the linker does not see it. */
DSBLOCKCG_WRAPS(ks_multicg_mass_field);
int __wrap_ks_multicg_mass_field(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_masses,
                                 quark_invert_control *qic, links_of_masses fn) {
    for (int j = 0; j < num_masses; ++j) {
        ksp[j].offset = (Real)(4.0 * ksp[j].mass * ksp[j].mass);
    }
    return __wrap_ks_multicg_field(src, psim, ksp, num_masses, qic, fn);
}

int __wrap_ks_congrad_parity_cpu(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                                 imp_ferm_links_t *fn) {
    return end_call(begin_call(route_for(qic, 1, 1), 1)
                        ? solve_sources(1, &src, &dest, qic, mass, fn)
                        : __real_ks_congrad_parity_cpu(src, dest, qic, mass, fn));
}

DSBLOCKCG_WRAPS(ks_congrad_block_parity_cpu);
int __wrap_ks_congrad_block_parity_cpu(int nsrc, su3_vector **src, su3_vector **dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn) {
    return end_call(begin_call(route_for(qic, 1, 1), nsrc)
                        ? solve_sources(nsrc, src, dest, qic, mass, fn)
                        : __real_ks_congrad_block_parity_cpu(nsrc, src, dest, qic, mass, fn));
}

/* MILC's next two call the two above, once for each parity. They are wrapped so that each source counts once.
 */
DSBLOCKCG_WRAPS(ks_congrad_field);
int __wrap_ks_congrad_field(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                            imp_ferm_links_t *fn) {
    begin_call(route_for(qic, 1, 1), 1);
    return end_call(__real_ks_congrad_field(src, dest, qic, mass, fn));
}

DSBLOCKCG_WRAPS(ks_congrad_block_field);
int __wrap_ks_congrad_block_field(int nsrc, su3_vector **src, su3_vector **dest, quark_invert_control *qic,
                                  Real mass, imp_ferm_links_t *fn) {
    begin_call(route_for(qic, 1, 1), nsrc);
    return end_call(__real_ks_congrad_block_field(nsrc, src, dest, qic, mass, fn));
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

#endif
