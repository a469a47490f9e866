/* Solves (2m + D) x = b on the whole lattice, for a list of sources and masses. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_PROPAGATORS_H
#define DSBLOCKCG_DETAIL_MILC_PROPAGATORS_H

#include <dsblockcg/detail/milc/solve.h>

/* How much of a solution's field is a guess. */
typedef enum { NO_GUESS, EVEN_GUESS, WHOLE_GUESS } guess_kind;

/* Those with the same qic have the same mass, links and kind of guess. */
typedef struct {
    su3_vector *src;
    su3_vector *dst;
    double mass;
    quark_invert_control *qic;
    imp_ferm_links_t *fn;
    guess_kind guess;
    /* Else the program goes on after MILC has printed "NOT converged". */
    int must_converge;
} propagator;

/* The propagators of one mass. */
typedef struct {
    propagator first;
    size_t count;
    su3_vector **src;
    su3_vector **dst;
    /* The solve of all masses together has left only a check to do, which needs no modes. */
    int is_nearly_solved;
} mass_group;

static int has_modes(const quark_invert_control *qic) { return param.eigen_param.Nvecs > 0 && qic->deflate; }

/* x = (4m^2 - D^2)^-1 (2m b - D b) on the even sites. Its two terms do not depend on the mass, so one
 * multi-shift solve gives every mass a guess that is already as good as asked. All masses have the same
 * sources. */
static int solve_masses_together(mass_group *masses, size_t n_masses) {
    const size_t n_src = masses->count;
    su3_vector **hopped = new_fields(n_src);
    su3_vector **terms = (su3_vector **)zeros(2 * n_src * (1 + n_masses), sizeof(su3_vector *));
    su3_vector **dest = terms + 2 * n_src;
    int has_two_terms = 0;
    for (size_t i = 0; i < n_src; ++i) {
        dslash_fn_field(masses->src[i], hopped[i], EVEN, dirac.fn);
        terms[i] = masses->src[i];
        terms[n_src + i] = hopped[i];
        has_two_terms |= squared_norm(terms[i], EVEN) > 0 && squared_norm(hopped[i], EVEN) > 0;
    }
    int applications = 0;
    /* Two terms cost as much as two masses. */
    if (n_masses > 2 || !has_two_terms) {
        su3_vector **second = new_fields(n_src * n_masses);
        double *shifts = (double *)zeros(2 * n_masses, sizeof(double));
        quark_invert_control *qic = (quark_invert_control *)zeros(n_masses, sizeof(quark_invert_control));
        int uses_modes = 0;
        for (size_t j = 0; j < n_masses; ++j) {
            qic[j] = *masses[j].first.qic;
            uses_modes |= has_modes(&qic[j]);
            shifts[j] = 4 * masses[j].first.mass * masses[j].first.mass;
            /* The residuals of two terms may add up. */
            shifts[n_masses + j] = qic[j].resid * (has_two_terms ? sqrt(0.5) : 1);
            for (size_t i = 0; i < n_src; ++i) {
                dest[2 * j * n_src + i] = masses[j].dst[i];
                dest[(2 * j + 1) * n_src + i] = second[j * n_src + i];
            }
        }
        follow_lightest(n_masses, shifts, shifts + n_masses);
        const request call = {.n_src = 2 * n_src,
                              .src = terms,
                              .n_shifts = n_masses,
                              .shifts = shifts,
                              .tolerances = shifts + n_masses,
                              .dest = dest,
                              .uses_modes = uses_modes,
                              .sequel = LEAVE_TO_CALLER};
        applications = solve_half(&call, EVEN, qic);
        for (size_t k = 0; k < n_masses * n_src; ++k) {
            mass_group *group = &masses[k / n_src];
            combine(group->dst[k % n_src], 2 * group->first.mass, group->dst[k % n_src], -1, second[k], EVEN);
            group->first.qic->final_iters = qic[k / n_src].final_iters;
            group->first.guess = EVEN_GUESS;
            group->is_nearly_solved = qic[k / n_src].converged;
        }
        free(qic);
        free(shifts);
        free_fields(second, n_src * n_masses);
    }
    free((void *)terms);
    free_fields(hopped, n_src);
    return applications;
}

/* As MILC does, it holds (4m^2 - D^2) x = (2m - D) b to the tolerance on each parity. */
static int solve_mass(const mass_group *group) {
    const propagator *first = &group->first;
    const double shift = 4 * first->mass * first->mass;
    const double tolerance = first->qic->resid;
    su3_vector **normal = new_fields(group->count);
    request call = {.n_src = group->count,
                    .src = normal,
                    .n_shifts = 1,
                    .shifts = &shift,
                    .tolerances = &tolerance,
                    .dest = group->dst,
                    .uses_modes = has_modes(first->qic) && !group->is_nearly_solved,
                    .sequel = FINISH_WITH_MILC};
    for (size_t i = 0; i < group->count; ++i) {
        dslash_fn_field(group->src[i], normal[i], EVENANDODD, dirac.fn);
        combine(normal[i], 2 * first->mass, group->src[i], -1, normal[i], EVENANDODD);
        call.has_guesses |= first->guess != NO_GUESS && squared_norm(group->dst[i], EVEN) > 0;
    }
    int applications = solve_half(&call, EVEN, first->qic);

    /* The odd sites follow from the even ones, up to high modes that a few iterations remove. */
    for (size_t i = 0; i < group->count && first->guess != WHOLE_GUESS; ++i) {
        dslash_fn_field(group->dst[i], dirac.scratch[1], ODD, dirac.fn);
        combine(group->dst[i], 0.5 / first->mass, group->src[i], -0.5 / first->mass, dirac.scratch[1], ODD);
        call.uses_modes = 0;
    }
    call.has_guesses = 1;
    applications += solve_half(&call, ODD, first->qic);
    first->qic->parity = ODD;
    report_status(first->qic);
    if (first->must_converge && !first->qic->converged) {
        fail("not converged", "a set of sources ran into the iteration limit, with MILC's CG too");
    }
    free_fields(normal, group->count);
    return applications;
}

/* Takes the propagators with the links `fn` out of the list, by forgetting their qic. */
static int solve_with_links(propagator *list, size_t count, imp_ferm_links_t *fn) {
    mass_group *masses = (mass_group *)zeros(count, sizeof(mass_group));
    su3_vector **fields = (su3_vector **)zeros(2 * count, sizeof(su3_vector *));
    size_t n_masses = 0;
    for (size_t k = 0, taken = 0; k < count; ++k) {
        if (list[k].qic != NULL && list[k].fn == fn) {
            mass_group *group = &masses[n_masses++];
            *group = (mass_group){list[k], 0, fields + taken, fields + count + taken, 0};
            clear_results(group->first.qic);
            for (propagator *other = list + k; other < list + count; ++other) {
                if (other->qic == group->first.qic) {
                    group->src[group->count] = other->src;
                    group->dst[group->count++] = other->dst;
                    other->qic = NULL;
                    ++taken;
                }
            }
        }
    }
    open_operator(fn);
    int applications =
        n_masses > 1 && masses->first.guess == NO_GUESS ? solve_masses_together(masses, n_masses) : 0;
    for (size_t j = 0; j < n_masses; ++j) {
        applications += solve_mass(&masses[j]);
    }
    close_operator();
    free((void *)fields);
    free(masses);
    return applications;
}

static int solve_propagators(propagator *list, size_t count) {
    int applications = 0;
    for (size_t k = 0; k < count; ++k) {
        applications += list[k].qic != NULL ? solve_with_links(list + k, count - k, list[k].fn) : 0;
    }
    return applications;
}

#endif
