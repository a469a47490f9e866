/* One call of the library on one parity, with the operator that is open. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_LIBRARY_CALL_H
#define DSBLOCKCG_DETAIL_MILC_LIBRARY_CALL_H

#include <dsblockcg/detail/milc/half_lattice.h>

/* (shifts[j] - D^2) dest[j * n_src + i] = src[i] */
typedef struct {
    int parity;
    size_t n_src;
    su3_vector **src;
    size_t n_shifts;
    const double *shifts;
    su3_vector **dest;
    int has_guesses;
    int uses_modes;
    uint64_t max_steps;
} systems;

typedef struct {
    double residual;
    double iterated;
    uint64_t steps;
} system_result;

typedef struct {
    dsbcg_status status;
    uint32_t shortfalls;
    int applications;
    double lowest_ritz;
    double highest_ritz;
    /* As dest. The caller frees them. */
    system_result *results;
} outcome;

static void print_log_line(void *context, const char *line) {
    (void)context;
    printf("dsblockcg: %s\n", line);
}

static void warn_of_modes(const char *cause) {
    if (tally.remarks[MODES_REFUSED] == 0 && this_node == 0) {
        printf("dsblockcg: WARNING: solving without the eigenvectors, since %s\n", cause);
    }
    count_remark(MODES_REFUSED, 1);
}

/* The sites of one parity in each field. The caller frees the list. */
static void **halves_of(su3_vector *const *fields, size_t count, int parity) {
    void **halves = (void **)zeros(count, sizeof(void *));
    for (size_t k = 0; k < count; ++k) {
        halves[k] = fields[k] + first_site(parity);
    }
    return halves;
}

/* MILC offers its eigenvectors to solves with other links too, so an error is tried again without them. */
static dsbcg_status solve_with_any_modes(dsbcg_solver *solver, const systems *call,
                                         const double *tolerances) {
    for (size_t modes = call->uses_modes ? (size_t)param.eigen_param.Nvecs : 0;; modes = 0) {
        /* Some of MILC's programs have them in its own precision. */
        double *values = (double *)zeros(modes, sizeof(double));
        for (size_t k = 0; k < modes; ++k) {
            values[k] = eigVal[k];
        }
        void **vectors = halves_of(eigVec, modes, call->parity);
        void **b = halves_of(call->src, call->n_src, call->parity);
        void **x = halves_of(call->dest, call->n_src * call->n_shifts, call->parity);
        require(
            dsbcg_solver_set_low_modes(solver, milc_precision, modes, (const void *const *)vectors, values));
        const dsbcg_status status = dsbcg_solve(solver, call->n_src, (const void *const *)b, call->n_shifts,
                                                call->shifts, tolerances, x);
        free((void *)x);
        free((void *)b);
        free((void *)vectors);
        free(values);
        if (status >= 0 || modes == 0) {
            return status;
        }
        warn_of_modes(dsbcg_last_error());
    }
}

/* What the solutions' far tails need. */
typedef enum { NO_TAILS, TAILS, DEEP_TAILS } tail_kind;

/* Caps the work fields at the room that there is, but never below what one source needs. */
static dsbcg_solver *solver_within_memory(const systems *call, int may_mix) {
    /* Twice the fields of the best plan leave room for its small matrices. */
    const double wanted = 2 * (double)call->n_src * best_work_fields(call->n_shifts) * field_bytes();
    const double room = room_for(wanted);
    const double limit = room < wanted ? fmax(room, least_work_fields(call->n_shifts) * field_bytes())
                                       : allowed_bytes() - memory.held;
    dsbcg_solver *solver = solver_on(call->parity, may_mix);
    require(dsbcg_solver_set_memory_limit(solver, (size_t)limit));
    return solver;
}

/* An error ends the program. A shortfall is the caller's to judge. */
static outcome call_once(const systems *call, const double *tolerances, int separates_sources,
                         tail_kind tails) {
    dsbcg_solver *solver = solver_within_memory(call, tails != DEEP_TAILS);
    require(dsbcg_solver_set_retire_at_rounding(solver, tails == NO_TAILS));
    require(dsbcg_solver_set_max_iterations(solver, call->max_steps));
    require(dsbcg_solver_set_initial_guess(solver, call->has_guesses));
    require(dsbcg_solver_set_separate_sources(solver, separates_sources));
    require(
        dsbcg_solver_set_log(solver, is_on(SWITCH_VERBOSE) && this_node == 0 ? print_log_line : NULL, NULL));
    outcome found = {.status = solve_with_any_modes(solver, call, tolerances)};
    require(found.status < 0 ? found.status : DSBCG_OK);
    require(dsbcg_solver_get_shortfalls(solver, &found.shortfalls));
    require(dsbcg_solver_get_ritz_range(solver, &found.lowest_ritz, &found.highest_ritz));
    size_t work_bytes = 0;
    require(dsbcg_solver_get_solve_bytes(solver, call->n_src, call->n_shifts, &work_bytes));
    memory.work_bytes = fmax(memory.work_bytes, (double)work_bytes);
    const char *cause = NULL;
    require(dsbcg_solver_get_why_no_modes(solver, &cause));
    if (cause != NULL) {
        warn_of_modes(cause);
    }
    found.results = (system_result *)zeros(call->n_shifts * call->n_src, sizeof(system_result));
    for (size_t k = 0; k < call->n_shifts * call->n_src; ++k) {
        system_result *result = &found.results[k];
        require(dsbcg_solver_get_system(solver, k / call->n_src, k % call->n_src, &result->steps,
                                        &result->iterated, &result->residual));
    }
    uint64_t applications = 0;
    uint64_t in_single = 0;
    require(dsbcg_solver_get_count(solver, DSBCG_COUNT_APPLICATIONS, &applications));
    require(dsbcg_solver_get_count(solver, DSBCG_COUNT_SINGLE_APPLICATIONS, &in_single));
    print_congrad_line(call->n_src, call->n_shifts, applications, in_single);
    found.applications = (int)applications;
    total_iters += found.applications;
    return found;
}

#endif
