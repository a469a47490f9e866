/* The stand-in's solvers for several masses. */
#include "stand_in.h"

int ks_multicg_field(su3_vector *src, su3_vector **psim, ks_param *ksp, int count, quark_invert_control *qic,
                     mass_links fn) {
#ifdef USE_CG_QPHIX
    int iterations = 0;
#else
    int iterations = ks_multicg_offset_field_cpu(src, psim, ksp, count, qic, links_for(fn, 0));
#endif
    for (int j = 0; j < count; ++j) {
#ifdef IS_UNREFINED
        if (links_for(fn, j) == links_for(fn, 0)) {
            continue;
        }
#endif
        iterations +=
            ks_congrad_parity_cpu(src, psim[j], qic + j, (Real)(0.5 * sqrt(ksp[j].offset)), links_for(fn, j));
    }
    return iterations;
}

int ks_multicg_mass_field(su3_vector *src, su3_vector **psim, ks_param *ksp, int count,
                          quark_invert_control *qic, mass_links fn) {
    for (int j = 0; j < count; ++j) {
        ksp[j].offset = 4 * ksp[j].mass * ksp[j].mass;
    }
    return ks_multicg_field(src, psim, ksp, count, qic, fn);
}

#ifdef IS_DEVELOP
#define invert_one_mass mat_invert_field
#else
#define invert_one_mass mat_invert_uml_field
#endif

int mat_invert_multi(su3_vector *src, su3_vector **psim, ks_param *ksp, int count, quark_invert_control *qic,
                     mass_links fn) {
    const int is_mass_by_mass = count <= 2 || param.eigen_param.Nvecs > 0;
    int iterations = 0;
    for (int parity = EVEN; parity >= ODD && !is_mass_by_mass; --parity) {
        for (int j = 0; j < count; ++j) {
            qic[j].parity = parity;
        }
        iterations += ks_multicg_mass_field(src, psim, ksp, count, qic, fn);
    }
    for (int j = 0; j < count; ++j) {
        if (is_mass_by_mass) {
            iterations += invert_one_mass(src, psim[j], qic + j, ksp[j].mass, links_for(fn, j));
        } else {
            apply_dirac(psim[j], psim[j], ksp[j].mass, -1, links_for(fn, j));
        }
    }
    return iterations;
}
