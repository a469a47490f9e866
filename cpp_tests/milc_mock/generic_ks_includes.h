/* The names of MILC that the adapter uses, so that its logic can be tested without MILC. */
#ifndef MILC_MOCK_H
#define MILC_MOCK_H

#include <stddef.h>

#ifndef MILC_PRECISION
#define MILC_PRECISION 2
#endif
#if MILC_PRECISION == 1
typedef float Real;
#else
typedef double Real;
#endif

enum { ODD = 1, EVEN = 2, EVENANDODD = 3 };

typedef struct {
    Real parts[6];
} su3_vector;

typedef struct {
    Real hopping;
} imp_ferm_links_t;

typedef struct {
    Real offset;
} ks_param;

typedef struct {
    int max, nrestart, parity, converged, final_iters, final_restart;
    Real resid, relresid, final_rsq, final_relrsq, size_r, size_relr;
} quark_invert_control;

extern size_t sites_on_node, even_sites_on_node;
extern int this_node, total_iters;

void terminate(int status);
void g_vecdoublesum(double *values, int count);
void dslash_fn_field(su3_vector *in, su3_vector *out, int parity, imp_ferm_links_t *fn);

#endif
