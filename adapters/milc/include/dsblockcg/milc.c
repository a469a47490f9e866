/* dsblockcg in place of MILC's staggered solvers. milc.mk compiles this with the
 * application, whose precision and lattice.h it needs, and has the linker send MILC's calls here.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#include <dsblockcg.h>

#if defined(__cplusplus)
#error "dsblockcg needs a MILC that is compiled as C: set MY_CC to a C compiler, such as gcc or mpicc"
#elif defined(EO)
#error "dsblockcg serves actions with fat and long links (-DFN), not -DEO: build this target without milc.mk"
#else

#include "generic_ks_includes.h"

/* The application's header that declares solve_ksprop, if it has one. */
#if !defined(DSBLOCKCG_KSPROP_HEADER) && defined(__has_include)
#if __has_include("ks_spectrum_includes.h")
#define DSBLOCKCG_KSPROP_HEADER "ks_spectrum_includes.h"
#endif
#endif
#ifdef DSBLOCKCG_KSPROP_HEADER
#include DSBLOCKCG_KSPROP_HEADER
#endif

#include <dsblockcg/detail/milc/forces/wrap.h>
#include <dsblockcg/detail/milc/wrap_cg.h>
#include <dsblockcg/detail/milc/wrap_sources.h>
#include <dsblockcg/milc.h>

static int solve_or_terminate(const systems *all, const double *tolerances, quark_invert_control *qic) {
    const outcome found = call_library(all, tolerances);
    double worst = 0;
    for (size_t j = 0; j < all->n_shifts; ++j) {
        const system_result *results = found.results + j * all->n_src;
        note_steps(&qic[j], results, all->n_src);
        for (size_t i = 0; i < all->n_src; ++i) {
            note_residuals(&qic[j], results[i].residual, results[i].iterated, 1);
            worst = tolerances[j] > 0 ? fmax(worst, results[i].residual) : worst;
        }
    }
    free(found.results);
    if (!accepts_rounding(found.shortfalls, worst)) {
        require(found.status);
    }
    return found.applications;
}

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
        clear_results(&qic[j]);
    }
    read_switches();
    begin_call(OURS, n_src * n_masses);
    open_operator(fn);
    systems all = {.n_src = (size_t)n_src, .src = src, .n_shifts = count, .shifts = shifts, .dest = dest};
    all.max_steps = (uint64_t)fmax(0.0, (double)qic->max * qic->nrestart);
    int applications = 0;
    for (size_t k = 0; k < 2; ++k) {
        all.parity = both_parities[k];
        applications += includes(qic->parity, all.parity) ? solve_or_terminate(&all, shifts + count, qic) : 0;
    }
    free(shifts);
    return end_call(applications);
}

#endif
