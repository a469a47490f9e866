/* Finds out which sources MILC is going to ask for: its noise, and the colours of a ks_inverse. Part of
 * milc.c. SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_WRAP_SOURCES_H
#define DSBLOCKCG_DETAIL_MILC_WRAP_SOURCES_H

#include <dsblockcg/detail/milc/wrap_propagators.h>

/* A wider block gains little more, and each source takes memory. */
enum { MAX_NOISE_AHEAD = 12 };

/* Those that the measurement under way has still to get. It draws no other random numbers. */
static size_t noise_to_come;
static size_t noise_masses;

/* Each source that is solved ahead is kept, with its solutions. */
static size_t sources_ahead(size_t count, size_t masses) {
    return sources_at_once(count, masses, (double)masses + 1);
}

static void begin_noise(int repetitions, const quark_invert_control *qic, int masses) {
    noise_to_come = repetitions > 1 && propagator_route(qic, masses) == OURS ? (size_t)repetitions : 0;
    noise_masses = (size_t)masses;
}

/* The generators are called as often and in the same order as without us, only earlier. */
static void draw_noise(void (*draw)(su3_vector *, int), su3_vector *dest, int parity) {
    static size_t drawn;
    if (noise_to_come == 0) {
        draw(dest, parity);
        return;
    }
    if (drawn == 0) {
        const size_t blocks = (noise_to_come + MAX_NOISE_AHEAD - 1) / MAX_NOISE_AHEAD;
        forget_ahead();
        drawn = sources_ahead((noise_to_come + blocks - 1) / blocks, noise_masses);
        su3_vector **sources = expect_sources(drawn);
        for (size_t k = 0; k < drawn; ++k) {
            draw(sources[k], parity);
        }
    }
    ahead.next = ahead.count - drawn--;
    copy_fields(&dest, ahead.sources + ahead.next, 1);
    --noise_to_come;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
DSBLOCKCG_WRAPS(grsource_plain_field);
void __wrap_grsource_plain_field(su3_vector *dest, int parity) {
    draw_noise(__real_grsource_plain_field, dest, parity);
}

DSBLOCKCG_WRAPS(z2rsource_plain_field);
void __wrap_z2rsource_plain_field(su3_vector *dest, int parity) {
    draw_noise(__real_z2rsource_plain_field, dest, parity);
}

DSBLOCKCG_WRAPS(f_meas_imp_field);
void __wrap_f_meas_imp_field(int npbp_reps, quark_invert_control *qic, Real mass, int naik_term_epsilon_index,
                             fermion_links_t *fl) {
    begin_noise(npbp_reps, qic, 1);
    __real_f_meas_imp_field(npbp_reps, qic, mass, naik_term_epsilon_index, fl);
    forget_ahead();
}

DSBLOCKCG_WRAPS(f_meas_imp_multi);
void __wrap_f_meas_imp_multi(int n_masses, int npbp_reps, quark_invert_control *qic, ks_param *ksp,
                             fermion_links_t *fl) {
    begin_noise(npbp_reps, qic, n_masses);
    __real_f_meas_imp_multi(n_masses, npbp_reps, qic, ksp, fl);
    forget_ahead();
}

#ifdef DSBLOCKCG_KSPROP_HEADER
DSBLOCKCG_WRAPS(v_field_op);

/* Runs the operator on a copy of each colour, without its solve, to see the sources that it makes of them. */
static void expect_colours(const ks_prop_field *field, quark_source_sink_op *op, int subset, int t0) {
    if (op->type != KS_INVERSE || __real_v_field_op == NULL || propagator_route(&op->qic, 1) != OURS ||
        sources_ahead((size_t)field->nc, 1) < (size_t)field->nc) {
        return;
    }
    su3_vector **copy = new_fields(1);
    expect_sources((size_t)field->nc);
    ahead.is_recording = 1;
    for (int colour = 0; colour < field->nc; ++colour) {
        copy_fields(copy, field->v + colour, 1);
        __real_v_field_op(*copy, op, subset, t0);
    }
    ahead.is_recording = 0;
    ahead.next = 0;
    free_fields(copy, 1);
}

DSBLOCKCG_WRAPS(ksp_sink_op);
void __wrap_ksp_sink_op(quark_source_sink_op *qss_op, ks_prop_field *ksp) {
    expect_colours(ksp, qss_op, FULL, ALL_T_SLICES);
    __real_ksp_sink_op(qss_op, ksp);
    forget_ahead();
}

/* A modified source is a copy of its parent, whose colours then go through v_field_op one by one. */
static const ks_prop_field *last_copy;

DSBLOCKCG_WRAPS(copy_ksp_field);
void __wrap_copy_ksp_field(ks_prop_field *kspcopy, ks_prop_field *ksp) {
    __real_copy_ksp_field(kspcopy, ksp);
    last_copy = kspcopy;
}

DSBLOCKCG_WRAPS(destroy_ksp_field);
void __wrap_destroy_ksp_field(ks_prop_field *ksp) {
    last_copy = ksp == last_copy ? NULL : last_copy;
    __real_destroy_ksp_field(ksp);
}

void __wrap_v_field_op(su3_vector *src, quark_source_sink_op *qss_op, int subset, int t0) {
    if (last_copy != NULL && src == last_copy->v[0]) {
        expect_colours(last_copy, qss_op, subset, t0);
    }
    __real_v_field_op(src, qss_op, subset, t0);
    if (ahead.next == ahead.count) {
        forget_ahead();
    }
}
#endif
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

#endif
