/* The stand-in's solvers of the Dirac equation. */
#include "stand_in.h"

static int invert(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                  imp_ferm_links_t *fn, enum inv_type type) {
    su3_vector *work = new_field();
    int count = 0;
    if (type == CGZTYPE) {
        qic->parity = EVENANDODD;
        count = ks_congrad_field(src, work, qic, mass, fn);
        apply_dirac(dest, work, mass, -1, fn);
    } else {
        apply_dirac(work, src, mass, -1, fn);
        qic->parity = EVEN;
        count = ks_congrad_field(work, dest, qic, mass, fn);
        if (type == UMLTYPE) {
            dslash_fn_field(dest, dest, ODD, fn);
            add_fields(dest, 0.5 / mass, src, -0.5 / mass, dest, ODD);
        }
        qic->parity = ODD;
        count += ks_congrad_field(work, dest, qic, mass, fn);
    }
    free(work);
    return count;
}

static int invert_each(su3_vector **src, su3_vector **dst, Real mass, int nsrc, quark_invert_control *qic,
                       imp_ferm_links_t *fn, enum inv_type type) {
    int count = 0;
    for (int i = 0; i < nsrc; ++i) {
        count += invert(src[i], dst[i], qic, mass, fn, type);
    }
    return count;
}

int mat_invert_uml_field(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                         imp_ferm_links_t *fn) {
    return invert(src, dest, qic, mass, fn, UMLTYPE);
}

int mat_invert_cg_field(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                        imp_ferm_links_t *fn) {
    return invert(src, dest, qic, mass, fn, CGTYPE);
}

int mat_invert_block_uml(su3_vector **src, su3_vector **dst, Real mass, int nsrc, quark_invert_control *qic,
                         imp_ferm_links_t *fn) {
    return invert_each(src, dst, mass, nsrc, qic, fn, UMLTYPE);
}

#ifdef IS_DEVELOP
int mat_invert_field(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                     imp_ferm_links_t *fn) {
    return invert(src, dest, qic, mass, fn, qic->inv_type);
}

int mat_invert_block(su3_vector **src, su3_vector **dst, Real mass, int nsrc, quark_invert_control *qic,
                     imp_ferm_links_t *fn) {
    return invert_each(src, dst, mass, nsrc, qic, fn, qic->inv_type);
}
#endif
