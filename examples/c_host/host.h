/* A small lattice code, as it is before it meets dsblockcg: staggered fermions with U(1) links in two
 * dimensions. With -DWITH_MPI the ranks divide the time direction. */
#ifndef HOST_H
#define HOST_H

#include <complex.h>

/* A field has one complex number on each site: a halo row, this rank's T rows, and another halo row. */
enum { L = 16, T = 16, SITES = L * T, FIRST_SITE = L, SITES_WITH_HALOS = SITES + 2 * L };

void start_ranks(void);
void end_ranks(void);
int this_rank(void);
void sum_over_ranks(double *values, int count);
/* Fills the two halo rows of a field with so many bytes on a site. */
void exchange_halos(void *field, int site_bytes);

/* dirac.c is compiled twice. With -DSINGLE it has floats, and the names that end in _f. */
void load_links(const double angles[2][SITES_WITH_HALOS]);
void load_links_f(const double angles[2][SITES_WITH_HALOS]);
/* out = M^dagger M in. It writes the halos of `in`. */
void normal_operator(double complex *in, double complex *out);
void normal_operator_f(float complex *in, float complex *out);
/* The derivative of |M x|^2 by the angle of the link from a site in direction 0. */
double link_derivative(double complex *x, int site);

#endif
