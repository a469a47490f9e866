/* What differs between the versions of MILC. milc.mk finds out which one this is. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_VERSION_H
#define DSBLOCKCG_DETAIL_MILC_VERSION_H

/* Since January 2025, the masses of a call have one set of links, and their solutions are not refined. */
#ifdef DSBLOCKCG_COMMON_LINKS
typedef imp_ferm_links_t *links_of_masses;
static inline imp_ferm_links_t *links_of_mass(links_of_masses fn, int mass) {
    (void)mass;
    return fn;
}
#else
typedef imp_ferm_links_t **links_of_masses;
static inline imp_ferm_links_t *links_of_mass(links_of_masses fn, int mass) { return fn[mass]; }
#endif

/* With -DKS_MULTICG=FAKE, MILC gives each shift a CG of its own, which is as good as a refinement. */
#define DSBLOCKCG_MULTICG_FAKE 1
#define DSBLOCKCG_JOIN(first, second) first##second
#define DSBLOCKCG_MULTICG_IS(name) DSBLOCKCG_JOIN(DSBLOCKCG_MULTICG_, name)
#if (defined(NO_REFINE) || defined(DSBLOCKCG_COMMON_LINKS)) && !DSBLOCKCG_MULTICG_IS(KS_MULTICG)
enum { MILC_REFINES = 0 };
#else
enum { MILC_REFINES = 1 };
#endif

/* On the develop branch, the input chooses among the inverters. */
#ifdef DSBLOCKCG_INV_TYPES
#define DSBLOCKCG_SET_PARAMETERS enum set_type set_type, enum inv_type inv_type
#define DSBLOCKCG_SET_ARGUMENTS set_type, inv_type
#else
#define DSBLOCKCG_SET_PARAMETERS int set_type
#define DSBLOCKCG_SET_ARGUMENTS set_type
#endif

#endif
