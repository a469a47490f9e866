/* Solves to the Fermilab residual, the root of the mean of |r|^2 / |x|^2 over the sites, which holds a heavy
 * quark's tail to account. The library knows only norms, so its tolerance is tightened until that one is met.
 * Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_FERMILAB_H
#define DSBLOCKCG_DETAIL_MILC_FERMILAB_H

#include <dsblockcg/detail/milc/verdicts.h>

/* The next tolerance is the last residual times fermilab_aim * target / (Fermilab residual). Aiming low
 * spares most solves a further round. */
static const double fermilab_aim = 0.1;
/* Above this, a tail is still noise, and its Fermilab residual does not show how much is left to do. */
static const double unresolved_tail = 0.01;

typedef struct {
    double usual;
    double fermilab;
} residual_pair;

/* Unlike fmax, it keeps NaN. */
static double worse_of(double one, double other) { return isnan(one) || one > other ? one : other; }

/* The worst of the sources. One that is zero counts only if its solution is not. */
static residual_pair measure_residuals(const systems *one) {
    su3_vector **images = new_fields(one->n_src);
    apply_square(one->n_src, one->dest, images, one->parity);
    double *sums = (double *)zeros(3 * one->n_src, sizeof(double));
    DSBLOCKCG_PARALLEL_FOR
    for (size_t i = 0; i < one->n_src; ++i) {
        double of_source = 0;
        double of_residual = 0;
        double of_ratio = 0;
        for (size_t site = first_site(one->parity); site < end_site(one->parity); ++site) {
            const Real *b = (const Real *)(one->src[i] + site);
            const Real *x = (const Real *)(one->dest[i] + site);
            const Real *image = (const Real *)(images[i] + site);
            double r_squared = 0;
            double x_squared = 0;
            for (size_t k = 0; k < VECTOR_REALS; ++k) {
                const double r = b[k] - (image[k] + *one->shifts * x[k]);
                of_source += (double)b[k] * b[k];
                r_squared += r * r;
                x_squared += (double)x[k] * x[k];
            }
            of_residual += r_squared;
            of_ratio += x_squared == 0 ? 1 : r_squared / x_squared;
        }
        memcpy(sums + 3 * i, (double[]){of_source, of_residual, of_ratio}, 3 * sizeof *sums);
    }
    g_vecdoublesum(sums, (int)(3 * one->n_src));
    residual_pair worst = {0, 0};
    for (const double *own = sums; own < sums + 3 * one->n_src; own += 3) {
        if (own[0] != 0 || own[1] != 0) {
            worst.usual = worse_of(worst.usual, sqrt(own[1] / own[0]));
            worst.fermilab = worse_of(worst.fermilab, sqrt(2 * own[2] / ((double)nx * ny * nz * nt)));
        }
    }
    total_iters += (int)one->n_src;
    free(sums);
    free_fields(images, one->n_src);
    return worst;
}

static void note_pair(quark_invert_control *qic, residual_pair worst, int is_converged) {
    note_residuals(qic, worst.usual, worst.usual, is_converged);
    qic->final_relrsq = qic->size_relr = (Real)fmax(qic->final_relrsq, worst.fermilab);
}

/* Whether the guesses meet both residuals. Those that were rebuilt from the other parity mostly do. */
static int accepts_guesses(const systems *one, quark_invert_control *qic) {
    const residual_pair worst = measure_residuals(one);
    const int are_good = worst.usual <= tolerance_of(qic) && worst.fermilab <= relative_target(qic);
    if (are_good) {
        note_pair(qic, worst, 1);
    }
    return are_good;
}

static void solve_in_rounds(systems one, quark_invert_control *qic) {
    const double target = relative_target(qic);
    double tolerance = qic->resid > 0 ? fmin(qic->resid, target) : target;
    double before = 1;
    residual_pair worst = {1, 1};
    uint32_t shortfalls = 0;
    for (int has_stalled = 0; !has_stalled && (shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) == 0;) {
        const outcome found = call_library(&one, &tolerance);
        one.max_steps -= least_of(one.max_steps, note_steps(qic, found.results, one.n_src));
        free(found.results);
        one.has_guesses = 1;
        shortfalls = found.shortfalls;
        worst = measure_residuals(&one);
        if (worst.fermilab <= target) {
            break;
        }
        tolerance = fmin(tolerance, worst.usual) * fermilab_aim * target / fmin(worst.fermilab, 1);
        has_stalled = tolerance < DBL_MIN / DBL_EPSILON ||
                      (worst.fermilab < unresolved_tail && fabs(log2(worst.fermilab / before)) < 1);
        before = worst.fermilab;
    }
    const int is_good =
        (qic->resid <= 0 || worst.usual <= qic->resid || accepts_rounding(shortfalls, worst.usual)) &&
        (worst.fermilab <= target || accepts_rounding(shortfalls, worst.fermilab));
    if (is_good || (shortfalls & DSBCG_SHORTFALL_ITERATION_LIMIT) != 0) {
        note_pair(qic, worst, is_good);
        return;
    }
    for (size_t i = 0; i < one.n_src; ++i) {
        finish_with_milc(&one, i, qic);
    }
}

/* Adds its results to the qic, and returns the applications. */
static int solve_to_fermilab_residual(const systems *all, quark_invert_control *qic) {
    const int before = total_iters;
    /* The rounds of a block follow its worst source, on which a sloppy solution must not depend. */
    const int is_sloppy =
        dsbcg_detail_is_sloppy(relative_target(qic)) && dsbcg_detail_is_sloppy(tolerance_of(qic));
    systems part = *all;
    part.n_src = is_sloppy ? 1 : all->n_src;
    for (; part.src < all->src + all->n_src; part.src += part.n_src, part.dest += part.n_src) {
        if (!part.has_guesses || !accepts_guesses(&part, qic)) {
            solve_in_rounds(part, qic);
        }
    }
    end_if_strict(qic);
    return total_iters - before;
}

#endif
