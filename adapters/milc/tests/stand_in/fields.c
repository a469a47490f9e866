/* The stand-in's hopping term and its CG, written plainly. The tests form their residuals with them. */
#include "stand_in.h"

params param;
su3_vector **eigVec;
Real *eigVal;
long dslash_calls;
imp_ferm_links_t *fermion_links[2];

su3_matrix *get_fatlinks(imp_ferm_links_t *fn) { return fn->fat; }
su3_matrix *get_lnglinks(imp_ferm_links_t *fn) { return fn->lng; }

#ifdef HAS_COMMON_LINKS
imp_ferm_links_t *get_fm_links(fermion_links_t *fl, int i_naik) {
    CHECK(fl == NULL);
    if (i_naik == 0) {
        return *fermion_links;
    }
    imp_ferm_links_t *fn = (imp_ferm_links_t *)allocate(1, sizeof *fn);
    su3_matrix *links = (su3_matrix *)allocate(8 * sites_on_node, sizeof *links);
    *fn = (imp_ferm_links_t){links, links + 4 * sites_on_node, 0, 1};
    memcpy(fn->fat, fermion_links[i_naik]->fat, 4 * sites_on_node * sizeof *links);
    memcpy(fn->lng, fermion_links[i_naik]->lng, 4 * sites_on_node * sizeof *links);
    return fn;
}

void destroy_fn_links(imp_ferm_links_t *fn) {
    if (!fn->preserve) {
        free(fn->fat);
        free(fn);
    }
}
#endif

su3_vector *new_field(void) { return (su3_vector *)allocate(sites_on_node, sizeof(su3_vector)); }

void add_fields(su3_vector *out, double a, const su3_vector *x, double b, const su3_vector *y, int parity) {
    for (size_t i = 0; i < sites_on_node; ++i) {
        for (size_t k = 0; k < 6 && has_parity(i, parity); ++k) {
            out[i].parts[k] = (Real)(a * x[i].parts[k] + b * y[i].parts[k]);
        }
    }
}

static double site_product(const su3_vector *x, const su3_vector *y) {
    double sum = 0;
    for (size_t k = 0; k < 6; ++k) {
        sum += (double)x->parts[k] * y->parts[k];
    }
    return sum;
}

double real_product(const su3_vector *x, const su3_vector *y, int parity) {
    double sum = 0;
    for (size_t i = 0; i < sites_on_node; ++i) {
        sum += has_parity(i, parity) ? site_product(x + i, y + i) : 0;
    }
    g_vecdoublesum(&sum, 1);
    return sum;
}

double fermilab_residual(const su3_vector *r, const su3_vector *x, int parity) {
    double sum = 0;
    for (size_t i = 0; i < sites_on_node; ++i) {
        const double size = site_product(x + i, x + i);
        sum += !has_parity(i, parity) ? 0 : size == 0 ? 1 : site_product(r + i, r + i) / size;
    }
    g_vecdoublesum(&sum, 1);
    return sqrt(2 * sum / (nx * ny * nz * nt));
}

/* sum += link v, or sum -= link^dagger v */
static void add_hop(double *sum, const Real *link, const Real *v, int is_back) {
    for (size_t k = 0; k < 9; ++k) {
        const Real *u = link + 2 * (is_back ? k % 3 * 3 + k / 3 : k);
        const double re = is_back ? -u[0] : u[0];
        const Real *z = v + 2 * (k % 3);
        sum[2 * (k / 3)] += re * z[0] - (double)u[1] * z[1];
        sum[2 * (k / 3) + 1] += re * z[1] + (double)u[1] * z[0];
    }
}

static msg_tag *gather(void *field, size_t stride, size_t size, int index, int parity, char **dest) {
    msg_tag *tag = declare_strided_gather(field, stride, size, index, parity, dest);
    do_gather(tag);
    wait_gather(tag);
    return tag;
}

void dslash_fn_field(su3_vector *in, su3_vector *out, int parity, imp_ferm_links_t *fn) {
    double *sums = (double *)allocate(6 * sites_on_node, sizeof(double));
    char **vectors = (char **)allocate(2 * sites_on_node, sizeof(char *));
    char **behind = vectors + sites_on_node;
    for (int hop = 0; hop < 16; ++hop) {
        const int is_back = hop % 8 >= 4;
        su3_matrix *links = (hop < 8 ? fn->fat : fn->lng) + (is_back ? 7 - hop % 8 : hop % 8);
        msg_tag *of_vectors = gather(in, sizeof *in, sizeof *in, hop, parity, vectors);
        msg_tag *of_links =
            is_back ? gather(links, 4 * sizeof *links, sizeof *links, hop, parity, behind) : NULL;
        for (size_t i = 0; i < sites_on_node; ++i) {
            if (has_parity(i, parity)) {
                add_hop(sums + 6 * i, is_back ? (Real *)behind[i] : links[4 * i].parts, (Real *)vectors[i],
                        is_back);
            }
        }
        cleanup_gather(of_vectors);
        if (is_back) {
            cleanup_gather(of_links);
        }
    }
    for (size_t k = 0; k < 6 * sites_on_node; ++k) {
        if (has_parity(k / 6, parity)) {
            out[k / 6].parts[k % 6] = (Real)(fn->hidden_factor * sums[k]);
        }
    }
    ++dslash_calls;
    free((void *)vectors);
    free(sums);
}

void apply_dirac(su3_vector *out, su3_vector *in, double mass, int sign, imp_ferm_links_t *fn) {
    su3_vector *hopped = new_field();
    dslash_fn_field(in, hopped, EVENANDODD, fn);
    add_fields(out, 2 * mass, in, sign, hopped, EVENANDODD);
    free(hopped);
}

static void apply_shifted(su3_vector *out, su3_vector *in, double shift, int parity, imp_ferm_links_t *fn) {
    dslash_fn_field(in, out, EVENANDODD - parity, fn);
    dslash_fn_field(out, out, parity, fn);
    add_fields(out, shift, in, -1, out, parity);
}

void form_residual(su3_vector *r, su3_vector *x, const su3_vector *b, double shift, int parity,
                   imp_ferm_links_t *fn) {
    apply_shifted(r, x, shift, parity, fn);
    add_fields(r, 1, b, -1, r, parity);
}

static int is_converged(quark_invert_control *qic, double square, const su3_vector *r, const su3_vector *x) {
    qic->final_rsq = qic->size_r = (Real)square;
    qic->final_relrsq = qic->relresid > 0 ? (Real)fermilab_residual(r, x, qic->parity) : 0;
    return (qic->resid <= 0 || square < qic->resid * qic->resid) &&
           (qic->relresid <= 0 || qic->final_relrsq < qic->relresid * qic->relresid);
}

int plain_cg(su3_vector *src, su3_vector *dest, quark_invert_control *qic, double shift,
             imp_ferm_links_t *fn) {
    const int parity = qic->parity;
    const double source = real_product(src, src, parity);
    su3_vector *r = new_field();
    su3_vector *p = new_field();
    su3_vector *image = new_field();
    int count = 0;
    qic->converged = 1;
    qic->final_rsq = 0;
    for (int restarts = 0; source > 0; ++restarts) {
        form_residual(r, dest, src, shift, parity, fn);
        double square = real_product(r, r, parity);
        qic->converged = is_converged(qic, square / source, r, dest);
        if (++count >= qic->max * qic->nrestart || restarts == qic->nrestart || qic->converged) {
            break;
        }
        add_fields(p, 1, r, 0, r, parity);
        do {
            apply_shifted(image, p, shift, parity, fn);
            const double length = square / real_product(p, image, parity);
            add_fields(dest, 1, dest, length, p, parity);
            add_fields(r, 1, r, -length, image, parity);
            const double before = square;
            square = real_product(r, r, parity);
            add_fields(p, 1, r, square / before, p, parity);
        } while (++count % qic->max != 0 && !is_converged(qic, square / source, r, dest));
    }
    free(r);
    free(p);
    free(image);
    qic->final_iters = count;
    total_iters += count;
    return count;
}

/* NOLINTBEGIN(readability-non-const-parameter): MILC's signatures. */
void report_status(quark_invert_control *qic) { CHECK(qic->final_rsq >= 0); }

void rephase_v_field(su3_vector *v, Real bdry_phase[4], int r0[4], int sign) {
    for (size_t k = 0; k < 3 * sites_on_node; ++k) {
        const int distance = lattice[k / 3].x - r0[0];
        const double angle = sign * (double)bdry_phase[0] * distance;
        Real *z = v[k / 3].parts + 2 * (k % 3);
        const double re = z[0] * cos(angle) - z[1] * sin(angle);
        z[1] = (Real)(z[0] * sin(angle) + z[1] * cos(angle));
        z[0] = (Real)re;
    }
}
/* NOLINTEND(readability-non-const-parameter) */
