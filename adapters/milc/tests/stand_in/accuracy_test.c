#include "accuracy_test.h"

#include "problems.h"

enum { MAX_SLICES = 128 };

static su3_vector *random_wall(int seed, int t, int parity) {
    su3_vector *wall = random_field(seed, parity);
    for (size_t i = 0; i < sites_on_node; ++i) {
        wall[i] = lattice[i].t == t ? wall[i] : (su3_vector){{0}};
    }
    return wall;
}

/* The sources of a multi-source set lie `spacing` slices apart. */
static propagator_set set_of_walls(int type, int count, const Real *masses, Real resid, int spacing,
                                   int parity) {
    propagator_set set = new_set(type, count, masses, parity);
    for (int k = 0; k < count * COLOURS; ++k) {
        const int j = k / COLOURS;
        set.qic[j].resid = resid;
        set.sources[j][k % COLOURS] = type == MULTIMASS_SET && j > 0 ? set.sources[0][k % COLOURS]
                                                                     : random_wall(k, j * spacing, parity);
    }
    return set;
}

static void measure_pion(su3_vector *const *colours, double *pion) {
    memset(pion, 0, MAX_SLICES * sizeof *pion);
    for (size_t k = 0; k < 6 * COLOURS * sites_on_node; ++k) {
        const size_t i = k / 6 % sites_on_node;
        pion[lattice[i].t] += pow(colours[k / 6 / sites_on_node][i].parts[k % 6], 2);
    }
    g_vecdoublesum(pion, nt);
}

/* From x = M^dagger (M M^dagger)^-1 b, with a plain CG that goes far past rounding. */
static void measure_exact_pion(const propagator_set *set, int j, double *pion) {
    const double mass = set->ksp[j].mass;
    su3_vector *x[COLOURS];
    for (int colour = 0; colour < COLOURS; ++colour) {
        x[colour] = zero_field();
        for (int parity = ODD; parity <= EVEN; ++parity) {
            quark_invert_control qic = control(parity, far_below_any_tail);
            qic.nrestart = 1;
            plain_cg(set->sources[j][colour], x[colour], &qic, 4 * mass * mass, *fermion_links);
        }
        apply_dirac(x[colour], x[colour], mass, -1, *fermion_links);
    }
    measure_pion(x, pion);
}

/* At every time slice, our error in pion j is at most ten times MILC's largest within two slices, or 1e-4. */
static void check_pion(propagator_set *set, int j) {
    CHECK(nt <= MAX_SLICES);
    double exact[MAX_SLICES];
    double theirs[MAX_SLICES];
    double ours[MAX_SLICES];
    measure_exact_pion(set, j, exact);
    set_switch("DSBLOCKCG_OFF", 1);
    solve_set(set);
    set_switch("DSBLOCKCG_OFF", 0);
    measure_pion(set->solutions[j], theirs);
    for (int k = 0; k < set->count * COLOURS; ++k) {
        set->solutions[k / COLOURS][k % COLOURS] = zero_field();
    }
    solve_set(set);
    measure_pion(set->solutions[j], ours);
    for (int t = 0; t < nt; ++t) {
        double allowed = 1e-4;
        for (int near = t + nt - 2; near <= t + nt + 2; ++near) {
            allowed = fmax(allowed, 10 * fabs(theirs[near % nt] / exact[near % nt] - 1));
        }
        CHECK(fabs(ours[t] / exact[t] - 1) <= allowed);
    }
}

void a_loose_set(void) {
    propagator_set set =
        set_of_walls(MULTIMASS_SET, 3, (const Real[]){0.01F, 0.03F, 0.1F}, 1e-3F, 0, EVENANDODD);
    check_pion(&set, 0);
    CHECK(worst_of_set(&set, dirac_residual) <= margin * 1e-3);
}

void tails_in_a_block(void) {
    propagator_set set = set_of_walls(MULTISOURCE_SET, 2, (const Real[]){0.15F}, 1e-6F, nt / 2, EVEN);
    check_pion(&set, 0);
}

void light_quarks_share(void) {
    propagator_set set = set_of_walls(MULTISOURCE_SET, 2, (const Real[]){0.01F}, 1e-6F, nt / 2, EVEN);
    const int theirs = work_of_milc(set);
    CHECK(solve_set(&set) < 0.75 * theirs);
}

void the_heavy_mass_of_a_set(void) {
    const Real heavy = MILC_PRECISION == 1 ? 0.2F : 0.9F;
    propagator_set set = set_of_walls(MULTIMASS_SET, 3, (const Real[]){0.05F, 0.1F, heavy},
                                      MILC_PRECISION == 1 ? 1e-5F : 1e-8F, 0, EVEN);
    check_pion(&set, 2);
}

/* Each even site is tied to the next in x, so D has an inverse. */
void a_massless_quark(void) {
    imp_ferm_links_t *fn = zero_links();
    fill_links(fn, 11, 0.02);
    for (size_t k = 0; k < COLOURS * sites_on_node; ++k) {
        fn->fat[k / COLOURS * 4].parts[8 * (k % COLOURS)] += (Real)(lattice[k / COLOURS].x % 2 == 0);
    }
    quark_invert_control qic = control(EVEN, tolerance);
    su3_vector *b = random_field(1, EVENANDODD);
    su3_vector *x = zero_field();
    mat_invert_cg_field(b, x, &qic, 0, fn);
    CHECK(qic.converged && normal_residual(x, b, 0, fn) <= margin * tolerance);
}

/* The same set before and after one whose links are so large that it meets a limit that looked as if it might
 * do. */
void no_history(void) {
    propagator_set sets[3];
    for (int k = 0; k < 3; ++k) {
        fill_links(*fermion_links, 0, k == 1 ? 1 : 0.1);
        sets[k] = new_set(MULTISOURCE_SET, 2, (const Real[]){0.3F}, EVENANDODD);
        sets[k].qic->resid = 1e-6F;
        sets[k].qic->max = 24;
        sets[k].qic->nrestart = 1;
        solve_set(&sets[k]);
        CHECK(sets[k].qic->converged == (k != 1));
    }
    CHECK(distance(sets[2].solutions[0][0], sets[0].solutions[0][0]) == 0);
}

static void solve_shifts_to(Real resid, Real lightest, imp_ferm_links_t *links) {
    ks_param poles[] = {{.offset = lightest}, {.offset = 1}};
    quark_invert_control qic[] = {control(EVEN, resid), control(EVEN, resid)};
    su3_vector *x[] = {zero_field(), zero_field()};
    imp_ferm_links_t *fn[] = {links, links};
    ks_multicg_field(random_field(1, EVEN), x, poles, 2, qic, LINKS_OF_ALL(fn));
}

void shifts_beyond_rounding(void) { solve_shifts_to(1e-19F, 0.5F, *fermion_links); }

/* Links in time alone have a zero mode, so rounding grows as 1 / shift. */
void a_worse_shortfall(void) {
    shifts_beyond_rounding();
    solve_shifts_to(1e-19F, 1e-3F, links_in_time());
}
