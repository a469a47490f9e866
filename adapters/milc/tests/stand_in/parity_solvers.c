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
/* The results and the count of a multi-shift CG, from one CG for each shift. */
int ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int count,
                                quark_invert_control *qic, imp_ferm_links_t *fn) {
    const int before = total_iters;
    int longest = 0;
    for (int j = count - 1; j >= 0; --j) {
        quark_invert_control own = *qic;
        own.max *= own.nrestart;
        own.nrestart = 1;
        add_fields(psim[j], 0, src, 0, src, own.parity);
        const int length = plain_cg(src, psim[j], &own, ksp[j].offset, fn);
        longest = length > longest ? length : longest;
        qic[j].converged = own.converged;
        qic[j].final_rsq = own.final_rsq;
    }
    total_iters = before + longest;
    return longest;
}
#endif
