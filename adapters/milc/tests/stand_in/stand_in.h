/* What the stand-in's files and the tests share, besides MILC's names. */
#ifndef STAND_IN_H
#define STAND_IN_H

#include "generic_ks_includes.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)

static inline void check(int holds, const char *condition, const char *file, int line) {
    if (!holds) {
        printf("FAILED  %s:%d: %s\n", file, line, condition);
        terminate(2);
        abort();
    }
}

/* Takes four extents, and the number of ranks along each. */
void start_machine(const int *extents, const int *ranks);
void end_machine(void);
void *allocate(size_t count, size_t size);

/* What this rank has sent, and how often MILC's own hopping term has run. */
extern long messages_sent, bytes_sent, dslash_calls;
/* The state of the noise, and what the last measurement has found, by source and then by mass. */
extern int noise_drawn;
extern double condensates[64];
/* By the index of the Naik term. */
extern imp_ferm_links_t *fermion_links[2];

static inline int has_parity(size_t index, int parity) {
    return (parity & (index < even_sites_on_node ? EVEN : ODD)) != 0;
}

su3_vector *new_field(void);
/* out = a x + b y */
void add_fields(su3_vector *out, double a, const su3_vector *x, double b, const su3_vector *y, int parity);
double real_product(const su3_vector *x, const su3_vector *y, int parity);
/* out = (2 mass + sign D) in */
void apply_dirac(su3_vector *out, su3_vector *in, double mass, int sign, imp_ferm_links_t *fn);
/* r = b - (shift - D^2) x */
void form_residual(su3_vector *r, su3_vector *x, const su3_vector *b, double shift, int parity,
                   imp_ferm_links_t *fn);
/* The root of the mean of |r|^2 / |x|^2 over the sites. */
double fermilab_residual(const su3_vector *r, const su3_vector *x, int parity);
/* A tolerance whose square is still a number. */
static const Real far_below_any_tail = MILC_PRECISION == 1 ? 1e-17F : (Real)1e-40;
/* Restarted as MILC's is. It counts the residual of each restart as an iteration. */
int plain_cg(su3_vector *src, su3_vector *dest, quark_invert_control *qic, double shift,
             imp_ferm_links_t *fn);

#endif
