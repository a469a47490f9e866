#include "problems.h"

#include <stdint.h>

enum { MAX_KEPT = 4096 };
static void *kept[MAX_KEPT];
static size_t kept_count;
static int origin[] = {1, 0, 0, 0};

static void *keep(void *memory) {
    CHECK(kept_count < MAX_KEPT);
    return kept[kept_count++] = memory;
}

void free_problems(void) {
    while (kept_count > 0) {
        free(kept[--kept_count]);
    }
}

/* Between -1 and 1. */
static Real noise(size_t index, size_t part, int seed) {
    const site *s = &lattice[index];
    uint64_t bits =
        ((uint64_t)(s->x + nx * (s->y + ny * (s->z + nz * s->t))) * 256 + part) * 1024 + (uint64_t)seed;
    for (int round = 0; round < 3; ++round) {
        bits = (bits ^ (bits >> 31U)) * UINT64_C(0xBF58476D1CE4E5B9) + 1;
    }
    return (Real)((double)(bits >> 40U) * 0x1p-23 - 1);
}

su3_vector *zero_field(void) { return (su3_vector *)keep(new_field()); }

void fill_field(su3_vector *field, int seed, int parity) {
    for (size_t k = 0; k < 6 * sites_on_node; ++k) {
        field[k / 6].parts[k % 6] = has_parity(k / 6, parity) ? noise(k / 6, 100 + k % 6, seed) : 0;
    }
}

su3_vector *random_field(int seed, int parity) {
    su3_vector *field = zero_field();
    fill_field(field, seed, parity);
    return field;
}

su3_vector *point_source(int x, int t, int colour) {
    su3_vector *field = zero_field();
    for (size_t i = 0; i < sites_on_node; ++i) {
        const site *s = &lattice[i];
        field[i].parts[2 * (size_t)colour] = (Real)(s->x == x && s->y == 0 && s->z == 0 && s->t == t);
    }
    return field;
}

imp_ferm_links_t *zero_links(void) {
    imp_ferm_links_t *fn = (imp_ferm_links_t *)keep(allocate(1, sizeof(imp_ferm_links_t)));
    fn->fat = (su3_matrix *)keep(allocate(4 * sites_on_node, sizeof(su3_matrix)));
    fn->lng = (su3_matrix *)keep(allocate(4 * sites_on_node, sizeof(su3_matrix)));
    fn->preserve = 1;
    fn->hidden_factor = 1;
    return fn;
}

imp_ferm_links_t *links_in_time(void) {
    imp_ferm_links_t *fn = zero_links();
    for (size_t k = 0; k < COLOURS * sites_on_node; ++k) {
        fn->fat[k / COLOURS * 4 + 3].parts[8 * (k % COLOURS)] = 1;
    }
    return fn;
}

void fill_links(imp_ferm_links_t *fn, int seed, double size) {
    for (size_t k = 0; k < 72 * sites_on_node; ++k) {
        fn->fat[k / 18].parts[k % 18] = (Real)(size * noise(k / 72, k % 72, 2 * seed));
        fn->lng[k / 18].parts[k % 18] = (Real)(0.3 * size * noise(k / 72, k % 72, 2 * seed + 1));
    }
}

static double ratio(const su3_vector *x, const su3_vector *reference, int parity) {
    const double square = real_product(x, x, parity);
    return square == 0 ? 0 : sqrt(square / real_product(reference, reference, parity));
}

double distance(const su3_vector *x, const su3_vector *reference) {
    su3_vector *difference = new_field();
    add_fields(difference, 1, x, -1, reference, EVENANDODD);
    const double found = ratio(difference, reference, EVENANDODD);
    free(difference);
    return found;
}

double residual(su3_vector *x, su3_vector *b, double shift, int parity, imp_ferm_links_t *fn) {
    su3_vector *r = new_field();
    form_residual(r, x, b, shift, parity, fn);
    const double found = ratio(r, b, parity);
    free(r);
    return found;
}

double normal_residual(su3_vector *x, su3_vector *b, double mass, imp_ferm_links_t *fn) {
    su3_vector *normal = new_field();
    apply_dirac(normal, b, mass, -1, fn);
    const double even = residual(x, normal, 4 * mass * mass, EVEN, fn);
    const double odd = residual(x, normal, 4 * mass * mass, ODD, fn);
    free(normal);
    return even > odd || isnan(even) ? even : odd;
}

double dirac_residual(su3_vector *x, su3_vector *b, double mass, imp_ferm_links_t *fn) {
    su3_vector *image = new_field();
    apply_dirac(image, x, mass, 1, fn);
    const double found = distance(image, b);
    free(image);
    return found;
}

propagator_set new_set(int type, int count, const Real *masses, int parity) {
    propagator_set set = {.type = type, .count = count};
    for (int j = 0; j < count; ++j) {
        set.ksp[j].mass = masses[type == MULTIMASS_SET ? j : 0];
        set.qic[j] = control(EVENANDODD, tolerance);
        for (int colour = 0; colour < COLOURS; ++colour) {
            set.sources[j][colour] = type == MULTIMASS_SET && j > 0
                                         ? set.sources[0][colour]
                                         : random_field(COLOURS * j + colour, parity);
            set.solutions[j][colour] = zero_field();
        }
    }
    return set;
}

void give_own_links(propagator_set *set, int propagator) {
    set->ksp[propagator].naik_term_epsilon_index = 1;
#ifdef HAS_COMMON_LINKS
    set->type = SINGLES_SET;
    for (int j = 0; j < set->count; ++j) {
        set->qic[j].inv_type = CGZTYPE;
    }
#endif
}

int solve_set(propagator_set *set) {
    ks_prop_field fields[2][MAX_PROPAGATORS];
    ks_prop_field *lists[2][MAX_PROPAGATORS];
    for (int j = 0; j < set->count; ++j) {
        fields[0][j] = (ks_prop_field){COLOURS, set->solutions[j]};
        fields[1][j] = (ks_prop_field){COLOURS, set->sources[j]};
        lists[0][j] = &fields[0][j];
        lists[1][j] = &fields[1][j];
    }
    const int before = total_iters;
    solve_ksprop(SET_ARGUMENTS(set->type, set->qic), set->count, &set->has_guesses, NULL, NULL, NULL,
                 lists[0], lists[1], NULL, set->qic, set->ksp, 0, set->twist, origin, 1);
    return total_iters - before;
}

int work_of_milc(propagator_set set) {
    for (int k = 0; k < set.count * COLOURS; ++k) {
        set.solutions[k / COLOURS][k % COLOURS] = zero_field();
    }
    set_switch("DSBLOCKCG_OFF", 1);
    const int applications = solve_set(&set);
    set_switch("DSBLOCKCG_OFF", 0);
    return applications;
}

double worst_of_set(propagator_set *set,
                    double (*measure)(su3_vector *, su3_vector *, double, imp_ferm_links_t *)) {
    su3_vector *x = new_field();
    double worst = 0;
    for (int k = 0; k < set->count * COLOURS; ++k) {
        const ks_param *ksp = &set->ksp[k / COLOURS];
        memcpy(x, set->solutions[k / COLOURS][k % COLOURS], sites_on_node * sizeof *x);
        rephase_v_field(x, set->twist, origin, 1);
        const double found = measure(x, set->sources[k / COLOURS][k % COLOURS], ksp->mass,
                                     fermion_links[ksp->naik_term_epsilon_index]);
        CHECK(isfinite(found));
        worst = fmax(worst, found);
    }
    free(x);
    return worst;
}
