#include <dsblockcg.h>
#include <stdio.h>

enum { N = 1000 }; /* complex numbers in a field */

/* out = A in. Here A is diagonal; yours is the Dirac operator. */
static int32_t apply(void *context, size_t count, const dsbcg_field *in, dsbcg_field *out) {
    (void)context;
    for (size_t k = 0; k < count; k++)
        for (int i = 0; i < 2 * N; i++)
            ((double *)out[k].data)[i] = (1 + (i >> 1)) * ((const double *)in[k].data)[i];
    return 0;
}

int main(void) {
    static double b0[2 * N], b1[2 * N], x[4][2 * N];
    for (int i = 0; i < 2 * N; i++)
        b0[i] = 1, b1[i] = i % 7;
    const void *b[] = {b0, b1};
    void *solutions[] = {x[0], x[1], x[2], x[3]}; /* [shift * 2 + right-hand side] */
    const double shifts[] = {0.0, 1.0}, tolerances[] = {1e-10, 1e-10};

    dsbcg_layout *layout = NULL;
    dsbcg_solver *solver = NULL;
    dsbcg_status status = dsbcg_layout_new(DSBCG_F64, N, 1, &layout);
    if (status == DSBCG_OK) status = dsbcg_solver_new(layout, apply, NULL, &solver);
    if (status == DSBCG_OK) status = dsbcg_solve(solver, 2, b, 2, shifts, tolerances, solutions);
    printf("%s %s x = %.6f\n", dsbcg_status_name(status), dsbcg_last_error(), x[2][0]); /* 0.5 */
    dsbcg_solver_free(solver);
    dsbcg_layout_free(layout);
    return status != DSBCG_OK;
}
