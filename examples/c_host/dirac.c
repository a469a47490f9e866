/* The host's Dirac operator M = mass + D, in one precision. */
#include "host.h"

#ifdef SINGLE
typedef float complex number;
#define load_links load_links_f
#define normal_operator normal_operator_f
#define link_derivative link_derivative_f
#else
typedef double complex number;
#endif

static const float mass = 0.125F;
/* With the staggered phases, and the 1/2 of the difference. */
static number links[2][SITES_WITH_HALOS];

static int along_x(int site, int step) { return site - site % L + (site + L + step) % L; }

void load_links(const double angles[2][SITES_WITH_HALOS]) {
    for (int mu = 0; mu < 2; ++mu) {
        for (int site = FIRST_SITE; site < FIRST_SITE + SITES; ++site) {
            links[mu][site] = (number)((mu == 1 && site % 2 != 0 ? -0.5 : 0.5) * cexp(I * angles[mu][site]));
        }
        exchange_halos(links[mu], sizeof(number));
    }
}

/* out = (mass + sign D) in */
static void dirac(number *in, number *out, float sign) {
    exchange_halos(in, sizeof(number));
    for (int site = FIRST_SITE; site < FIRST_SITE + SITES; ++site) {
        const int left = along_x(site, -1);
        const number forward = links[0][site] * in[along_x(site, 1)] + links[1][site] * in[site + L];
        const number back =
            (number)conj(links[0][left]) * in[left] + (number)conj(links[1][site - L]) * in[site - L];
        out[site] = mass * in[site] + sign * (forward - back);
    }
}

void normal_operator(number *in, number *out) {
    static number between[SITES_WITH_HALOS];
    dirac(in, between, 1);
    dirac(between, out, -1);
}

double link_derivative(number *x, int site) {
    static number image[SITES_WITH_HALOS];
    const int next = along_x(site, 1);
    dirac(x, image, 1);
    return 2 * creal(I * (conj(image[site]) * links[0][site] * x[next] +
                          conj(image[next]) * conj(links[0][site]) * x[site]));
}
