/* dsblockcg in place of MILC's staggered multi-shift and multi-source CG. milc.mk compiles this with the
 * application, whose precision and lattice.h it needs, and has the linker send MILC's calls here.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#include "generic_ks_includes.h"

#include <dsblockcg/detail/milc/solve.h>
#include <dsblockcg/milc.h>

int dsbcg_milc_solve(int n_src, su3_vector **src, int n_masses, const Real *masses, su3_vector **dest,
                     quark_invert_control *qic, imp_ferm_links_t *fn) {
    if (n_src < 0 || n_masses < 0) {
        fail("bad arguments", "n_src or n_masses is negative");
    }
    if (n_masses == 0) {
        return 0;
    }
    const size_t count = (size_t)n_masses;
    double *shifts = (double *)zeros(2 * count, sizeof(double));
    for (size_t j = 0; j < count; ++j) {
        if (qic[j].relresid > 0) {
            fail("bad arguments", "dsbcg_milc_solve has no relative residual, so relresid must be 0");
        }
        shifts[j] = 4.0 * masses[j] * masses[j];
        shifts[count + j] = qic[j].resid;
    }
    const request call = {(size_t)n_src, src, count, shifts, shifts + count, dest, 0, 0, 0};
    const int applications = solve(&call, qic, fn);
    free(shifts);
    return applications;
}

#ifdef NO_REFINE
static const int refines = 0;
#else
static const int refines = 1;
#endif

/* The Fermilab relative residual is a criterion that only MILC's own solvers have. */
static int is_left_to_milc(const quark_invert_control *qic) {
#ifdef HAVE_QOP
    /* QOP's solvers have the names of MILC's. */
    static int has_said = 0;
    if (!has_said && this_node == 0) {
        printf("dsblockcg: not used, since this build has QOP's solvers. Build without WANTQOP to use it.\n");
    }
    has_said = 1;
    return qic != NULL;
#else
    return qic->relresid > 0 || !(qic->resid > 0) || is_switched_on("DSBLOCKCG_OFF");
#endif
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
int __real_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn);
int __real_ks_congrad_block_parity_cpu(int nsrc, su3_vector **t_src, su3_vector **t_dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn);

/* As in MILC, the first qic has the tolerance, and only the lightest shift is held to it. */
int __wrap_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn) {
    if (num_offsets < 1 || is_left_to_milc(qic)) {
        return __real_ks_multicg_offset_field_cpu(src, psim, ksp, num_offsets, qic, fn);
    }
    const size_t count = (size_t)num_offsets;
    double *shifts = (double *)zeros(2 * count, sizeof(double));
    size_t lightest = 0;
    for (size_t j = 0; j < count; ++j) {
        shifts[j] = ksp[j].offset;
        lightest = shifts[j] < shifts[lightest] ? j : lightest;
    }
    shifts[count + lightest] = qic->resid;
    const request call = {1, &src, count, shifts, shifts + count, psim, 0, 1, refines};
    const int applications = solve(&call, qic, fn);
    free(shifts);
    return applications;
}

/* As in MILC, t_dest holds the initial guesses. */
int __wrap_ks_congrad_block_parity_cpu(int nsrc, su3_vector **t_src, su3_vector **t_dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn) {
    if (nsrc < 1 || is_left_to_milc(qic)) {
        return __real_ks_congrad_block_parity_cpu(nsrc, t_src, t_dest, qic, mass, fn);
    }
    const double shift = 4.0 * mass * mass;
    const double tolerance = qic->resid;
    const request call = {(size_t)nsrc, t_src, 1, &shift, &tolerance, t_dest, 1, 0, 0};
    return solve(&call, qic, fn);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
