/* The stand-in's noise, and its fields of three colours. */
#include "problems.h"

int noise_drawn;

void grsource_plain_field(su3_vector *dest, int parity) { fill_field(dest, 100 + noise_drawn++, parity); }

void z2rsource_plain_field(su3_vector *dest, int parity) {
    grsource_plain_field(dest, parity);
    for (size_t k = 0; k < 6 * sites_on_node; ++k) {
        dest[k / 6].parts[k % 6] = dest[k / 6].parts[k % 6] < 0 ? -1 : 1;
    }
}

void copy_ksp_field(ks_prop_field *kspcopy, ks_prop_field *ksp) {
    for (int colour = 0; colour < ksp->nc; ++colour) {
        memcpy(kspcopy->v[colour], ksp->v[colour], sites_on_node * sizeof(su3_vector));
    }
}

void destroy_ksp_field(ks_prop_field *ksp) { ksp->v = NULL; }
