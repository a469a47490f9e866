/* In place of MILC's solvers of the Dirac equation. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_WRAP_PROPAGATORS_H
#define DSBLOCKCG_DETAIL_MILC_WRAP_PROPAGATORS_H

#include <dsblockcg/detail/milc/colours.h>

static route propagator_route(const quark_invert_control *qic, int count) {
#if defined(EIGMODE) && EIGMODE == EIGCG
    return route_for(qic, count) == OURS ? EIGCG_BUILD : route_for(qic, count);
#else
    return route_for(qic, count);
#endif
}

static int submit_sources(int count, su3_vector **src, su3_vector **dst, quark_invert_control *qic, Real mass,
                          imp_ferm_links_t *fn, guess_kind guess) {
    propagator *list = (propagator *)zeros((size_t)count, sizeof(propagator));
    for (int i = 0; i < count; ++i) {
        list[i] = (propagator){src[i], dst[i], mass, qic, fn, guess, count > 1};
    }
    return submit(list, (size_t)count);
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
int __real_mat_invert_uml_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                                imp_ferm_links_t *fn);
int __wrap_mat_invert_uml_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                                imp_ferm_links_t *fn) {
    return end_call(begin_call(propagator_route(qic, 1), 1)
                        ? submit_sources(1, &src, &dst, qic, mass, fn, EVEN_GUESS)
                        : __real_mat_invert_uml_field(src, dst, qic, mass, fn));
}

int __real_mat_invert_cg_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                               imp_ferm_links_t *fn);
int __wrap_mat_invert_cg_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                               imp_ferm_links_t *fn) {
    return end_call(begin_call(propagator_route(qic, 1), 1)
                        ? submit_sources(1, &src, &dst, qic, mass, fn, WHOLE_GUESS)
                        : __real_mat_invert_cg_field(src, dst, qic, mass, fn));
}

int __real_mat_invert_block_uml(su3_vector **src, su3_vector **dst, Real mass, int nsrc,
                                quark_invert_control *qic, imp_ferm_links_t *fn);
int __wrap_mat_invert_block_uml(su3_vector **src, su3_vector **dst, Real mass, int nsrc,
                                quark_invert_control *qic, imp_ferm_links_t *fn) {
    return end_call(begin_call(route_for(qic, 1), nsrc)
                        ? submit_sources(nsrc, src, dst, qic, mass, fn, EVEN_GUESS)
                        : __real_mat_invert_block_uml(src, dst, mass, nsrc, qic, fn));
}

int __real_mat_invert_multi(su3_vector *src, su3_vector **dst, ks_param *ksp, int num_masses,
                            quark_invert_control *qic, imp_ferm_links_t **fn);
int __wrap_mat_invert_multi(su3_vector *src, su3_vector **dst, ks_param *ksp, int num_masses,
                            quark_invert_control *qic, imp_ferm_links_t **fn) {
    if (!begin_call(propagator_route(qic, num_masses), num_masses)) {
        return end_call(__real_mat_invert_multi(src, dst, ksp, num_masses, qic, fn));
    }
    propagator *list = (propagator *)zeros((size_t)num_masses, sizeof(propagator));
    for (int j = 0; j < num_masses; ++j) {
        list[j] = (propagator){src, dst[j], ksp[j].mass, &qic[j], fn[j], NO_GUESS, 0};
    }
    return end_call(submit(list, (size_t)num_masses));
}

/* Only ks_spectrum has it. */
#pragma weak __real_solve_ksprop
int __real_solve_ksprop(int set_type, int num_prop, int *startflag, char (*startfile)[MAXFILENAME],
                        int *saveflag, char (*savefile)[MAXFILENAME], ks_prop_field **ksprop,
                        ks_prop_field **source, quark_source **ksqs, quark_invert_control *qic, ks_param *ksp,
                        Real charge, Real *bdry_phase, int *r0, int check);
int __wrap_solve_ksprop(int set_type, int num_prop, int *startflag, char (*startfile)[MAXFILENAME],
                        int *saveflag, char (*savefile)[MAXFILENAME], ks_prop_field **ksprop,
                        ks_prop_field **source, quark_source **ksqs, quark_invert_control *qic, ks_param *ksp,
                        Real charge, Real *bdry_phase, int *r0, int check) {
    if (propagator_route(qic, num_prop) == OURS) {
        begin_set(num_prop, source[0]->nc, bdry_phase, r0);
    }
    const int result = __real_solve_ksprop(set_type, num_prop, startflag, startfile, saveflag, savefile,
                                           ksprop, source, ksqs, qic, ksp, charge, bdry_phase, r0, check);
    end_set();
    return result;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

#endif
