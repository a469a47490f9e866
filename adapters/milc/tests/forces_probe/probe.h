/* Runs round a trajectory of MILC's RHMC, and prints how the adapter's forces and links differ from MILC's.
 * It shares no code with the adapter. It is named as a header since it compiles only within MILC.
 *
 * FORCES_PROBE is `smooth` or `rough`, for the field that it makes of a cold start, or `misled`: then MILC's
 * tables are changed in ways that the adapter must notice. */
#include "ks_imp_includes.h"

#include <string.h>

extern __typeof__(update) __real_update, __wrap_update;
extern __typeof__(imp_gauge_force_cpu) __real_imp_gauge_force_cpu;
extern __typeof__(eo_fermion_force_multi) __real_eo_fermion_force_multi;
extern __typeof__(load_fatlinks_cpu) __real_load_fatlinks_cpu;
extern __typeof__(load_lnglinks) __real_load_lnglinks;

static su3_vector **poles;
static Real *residues;
static ks_component_paths *table;
static su3_matrix *thin;

/* Each leaves four matrices for each site in `result`, by MILC's routine or by what the linker puts in its
 * place. */
typedef void (*routine)(su3_matrix *result, int is_milcs);

static void take_momenta(su3_matrix *result) {
    for (size_t k = 0; k < 4 * sites_on_node; ++k) {
        uncompress_anti_hermitian(&lattice[k / 4].mom[k % 4], &result[k]);
        memset(&lattice[k / 4].mom[k % 4], 0, sizeof(anti_hermitmat));
    }
}

static void gauge_force(su3_matrix *result, int is_milcs) {
    take_momenta(result);
    rephase(OFF);
    (is_milcs ? __real_imp_gauge_force_cpu : imp_gauge_force_cpu)(0.3, F_OFFSET(mom));
    rephase(ON);
    take_momenta(result);
}

static void fermion_force(su3_matrix *result, int is_milcs) {
    take_momenta(result);
    hisq_svd_counter = hisq_force_filter_counter = 0;
    (is_milcs ? __real_eo_fermion_force_multi
              : eo_fermion_force_multi)(0.3, residues, poles, n_order_naik_total, MILC_PRECISION, fn_links);
    node0_printf("probe counts %d %d %s\n", hisq_svd_counter, hisq_force_filter_counter,
                 is_milcs ? "milc" : "ours");
    take_momenta(result);
}

static void fat_links(su3_matrix *result, int is_milcs) {
    info_t info = INFO_ZERO;
    (is_milcs ? __real_load_fatlinks_cpu : load_fatlinks_cpu)(&info, result, table, thin);
}

static void long_links(su3_matrix *result, int is_milcs) {
    info_t info = INFO_ZERO;
    (is_milcs ? __real_load_lnglinks : load_lnglinks)(&info, result, table, thin);
}

static double relative_distance(const su3_matrix *a, const su3_matrix *b) {
    double squares[] = {0, 0};
    for (size_t k = 0; k < 4 * 18 * sites_on_node; ++k) {
        const double reference = ((const Real *)b)[k];
        squares[0] += pow(((const Real *)a)[k] - reference, 2);
        squares[1] += reference * reference;
    }
    g_vecdoublesum(squares, 2);
    return sqrt(squares[0] / squares[1]);
}

/* The adapter may compare in the first of its two calls, and not in the second. */
static void probe(const char *name, routine run) {
    su3_matrix *results[3];
    for (int k = 0; k < 3; ++k) {
        run(results[k] = create_G(), k == 2);
    }
    const double from_milc = relative_distance(results[1], results[2]);
    const double from_first = relative_distance(results[1], results[0]);
    node0_printf("probe difference %.2e %s\nprobe repeat %.2e %s\n", from_milc, name, from_first, name);
    for (int k = 0; k < 3; ++k) {
        destroy_G(results[k]);
    }
}

static void heat(int steps_of_heat) {
    for (int k = 0; k < steps_of_heat; ++k) {
        ranmom();
        update_u(0.15);
        reunitarize_ks();
    }
}

/* Gives some V a singular value of about 1e-4 or less, which a small lattice seldom has by chance. */
static void squeeze_links(su3_matrix *v) {
    for (size_t k = 0; k < 4 * sites_on_node; k += 29) {
        for (int column = 0; column < 3; ++column) {
            v[k].e[2][column].real = v[k].e[1][column].real + (Real)1e-4 * v[k].e[2][column].real;
            v[k].e[2][column].imag = v[k].e[1][column].imag + (Real)1e-4 * v[k].e[2][column].imag;
        }
    }
}

/* Puts a path in the place of the next of its length, so that the table still looks complete. */
static void repeat_path(ks_component_paths *paths, int length) {
    Q_path *found[2];
    for (int k = 0, count = 0; count < 2; ++k) {
        if (paths->q_paths[k].length == length && paths->q_paths[k].forwback > 0) {
            found[count++] = &paths->q_paths[k];
        }
    }
    *found[1] = *found[0];
}

static void draw_poles(void) {
    poles = (su3_vector **)malloc((size_t)n_order_naik_total * sizeof(su3_vector *));
    residues = (Real *)malloc((size_t)n_order_naik_total * sizeof(Real));
    for (int k = 0; k < n_order_naik_total; ++k) {
        poles[k] = create_v_field();
        residues[k] = (Real)cos(k + 1.0);
        for (size_t i = 0; i < 6 * sites_on_node; ++i) {
            ((Real *)poles[k])[i] = myrand(&lattice[i / 6].site_prn) - (Real)0.5;
        }
    }
}

#if FERM_ACTION == HISQ
static void probe_quarks(int is_rough, int is_misled) {
    ks_action_paths_hisq *action = get_action_paths_hisq(fn_links);
    if (is_misled) {
        repeat_path(&action->p1, 7);
        action->p2.act_path_coeff.lepage *= (Real)1.001;
    }
    restore_fermion_links_from_site(fn_links, MILC_PRECISION);
    hisq_auxiliary_t *levels = get_hisq_auxiliary(fn_links);
    table = &action->p2;
    thin = levels->W_unitlink;
    probe("fat links", fat_links);
    probe("long links", long_links);
    if (is_rough) {
        squeeze_links(levels->V_link);
    }
    probe("fermion force", fermion_force);
    table = &action->p1;
    thin = levels->U_link;
    probe("fat7 links", fat_links);
    if (is_misled) {
        table = &action->p3;
        table->q_paths[0].coeff *= 2;
        probe("long links of an unknown action", long_links);
    }
}
#else
static void probe_quarks(int is_rough, int is_misled) {
    restore_fermion_links_from_site(fn_links, MILC_PRECISION);
    table = &get_action_paths(fn_links)->p;
    thin = create_G_from_site();
    probe("fat links", fat_links);
    probe("long links", long_links);
    destroy_G(thin);
}
#endif

static void leapfrog(void) {
    update_u(0.01);
    update_h_rhmc(0.02, poles);
    update_u(0.01);
}

/* With the pseudofermions of the last trajectory. */
static void probe_reversal(void) {
    su3_matrix *before = create_G_from_site();
    ranmom();
    leapfrog();
    for (size_t k = 0; k < 4 * sites_on_node; ++k) {
        su3_matrix momentum;
        uncompress_anti_hermitian(&lattice[k / 4].mom[k % 4], &momentum);
        scalar_mult_su3_matrix(&momentum, -1, &momentum);
        make_anti_hermitian(&momentum, &lattice[k / 4].mom[k % 4]);
    }
    leapfrog();
    su3_matrix *after = create_G_from_site();
    const double distance = relative_distance(after, before);
    node0_printf("probe reversal %.2e\n", distance);
    destroy_G(before);
    destroy_G(after);
}

static void print_fingerprint(void) {
    double sum = 0;
    for (size_t k = 0; k < 4 * 18 * sites_on_node; ++k) {
        unsigned char bytes[sizeof(Real)];
        memcpy(bytes, (Real *)lattice[k / 72].link + k % 72, sizeof bytes);
        sum += bytes[0] * (double)(k % 1009 + 1);
    }
    g_doublesum(&sum);
    node0_printf("probe fingerprint %.0f\n", sum);
}

int __wrap_update(void) {
    const char *mode = getenv("FORCES_PROBE");
    if (mode == NULL) {
        return __real_update();
    }
    const int is_rough = strcmp(mode, "rough") == 0;
    const int is_misled = strcmp(mode, "misled") == 0;
    heat(is_rough ? 100 : 2);
    draw_poles();
    if (getenv("DSBLOCKCG_OFF") == NULL) {
        if (is_misled) {
            memcpy(get_loop_table()[1][1], get_loop_table()[1][0], 6 * sizeof(int));
        }
        probe("gauge force", gauge_force);
        probe_quarks(is_rough, is_misled);
        invalidate_fermion_links(fn_links);
    }
    if (is_misled) {
        return 0;
    }
    const int iterations = __real_update();
    print_fingerprint();
    if (getenv("DSBLOCKCG_OFF") == NULL) {
        probe_reversal();
    }
    return iterations;
}
