/* The MILC adapter in a program that calls MILC's solvers. The arguments are the lattice as in 4x4x4x8, its
 * ranks as in 1x1x1x2, and the names of tests. adapter_test.sh runs it, and reads what it prints. */
#include "accuracy_test.h"
#include "campaign_test.h"
#include "memory_test.h"
#include "problems.h"

#include <dsblockcg/milc.h>

static const Real masses[] = {0.2F, 0.5F, 0.1F, 0.15F};

static void sets_with_a_twist(void) {
    propagator_set set = new_set(MULTIMASS_SET, 4, masses, EVENANDODD);
    give_own_links(&set, 1);
    set.twist[0] = 0.3F;
    const int from_zero = solve_set(&set);
    /* As in MILC, the solve ends with x = M^dagger y, whose tolerance is that of M x = b. */
    CHECK(worst_of_set(&set, dirac_residual) <= margin * tolerance && set.qic[2].converged);
    set.has_guesses = 1;
    for (int j = 0; j < set.count; ++j) {
        set.qic[j].inv_type = UMLTYPE;
    }
    CHECK(solve_set(&set) < from_zero / 4 && worst_of_set(&set, normal_residual) <= margin * tolerance);
#ifdef IS_DEVELOP
    const int last_type = SINGLES_SET;
    const enum inv_type first_inverter = CGTYPE;
#else
    const int last_type = MULTISOURCE_SET;
    const enum inv_type first_inverter = UMLTYPE;
#endif
    for (int type = MULTIMASS_SET; type <= last_type; ++type) {
        for (int inverter = first_inverter; inverter <= UMLTYPE; ++inverter) {
            set = new_set(type, 2, masses, EVENANDODD);
            set.twist[0] = 0.3F;
            set.qic[0].inv_type = set.qic[1].inv_type = (enum inv_type)inverter;
            const long before = dslash_calls;
            solve_set(&set);
            CHECK(dslash_calls <= before + 2);
            CHECK(worst_of_set(&set, inverter == CGZTYPE ? dirac_residual : normal_residual) <=
                  margin * tolerance);
        }
    }
}

static void iteration_limits(void) {
    const int counts[] = {1, 2, 2, 3, 3};
    const Real light[] = {0.1F, 0.2F, 0.15F};
    for (int k = 0; k < 5; ++k) {
        propagator_set set = new_set(k == 1 ? MULTISOURCE_SET : MULTIMASS_SET, counts[k], light,
                                     k % 2 != 0 ? EVENANDODD : EVEN);
        for (int j = 0; j < set.count; ++j) {
            set.qic[j].max = 5;
            set.qic[j].nrestart = 2;
            set.qic[j].resid = 0.01F * tolerance;
        }
        int theirs = work_of_milc(set);
#ifdef IS_UNREFINED
        /* MILC then checks no residual, and we do. */
        theirs += set.count > 2 ? 2 * COLOURS * set.count : 0;
#endif
        CHECK(solve_set(&set) <= theirs);
        CHECK(!set.qic[0].converged);
        CHECK(worst_of_set(&set, normal_residual) < 0.5);
    }
    su3_vector *b[] = {random_field(1, EVEN), random_field(2, EVEN)};
    su3_vector *x[] = {zero_field(), zero_field()};
    quark_invert_control qic = control(EVEN, tolerance);
    qic.max = 10;
    qic.nrestart = 1;
    CHECK(ks_congrad_block_field(2, b, x, &qic, 0.125F, *fermion_links) <= 2 * 11 && !qic.converged);
    const double worst = fmax(residual(x[0], b[0], 0.0625, EVEN, *fermion_links),
                              residual(x[1], b[1], 0.0625, EVEN, *fermion_links));
    CHECK(worst < 0.5 && fabs(sqrt(qic.final_rsq) / worst - 1) < 1e-3);

    ks_param poles[] = {{.offset = 1}, {.offset = 0.0625F}};
    imp_ferm_links_t *fn[] = {*fermion_links, *fermion_links};
    qic.resid *= 0.01F;
    quark_invert_control both[] = {qic, qic};
#ifdef IS_UNREFINED
    const int most = 10 + 2;
#else
    const int most = 10 + 2 * 11 + 2;
#endif
    CHECK(ks_multicg_field(b[0], x, poles, 2, both, LINKS_OF_ALL(fn)) <= most && !both[1].converged);
    CHECK(residual(x[1], b[0], 0.0625, EVEN, *fn) < 0.5);
}

static void a_source_on_one_parity(void) {
    for (int x = 0; x < 2; ++x) {
        propagator_set set = new_set(MULTIMASS_SET, 3, (const Real[]){0.02F, 0.06F, 0.16F}, EVEN);
        for (int colour = 0; colour < COLOURS; ++colour) {
            set.sources[0][colour] = set.sources[1][colour] = set.sources[2][colour] =
                point_source(x, 0, colour);
        }
        const int theirs = work_of_milc(set);
        CHECK(solve_set(&set) <= theirs && worst_of_set(&set, dirac_residual) <= margin * tolerance);
    }
}

/* A block with sources on either parity costs what one on the even sites does. */
static void sources_on_both_parities(void) {
    int costs[2];
    for (int has_odd = 0; has_odd < 2; ++has_odd) {
        propagator_set set = new_set(MULTISOURCE_SET, 2, (const Real[]){0.05F}, EVEN);
        for (int k = 0; k < 2 * COLOURS; ++k) {
            set.sources[k % 2][k / 2] = point_source(k % 2 * (2 - has_odd), 0, k / 2);
            set.qic[k % 2].resid = 2e-3F;
        }
        costs[has_odd] = solve_set(&set);
        CHECK(worst_of_set(&set, normal_residual) <= margin * 2e-3);
    }
    CHECK(costs[1] <= 1.1 * costs[0]);
}

static void a_source_of_nan(void) {
    propagator_set set = new_set(MULTIMASS_SET, 2, (const Real[]){0.1F, 0.2F}, EVEN);
    for (int colour = 0; colour < COLOURS; ++colour) {
        memset(set.sources[0][colour], 0xFF, sites_on_node * sizeof(su3_vector));
    }
    solve_set(&set);
}

static void check_one_propagator(imp_ferm_links_t *fn) {
    quark_invert_control qic = control(EVEN, tolerance);
    su3_vector *b = random_field(1, EVENANDODD);
    su3_vector *x = zero_field();
    mat_invert_uml_field(b, x, &qic, 0.3F, fn);
    CHECK(qic.converged && normal_residual(x, b, 0.3F, fn) <= margin * tolerance);
}

/* Of MILC's hopping term with ours. It also runs five times in the test's own residual. */
static int comparisons_in_a_solve(imp_ferm_links_t *fn) {
    const long before = dslash_calls;
    check_one_propagator(fn);
    return (int)(dslash_calls - before - 5);
}

static void links_that_change_in_place(void) {
    imp_ferm_links_t *fn = zero_links();
    fill_links(fn, 7, 0.1);
    /* The first links of a run are compared on both parities, and later ones on one. */
    const int first = comparisons_in_a_solve(fn);
    CHECK(first == 1 || first == 2);
    CHECK(comparisons_in_a_solve(fn) == 0);
    /* Two signs on one rank, as a boundary phase would flip them, and then a last bit. */
    for (size_t k = 0; k < 2 && this_node == 0; ++k) {
        fn->fat[4 * sites_on_node - 1].parts[6 * k + 1] *= -1;
    }
    CHECK(comparisons_in_a_solve(fn) == 1);
    Real *entry = &fn->lng[5].parts[0];
    *entry = MILC_PRECISION == 1 ? nextafterf((float)*entry, 1) : (Real)nextafter(*entry, 1);
    CHECK(comparisons_in_a_solve(fn) == 1);
    fill_links(fn, 8, 0.1);
    CHECK(comparisons_in_a_solve(fn) == 1 && comparisons_in_a_solve(fermion_links[1]) == 1);
}

static void an_operator_that_differs(void) {
    imp_ferm_links_t *fn = zero_links();
    fill_links(fn, 9, 0.1);
    fn->hidden_factor = 1.001F;
    /* As the first links of a run, and after others that agree. */
    check_one_propagator(fn);
    check_one_propagator(*fermion_links);
    check_one_propagator(fn);
}

/* Each even site is tied to the next in x, so the spectrum has a gap. A few sites lose all their links. */
static void low_modes(void) {
    enum { MODES = 3 };
    imp_ferm_links_t *fn = zero_links();
    fill_links(fn, 10, 0.02);
    for (size_t k = 0; k < 4 * sites_on_node; ++k) {
        const site *s = &lattice[k / 4];
        int at[] = {s->x, s->y, s->z, s->t};
        const int extents[] = {nx, ny, nz, nt};
        const int along = at[k % 4];
        const int is_in_line = s->x + s->y + s->z + s->t == along;
        for (size_t colour = 0; colour < COLOURS && k % 4 == 0 && s->x % 2 == 0; ++colour) {
            fn->fat[k].parts[8 * colour] = 1;
        }
        if (is_in_line && (along == 0 || (along + 1) % extents[k % 4] == 0)) {
            memset(&fn->fat[k], 0, sizeof(su3_matrix));
        }
        if (is_in_line && (along == 0 || (along + 3) % extents[k % 4] == 0)) {
            memset(&fn->lng[k], 0, sizeof(su3_matrix));
        }
    }
    su3_vector *modes[] = {point_source(0, 0, 0), point_source(0, 0, 1), point_source(0, 0, 2)};
    Real values[MODES] = {0};
    eigVec = modes;
    eigVal = values;
    su3_vector *b = random_field(1, EVEN);
    int steps[2];
    for (int has_modes = 0; has_modes < 2; ++has_modes) {
        quark_invert_control qic = control(EVEN, tolerance);
        su3_vector *x = zero_field();
        qic.deflate = 1;
        param.eigen_param.Nvecs = has_modes * MODES;
        mat_invert_uml_field(b, x, &qic, 0.01F, fn);
        CHECK(normal_residual(x, b, 0.01F, fn) <= margin * tolerance);
        steps[has_modes] = qic.final_iters;
    }
    CHECK(steps[1] < 0.85 * steps[0]);
    /* They are offered to other links too. */
    quark_invert_control qic = control(EVEN, tolerance);
    su3_vector *x = zero_field();
    qic.deflate = 1;
    mat_invert_uml_field(b, x, &qic, 0.2F, *fermion_links);
    CHECK(normal_residual(x, b, 0.2F, *fermion_links) <= margin * tolerance);
    param.eigen_param.Nvecs = 0;
    eigVec = NULL;
    eigVal = NULL;
}

static void shifts_and_parities(void) {
    imp_ferm_links_t *links = *fermion_links;
    imp_ferm_links_t *fn[] = {links, links, fermion_links[1]};
    ks_param poles[] = {{.offset = 1}, {.offset = 0.0625F}, {.offset = 0.5F}};
    su3_vector *sources[] = {random_field(1, EVENANDODD), random_field(2, EVENANDODD)};
    su3_vector *results[] = {zero_field(), zero_field(), zero_field(), zero_field()};
    quark_invert_control qic[] = {control(EVEN, tolerance), control(EVEN, tolerance),
                                  control(EVEN, tolerance)};
    ks_multicg_field(sources[0], results, poles, 3, qic, LINKS_OF_ALL(fn));
    for (int j = 0; j < 3; ++j) {
        const double found =
            residual(results[j], sources[0], poles[j].offset, EVEN, links_for(LINKS_OF_ALL(fn), j));
        CHECK(found <= tolerance && qic[j].converged && qic[j].final_iters > 5 &&
              qic[j].final_rsq <= tolerance * tolerance);
    }

    quark_invert_control odd = control(ODD, tolerance);
    const double untouched = real_product(results[1], results[1], EVEN);
    const int before = total_iters;
    const int applications = ks_congrad_block_parity_cpu(2, sources, results, &odd, 0.125F, links);
    CHECK(applications > 20 && total_iters == before + applications);
    ks_congrad_block_parity_cpu(2, sources, results, &odd, 0.125F, links);
    CHECK(odd.converged && odd.final_iters == 0 &&
          residual(results[1], sources[1], 0.0625, ODD, links) <= tolerance);
    CHECK(real_product(results[1], results[1], EVEN) == untouched);

    const Real two_masses[] = {0.5F, 0.125F};
    qic[0].parity = EVENANDODD;
    /* docs: several */
    dsbcg_milc_solve(2, sources, 2, two_masses, results, qic, links); /* results[2 * mass + source] */
    /* docs: end */
    for (int k = 0; k < 8; ++k) {
        CHECK(residual(results[k % 4], sources[k % 2], poles[k % 4 / 2].offset, k < 4 ? EVEN : ODD, links) <=
              tolerance);
    }
}

/* With unit links in time alone and mass 1/2, a point source's solution falls by (3 - sqrt 5) / 2 from one
 * even site to the next. */
static void a_far_tail(void) {
    const int far = MILC_PRECISION == 1 ? 25 : 60;
    CHECK(nt >= 5 * far);
    imp_ferm_links_t *fn = links_in_time();
    su3_vector *b[] = {point_source(0, 0, 0), point_source(0, 2 * far, 0)};
    su3_vector *x[] = {zero_field(), zero_field()};
    quark_invert_control qic = control(EVEN, MILC_PRECISION == 1 ? 1e-15F : 1e-30F);
    ks_congrad_block_parity_cpu(2, b, x, &qic, 0.5F, fn);
    CHECK(fabs(real_product(x[0], b[1], EVEN) * sqrt(5) / pow((3 - sqrt(5)) / 2, far) - 1) < 1e-4);
}

static quark_invert_control solve_to(Real resid, int limit, int parity) {
    quark_invert_control qic = control(parity, resid);
    qic.max = limit;
    ks_congrad_field(random_field(1, EVENANDODD), zero_field(), &qic, 0.5F, *fermion_links);
    return qic;
}

/* The tightest tolerance that MILC's CG reaches is within the library's allowance for rounding. */
static void strict_near_rounding(void) {
    Real resid = tolerance;
    set_switch("DSBLOCKCG_OFF", 1);
    while (solve_to(0.7F * resid, 50, EVEN).converged) {
        resid *= 0.7F;
    }
    set_switch("DSBLOCKCG_OFF", 0);
    set_switch("DSBLOCKCG_STRICT", 1);
    const quark_invert_control qic = solve_to(1.5F * resid, 50, EVEN);
    CHECK(qic.converged && qic.final_rsq <= qic.resid * qic.resid);
    set_switch("DSBLOCKCG_STRICT", 0);
}

static void beyond_rounding(void) { CHECK(solve_to(1e-19F, 50, EVEN).converged); }
static void beyond_the_limit(void) { CHECK(!solve_to(0.01F * tolerance, 1, EVEN).converged); }

static void a_bad_parity(void) {
    quark_invert_control qic = control(0, tolerance);
    ks_congrad_parity_cpu(random_field(1, EVEN), zero_field(), &qic, 0.5F, *fermion_links);
}

static void switches_on_one_rank(void) {
    const char *const variables[] = {"DSBLOCKCG_OFF", "DSBLOCKCG_MILC_OPERATOR"};
    for (int k = 0; k < 2; ++k) {
        const long before = dslash_calls;
        set_switch(variables[k], this_node == 1);
        check_one_propagator(*fermion_links);
        set_switch(variables[k], 0);
        CHECK(dslash_calls > before + 20);
    }
}

/* On two ranks, each exchange is one message, with each even site in it once. */
static void halo_traffic(void) {
    solve_to(tolerance, 400, EVEN);
    const long messages = messages_sent;
    const long bytes = bytes_sent;
    const int before = total_iters;
    solve_to(tolerance, 400, EVEN);
    CHECK(messages_sent - messages == 2L * (total_iters - before));
    CHECK(bytes_sent - bytes <= (messages_sent - messages) * (long)(even_sites_on_node * sizeof(su3_vector)));
}

/* One source on both parities, three masses, and a set of two sources with three colours each. */
static void ten_solves(void) {
    solve_to(tolerance, 400, EVENANDODD);
    ks_param ksp[] = {{.mass = 0.3F}, {.mass = 0.4F}, {.mass = 0.5F}};
    quark_invert_control qic[] = {control(EVEN, tolerance), control(EVEN, tolerance),
                                  control(EVEN, tolerance)};
    su3_vector *x[] = {zero_field(), zero_field(), zero_field()};
    imp_ferm_links_t *fn[] = {*fermion_links, *fermion_links, *fermion_links};
    su3_vector *b = random_field(1, EVEN);
    ks_multicg_mass_field(b, x, ksp, 3, qic, LINKS_OF_ALL(fn));
    CHECK(residual(x[2], b, 1, EVEN, *fn) <= margin * tolerance);
    propagator_set set = new_set(MULTISOURCE_SET, 2, masses + 1, EVEN);
    solve_set(&set);
}

#define TEST(name)                                                                                           \
    { #name, name }
static const struct {
    const char *name;
    void (*run)(void);
} tests[] = {TEST(sets_with_a_twist),
             TEST(iteration_limits),
             TEST(a_source_on_one_parity),
             TEST(sources_on_both_parities),
             TEST(a_source_of_nan),
             TEST(links_that_change_in_place),
             TEST(an_operator_that_differs),
             TEST(low_modes),
             TEST(shifts_and_parities),
             TEST(a_far_tail),
             TEST(strict_near_rounding),
             TEST(beyond_rounding),
             TEST(beyond_the_limit),
             TEST(a_bad_parity),
             TEST(switches_on_one_rank),
             TEST(halo_traffic),
             TEST(ten_solves),
             TEST(sloppy_solves),
             TEST(heavy_quarks),
             TEST(a_heavy_guess_with_nan),
             TEST(a_heavy_tail),
             TEST(noise_sources),
             TEST(extended_sources),
             TEST(a_loose_set),
             TEST(tails_in_a_block),
             TEST(light_quarks_share),
             TEST(the_heavy_mass_of_a_set),
             TEST(a_massless_quark),
             TEST(no_history),
             TEST(a_worse_shortfall),
             TEST(shifts_beyond_rounding),
             TEST(little_memory),
             TEST(peak_memory),
             TEST(memory_runs_out)};

static void read_four(char *text, int *numbers) {
    for (int mu = 0; mu < 4; ++mu) {
        numbers[mu] = (int)strtol(text + (mu > 0), &text, 10);
    }
}

int main(int argc, char **argv) {
    int extents[4];
    int ranks[4];
    CHECK(argc > 3);
    read_four(argv[1], extents);
    read_four(argv[2], ranks);
    start_machine(extents, ranks);
    for (int k = 0; k < 2; ++k) {
        fill_links(fermion_links[k] = zero_links(), k, 0.1);
    }
    for (char **name = argv + 3; *name != NULL; ++name) {
        size_t k = 0;
        while (strcmp(tests[k].name, *name) != 0) {
            CHECK(++k < sizeof tests / sizeof *tests);
        }
        tests[k].run();
    }
    free_problems();
    end_machine();
    return 0;
}
