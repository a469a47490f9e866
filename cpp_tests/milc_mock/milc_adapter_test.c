/* The MILC adapter on a staggered ring that stands in for MILC. */
#include <dsblockcg/milc.c> /* NOLINT(bugprone-suspicious-include): as it is installed. */

#include "mock_milc.h"

#include <sys/wait.h>

static su3_matrix unit_links[4 * SITES];
static su3_matrix no_links[4 * SITES];
static su3_matrix rough_links[2][4 * SITES];
static imp_ferm_links_t links = {unit_links, no_links, 1};
static imp_ferm_links_t rough = {rough_links[0], rough_links[1], 1};
static su3_vector fields[6][SITES];
static su3_vector *sources[] = {fields[0], fields[1]};
static su3_vector *results[] = {fields[2], fields[3], fields[4], fields[5]};
static const Real tolerance = MILC_PRECISION == 1 ? 1e-4 : 1e-10;

static void fill(Real *values, size_t count, double scale) {
    static int drawn = 0;
    for (size_t k = 0; k < count; ++k, ++drawn) {
        values[k] = (Real)(scale * sin(0.37 * drawn * drawn));
    }
}

/* With unit links in the first direction alone, -D^2 is the ring's Laplacian. */
static double residual(const su3_vector *x, const su3_vector *b, double shift, int parity) {
    const int first = parity == EVEN ? 0 : HALF;
    double squares = 0;
    double source = 0;
    for (int k = 0; k < HALF; ++k) {
        for (int part = 0; part < 6; ++part) {
            const double image = (2 + shift) * x[first + k].parts[part] -
                                 x[first + (k + 1) % HALF].parts[part] -
                                 x[first + (k + HALF - 1) % HALF].parts[part];
            squares += pow(b[first + k].parts[part] - image, 2);
            source += pow(b[first + k].parts[part], 2);
        }
    }
    return sqrt(squares / source);
}

static quark_invert_control control(int parity, Real resid) {
    const quark_invert_control qic = {.max = 200, .nrestart = 5, .parity = parity, .resid = resid};
    return qic;
}

static int block_solve(quark_invert_control qic) {
    return __wrap_ks_congrad_block_parity_cpu(2, sources, results, &qic, 0.125F, &links);
}

static int terminates(quark_invert_control qic) {
    fflush(stdout);
    if (fork() == 0) {
        block_solve(qic);
        _exit(0);
    }
    int status = 0;
    return wait(&status) > 0 && WEXITSTATUS(status) == TERMINATED;
}

/* The larger of the two parities' |M^dagger (b - M x)| / |M^dagger b|, with M = 2 mass + D. */
static double dirac_residual(su3_vector *x, su3_vector *b, double mass, imp_ferm_links_t *fn) {
    su3_vector **work = new_fields(3);
    dslash_fn_field(x, work[0], EVENANDODD, fn);
    combine(work[0], -1, work[0], -2 * mass, x, EVENANDODD);
    combine(work[0], 1, work[0], 1, b, EVENANDODD);
    for (int k = 1; k < 3; ++k) {
        dslash_fn_field(k == 1 ? work[0] : b, work[k], EVENANDODD, fn);
        combine(work[k], -1, work[k], 2 * mass, k == 1 ? work[0] : b, EVENANDODD);
    }
    const double squares = fmax(squared_norm(work[1], EVEN) / squared_norm(work[2], EVEN),
                                squared_norm(work[1], ODD) / squared_norm(work[2], ODD));
    free_fields(work, 3);
    return sqrt(squares);
}

enum { COLOURS = 3, MASSES = 4 };
static imp_ferm_links_t *links_of_masses[MASSES] = {&rough, &links, &rough, &rough};

/* As MILC's: the colours in turn, each inside the momentum twist. */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-non-const-parameter) */
int __real_solve_ksprop(int set_type, int num_prop, int *startflag, char (*startfile)[MAXFILENAME],
                        int *saveflag, char (*savefile)[MAXFILENAME], ks_prop_field **ksprop,
                        ks_prop_field **source, quark_source **ksqs, quark_invert_control *qic, ks_param *ksp,
                        Real charge, Real *bdry_phase, int *r0, int solves) {
    CHECK(!set_type && !startfile && !saveflag && !savefile && !ksqs && charge == 0 && solves);
    Real twist[] = {bdry_phase[0], 0, 0, 0};
    for (int colour = 0; colour < COLOURS; ++colour) {
        su3_vector *dst[MASSES];
        for (int j = 0; j < num_prop; ++j) {
            dst[j] = ksprop[j]->v[colour];
            rephase_v_field(dst[j], twist, r0, 1);
            if (*startflag) {
                __wrap_mat_invert_cg_field(source[0]->v[colour], dst[j], qic + j, ksp[j].mass,
                                           links_of_masses[j]);
            }
        }
        if (!*startflag) {
            __wrap_mat_invert_multi(source[0]->v[colour], dst, ksp, num_prop, qic, links_of_masses);
        }
        for (int j = 0; j < num_prop; ++j) {
            rephase_v_field(dst[j], twist, r0, -1);
        }
    }
    return 0;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-non-const-parameter) */

static void test_a_set_of_colours_and_masses(void) {
    ks_param ksp[MASSES] = {{0, 0.2F}, {0, 0.5F}, {0, 0.1F}, {0, 0.15F}};
    Real twist[] = {0.3F, 0, 0, 1};
    int origin[] = {2, 0, 0, 0};
    ks_prop_field all[1 + MASSES];
    ks_prop_field *set[1 + MASSES];
    quark_invert_control qic[MASSES];
    for (int j = 0; j <= MASSES; ++j) {
        all[j] = (ks_prop_field){COLOURS, new_fields(COLOURS)};
        set[j] = &all[j];
        qic[j % MASSES] = control(0, tolerance);
    }
    for (int colour = 0; colour < COLOURS; ++colour) {
        fill((Real *)all[0].v[colour], (size_t)6 * SITES, 1);
    }
    int applications[2];
    for (int is_restored = 0; is_restored < 2; ++is_restored) {
        total_iters = 0;
        __wrap_solve_ksprop(0, MASSES, &is_restored, NULL, NULL, NULL, set + 1, set, NULL, qic, ksp, 0, twist,
                            origin, 1);
        applications[is_restored] = total_iters;
    }
    CHECK(applications[1] < applications[0] / 10 && qic[2].converged && open_gathers == 0);
    twist[3] = 0;
    for (int k = 0; k < COLOURS * MASSES; ++k) {
        su3_vector *x = all[1 + k % MASSES].v[k / MASSES];
        rephase_v_field(x, twist, origin, 1);
        CHECK(dirac_residual(x, all[0].v[k / MASSES], ksp[k % MASSES].mass, links_of_masses[k % MASSES]) <=
              1.05 * tolerance);
    }
    for (int j = 0; j <= MASSES; ++j) {
        free_fields(all[j].v, COLOURS);
    }
}

/* Returns the applications. */
static int one_propagator(imp_ferm_links_t *fn, Real mass) {
    quark_invert_control qic = control(0, tolerance);
    qic.deflate = 1;
    combine(results[0], 0, sources[0], 0, sources[0], EVENANDODD);
    const int applications = __wrap_mat_invert_uml_field(sources[0], results[0], &qic, mass, fn);
    CHECK(dirac_residual(results[0], sources[0], mass, fn) <= 1.05 * tolerance);
    return applications;
}

static void test_operators_and_modes(void) {
    one_propagator(&rough, 0.1F);
    CHECK(dirac.is_ours && tally.remarks[OPERATOR_DIFFERS] == 0);
    rough.hidden_factor = 1.001F;
    one_propagator(&rough, 0.1F);
    CHECK(tally.remarks[OPERATOR_DIFFERS] == 1);
    rough.hidden_factor = 1;

    /* The ring's plane waves, in each colour. */
    enum { WAVES = 25, MODES = 3 * WAVES };
    const int without = one_propagator(&links, 0.02F);
    static double values[MODES];
    eigVec = new_fields(MODES);
    eigVal = values;
    param.eigen_param.Nvecs = MODES;
    for (int k = 0; k < MODES * HALF; ++k) {
        const int mode = k / HALF;
        const int wave = mode / 3 - WAVES / 2;
        const double momentum = 2 * acos(-1) * wave / HALF;
        Real *z = eigVec[mode][k % HALF].parts + 2 * (ptrdiff_t)(mode % 3);
        z[0] = (Real)(cos(momentum * (k % HALF)) / sqrt(HALF));
        z[1] = (Real)(sin(momentum * (k % HALF)) / sqrt(HALF));
        values[mode] = 2 - 2 * cos(momentum);
    }
    CHECK(one_propagator(&links, 0.02F) < 0.8 * without && tally.remarks[MODES_REFUSED] == 0);
    one_propagator(&rough, 0.1F);
    CHECK(tally.remarks[MODES_REFUSED] == 1);
    param.eigen_param.Nvecs = 0;
    free_fields(eigVec, MODES);
}

static void test_the_rhmc_call_and_its_limit(void) {
    ks_param poles[] = {{1, 0}, {0.0625F, 0}};
    imp_ferm_links_t *fn[] = {&links, &links};
    quark_invert_control qic[] = {control(EVEN, tolerance), control(EVEN, tolerance)};
    __wrap_ks_multicg_field(sources[1], results, poles, 2, qic, fn);
    for (int j = 0; j < 2; ++j) {
        CHECK(residual(results[j], sources[1], poles[j].offset, EVEN) <= tolerance && qic[j].converged);
    }
    CHECK(calls_of_milcs_cg == 0);
    qic[0].max = 1;
    __wrap_ks_multicg_field(sources[1], results, poles, 2, qic, fn);
    CHECK(calls_of_milcs_cg == 2 && !qic[1].converged && qic[1].final_rsq == 1);
}

int main(void) {
    fill((Real *)fields, (size_t)2 * SITES * 6, 1);
    fill((Real *)rough_links, (size_t)2 * 4 * SITES * 18, 0.1);
    for (size_t k = 0; k < (size_t)3 * SITES; ++k) {
        unit_links[k / 3 * 4].e[k % 3][k % 3].real = 1;
    }
#ifdef HAVE_QOP
    quark_invert_control usual = control(EVEN, tolerance);
    ks_param pole = {1, 0};
    CHECK(block_solve(usual) == BY_MILC);
    CHECK(__wrap_ks_multicg_offset_field_cpu(sources[0], results, &pole, 1, &usual, &links) == BY_MILC);
    CHECK(__wrap_mat_invert_uml_field(sources[0], results[0], &usual, 1, &links) == BY_MILC &&
          tally.solves[OTHER_LIBRARY] == 4);
    printf("ok      the MILC adapter leaves QOP its solvers\n");
    return 0;
#endif
    test_a_set_of_colours_and_masses();
    test_operators_and_modes();
    test_the_rhmc_call_and_its_limit();
    total_iters = 0;

    quark_invert_control hurried = control(EVEN, tolerance);
    hurried.max = 1;
    CHECK(terminates(hurried) && terminates(control(0, tolerance)) && !terminates(control(EVEN, 1e-20F)));
    setenv("DSBLOCKCG_STRICT", "1", 1);
    CHECK(terminates(control(EVEN, 1e-20F)));

    const Real untouched = results[1][0].parts[0];
    const int from_zero = block_solve(control(ODD, tolerance));
    CHECK(from_zero > 20 && total_iters == from_zero);
    quark_invert_control again = control(ODD, tolerance);
    __wrap_ks_congrad_block_parity_cpu(2, sources, results, &again, 0.125F, &links);
    CHECK(again.converged && again.final_iters == 0);
    CHECK(residual(results[1], sources[1], 0.0625, ODD) <= tolerance && results[1][0].parts[0] == untouched);

    ks_param poles[] = {{1, 0}, {0.0625F, 0}};
    quark_invert_control qic[] = {control(EVEN, tolerance), control(EVEN, tolerance)};
    __wrap_ks_multicg_offset_field_cpu(sources[0], results, poles, 2, qic, &links);
    for (int j = 0; j < 2; ++j) {
        CHECK(residual(results[j], sources[0], poles[j].offset, EVEN) <= tolerance);
        CHECK(qic[j].converged && qic[j].final_iters > 10 && qic[j].final_rsq <= tolerance * tolerance);
    }

    /* MILC refines each mass afterwards, so the limit only ends the shared phase. */
    quark_invert_control shared[] = {hurried, hurried};
    __wrap_ks_multicg_offset_field_cpu(sources[0], results, poles, 2, shared, &links);
    CHECK(!shared[1].converged && shared[1].final_iters == 5 &&
          residual(results[1], sources[0], 0.0625, EVEN) < 0.5);

    const Real masses[] = {0.5F, 0.125F};
    qic[0].parity = EVENANDODD;
    /* docs: several */
    dsbcg_milc_solve(2, sources, 2, masses, results, qic, &links); /* results[2 * mass + source] */
    /* docs: end */
    for (int k = 0; k < 8; ++k) {
        CHECK(residual(results[k % 4], sources[k % 2], poles[k % 4 / 2].offset, k < 4 ? EVEN : ODD) <=
              tolerance);
    }

    /* At mass 1/2 a point source's solution falls by (3 - sqrt 5) / 2 from site to site. */
    const int far = MILC_PRECISION == 1 ? 25 : 60;
    quark_invert_control tiny = control(EVEN, MILC_PRECISION == 1 ? 1e-15F : 1e-30F);
    memset(fields, 0, sizeof fields);
    sources[0][0].parts[0] = sources[1][far].parts[0] = 1;
    unsetenv("DSBLOCKCG_STRICT");
    __wrap_ks_congrad_block_parity_cpu(2, sources, results, &tiny, 0.5F, &links);
    CHECK(fabs(results[0][far].parts[0] * sqrt(5) / pow((3 - sqrt(5)) / 2, far) - 1) < 1e-4);

    qic[0].relresid = tolerance;
    CHECK(block_solve(qic[0]) == BY_MILC);
    setenv("DSBLOCKCG_OFF", "1", 1);
    CHECK(__wrap_ks_multicg_offset_field_cpu(sources[0], results, poles, 1, &qic[1], &links) == BY_MILC);
    CHECK(tally.solves[RELATIVE_RESIDUAL] == 2 && tally.solves[SWITCHED_OFF] == 1);
    printf("ok      the MILC adapter in precision %d\n", MILC_PRECISION);
    return 0;
}
