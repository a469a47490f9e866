/* In place of MILC's forces and links, as far as forces.mk has found them. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FORCES_WRAP_H
#define DSBLOCKCG_DETAIL_MILC_FORCES_WRAP_H

#if MILC_PRECISION == 1
#define STAPLES_IN_SINGLE
#endif

#ifdef DSBLOCKCG_LINKS
#include <dsblockcg/detail/milc/forces/wrap_links.h>
#endif
#ifdef DSBLOCKCG_GAUGE_FORCE
#include <dsblockcg/detail/milc/forces/wrap_gauge_force.h>
#endif

#if defined(DSBLOCKCG_HISQ_FORCE) && !defined(USE_FF_GPU) && !defined(HAVE_QOP) && !defined(MILC_GLOBAL_DEBUG)
#include <dsblockcg/detail/milc/forces/wrap_hisq_force.h>
#elif defined(DSBLOCKCG_HISQ_FORCE) || defined(DSBLOCKCG_OTHER_FERMION_FORCE)
#include "../include/fermion_links.h"
#include <dsblockcg/detail/milc/forces/routines.h>

DSBLOCKCG_WRAPS(eo_fermion_force_multi);

/* Only so that the last lines tell of it. */
void __wrap_eo_fermion_force_multi(Real eps, Real *residues, su3_vector **solutions, int count, int precision,
                                   fermion_links_t *links) {
#ifdef DSBLOCKCG_HISQ_FORCE
    const routine_call call = begin_routine(FERMION_FORCE, SPECIAL_BUILD, 0);
#else
    const routine_call call = begin_routine(FERMION_FORCE, ACTION_UNKNOWN, 0);
#endif
    __real_eo_fermion_force_multi(eps, residues, solutions, count, precision, links);
    end_routine(&call);
}
#endif

#endif
