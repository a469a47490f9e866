/* The stand-in's solvers on one parity. Its solvers lie in several files as MILC's do, since the linker wraps
 * only the calls that leave a file. */
#include "stand_in.h"

int ks_congrad_parity_cpu(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                          imp_ferm_links_t *fn) {
    return plain_cg(src, dest, qic, 4.0 * mass * mass, fn);
}

int ks_congrad_block_parity_cpu(int nsrc, su3_vector **src, su3_vector **dest, quark_invert_control *qic,
                                Real mass, imp_ferm_links_t *fn) {
    int count = 0;
    for (int i = 0; i < nsrc; ++i) {
        count += ks_congrad_parity_cpu(src[i], dest[i], qic, mass, fn);
    }
    return count;
}

#ifndef USE_CG_QPHIX
/* The results and the count of a multi-shift CG: each shift takes as many steps as the lightest needs. */
int ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int count,
                                quark_invert_control *qic, imp_ferm_links_t *fn) {
    const int before = total_iters;
    int lightest = 0;
    for (int j = 0; j < count; ++j) {
        lightest = ksp[j].offset < ksp[lightest].offset ? j : lightest;
        add_fields(psim[j], 0, src, 0, src, qic->parity);
    }
    quark_invert_control first = *qic;
    first.max *= first.nrestart;
    first.nrestart = 1;
    const int length = plain_cg(src, psim[lightest], &first, ksp[lightest].offset, fn);
    for (int j = 0; j < count; ++j) {
        quark_invert_control other = first;
        other.max = length - 1;
        other.resid = far_below_any_tail;
        if (j != lightest && length > 2) {
            plain_cg(src, psim[j], &other, ksp[j].offset, fn);
        }
        qic[j].converged = first.converged;
        qic[j].final_rsq = other.final_rsq;
    }
    total_iters = before + length;
    return length;
}
#endif
