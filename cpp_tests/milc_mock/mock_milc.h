/* What the adapter calls in MILC, on a ring whose four directions are steps of 1, 5, 7 and 11 sites. */
#ifndef MOCK_MILC_H
#define MOCK_MILC_H

#include "generic_ks_includes.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition) check(condition, #condition, __LINE__)

enum { HALF = 150, SITES = 2 * HALF, BY_MILC = -7, TERMINATED = 42 };

size_t sites_on_node = SITES;
size_t even_sites_on_node = HALF;
int this_node = 0;
int total_iters = 0;
params param;
su3_vector **eigVec;
double *eigVal;

static int open_gathers = 0;
static int calls_of_milcs_cg = 0;

static void check(int holds, const char *condition, int line) {
    if (!holds) {
        printf("FAILED  line %d: %s\n", line, condition);
        exit(1);
    }
}

static int has_parity(int site, int parity) { return (parity & (site < HALF ? EVEN : ODD)) != 0; }

/* Even site k is at 2k on the ring, and odd site k at 2k + 1. */
static int neighbour(int site, int gather) {
    static const int steps[] = {1, 5, 7, 11, -11, -7, -5, -1};
    const int place =
        (2 * (site % HALF) + site / HALF + steps[gather % 8] * (gather < 8 ? 1 : 3) + SITES) % SITES;
    return place / 2 + place % 2 * HALF;
}

void terminate(int status) { _exit(status != 0 ? TERMINATED : 0); }
double dclock(void) { return 0; }
su3_matrix *get_fatlinks(imp_ferm_links_t *fn) { return fn->fat; }
su3_matrix *get_lnglinks(imp_ferm_links_t *fn) { return fn->lng; }

/* sum += link v, or sum -= link^dagger v */
static void add_hop(double *sum, const su3_matrix *link, const su3_vector *v, int is_back) {
    for (size_t k = 0; k < 9; ++k) {
        const mock_complex u = is_back ? link->e[k % 3][k / 3] : link->e[k / 3][k % 3];
        const double re = is_back ? -u.real : u.real;
        const Real *z = v->parts + 2 * (k % 3);
        sum[2 * (k / 3)] += re * z[0] - (double)u.imag * z[1];
        sum[2 * (k / 3) + 1] += re * z[1] + (double)u.imag * z[0];
    }
}

void dslash_fn_field(su3_vector *in, su3_vector *out, int parity, imp_ferm_links_t *fn) {
    for (int site = 0; site < SITES; ++site) {
        double sum[6] = {0};
        for (int k = 0; k < 8 && has_parity(site, parity); ++k) {
            const su3_matrix *links = (k < 4 ? fn->fat : fn->lng) + k % 4;
            const ptrdiff_t behind = neighbour(site, k / 4 * 8 + 7 - k % 4);
            add_hop(sum, links + 4 * (ptrdiff_t)site, in + neighbour(site, k / 4 * 8 + k % 4), 0);
            add_hop(sum, links + 4 * behind, in + behind, 1);
        }
        for (int part = 0; part < 6 && has_parity(site, parity); ++part) {
            out[site].parts[part] = (Real)(fn->hidden_factor * sum[part]);
        }
    }
}

/* NOLINTBEGIN(readability-non-const-parameter): MILC's signatures. */
void g_vecdoublesum(double *values, int count) { CHECK(values != NULL && count > 0); }
void report_status(quark_invert_control *qic) { CHECK(qic->final_rsq >= 0); }

void rephase_v_field(su3_vector *v, Real *bdry_phase, int *r0, int sign) {
    for (int k = 0; k < 3 * SITES; ++k) {
        const int site = k / 3;
        const double angle = (double)sign * bdry_phase[0] * (site - r0[0]) + bdry_phase[3];
        Real *z = v[site].parts + 2 * (ptrdiff_t)(k % 3);
        const double re = z[0] * cos(angle) - z[1] * sin(angle);
        z[1] = (Real)(z[0] * sin(angle) + z[1] * cos(angle));
        z[0] = (Real)re;
    }
}
/* NOLINTEND(readability-non-const-parameter) */

/* Every neighbour comes through a buffer, as those of another rank do. */
struct msg_tag {
    char *field;
    size_t stride, size;
    int index, parity;
    char **dest;
    char *buffer;
};

msg_tag *declare_strided_gather(void *field, size_t stride, size_t size, int index, int parity, char **dest) {
    msg_tag *tag = (msg_tag *)malloc(sizeof(msg_tag));
    *tag = (msg_tag){(char *)field, stride, size, index, parity, dest, (char *)malloc(size * SITES)};
    for (int site = 0; site < SITES; ++site) {
        dest[site] = has_parity(site, parity) ? tag->buffer + site * size : dest[site];
    }
    ++open_gathers;
    return tag;
}

void do_gather(msg_tag *tag) {
    for (int site = 0; site < SITES; ++site) {
        for (size_t byte = 0; byte < tag->size && has_parity(site, tag->parity); ++byte) {
            tag->buffer[site * tag->size + byte] =
                tag->field[neighbour(site, tag->index) * tag->stride + byte];
        }
    }
}

msg_tag *start_gather_field(void *field, size_t size, int index, int parity, char **dest) {
    msg_tag *tag = declare_strided_gather(field, size, size, index, parity, dest);
    do_gather(tag);
    return tag;
}

void restart_gather_field(void *field, size_t size, int index, int parity, char **dest, msg_tag *tag) {
    CHECK(tag->field == field && tag->size == size && tag->index == index && tag->parity == parity &&
          tag->dest == dest);
    do_gather(tag);
}

void wait_gather(msg_tag *tag) { CHECK(tag->buffer != NULL); }

void cleanup_gather(msg_tag *tag) {
    free(tag->buffer);
    free(tag);
    --open_gathers;
}

/* It never gets anywhere. */
int ks_congrad_parity_cpu(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                          imp_ferm_links_t *fn) {
    ++calls_of_milcs_cg;
    qic->converged = 0;
    qic->final_rsq = 1;
    return src && dest && mass > 0 && fn ? BY_MILC : 0;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
int __real_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn) {
    return src && psim && ksp && num_offsets && qic && fn ? BY_MILC : 0;
}
int __real_ks_multicg_field(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                            quark_invert_control *qic, imp_ferm_links_t **fn) {
    return __real_ks_multicg_offset_field_cpu(src, psim, ksp, num_offsets, qic, *fn);
}
int __real_mat_invert_multi(su3_vector *src, su3_vector **dst, ks_param *ksp, int num_masses,
                            quark_invert_control *qic, imp_ferm_links_t **fn) {
    return __real_ks_multicg_field(src, dst, ksp, num_masses, qic, fn);
}
int __real_ks_congrad_block_parity_cpu(int nsrc, su3_vector **src, su3_vector **dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn) {
    return nsrc && src && dest && qic && mass > 0 && fn ? BY_MILC : 0;
}
int __real_mat_invert_block_uml(su3_vector **src, su3_vector **dst, Real mass, int nsrc,
                                quark_invert_control *qic, imp_ferm_links_t *fn) {
    return __real_ks_congrad_block_parity_cpu(nsrc, src, dst, qic, mass, fn);
}
int __real_ks_congrad_parity_cpu(su3_vector *src, su3_vector *dest, quark_invert_control *qic, Real mass,
                                 imp_ferm_links_t *fn) {
    return ks_congrad_parity_cpu(src, dest, qic, mass, fn);
}
int __real_mat_invert_uml_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                                imp_ferm_links_t *fn) {
    return ks_congrad_parity_cpu(src, dst, qic, mass, fn);
}
int __real_mat_invert_cg_field(su3_vector *src, su3_vector *dst, quark_invert_control *qic, Real mass,
                               imp_ferm_links_t *fn) {
    return ks_congrad_parity_cpu(src, dst, qic, mass, fn);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

#endif
