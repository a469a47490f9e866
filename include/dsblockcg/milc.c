/* dsblockcg in place of MILC's staggered solvers. milc.mk compiles this with the
 * application, whose precision and lattice.h it needs, and has the linker send MILC's calls here.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#include "generic_ks_includes.h"

#include <dsblockcg/detail/milc/wrap_cg.h>
#include <dsblockcg/detail/milc/wrap_propagators.h>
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
    const request call = {.n_src = (size_t)n_src,
                          .src = src,
                          .n_shifts = count,
                          .shifts = shifts,
                          .tolerances = shifts + count,
                          .dest = dest};
    begin_call(OURS, n_src * n_masses);
    const int applications = end_call(solve(&call, qic, fn));
    free(shifts);
    return applications;
}
