/* The stand-in's solvers for either parity or both. */
#include "stand_in.h"

int ks_congrad_block_field(int nsrc, su3_vector **src, su3_vector **dest, quark_invert_control *qic,
                           Real mass, imp_ferm_links_t *fn) {
    const int wanted = qic->parity;
    int count = 0;
    for (qic->parity = EVEN; qic->parity >= ODD; --qic->parity) {
        if ((wanted & qic->parity) != 0) {
            count += nsrc == 1 ? ks_congrad_parity_cpu(*src, *dest, qic, mass, fn)
                               : ks_congrad_block_parity_cpu(nsrc, src, dest, qic, mass, fn);
        }
    }
    qic->parity = wanted;
    return count;
}

int ks_congrad_field(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                     imp_ferm_links_t *fn) {
    return ks_congrad_block_field(1, &src, &dest, qic, mass, fn);
}
