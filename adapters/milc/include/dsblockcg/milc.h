/* Several sources and several masses in one solve, for a MILC program that is linked with milc.c.
 * Include it after the program's own MILC headers.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_MILC_H
#define DSBLOCKCG_MILC_H

#ifdef __cplusplus
extern "C" {
#endif

/* Solves (4 masses[j]^2 - D^2) dest[j * n_src + i] = src[i], starting from zero. Each mass has its own
 * qic[j], which gives its `resid` and gets its results; a `resid` of 0 is not waited for. qic[0] gives
 * the parity, which may be EVENANDODD, and the iteration limit. Returns the applications of D^2, and
 * terminates the program if the solve fails. */
int dsbcg_milc_solve(int n_src, su3_vector **src, int n_masses, const Real *masses, su3_vector **dest,
                     quark_invert_control *qic, imp_ferm_links_t *fn);

#ifdef __cplusplus
}
#endif

#endif
