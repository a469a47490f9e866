/* MILC's limits and MILC's verdicts, as its quark_invert_control holds them. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_VERDICTS_H
#define DSBLOCKCG_DETAIL_MILC_VERDICTS_H

#include <dsblockcg/detail/milc/sharing.h>
#include <dsblockcg/detail/rounding.h>

/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
DSBLOCKCG_WRAPS(ks_congrad_parity_cpu);

/* MILC holds the Fermilab residual to the square of the input's number. */
static double relative_target(const quark_invert_control *qic) {
    return (double)qic->relresid * qic->relresid;
}

/* The usual tolerance, or where there is only a Fermilab residual, a first try for it. */
static double tolerance_of(const quark_invert_control *qic) {
    return qic->resid > 0 ? qic->resid : relative_target(qic);
}

/* MILC's CG counts the residual that each restart computes as an iteration. */
static uint64_t step_limit(const quark_invert_control *qic) {
    return (uint64_t)fmax(0.0, (qic->max > 1 ? qic->max - 1.0 : qic->max) * qic->nrestart);
}

static void clear_results(quark_invert_control *qic) {
    qic->final_rsq = qic->final_relrsq = qic->size_r = qic->size_relr = 0;
    qic->final_iters = qic->final_restart = 0;
    qic->converged = 1;
}

/* A qic keeps the worst of its sources and parities. */
static void note_residuals(quark_invert_control *qic, double reported, double iterated, int is_converged) {
    qic->final_rsq = (Real)fmax(qic->final_rsq, reported * reported);
    qic->size_r = (Real)fmax(qic->size_r, iterated * iterated);
    qic->converged = qic->converged && is_converged;
}

/* Adds the steps of the longest solve, and returns them. */
static uint64_t note_steps(quark_invert_control *qic, const system_result *results, size_t count) {
    uint64_t most = 0;
    for (size_t i = 0; i < count; ++i) {
        most = results[i].steps > most ? results[i].steps : most;
    }
    qic->final_iters += (int)most;
    return most;
}

static void end_if_strict(const quark_invert_control *qic) {
    if (is_on(SWITCH_STRICT) && !qic->converged) {
        char message[128];
        snprintf(message, sizeof message,
                 "DSBLOCKCG_STRICT is set, and the residual is %.3e for tolerance %.3e",
                 sqrt((double)qic->final_rsq), (double)qic->resid);
        fail("not converged", message);
    }
}

/* For a residual above its tolerance. */
static int accepts_rounding(uint32_t shortfalls, double residual) {
    static double reported = 0;
    if (is_on(SWITCH_STRICT) || !dsbcg_detail_is_only_rounding(shortfalls)) {
        return 0;
    }
    tally.worst_rounding = fmax(tally.worst_rounding, residual);
    if (dsbcg_detail_is_news(residual, &reported) && this_node == 0) {
        printf(
            "dsblockcg: WARNING: rounding limits a residual to %.3e, as it does for any CG. The next warning "
            "comes for one that is twice as large.\n",
            residual);
    }
    return dsbcg_detail_is_limited_by_rounding(shortfalls, residual, machine_epsilon);
}

/* MILC's CG goes on from our solution, and its verdict stands. */
static int finish_with_milc(const systems *one, size_t i, quark_invert_control *qic) {
    quark_invert_control own = *qic;
    own.parity = one->parity;
    count_remark(FINISHED_BY_MILC, 1);
    const int applications = __real_ks_congrad_parity_cpu(one->src[i], one->dest[i], &own,
                                                          (Real)(0.5 * sqrt(*one->shifts)), dirac.fn);
    tally.untimed_since = dclock();
    note_residuals(qic, sqrt((double)own.final_rsq), sqrt((double)own.size_r),
                   (own.resid <= 0 || own.final_rsq <= own.resid * own.resid) &&
                       (own.relresid <= 0 || own.final_relrsq <= relative_target(&own)));
    qic->final_relrsq = qic->size_relr = (Real)fmax(qic->final_relrsq, own.final_relrsq);
    return applications;
}

/* The verdict on one shift that the library has held to its tolerance. At the iteration limit, a solve
 * returns what it has. */
static int conclude(const systems *one, const system_result *results, uint32_t shortfalls,
                    quark_invert_control *qic) {
    int applications = 0;
    for (size_t i = 0; i < one->n_src; ++i) {
        const int is_good =
            results[i].residual <= qic->resid || accepts_rounding(shortfalls, results[i].residual);
        if (is_good || (shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) != 0) {
            note_residuals(qic, results[i].residual, results[i].iterated, is_good);
        } else {
            applications += finish_with_milc(one, i, qic);
        }
    }
    end_if_strict(qic);
    return applications;
}

#endif
