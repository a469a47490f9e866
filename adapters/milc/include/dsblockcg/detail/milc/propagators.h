/* Solves (2m + D) x = b on the whole lattice, for masses that have the same sources. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_PROPAGATORS_H
#define DSBLOCKCG_DETAIL_MILC_PROPAGATORS_H

#include <dsblockcg/detail/milc/solve.h>

/* How MILC would solve, which says what a tolerance and a limit mean. With M = 2m + D: */
typedef enum {
    /* M^dagger M x = M^dagger b on the even sites, and then on the odd ones from what those give. */
    BY_UML,
    /* The same, with a guess on the odd sites too. */
    BY_CG,
    /* M M^dagger y = b on each parity, and x = M^dagger y. */
    BY_CGZ,
    /* The same, with all masses in a multi-shift solve. */
    BY_MULTIMASS
} method;

/* The propagators of one mass. */
typedef struct {
    double mass;
    quark_invert_control *qic;
    method method;
    su3_vector **dst;
    int has_guesses;
    /* What is left of its limit on the parity that is solved first. */
    uint64_t first_steps;
    /* The solve of all masses together has left only a check to do, which needs no modes. */
    int is_nearly_solved;
} mass_group;

/* Masses that have the same sources and links. If there are several, they have one method and no guesses. */
typedef struct {
    size_t n_src;
    su3_vector **src;
    size_t n_masses;
    mass_group *masses;
} mass_set;

static int has_modes(const quark_invert_control *qic) { return param.eigen_param.Nvecs > 0 && qic->deflate; }

/* The systems (4 m^2 - D^2) x = src for all masses, from zero. The caller frees the shifts. */
static systems all_masses(const mass_set *all, size_t n_src, su3_vector **src, su3_vector **dest) {
    double *shifts = (double *)zeros(all->n_masses, sizeof(double));
    systems call = {.parity = EVEN,
                    .n_src = n_src,
                    .src = src,
                    .n_shifts = all->n_masses,
                    .shifts = shifts,
                    .dest = dest};
    call.max_steps = step_limit(all->masses->qic);
    for (size_t j = 0; j < all->n_masses; ++j) {
        shifts[j] = 4 * all->masses[j].mass * all->masses[j].mass;
        call.uses_modes |= has_modes(all->masses[j].qic);
    }
    return call;
}

/* x = M^dagger (M M^dagger)^-1 b, whose residual is b - M x itself. A bound on M^dagger (b - M x) would allow
 * 1 / 2m more error. A parity on which b is zero costs nothing. */
static int solve_then_multiply(const mass_set *all) {
    const size_t n_src = all->n_src;
    su3_vector **y = new_fields(n_src * all->n_masses);
    quark_invert_control *qic = (quark_invert_control *)zeros(all->n_masses, sizeof(quark_invert_control));
    for (size_t j = 0; j < all->n_masses; ++j) {
        qic[j] = *all->masses[j].qic;
    }
    systems call = all_masses(all, n_src, all->src, y);
    int applications = 0;
    for (size_t k = 0; k < 2; ++k) {
        call.parity = both_parities[k];
        if (has_support(all->src, n_src, call.parity)) {
            applications +=
                all->n_masses == 1 && all->masses->method == BY_CGZ
                    ? solve_one_shift(&call, qic)
                    : solve_shifts(&call, qic, all->masses->method == BY_CGZ ? REFINE : usual_refinement);
        }
    }
    for (size_t j = 0; j < all->n_masses; ++j) {
        const mass_group *group = &all->masses[j];
        for (size_t k = 0; k < 2; ++k) {
            add_hopping(n_src, group->dst, 2 * group->mass, y + j * n_src, -1, y + j * n_src,
                        both_parities[k]);
        }
        *group->qic = qic[j];
    }
    free((void *)call.shifts);
    free(qic);
    free_fields(y, n_src * all->n_masses);
    return applications;
}

/* Two fields for each source, of which every mass's 2m b - D b is a sum on the even sites. */
typedef struct {
    su3_vector **fields;
    int has_two_terms;
    double lightest;
    double heaviest;
} source_terms;

/* 2m b - D b is linear in m, so solve at the lightest and the heaviest mass, and interpolate. b itself has
 * far more of the low modes, and would keep the solve in double precision. But if b lies on one parity, take
 * b and D b, of which one is zero on the even sites. */
static source_terms terms_of(const mass_set *all, int has_two_terms) {
    const size_t n_src = all->n_src;
    source_terms terms = {new_fields(2 * n_src), has_two_terms, all->masses->mass, all->masses->mass};
    for (size_t j = 0; j < all->n_masses; ++j) {
        terms.lightest = fmin(terms.lightest, all->masses[j].mass);
        terms.heaviest = fmax(terms.heaviest, all->masses[j].mass);
    }
    su3_vector **second = terms.fields + n_src;
    add_hopping(n_src, second, has_two_terms ? 2 * terms.heaviest : 0, all->src, -1, all->src, EVEN);
    for (size_t i = 0; i < n_src; ++i) {
        combine(terms.fields[i], has_two_terms ? 2 * (terms.lightest - terms.heaviest) : 1, all->src[i],
                has_two_terms, second[i], EVEN);
    }
    return terms;
}

/* Adds up the solutions for the two terms, in the first. */
static void join_terms(const source_terms *terms, double mass, su3_vector *first, const su3_vector *second) {
    const double part =
        mass > terms->lightest ? (mass - terms->lightest) / (terms->heaviest - terms->lightest) : 0;
    combine(first, terms->has_two_terms ? 1 - part : 2 * mass, first, terms->has_two_terms ? part : 1, second,
            EVEN);
}

/* x = (4m^2 - D^2)^-1 (2m b - D b) on the even sites. One multi-shift solve for its terms gives every mass a
 * guess that is already as good as asked. */
static int solve_masses_together(const mass_set *all, int has_two_terms) {
    const size_t n_src = all->n_src;
    const source_terms terms = terms_of(all, has_two_terms);
    su3_vector **second = new_fields(n_src * all->n_masses);
    su3_vector **dest = (su3_vector **)zeros(2 * n_src * all->n_masses, sizeof(su3_vector *));
    double *tolerances = (double *)zeros(all->n_masses, sizeof(double));
    for (size_t j = 0; j < all->n_masses; ++j) {
        tolerances[j] = tolerance_of(all->masses[j].qic);
        memcpy((void *)(dest + 2 * j * n_src), (const void *)all->masses[j].dst,
               n_src * sizeof(su3_vector *));
        memcpy((void *)(dest + (2 * j + 1) * n_src), (const void *)(second + j * n_src),
               n_src * sizeof(su3_vector *));
    }
    const systems call = all_masses(all, 2 * n_src, terms.fields, dest);
    follow_lightest(all->n_masses, call.shifts, tolerances);
    const outcome found = call_library(&call, tolerances);
    for (size_t j = 0; j < all->n_masses; ++j) {
        mass_group *group = &all->masses[j];
        for (size_t i = 0; i < n_src; ++i) {
            join_terms(&terms, group->mass, group->dst[i], second[j * n_src + i]);
        }
        const uint64_t steps = note_steps(group->qic, found.results + 2 * j * n_src, 2 * n_src);
        group->first_steps -= least_of(group->first_steps, steps);
        group->has_guesses = 1;
        group->is_nearly_solved = (found.shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) == 0;
    }
    free(found.results);
    free((void *)call.shifts);
    free(tolerances);
    free((void *)dest);
    free_fields(second, n_src * all->n_masses);
    free_fields(terms.fields, 2 * n_src);
    return found.applications;
}

/* Holds M^dagger M x = M^dagger b to the tolerance on the `first` parity, and then on the other. */
static int solve_normal_equations(size_t n_src, su3_vector **src, su3_vector **dst, const mass_group *group,
                                  int first) {
    if (n_src == 0) {
        return 0;
    }
    const double shift = 4 * group->mass * group->mass;
    su3_vector **normal = new_fields(n_src);
    for (size_t k = 0; k < 2; ++k) {
        add_hopping(n_src, normal, 2 * group->mass, src, -1, src, both_parities[k]);
    }
    systems call = {.parity = first,
                    .n_src = n_src,
                    .src = normal,
                    .n_shifts = 1,
                    .shifts = &shift,
                    .dest = dst,
                    .has_guesses = group->has_guesses,
                    .uses_modes = has_modes(group->qic) && !group->is_nearly_solved,
                    .max_steps = group->first_steps};
    int applications = solve_one_shift(&call, group->qic);

    /* x = (b - D x) / 2m gives the other sites, up to high modes that a few iterations remove. */
    call.parity = other_parity(first);
    if (group->method != BY_CG && group->mass != 0) {
        add_hopping(n_src, dst, 0.5 / group->mass, src, -0.5 / group->mass, dst, call.parity);
        call.uses_modes = 0;
    }
    call.has_guesses = 1;
    call.max_steps = step_limit(group->qic);
    applications += solve_one_shift(&call, group->qic);
    free_fields(normal, n_src);
    return applications;
}

/* A source that lies on the odd sites alone is solved there first. From the even sites, x_odd = (b - D
 * x_even) / 2m would have 1 / 2m times their residual, and need a second full solve. */
static int solve_mass(const mass_set *all, const mass_group *group) {
    const size_t n_src = all->n_src;
    su3_vector **src = (su3_vector **)zeros(2 * n_src, sizeof(su3_vector *));
    su3_vector **dst = src + n_src;
    size_t even = 0;
    for (size_t i = 0, end = n_src; i < n_src; ++i) {
        const size_t place = group->has_guesses || has_support(all->src + i, 1, EVEN) ? even++ : --end;
        src[place] = all->src[i];
        dst[place] = group->dst[i];
    }
    int applications = solve_normal_equations(even, src, dst, group, EVEN);
    applications += solve_normal_equations(n_src - even, src + even, dst + even, group, ODD);
    free((void *)src);
    return applications;
}

static int solve_block(const mass_set *all) {
    const method method = all->masses->method;
    if (method == BY_CGZ || method == BY_MULTIMASS) {
        return solve_then_multiply(all);
    }
    const int has_two_terms =
        has_support(all->src, all->n_src, EVEN) && has_support(all->src, all->n_src, ODD);
    /* A multi-shift solve of two terms costs as much as solving two masses one by one. */
    int applications =
        all->n_masses > (has_two_terms ? 2U : 1U) ? solve_masses_together(all, has_two_terms) : 0;
    for (size_t j = 0; j < all->n_masses; ++j) {
        applications += solve_mass(all, &all->masses[j]);
    }
    return applications;
}

/* With the operator that is open, in blocks that fit into memory. */
static int solve_mass_set(const mass_set *all) {
    const size_t width = sources_at_once(all->n_src, all->n_masses, 0);
    mass_group *masses = (mass_group *)zeros(all->n_masses, sizeof(mass_group));
    int applications = 0;
    for (size_t first = 0; first < all->n_src; first += width) {
        for (size_t j = 0; j < all->n_masses; ++j) {
            masses[j] = all->masses[j];
            masses[j].dst += first;
        }
        const mass_set block = {least_of(width, all->n_src - first), all->src + first, all->n_masses, masses};
        applications += solve_block(&block);
    }
    free(masses);
    for (size_t j = 0; j < all->n_masses; ++j) {
        all->masses[j].qic->parity = ODD;
        report_status(all->masses[j].qic);
    }
    return applications;
}

#endif
