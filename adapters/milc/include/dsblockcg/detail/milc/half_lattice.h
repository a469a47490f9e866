/* The solvers for -D^2 on the sites of one parity, which keep their work fields. Part of milc.c.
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

static int32_t apply(void *context, size_t count, const dsbcg_field *in, dsbcg_field *out) {
    const half_operator *half = (const half_operator *)context;
    void *inputs[DSBCG_MAX_BLOCK_WIDTH];
    void *outputs[DSBCG_MAX_BLOCK_WIDTH];
    for (size_t k = 0; k < count; ++k) {
        inputs[k] = in[k].data;
        outputs[k] = out[k].data;
        if (half->op == NULL) {
            apply_milcs_operator((su3_vector *)in[k].data, (su3_vector *)out[k].data, half->parity);
        }
    }
    if (half->op != NULL) {
        apply_ours(half->op, count, inputs, half->parity, outputs, half->parity);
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
    require(dsbcg_layout_new(precision, sites_on_node, 3, &layout));
    require(dsbcg_layout_set_site_range(layout, first_site(half->parity),
                                        end_site(half->parity) - first_site(half->parity)));
    require(dsbcg_solver_new(layout, apply, half, &solver));
    dsbcg_layout_free(layout);
    return solver;
}

/* For the operator that is open. */
static dsbcg_solver *solver_on(int parity) {
    static struct {
        dsbcg_solver *solver;
        half_operator own;
        half_operator single;
    } halves[2][2], *half;
    half = &halves[dirac.is_ours][parity == ODD];
    if (half->solver == NULL) {
        half->own = (half_operator){parity, dirac.is_ours ? own_operator() : NULL};
        half->single = (half_operator){parity, &dirac.operators[0]};
        half->solver = new_solver(milc_precision, &half->own);
        if (dirac.is_ours && MILC_PRECISION == 2) {
            require(dsbcg_solver_set_single_precision(half->solver, new_solver(DSBCG_F32, &half->single),
                                                      NULL, NULL));
        }
        require(dsbcg_solver_set_global_sum(half->solver, global_sum, NULL));
        require(dsbcg_solver_set_operator_cost(half->solver, operator_cost));
        require(dsbcg_solver_set_iterate_past_rounding(half->solver, 1));
        require(dsbcg_solver_set_joint_check(half->solver, 1));
        require(dsbcg_solver_set_compare_once(half->solver, 1));
        require(dsbcg_solver_set_parallel_for(half->solver, parallel_for, NULL));
        require(dsbcg_solver_set_threads(half->solver, thread_count()));
    }
    return half->solver;
}

#endif
