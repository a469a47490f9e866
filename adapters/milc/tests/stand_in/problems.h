/* Links, sources and residuals for the tests. None depends on the number of ranks. */
#ifndef PROBLEMS_H
#define PROBLEMS_H

#include "ks_spectrum_includes.h"
#include "stand_in.h"

enum { COLOURS = 3, MAX_PROPAGATORS = 4 };
static const Real tolerance = MILC_PRECISION == 1 ? 1e-4F : (Real)1e-10;
/* For the rounding of the tests' own residuals. */
static const double margin = 1.05;

/* From the tests' own memory, which is freed at the end. */
su3_vector *zero_field(void);
su3_vector *random_field(int seed, int parity);
su3_vector *point_source(int x, int t, int colour);
/* Those of the `fermion_links` are random. These are zero. */
imp_ferm_links_t *zero_links(void);
/* Unit links in time, and no others. */
imp_ferm_links_t *links_in_time(void);
void fill_field(su3_vector *field, int seed, int parity);
void fill_links(imp_ferm_links_t *fn, int seed, double size);
void free_problems(void);

static inline quark_invert_control control(int parity, Real resid) {
    return (quark_invert_control){
        .max = 400, .nrestart = 5, .parity = parity, .resid = resid, .inv_type = UMLTYPE};
}

static inline void set_switch(const char *variable, int is_on) { setenv(variable, is_on ? "1" : "0", 1); }

/* |b - (shift - D^2) x| / |b| */
double residual(su3_vector *x, su3_vector *b, double shift, int parity, imp_ferm_links_t *fn);
/* The larger of the two parities' |M^dagger (b - M x)| / |M^dagger b|, with M = 2 mass + D. */
double normal_residual(su3_vector *x, su3_vector *b, double mass, imp_ferm_links_t *fn);
/* |b - M x| / |b| */
double dirac_residual(su3_vector *x, su3_vector *b, double mass, imp_ferm_links_t *fn);
/* |x - reference| / |reference| */
double distance(const su3_vector *x, const su3_vector *reference);

typedef struct {
    int type;
    int count;
    int has_guesses;
    Real twist[4];
    ks_param ksp[MAX_PROPAGATORS];
    quark_invert_control qic[MAX_PROPAGATORS];
    su3_vector *sources[MAX_PROPAGATORS][COLOURS];
    su3_vector *solutions[MAX_PROPAGATORS][COLOURS];
} propagator_set;

/* With random sources on these sites, which a multi-mass set shares, and solutions of zero. */
propagator_set new_set(int type, int count, const Real *masses, int parity);
/* The second Naik term. Since 2025 that takes a set of single solves, whose inverter keeps the same residual.
 */
void give_own_links(propagator_set *set, int propagator);
/* Returns the applications. */
int solve_set(propagator_set *set);
/* The applications of a set with MILC's own solvers. */
int work_of_milc(propagator_set set);
/* The worst that one of the two residuals above is, in the frame of the twist. */
double worst_of_set(propagator_set *set,
                    double (*measure)(su3_vector *, su3_vector *, double, imp_ferm_links_t *));

#endif
