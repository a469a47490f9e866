/* The names of MILC that the adapter uses. The folder around this one stands in for MILC, on a small lattice
 * and any number of ranks, and is built by milc.mk as an application is. */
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
enum { FORWARDS = 1, BACKWARDS = -1, WANT_INVERSE = 1, NO_EVEN_ODD = 1, SCRAMBLE_PARITY = 2 };
enum { FULL = 1, ALL_T_SLICES = -1, KS_INVERSE = 7 };
enum inv_type { MGTYPE, CGTYPE, CGZTYPE, UMLTYPE };

typedef struct {
    Real parts[6];
} su3_vector;

/* By rows. */
typedef struct {
    Real parts[18];
} su3_matrix;

typedef struct {
    short x, y, z, t;
} site;

typedef struct {
    su3_matrix *fat, *lng;
    int preserve;
    /* A factor in the hopping term that the links do not show. */
    Real hidden_factor;
} imp_ferm_links_t;

typedef struct {
    Real offset, mass;
    int naik_term_epsilon_index;
} ks_param;

typedef struct {
    int max, nrestart, parity, deflate, converged, final_iters, final_restart;
    Real resid, relresid, final_rsq, final_relrsq, size_r, size_relr;
    enum inv_type inv_type;
} quark_invert_control;

typedef struct {
    int nc;
    su3_vector **v;
} ks_prop_field;

typedef struct {
    int type;
    quark_invert_control qic;
    Real mass;
} quark_source_sink_op;

typedef struct fermion_links_t fermion_links_t;
typedef struct quark_source quark_source;
typedef struct msg_tag msg_tag;

typedef struct {
    struct {
        int Nvecs;
    } eigen_param;
} params;

extern int nx, ny, nz, nt, this_node, total_iters;
extern size_t sites_on_node, even_sites_on_node;
extern site *lattice;
extern params param;
extern su3_vector **eigVec;
extern Real *eigVal;

void terminate(int status);
double dclock(void);
size_t node_index(int x, int y, int z, int t);
void g_vecdoublesum(double *values, int count);
void g_doublemax(double *value);

typedef void (*site_map)(int x, int y, int z, int t, int *args, int way, int *to_x, int *to_y, int *to_z,
                         int *to_t);
int make_gather(site_map map, int *args, int inverse, int want_even_odd, int parity_conserve);
msg_tag *declare_strided_gather(void *field, size_t stride, size_t size, int index, int parity, char **dest);
void prepare_gather(msg_tag *tag);
void do_gather(msg_tag *tag);
void wait_gather(msg_tag *tag);
void cleanup_gather(msg_tag *tag);

su3_matrix *get_fatlinks(imp_ferm_links_t *fn);
su3_matrix *get_lnglinks(imp_ferm_links_t *fn);
void dslash_fn_field(su3_vector *in, su3_vector *out, int parity, imp_ferm_links_t *fn);
void rephase_v_field(su3_vector *v, Real bdry_phase[4], int r0[4], int sign);
void report_status(quark_invert_control *qic);

typedef int one_solve(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                      imp_ferm_links_t *fn);
typedef int block_solve(int nsrc, su3_vector **src, su3_vector **dest, quark_invert_control *qic, Real mass,
                        imp_ferm_links_t *fn);
typedef int block_inversion(su3_vector **src, su3_vector **dst, Real mass, int nsrc,
                            quark_invert_control *qic, imp_ferm_links_t *fn);
one_solve ks_congrad_parity_cpu, ks_congrad_field, mat_invert_uml_field, mat_invert_cg_field;
block_solve ks_congrad_block_field;
block_inversion mat_invert_block_uml;
int ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int count,
                                quark_invert_control *qic, imp_ferm_links_t *fn);

void grsource_plain_field(su3_vector *dest, int parity);
void z2rsource_plain_field(su3_vector *dest, int parity);
void f_meas_imp_field(int npbp_reps, quark_invert_control *qic, Real mass, int naik_term_epsilon_index,
                      fermion_links_t *fl);
void f_meas_imp_multi(int n_masses, int npbp_reps, quark_invert_control *qic, ks_param *ksp,
                      fermion_links_t *fl);
void copy_ksp_field(ks_prop_field *kspcopy, ks_prop_field *ksp);
void destroy_ksp_field(ks_prop_field *ksp);
void v_field_op(su3_vector *src, quark_source_sink_op *qss_op, int subset, int t0);
void ksp_sink_op(quark_source_sink_op *qss_op, ks_prop_field *ksp);

#include <imp_ferm_links.h>

/* LINKS_OF_ALL takes a list with the links of each mass, and links_for what it has made of that. */
#ifdef HAS_COMMON_LINKS
typedef imp_ferm_links_t *mass_links;
#define LINKS_OF_ALL(list) ((list)[0])
static inline imp_ferm_links_t *links_for(mass_links fn, int mass) { return mass >= 0 ? fn : NULL; }
#else
typedef imp_ferm_links_t **mass_links;
#define LINKS_OF_ALL(list) (list)
static inline imp_ferm_links_t *links_for(mass_links fn, int mass) { return fn[mass]; }
#endif
#if defined(HAS_COMMON_LINKS) || defined(NO_REFINE)
#define IS_UNREFINED
#endif

typedef int multi_solve(su3_vector *src, su3_vector **psim, ks_param *ksp, int count,
                        quark_invert_control *qic, mass_links fn);
multi_solve ks_multicg_field, ks_multicg_mass_field, mat_invert_multi;

#endif
