/* In place of MILC's solvers of the Dirac equation. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_WRAP_PROPAGATORS_H
#define DSBLOCKCG_DETAIL_MILC_WRAP_PROPAGATORS_H

#include <dsblockcg/detail/milc/colours.h>

static route propagator_route(const quark_invert_control *qic, int count) {
    const route found = route_for(qic, count, count);
#if defined(EIGMODE) && EIGMODE == EIGCG
    return found == OURS ? EIGCG_BUILD : found;
#else
    return found;
#endif
}

static int submit_sources(int count, su3_vector **src, su3_vector **dst, quark_invert_control *qic, Real mass,
                          imp_ferm_links_t *fn, method method) {
    propagator *list = (propagator *)zeros((size_t)count, sizeof(propagator));
    for (int i = 0; i < count; ++i) {
        list[i] = (propagator){src[i], dst[i], mass, qic, fn, method};
    }
    return submit(list, (size_t)count);
}

#ifdef DSBLOCKCG_INV_TYPES
/* Multigrid needs QUDA, so without it that type can only stand for MILC's fall-back. */
static method method_of(const quark_invert_control *qic) {
    return qic->inv_type == CGTYPE ? BY_CG : qic->inv_type == CGZTYPE ? BY_CGZ : BY_UML;
}
#else
static method method_of(const quark_invert_control *qic) {
    (void)qic;
    return BY_UML;
}
#endif

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
DSBLOCKCG_WRAPS(mat_invert_uml_field);
int __wrap_mat_invert_uml_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                                imp_ferm_links_t *fn) {
    if (records(src)) {
        return 0;
    }
    return end_call(begin_propagators(propagator_route(qic, 1), 1)
                        ? submit_sources(1, &src, &dst, qic, mass, fn, BY_UML)
                        : __real_mat_invert_uml_field(src, dst, qic, mass, fn));
}

DSBLOCKCG_WRAPS(mat_invert_cg_field);
int __wrap_mat_invert_cg_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                               imp_ferm_links_t *fn) {
    return end_call(begin_propagators(propagator_route(qic, 1), 1)
                        ? submit_sources(1, &src, &dst, qic, mass, fn, BY_CG)
                        : __real_mat_invert_cg_field(src, dst, qic, mass, fn));
}

DSBLOCKCG_WRAPS(mat_invert_block_uml);
int __wrap_mat_invert_block_uml(su3_vector **src, su3_vector **dst, Real mass, int nsrc,
                                quark_invert_control *qic, imp_ferm_links_t *fn) {
    return end_call(begin_propagators(route_for(qic, 1, 1), nsrc)
                        ? submit_sources(nsrc, src, dst, qic, mass, fn, BY_UML)
                        : __real_mat_invert_block_uml(src, dst, mass, nsrc, qic, fn));
}

DSBLOCKCG_WRAPS(mat_invert_multi);
int __wrap_mat_invert_multi(su3_vector *src, su3_vector **dst, ks_param *ksp, int num_masses,
                            quark_invert_control *qic, links_of_masses fn) {
    if (!begin_propagators(propagator_route(qic, num_masses), num_masses)) {
        return end_call(__real_mat_invert_multi(src, dst, ksp, num_masses, qic, fn));
    }
    const int is_multimass = num_masses > 2 && param.eigen_param.Nvecs == 0;
    propagator *list = (propagator *)zeros((size_t)num_masses, sizeof(propagator));
    for (int j = 0; j < num_masses; ++j) {
        list[j] = (propagator){src,
                               dst[j],
                               ksp[j].mass,
                               &qic[j],
                               links_of_mass(fn, j),
                               is_multimass ? BY_MULTIMASS : method_of(&qic[j])};
    }
    return end_call(submit(list, (size_t)num_masses));
}

#ifdef DSBLOCKCG_INV_TYPES
/* MILC's own call those above from within their file, where the linker does not see it. */
DSBLOCKCG_WRAPS(mat_invert_field);
int __wrap_mat_invert_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                            imp_ferm_links_t *fn) {
    return end_call(begin_propagators(propagator_route(qic, 1), 1)
                        ? submit_sources(1, &src, &dst, qic, mass, fn, method_of(qic))
                        : __real_mat_invert_field(src, dst, qic, mass, fn));
}

DSBLOCKCG_WRAPS(mat_invert_block);
int __wrap_mat_invert_block(su3_vector **src, su3_vector **dst, Real mass, int nsrc,
                            quark_invert_control *qic, imp_ferm_links_t *fn) {
    return end_call(begin_propagators(route_for(qic, 1, 1), nsrc)
                        ? submit_sources(nsrc, src, dst, qic, mass, fn, method_of(qic))
                        : __real_mat_invert_block(src, dst, mass, nsrc, qic, fn));
}
#endif

#ifdef DSBLOCKCG_KSPROP_HEADER
DSBLOCKCG_WRAPS(solve_ksprop);
int __wrap_solve_ksprop(DSBLOCKCG_SET_PARAMETERS, int num_prop, int startflag[],
                        char startfile[][MAXFILENAME], int saveflag[], char savefile[][MAXFILENAME],
                        ks_prop_field *ksprop[], ks_prop_field *source[], quark_source *ksqs[],
                        quark_invert_control qic[], ks_param ksp[], Real charge, Real bdry_phase[], int r0[4],
                        int check) {
    if (propagator_route(qic, num_prop) == OURS) {
        begin_set(num_prop, source[0]->nc);
    }
    const int result =
        __real_solve_ksprop(DSBLOCKCG_SET_ARGUMENTS, num_prop, startflag, startfile, saveflag, savefile,
                            ksprop, source, ksqs, qic, ksp, charge, bdry_phase, r0, check);
    end_set();
    return result;
}
#endif
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

#endif
