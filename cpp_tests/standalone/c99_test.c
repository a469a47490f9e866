/* A plain C99 host: even sites of a staggered-like field, inside an array of site structs. */
#define _POSIX_C_SOURCE 200112L /* NOLINT(bugprone-reserved-identifier): for fork. */
#include <dsblockcg.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SITES = 1200, REALS = 6, LIVE = SITES / 2, RHS = 2, SHIFTS = 2 };

typedef struct {
    float b[RHS][REALS];
    float other;
    float x[SHIFTS * RHS][REALS];
} site;

#define REQUIRE(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

static void fail(const char *condition, int line) {
    printf("FAILED line %d: %s; %s\n", line, condition, dsbcg_last_error());
    exit(1);
}

static const float *at(const void *field, int index) {
    return (const float *)((const char *)field + (size_t)((index + SITES) % SITES) * sizeof(site));
}

/* A massive Laplacian on the ring of even sites. */
static double image(const void *field, int index, int real) {
    return 2.1 * at(field, index)[real] - at(field, index - 2)[real] - at(field, index + 2)[real];
}

static int32_t apply(void *context, size_t count, const dsbcg_field *in, dsbcg_field *out) {
    *(uint64_t *)context += count;
    for (size_t k = 0; k < count; k++) {
        for (int i = 0; i < LIVE * REALS; i++) {
            const int index = i / REALS * 2;
            ((float *)at(out[k].data, index))[i % REALS] = (float)image(in[k].data, index, i % REALS);
        }
    }
    return 0;
}

static double residual(const void *x, const void *b, double shift) {
    double squares = 0;
    double source = 0;
    for (int i = 0; i < LIVE * REALS; i++) {
        const int index = i / REALS * 2;
        const double value = at(b, index)[i % REALS];
        squares += pow(value - image(x, index, i % REALS) - shift * at(x, index)[i % REALS], 2);
        source += value * value;
    }
    return sqrt(squares / source);
}

/* An argument is the default thread count to expect. */
int main(int argc, char **argv) {
    static site lattice[SITES];
    size_t table[LIVE];
    for (int index = 0; index < SITES; index++) {
        table[index / 2] = (size_t)(index - index % 2);
        lattice[index].other = NAN;
        for (int i = 0; i < SHIFTS * RHS * REALS; i++) {
            lattice[index].x[i / REALS][i % REALS] = NAN;
            lattice[index].b[i / REALS % RHS][i % REALS] =
                index % 2 ? NAN : (float)sin((double)index * index + i * i);
        }
    }
    const void *b[RHS] = {lattice[0].b[0], lattice[0].b[1]};
    void *x[SHIFTS * RHS] = {lattice[0].x[0], lattice[0].x[1], lattice[0].x[2], lattice[0].x[3]};
    const double shifts[SHIFTS] = {0.3, 0.0};
    const double tolerances[SHIFTS] = {1e-5, 1e-5};

    dsbcg_layout *layout = NULL;
    dsbcg_solver *solver = NULL;
    uint64_t counted = 0;
    uint64_t reported = 0;
    REQUIRE(dsbcg_layout_new(DSBCG_F32, SITES, REALS / 2, &layout) == DSBCG_OK);
    REQUIRE(dsbcg_layout_set_site_stride(layout, sizeof(site)) == DSBCG_OK);
    REQUIRE(dsbcg_layout_set_site_table(layout, table, LIVE) == DSBCG_OK);
    REQUIRE(dsbcg_solver_new(layout, apply, &counted, &solver) == DSBCG_OK);
    dsbcg_layout_free(layout);
    size_t threads = 0;
    REQUIRE(dsbcg_solver_get_threads(solver, &threads) == DSBCG_OK);
    REQUIRE(argc == 1 || threads == strtoul(argv[1], NULL, 10));
    REQUIRE(dsbcg_solver_set_threads(solver, 2) == DSBCG_OK);
    REQUIRE(dsbcg_solve(solver, RHS, b, SHIFTS, shifts, tolerances, x) == DSBCG_OK);
    REQUIRE(dsbcg_solver_get_count(solver, DSBCG_COUNT_APPLICATIONS, &reported) == DSBCG_OK &&
            reported == counted);
    for (int k = 0; k < SHIFTS * RHS; k++) {
        REQUIRE(residual(x[k], b[k % RHS], shifts[k / RHS]) <= 1e-5);
        for (int index = 0; index < SITES; index++) {
            REQUIRE(isnan(lattice[index].other) && !isnan(lattice[index].x[k][0]) == !(index % 2));
        }
    }

    /* The child of a fork has none of the solver's threads. It may solve, change their number, or only free.
     */
    for (int use = 0; use < 3 && getenv("DSBCG_TEST_WITHOUT_FORK") == NULL; use++) {
        if (fork() == 0) {
            alarm(60);
            REQUIRE(use != 1 || dsbcg_solver_set_threads(solver, 3) == DSBCG_OK);
            lattice[0].x[0][0] = use == 2 ? lattice[0].x[0][0] : NAN;
            REQUIRE(use == 2 || dsbcg_solve(solver, RHS, b, SHIFTS, shifts, tolerances, x) == DSBCG_OK);
            REQUIRE(residual(x[0], b[0], shifts[0]) <= 1e-5);
            dsbcg_solver_free(solver);
            _exit(0);
        }
        int status = 1;
        REQUIRE(wait(&status) > 0 && status == 0);
    }

    /* The inverse square root, twice, is the inverse. */
    dsbcg_rational *root = NULL;
    const void *halfway[RHS] = {x[0], x[1]};
    REQUIRE(dsbcg_rational_power(-0.5, 0.09, 4.2, 6, &root) == DSBCG_OK);
    REQUIRE(dsbcg_apply_rational(solver, root, RHS, b, 1e-4, x) == DSBCG_OK);
    REQUIRE(dsbcg_apply_rational(solver, root, RHS, halfway, 1e-4, x + RHS) == DSBCG_OK);
    REQUIRE(residual(x[RHS], b[0], 0) <= 1e-3);
    dsbcg_rational_free(root);
    dsbcg_solver_free(solver);
    puts("1 passed, 0 failed");
    return 0;
}
