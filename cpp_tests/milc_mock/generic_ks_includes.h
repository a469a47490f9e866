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

enum { ODD = 1, EVEN = 2, EVENANDODD = 3, MAXFILENAME = 256 };

typedef struct {
    Real real, imag;
} mock_complex;

typedef struct {
    Real parts[6];
} su3_vector;

typedef struct {
    mock_complex e[3][3];
} su3_matrix;

typedef struct {
    su3_matrix *fat, *lng;
    /* A factor in the hopping term that the links do not show. */
    Real hidden_factor;
} imp_ferm_links_t;

typedef struct {
    Real offset, mass;
} ks_param;

typedef struct {
    int max, nrestart, parity, deflate, converged, final_iters, final_restart;
    Real resid, relresid, final_rsq, final_relrsq, size_r, size_relr;
} quark_invert_control;

typedef struct {
    int nc;
    su3_vector **v;
} ks_prop_field;

typedef struct quark_source quark_source;
typedef struct msg_tag msg_tag;

typedef struct {
    struct {
        int Nvecs;
    } eigen_param;
} params;

extern size_t sites_on_node, even_sites_on_node;
extern int this_node, total_iters;
extern params param;
extern su3_vector **eigVec;
extern double *eigVal;

void terminate(int status);
double dclock(void);
void g_vecdoublesum(double *values, int count);
void report_status(quark_invert_control *qic);
void rephase_v_field(su3_vector *v, Real *bdry_phase, int *r0, int sign);
su3_matrix *get_fatlinks(imp_ferm_links_t *fn);
su3_matrix *get_lnglinks(imp_ferm_links_t *fn);
void dslash_fn_field(su3_vector *in, su3_vector *out, int parity, imp_ferm_links_t *fn);
int ks_congrad_parity_cpu(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                          imp_ferm_links_t *fn);

msg_tag *declare_strided_gather(void *field, size_t stride, size_t size, int index, int parity, char **dest);
msg_tag *start_gather_field(void *field, size_t size, int index, int parity, char **dest);
void restart_gather_field(void *field, size_t size, int index, int parity, char **dest, msg_tag *tag);
void do_gather(msg_tag *tag);
void wait_gather(msg_tag *tag);
void cleanup_gather(msg_tag *tag);

#endif
