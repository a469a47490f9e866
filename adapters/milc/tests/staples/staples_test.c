/* The staple engine's links against a plain sum over paths, and its forces against finite differences of
 * their actions. The forces get links that are not unitary, and must be right in every direction. */
#include "paths.h"

#include <dsblockcg/detail/staples/fermion_force.h>

#include <float.h>
#include <math.h>
#include <stdio.h>

static const geometry geometries[] = {
    {{4, 2, 6, 2}, {1, 1, 1, 1}, 0}, {{2, 4, 2, 4}, {1, 1, 1, 1}, 1}, {{6, 2, 2, 2}, {1, 1, 1, 1}, 1},
    {{3, 2, 4, 2}, {2, 1, 1, 1}, 0}, {{2, 2, 2, 5}, {1, 1, 1, 2}, 0}, {{2, 4, 2, 2}, {1, 2, 1, 1}, 0},
    {{2, 3, 1, 4}, {1, 2, 2, 1}, 0}, {{2, 2, 4, 2}, {1, 1, 4, 1}, 0}, {{1, 2, 2, 2}, {4, 1, 1, 1}, 0},
    {{3, 1, 3, 1}, {2, 2, 2, 2}, 0}, {{2, 2, 2, 2}, {2, 2, 2, 2}, 0}};

/* No two are alike, and each matters. */
static const fat_weights first_level = {0.6, -0.11, 0.05, -0.02, 0};
static const fat_weights second_level = {0.9, -0.07, 0.03, -0.013, -0.12};
static const fat_weights without_staples = {0.125, 0, 0, 0, 0};
static const loop_weights gauge_weights = {1, -0.3, 0.2};
/* The first set is more than the engine takes at once, and neither fills its last matrix. */
enum { LIGHT_POLES = POLES_AT_ONCE + 2, POLES = LIGHT_POLES + 4 };
static const double naik_weights[] = {-0.25, -0.4};
static const double extra_one_link = 0.3;

static const double rounding = sizeof(staple_real) == sizeof(float) ? FLT_EPSILON : DBL_EPSILON;
static staple_engine engine;
static int failures;

/* Every rank draws the same, and single precision holds it exactly. */
static double complex draw(void) {
    static uint64_t state = 1;
    state = state * UINT64_C(6364136223846793005) + 1;
    return (double)(state >> 52U) / 4096 - 0.5 + I * ((double)((state >> 40U) % 4096) / 4096 - 0.5);
}

static matrix *random_links(void) {
    matrix *links = new_links();
    for (size_t k = 0; k < 36 * box_volume(&whole); ++k) {
        links[k / 9].e[k / 3 % 3][k % 3] = draw();
    }
    return links;
}

static matrix orthonormalised(matrix a) {
    for (size_t i = 0; i < 3; ++i) {
        for (size_t j = 0; j <= 2 * i; ++j) {
            const size_t row = j < 2 * i ? j / 2 : i;
            const double complex overlap = times(a, dagger(a)).e[i][row];
            for (size_t k = 0; k < 3; ++k) {
                a.e[i][k] = row < i ? a.e[i][k] - overlap * a.e[row][k] : a.e[i][k] / sqrt(creal(overlap));
            }
        }
    }
    return a;
}

static matrix from_reals(const staple_real *reals) {
    matrix a;
    for (size_t k = 0; k < 9; ++k) {
        a.e[k / 3][k % 3] = reals[2 * k] + I * reals[2 * k + 1];
    }
    return a;
}

static void to_reals(staple_real *reals, const double complex *numbers, size_t count) {
    for (size_t k = 0; k < count; ++k) {
        reals[2 * k] = (staple_real)creal(numbers[k]);
        reals[2 * k + 1] = (staple_real)cimag(numbers[k]);
    }
}

/* This rank's part, with a gap between sites as in a host's structure. */
static link_array own_links(const matrix *links) {
    const size_t site_bytes = (4 * LINK_REALS + 1) * sizeof(staple_real);
    const link_array own = {allocate(box_volume(&host.box), site_bytes), site_bytes};
    for (size_t k = 0; k < 4 * box_volume(&host.box); ++k) {
        to_reals(link_at(&own, k / 4) + k % 4 * LINK_REALS,
                 (const double complex *)&links[4 * place_of(k / 4) + k % 4], 9);
    }
    return own;
}

static void expect_small(const char *what, double error, double limit) {
    if (!(error <= limit) && own_rank == 0) {
        printf("FAILED: %s on %d x %d x %d x %d: the error is %g, and the limit %g\n", what,
               shape->extents[0], shape->extents[1], shape->extents[2], shape->extents[3], error, limit);
    }
    failures += !(error <= limit);
}

/* The long links if there are no weights. */
static void test_links(const char *what, const fat_weights *c) {
    matrix *links = random_links();
    for (size_t k = 0; k < 4 * box_volume(&whole); ++k) {
        links[k] = orthonormalised(links[k]);
    }
    const link_array thin = own_links(links);
    const link_array made = own_links(links);
    if (c != NULL) {
        make_fat_links(&engine, made, thin, c);
    } else {
        make_long_links(&engine, made, thin, naik_weights[0]);
    }
    double squares[] = {0, 0};
    for (size_t k = 0; k < 4 * box_volume(&host.box); ++k) {
        const matrix plain =
            c != NULL ? plain_fat_link(links, place_of(k / 4), k % 4, c)
                      : plus((matrix){0}, naik_weights[0], plain_long_link(links, place_of(k / 4), k % 4));
        const matrix error = plus(from_reals(link_at(&made, k / 4) + k % 4 * LINK_REALS), -1, plain);
        squares[0] += real_trace(times(error, dagger(error)));
        squares[1] += real_trace(times(plain, dagger(plain)));
    }
    sum_over_ranks(squares, 2);
    expect_small(what, sqrt(squares[0] / squares[1]), 32 * rounding);
    free(links);
    free(thin.first);
    free(made.first);
}

/* Compares sum Re tr X force with the derivative of the action along dU = X U. That is a difference of fourth
 * order, whose step of 2^-12 leaves an error near 1e-12 from truncation and from rounding. */
static void expect_derivative(const char *what, link_array force, const matrix *links,
                              double (*action)(const matrix *)) {
    static const double step = 0x1p-12, multiples[] = {-2, -1, 1, 2}, weights[] = {1, -8, 8, -1};
    matrix *x = random_links();
    matrix *varied = new_links();
    double sums[] = {0, 0};
    for (size_t point = 0; point < 4; ++point) {
        for (size_t k = 0; k < 4 * box_volume(&whole); ++k) {
            varied[k] = plus(links[k], multiples[point] * step, times(x[k], links[k]));
        }
        sums[0] += weights[point] * action(varied) / (12 * step);
    }
    for (size_t k = 0; k < 4 * box_volume(&host.box); ++k) {
        const double part = real_trace(
            times(x[4 * place_of(k / 4) + k % 4], from_reals(link_at(&force, k / 4) + k % 4 * LINK_REALS)));
        sums[0] -= part;
        sums[1] += part * part;
    }
    sum_over_ranks(sums, 2);
    expect_small(what, fabs(sums[0]) / sqrt(sums[1]), 1e-9 + 64 * rounding);
    free(x);
    free(varied);
}

typedef struct {
    link_array along[4];
    void *contexts[4];
} directions;

static void split_directions(directions *made, link_array links) {
    for (size_t mu = 0; mu < 4; ++mu) {
        made->along[mu] = links_along(links, mu);
        made->contexts[mu] = &made->along[mu];
    }
}

static double gauge_action(const matrix *links) { return plain_gauge_action(links, &gauge_weights); }

static void test_gauge_force(void) {
    matrix *links = random_links();
    const link_array thin = own_links(links);
    const link_array force = own_links(links);
    directions out;
    split_directions(&out, force);
    symanzik_force(&engine, thin, &gauge_weights, write_host_link, out.contexts);
    expect_derivative("the gauge force", force, links, gauge_action);
    free(links);
    free(thin.first);
    free(force.first);
}

/* W = V - V V^dagger V / 4 stands in for the reunitarisation. */
static matrix *w_links_of(const matrix *links, matrix *v) {
    matrix *w = new_links();
    for (size_t k = 0; k < 4 * box_volume(&host.box); ++k) {
        const size_t link = 4 * place_of(k / 4) + k % 4;
        v[link] = plain_fat_link(links, link / 4, link % 4, &first_level);
        w[link] = plus(v[link], -0.25, times(times(v[link], dagger(v[link])), v[link]));
    }
    sum_over_ranks((double *)w, 4 * box_volume(&whole) * LINK_REALS);
    return w;
}

static void pull_back(void *v_links, size_t index, int is_odd, staple_real *gradient) {
    const matrix v = from_reals(link_at(v_links, index));
    const matrix g = from_reals(gradient);
    matrix sum = plus(g, -0.25, times(g, times(dagger(v), v)));
    sum = plus(plus(sum, -0.25, times(times(v, dagger(v)), g)), -0.25, times(times(v, dagger(g)), v));
    to_reals(gradient, (const double complex *)&sum, 9);
    (void)is_odd;
}

/* [pole][place][colour] */
static double complex *solutions[POLES];
static staple_real residues[POLES];

static double sandwich(const double complex *left, matrix a, const double complex *right) {
    double complex sum = 0;
    for (size_t k = 0; k < 9; ++k) {
        sum += conj(left[k / 3]) * a.e[k / 3][k % 3] * right[k % 3];
    }
    return creal(sum);
}

static double fermion_action(const matrix *links) {
    matrix *v = new_links();
    matrix *w = w_links_of(links, v);
    double sum = 0;
    for (size_t k = 0; k < 4 * box_volume(&host.box); ++k) {
        const size_t place = place_of(k / 4);
        const size_t mu = k % 4;
        const matrix fat = plain_fat_link(w, place, mu, &second_level);
        const matrix three = plain_long_link(w, place, mu);
        int at[4];
        const double sign = box_coordinates(&whole, place, at) ? -1 : 1;
        for (size_t pole = 0; pole < POLES; ++pole) {
            const int is_heavy = pole >= LIGHT_POLES;
            const double complex *x = solutions[pole];
            sum += sign * residues[pole] *
                   (sandwich(x + 3 * place, plus(fat, is_heavy * extra_one_link, w[4 * place + mu]),
                             x + 3 * moved(place, mu)) +
                    naik_weights[is_heavy] * sandwich(x + 3 * place, three, x + 3 * moved(place, mu + 8)));
        }
    }
    free(v);
    free(w);
    return sum;
}

static void draw_poles(staple_real **own) {
    for (size_t pole = 0; pole < POLES; ++pole) {
        residues[pole] = (staple_real)creal(draw());
        solutions[pole] = allocate(3 * box_volume(&whole), sizeof(double complex));
        for (size_t k = 0; k < 3 * box_volume(&whole); ++k) {
            solutions[pole][k] = draw();
        }
        own[pole] = allocate(VECTOR_REALS * box_volume(&host.box), sizeof(staple_real));
        for (size_t index = 0; index < box_volume(&host.box); ++index) {
            to_reals(own[pole] + VECTOR_REALS * index, solutions[pole] + 3 * place_of(index), 3);
        }
    }
}

static void test_fermion_force(void) {
    staple_real *own[POLES];
    draw_poles(own);
    matrix *links = random_links();
    matrix *v = new_links();
    matrix *w = w_links_of(links, v);
    const link_array arrays[] = {own_links(links), own_links(w), own_links(v), own_links(links),
                                 own_links(links)};
    const void *const *vectors = (const void *const *)own;
    const pole_set sets[] = {{LIGHT_POLES, vectors, residues, naik_weights[0], 0},
                             {POLES - LIGHT_POLES, vectors + LIGHT_POLES, residues + LIGHT_POLES,
                              naik_weights[1], extra_one_link}};
    hisq_force_input input = {arrays[0], arrays[1], first_level, second_level, sets, 2, pull_back, {NULL}};
    directions of_v;
    directions out;
    split_directions(&of_v, arrays[2]);
    memcpy((void *)input.pull_back_contexts, (const void *)of_v.contexts, sizeof of_v.contexts);
    for (size_t k = 3; k < 5; ++k) {
        split_directions(&out, arrays[k]);
        hisq_force(&engine, &input, write_host_link, out.contexts);
        shrink_engine(&engine);
    }
    expect_derivative("the fermion force", arrays[3], links, fermion_action);
    double changes =
        memcmp(arrays[3].first, arrays[4].first, box_volume(&host.box) * arrays[3].site_bytes) != 0;
    sum_over_ranks(&changes, 1);
    expect_small("the fermion force in used and in fresh memory", changes, 0);
    for (size_t k = 0; k < 5; ++k) {
        free(arrays[k].first);
    }
    for (size_t pole = 0; pole < POLES; ++pole) {
        free(own[pole]);
        free(solutions[pole]);
    }
    free(links);
    free(v);
    free(w);
}

int main(void) {
    int tested = 0;
    start_ranks();
    for (size_t k = 0; k < sizeof geometries / sizeof *geometries; ++k) {
        if (choose_geometry(&geometries[k])) {
            create_engine(&engine, &host);
            test_links("fat7", &first_level);
            test_links("the fat links", &second_level);
            test_links("the one-link term", &without_staples);
            test_links("the long links", NULL);
            test_gauge_force();
            test_fermion_force();
            destroy_engine(&engine);
            ++tested;
        }
    }
    if (own_rank == 0) {
        printf("%s staples on %d lattices and %d ranks, with %d lanes of %zu bytes\n",
               failures > 0 || tested == 0 ? "FAILED " : "ok     ", tested, rank_count, SITE_LANES,
               sizeof(staple_real));
    }
    end_ranks();
    return failures > 0 || tested == 0;
}
