/* All that the host needs to make the three solves of its RHMC with dsblockcg. docs/walk-through.md quotes
 * it. */
#include "host.h"

#include <dsblockcg.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { PSEUDOFERMIONS = 2, MAX_POLES = 32 };

static void check(dsbcg_status status) {
    if (status != DSBCG_OK) {
        fprintf(stderr, "%s: %s\n", dsbcg_status_name(status), dsbcg_last_error());
        abort();
    }
}

static int32_t apply(void *context, size_t count, const dsbcg_field *in, dsbcg_field *out) {
    (void)context;
    for (size_t k = 0; k < count; ++k) {
        normal_operator(in[k].data, out[k].data);
    }
    return 0;
}

static int32_t apply_f(void *context, size_t count, const dsbcg_field *in, dsbcg_field *out) {
    (void)context;
    for (size_t k = 0; k < count; ++k) {
        normal_operator_f(in[k].data, out[k].data);
    }
    return 0;
}

static int32_t global_sum(void *context, double *values, size_t count) {
    (void)context;
    sum_over_ranks(values, (int)count);
    return 0;
}

static int32_t create_field(void *site_bytes, dsbcg_field *field) {
    field->data = calloc(SITES_WITH_HALOS, *(size_t *)site_bytes); /* or your own allocator */
    return field->data == NULL;
}

static void destroy_field(void *site_bytes, dsbcg_field *field) {
    (void)site_bytes;
    free(field->data);
}

static dsbcg_solver *new_solver(int32_t precision, dsbcg_apply_fn callback) {
    dsbcg_layout *layout = NULL;
    dsbcg_solver *solver = NULL;
    check(dsbcg_layout_new(precision, SITES_WITH_HALOS, 1, &layout)); /* 1 complex number on a site */
    check(dsbcg_layout_set_site_range(layout, FIRST_SITE, SITES));
    check(dsbcg_solver_new(layout, callback, NULL, &solver));
    dsbcg_layout_free(layout);
    return solver;
}

static dsbcg_solver *solver;
/* x^(1/4), x^(-1/4) and x^(-1/2) */
static dsbcg_rational *for_heat_bath, *for_action, *for_force;

static void set_up(void) {
    solver = new_solver(DSBCG_F64, apply);
    check(dsbcg_solver_set_joint_check(solver, 1));

    const double lo = 0.01, hi = 4.1;
    check(dsbcg_rational_power_within(0.25, lo, hi, 1e-11, &for_heat_bath));
    check(dsbcg_rational_inverse(for_heat_bath, &for_action));
    check(dsbcg_rational_power_within(-0.5, lo, hi, 1e-7, &for_force));
    check(dsbcg_solver_set_interval(solver, lo, hi));

    check(dsbcg_solver_set_global_sum(solver, global_sum, NULL));
    check(dsbcg_solver_set_threads(solver, 1));

    static size_t site_bytes = sizeof(double complex);
    check(dsbcg_solver_set_field_allocator(solver, create_field, destroy_field, &site_bytes));

    check(dsbcg_solver_set_single_precision(solver, new_solver(DSBCG_F32, apply_f), NULL, NULL));
}

typedef double complex field[SITES_WITH_HALOS];
static field phi[PSEUDOFERMIONS];
static void *const phis[] = {phi[0], phi[1]};
static const void *const sources[] = {phi[0], phi[1]};

static double squared_norm(field *fields) {
    double sum = 0;
    for (int k = 0; k < PSEUDOFERMIONS * SITES; ++k) {
        sum += pow(cabs(fields[k / SITES][FIRST_SITE + k % SITES]), 2);
    }
    sum_over_ranks(&sum, 1);
    return sum;
}

/* phi holds the noise. */
static void heat_bath(void) {
    check(dsbcg_apply_rational(solver, for_heat_bath, PSEUDOFERMIONS, sources, 1e-10, phis));
}

/* On one link. A real code keeps the solutions, and forms it on all. */
static double force(int site) {
    static field x[MAX_POLES * PSEUDOFERMIONS];
    size_t degree = 0;
    double residues[MAX_POLES], poles[MAX_POLES], tolerances[MAX_POLES];
    void *solutions[MAX_POLES * PSEUDOFERMIONS];
    check(dsbcg_rational_get_info(for_force, &degree, NULL, NULL, NULL));
    check(dsbcg_rational_get_coefficients(for_force, NULL, MAX_POLES, residues, poles));
    for (size_t k = 0; k < degree * PSEUDOFERMIONS; ++k) {
        solutions[k] = x[k]; /* of pole k / PSEUDOFERMIONS */
        tolerances[k / PSEUDOFERMIONS] = 1e-7;
    }
    check(dsbcg_solve(solver, PSEUDOFERMIONS, sources, degree, poles, tolerances, solutions));

    double sum = 0;
    for (size_t k = 0; k < degree * PSEUDOFERMIONS; ++k) {
        sum += residues[k / PSEUDOFERMIONS] * link_derivative(x[k], site);
    }
    return sum;
}

static double action(void) {
    static field root[PSEUDOFERMIONS];
    void *const roots[] = {root[0], root[1]};
    check(dsbcg_apply_rational(solver, for_action, PSEUDOFERMIONS, sources, 1e-10, roots));
    return squared_norm(root);
}

static double angles[2][SITES_WITH_HALOS];

static void set_links(void) {
    load_links((const double(*)[SITES_WITH_HALOS])angles);
    load_links_f((const double(*)[SITES_WITH_HALOS])angles);
}

/* Between -1 and 1. A real heat bath takes Gaussian numbers. */
static double random_number(void) { return 2.0 * rand() / RAND_MAX - 1; }

/* Of the action, with the link of a site turned on the first rank. */
static double finite_difference(int site) {
    const double step = 1e-2;
    double difference = 0;
    for (int sign = -1; sign <= 1; sign += 2) {
        const double angle = angles[0][site];
        angles[0][site] += this_rank() == 0 ? sign * step : 0;
        set_links();
        difference += sign * action();
        angles[0][site] = angle;
    }
    return difference / (2 * step);
}

int main(void) {
    start_ranks();
    srand(1U + (unsigned)this_rank());
    for (int site = 0; site < SITES_WITH_HALOS; ++site) {
        for (int k = 0; k < 2; ++k) {
            angles[k][site] = random_number();
            phi[k][site] = random_number();
            phi[k][site] += I * random_number();
        }
    }
    set_links();
    set_up();

    const double noise = squared_norm(phi);
    heat_bath();
    const double found = action();
    const double on_link = force(FIRST_SITE);
    const double expected = -finite_difference(FIRST_SITE);
    const int is_right = fabs(found / noise - 1) < 1e-9 && fabs(on_link / expected - 1) < 1e-3;
    if (this_rank() == 0) {
        printf("The action is %.9f, and the noise's squared norm %.9f.\n", found, noise);
        printf("The force on a link is %.6f, and by a finite difference %.6f.\n", on_link, expected);
    }

    dsbcg_rational_free(for_force);
    dsbcg_rational_free(for_action);
    dsbcg_rational_free(for_heat_bath);
    dsbcg_solver_free(solver);
    const int has_failed = this_rank() == 0 && !is_right;
    end_ranks();
    return has_failed;
}
