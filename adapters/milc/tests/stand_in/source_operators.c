/* The stand-in's ks_inverse, which changes its source before it solves, as a momentum twist does. */
#include "stand_in.h"

void v_field_op(su3_vector *src, quark_source_sink_op *qss_op, int subset, int t0) {
    CHECK(qss_op->type == KS_INVERSE && subset == FULL && t0 == ALL_T_SLICES);
    su3_vector *changed = new_field();
    add_fields(changed, 2, src, 0, src, EVENANDODD);
    add_fields(src, 0, src, 0, src, EVENANDODD);
    mat_invert_uml_field(changed, src, &qss_op->qic, qss_op->mass, *fermion_links);
    free(changed);
}

void ksp_sink_op(quark_source_sink_op *qss_op, ks_prop_field *ksp) {
    for (int colour = 0; colour < ksp->nc; ++colour) {
        v_field_op(ksp->v[colour], qss_op, FULL, ALL_T_SLICES);
    }
}
