/* The library's solver for -D^2, whose fields hold the sites of one parity. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_HALF_LATTICE_H
#define DSBLOCKCG_DETAIL_MILC_HALF_LATTICE_H

#include <dsblockcg/detail/milc/operator.h>

/* In axpys: a rough value for improved staggered fermions. */
static const double operator_cost = 30;

typedef struct {
    int parity;
    /* NULL for MILC's own operator. */
    staggered_operator *op;
} half_operator;

static size_t sites_in(int parity) { return end_site(parity) - first_site(parity); }

static int32_t apply(void *context, size_t count, const dsbcg_field *in, dsbcg_field *out) {
    const half_operator *half = (const half_operator *)context;
    void *inputs[DSBCG_MAX_BLOCK_WIDTH];
    void *outputs[DSBCG_MAX_BLOCK_WIDTH];
    for (size_t k = 0; k < count; ++k) {
        inputs[k] = in[k].data;
        outputs[k] = out[k].data;
        if (half->op == NULL) {
            const size_t bytes = sites_in(half->parity) * sizeof(su3_vector);
            memcpy(dirac.scratch[1] + first_site(half->parity), in[k].data, bytes);
            apply_milcs_operator(dirac.scratch[1], dirac.scratch[2], half->parity);
            memcpy(out[k].data, dirac.scratch[2] + first_site(half->parity), bytes);
        }
    }
    if (half->op != NULL) {
        apply_ours(half->op, count, HALF_FIELDS, inputs, half->parity, outputs, half->parity);
    }
    return 0;
}

static int32_t global_sum(void *context, double *values, size_t count) {
    (void)context;
    g_vecdoublesum(values, (int)count);
    return 0;
}

static void parallel_for(void *context, size_t count, dsbcg_task_fn task, void *job) {
    (void)context;
    DSBLOCKCG_PARALLEL_FOR
    for (size_t index = 0; index < count; ++index) {
        task(job, index);
    }
}

static const int32_t milc_precision = MILC_PRECISION == 1 ? DSBCG_F32 : DSBCG_F64;

static dsbcg_solver *new_solver(int32_t precision, half_operator *half) {
    dsbcg_layout *layout = NULL;
    dsbcg_solver *solver = NULL;
    require(dsbcg_layout_new(precision, sites_in(half->parity), 3, &layout));
    require(dsbcg_solver_new(layout, apply, half, &solver));
    dsbcg_layout_free(layout);
    return solver;
}

/* For the operator that is open. Both parities have the same work fields, if they have as many sites. */
static dsbcg_solver *solver_on(int parity, int may_mix) {
    static half_operator own;
    static half_operator single;
    staggered_operator *mixes_with = may_mix && dirac.is_ours && MILC_PRECISION == 2 ? dirac.operators : NULL;
    const half_operator wanted = {parity, dirac.is_ours ? own_operator() : NULL};
    if (wanted.op != own.op || mixes_with != single.op || sites_in(parity) != sites_in(own.parity)) {
        drop_solver();
    }
    own = wanted;
    single = (half_operator){parity, mixes_with};
    if (memory.solver == NULL) {
        dsbcg_solver *solver = memory.solver = new_solver(milc_precision, &own);
        if (mixes_with != NULL) {
            require(dsbcg_solver_set_single_precision(solver, new_solver(DSBCG_F32, &single), NULL, NULL));
        }
        require(dsbcg_solver_set_global_sum(solver, global_sum, NULL));
        require(dsbcg_solver_set_operator_cost(solver, operator_cost));
        require(dsbcg_solver_set_iterate_past_rounding(solver, 1));
        require(dsbcg_solver_set_joint_check(solver, 1));
        require(dsbcg_solver_set_compare_once(solver, 1));
        require(dsbcg_solver_set_parallel_for(solver, parallel_for, NULL));
        require(dsbcg_solver_set_threads(solver, thread_count()));
    }
    return memory.solver;
}

#endif
