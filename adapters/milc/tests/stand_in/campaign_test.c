#include "campaign_test.h"

#include "problems.h"

/* How far the first propagator of a set moves when the other sources change. */
static double dependence_on_the_others(Real resid, int limit) {
    propagator_set sets[2];
    for (int k = 0; k < 2; ++k) {
        sets[k] = new_set(MULTISOURCE_SET, 3 - k, (const Real[]){0.1F}, EVENANDODD);
        for (int j = 0; j < sets[k].count; ++j) {
            sets[k].qic[j].resid = resid;
            sets[k].qic[j].max = limit;
            sets[k].qic[j].nrestart = 1;
        }
        sets[k].sources[1][0] = random_field(50 + k, EVEN);
        solve_set(&sets[k]);
        CHECK(worst_of_set(&sets[k], normal_residual) > 0.01 * resid);
    }
    return distance(sets[0].solutions[0][0], sets[1].solutions[0][0]);
}

void sloppy_solves(void) {
    CHECK(dependence_on_the_others(2e-3F, 400) < 1e-5);
    CHECK(dependence_on_the_others(1e-7F, 8) < 1e-5);
    /* This limit looks as if it might do, and is found out. */
    CHECK(dependence_on_the_others(1e-6F, 20) < 1e-5);
}

/* Of our operator with MILC's. Since 2025, the second links come and go with each colour. */
#ifdef HAS_COMMON_LINKS
enum { MOST_COMPARISONS = 2 + COLOURS };
#else
enum { MOST_COMPARISONS = 4 };
#endif

/* A light and a strange quark with the usual residual, and a charm quark with its own links and the other. */
void heavy_quarks(void) {
    const Real relresid = MILC_PRECISION == 1 ? 1e-2F : 1e-5F;
    propagator_set set = new_set(MULTIMASS_SET, 3, (const Real[]){0.1F, 0.2F, 0.7F}, EVEN);
    give_own_links(&set, 2);
    set.qic[2].resid = 0;
    set.qic[2].relresid = relresid;
    const long before = dslash_calls;
    solve_set(&set);
    CHECK(dslash_calls <= before + MOST_COMPARISONS && set.qic[2].converged);
    CHECK(dirac_residual(set.solutions[0][1], set.sources[0][1], 0.1F, *fermion_links) <= margin * tolerance);
    CHECK(dirac_residual(set.solutions[2][1], set.sources[2][1], 0.7F, fermion_links[1]) <=
          10 * relresid * relresid);

    quark_invert_control qic = set.qic[2];
    su3_vector *b = point_source(0, 0, 0);
    su3_vector *x = zero_field();
    su3_vector *r = zero_field();
    qic.parity = EVEN;
    ks_congrad_field(b, x, &qic, 0.5F, fermion_links[1]);
    form_residual(r, x, b, 1, EVEN, fermion_links[1]);
    const double found = fermilab_residual(r, x, EVEN);
    CHECK(qic.converged && found <= relresid * relresid && fabs(qic.final_relrsq / found - 1) < 0.1);

    /* As a guess, that costs only its check. It is none for a source of zero. */
    CHECK(ks_congrad_field(b, x, &qic, 0.5F, fermion_links[1]) == 1 && qic.converged);
    ks_congrad_field(zero_field(), x, &qic, 0.5F, fermion_links[1]);
    CHECK(qic.converged && real_product(x, x, EVEN) == 0);
}

void a_heavy_guess_with_nan(void) {
    quark_invert_control qic = control(EVEN, tolerance);
    qic.relresid = 1e-2F;
    su3_vector *x = zero_field();
    memset(x, 0xFF, sites_on_node * sizeof *x);
    ks_congrad_field(point_source(0, 0, 0), x, &qic, 0.5F, *fermion_links);
}

/* A wall's solution falls by (3 - sqrt 5) / 2 in two time slices, to 2e-7 in the middle of 64. */
void a_heavy_tail(void) {
    su3_vector *wall = zero_field();
    for (size_t i = 0; i < sites_on_node; ++i) {
        wall[i].parts[0] = (Real)(lattice[i].t == 0);
        wall[i].parts[2] = (Real)(lattice[i].t == 1);
    }
    su3_vector *x = zero_field();
    quark_invert_control qic = control(EVEN, 1e-2F);
    qic.relresid = MILC_PRECISION == 1 ? 3e-3F : 1e-4F;
    ks_congrad_field(wall, x, &qic, 0.5F, links_in_time());
    const double exact = 2 * pow((3 - sqrt(5)) / 2, nt / 4.0) / sqrt(5);
    const double found = real_product(x, point_source(0, nt / 2, 0), EVEN);
    CHECK(qic.converged && fabs(found / exact - 1) < (MILC_PRECISION == 1 ? 1e-4 : 1e-7));
}

/* Returns the applications. */
static int measure_condensates(int masses, int repetitions) {
    quark_invert_control qic[] = {control(EVENANDODD, tolerance), control(EVENANDODD, tolerance)};
    ks_param ksp[] = {{.mass = 0.1F}, {.mass = 0.5F, .naik_term_epsilon_index = 1}};
    const int before = total_iters;
    noise_drawn = 0;
    if (masses == 1) {
        f_meas_imp_field(repetitions, qic, 0.2F, 1, NULL);
    } else {
        f_meas_imp_multi(masses, repetitions, qic, ksp, NULL);
    }
    CHECK(noise_drawn == repetitions);
    return total_iters - before;
}

void noise_sources(void) {
    for (int masses = 1; masses <= 2; ++masses) {
        const int repetitions = masses == 1 ? 3 : 13;
        double expected[sizeof condensates / sizeof *condensates];
        set_switch("DSBLOCKCG_OFF", 1);
        measure_condensates(masses, repetitions);
        memcpy(expected, condensates, sizeof expected);
        set_switch("DSBLOCKCG_OFF", 0);
        measure_condensates(masses, repetitions);
        for (int k = 0; k < masses * repetitions; ++k) {
            CHECK(fabs(condensates[k] / expected[k] - 1) < 10 * tolerance);
        }
    }
}

/* ks_inverse at the sink, and as a modified source. */
void extended_sources(void) {
    su3_vector *colours[] = {random_field(1, EVENANDODD), random_field(2, EVEN), random_field(3, EVEN)};
    ks_prop_field parent = {COLOURS, colours};
    for (int is_sink = 0; is_sink < 2; ++is_sink) {
        su3_vector *results[] = {zero_field(), zero_field(), zero_field()};
        ks_prop_field copy = {COLOURS, results};
        quark_source_sink_op op = {KS_INVERSE, control(EVENANDODD, tolerance), 0.2F};
        copy_ksp_field(&copy, &parent);
        for (int colour = 0; colour < COLOURS && !is_sink; ++colour) {
            v_field_op(results[colour], &op, FULL, ALL_T_SLICES);
        }
        if (is_sink) {
            ksp_sink_op(&op, &copy);
        }
        destroy_ksp_field(&copy);
        for (int colour = 0; colour < COLOURS; ++colour) {
            add_fields(results[colour], 0.5, results[colour], 0, results[colour], EVENANDODD);
            CHECK(normal_residual(results[colour], colours[colour], 0.2F, *fermion_links) <=
                  margin * tolerance);
        }
    }
}
