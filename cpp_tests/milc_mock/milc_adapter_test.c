/* The MILC adapter on a staggered ring that stands in for MILC. */
#include <dsblockcg/milc.c> /* NOLINT(bugprone-suspicious-include): as it is installed. */

#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) check(condition, #condition, __LINE__)

enum { HALF = 150, SITES = 2 * HALF, BY_MILC = -7, TERMINATED = 42 };

size_t sites_on_node = SITES;
size_t even_sites_on_node = HALF;
int this_node = 0;
int total_iters = 0;

static imp_ferm_links_t links = {1};
static su3_vector fields[6][SITES];
static su3_vector *sources[] = {fields[0], fields[1]};
static su3_vector *results[] = {fields[2], fields[3], fields[4], fields[5]};
static const Real tolerance = MILC_PRECISION == 1 ? 1e-4 : 1e-10;

static void check(int holds, const char *condition, int line) {
    if (!holds) {
        printf("FAILED  line %d: %s\n", line, condition);
        exit(1);
    }
}

void terminate(int status) { _exit(status != 0 ? TERMINATED : 0); }

/* NOLINTNEXTLINE(readability-non-const-parameter): MILC's signature. */
void g_vecdoublesum(double *values, int count) { CHECK(values != NULL && count > 0); }

/* Even site k lies between the odd sites k - 1 and k. */
void dslash_fn_field(su3_vector *in, su3_vector *out, int parity, imp_ferm_links_t *fn) {
    for (int k = 0; k < HALF; ++k) {
        const su3_vector *ahead = parity == EVEN ? &in[HALF + k] : &in[(k + 1) % HALF];
        const su3_vector *behind = parity == EVEN ? &in[HALF + (k + HALF - 1) % HALF] : &in[k];
        for (int part = 0; part < 6; ++part) {
            out[parity == EVEN ? k : HALF + k].parts[part] =
                fn->hopping * (ahead->parts[part] - behind->parts[part]);
        }
    }
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names. */
int __real_ks_multicg_offset_field_cpu(su3_vector *src, su3_vector **psim, ks_param *ksp, int num_offsets,
                                       quark_invert_control *qic, imp_ferm_links_t *fn) {
    return src && psim && ksp && num_offsets && qic && fn ? BY_MILC : 0;
}
int __real_ks_congrad_block_parity_cpu(int nsrc, su3_vector **t_src, su3_vector **t_dest,
                                       quark_invert_control *qic, Real mass, imp_ferm_links_t *fn) {
    return nsrc && t_src && t_dest && qic && mass > 0 && fn ? BY_MILC : 0;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* On either parity -D^2 is the ring's Laplacian. */
static double residual(const su3_vector *x, const su3_vector *b, double shift, int parity) {
    const int first = parity == EVEN ? 0 : HALF;
    double squares = 0;
    double source = 0;
    for (int k = 0; k < HALF; ++k) {
        for (int part = 0; part < 6; ++part) {
            const double image = (2 + shift) * x[first + k].parts[part] -
                                 x[first + (k + 1) % HALF].parts[part] -
                                 x[first + (k + HALF - 1) % HALF].parts[part];
            squares += pow(b[first + k].parts[part] - image, 2);
            source += pow(b[first + k].parts[part], 2);
        }
    }
    return sqrt(squares / source);
}

static quark_invert_control control(int parity, Real resid) {
    const quark_invert_control qic = {.max = 200, .nrestart = 5, .parity = parity, .resid = resid};
    return qic;
}

static int block_solve(quark_invert_control qic) {
    return __wrap_ks_congrad_block_parity_cpu(2, sources, results, &qic, 0.125F, &links);
}

static int terminates(quark_invert_control qic) {
    fflush(stdout);
    if (fork() == 0) {
        block_solve(qic);
        _exit(0);
    }
    int status = 0;
    return wait(&status) > 0 && WEXITSTATUS(status) == TERMINATED;
}

int main(void) {
    for (int k = 0; k < 2 * SITES * 6; ++k) {
        fields[k % 2][k / 12].parts[k / 2 % 6] = (Real)sin(0.37 * k * k);
    }
#ifdef HAVE_QOP
    quark_invert_control usual = control(EVEN, tolerance);
    ks_param pole = {1};
    CHECK(block_solve(usual) == BY_MILC);
    CHECK(__wrap_ks_multicg_offset_field_cpu(sources[0], results, &pole, 1, &usual, &links) == BY_MILC);
    printf("ok      the MILC adapter leaves QOP its solvers\n");
    return 0;
#endif
    quark_invert_control hurried = control(EVEN, tolerance);
    hurried.max = 1;
    CHECK(terminates(hurried) && terminates(control(0, tolerance)) && !terminates(control(EVEN, 1e-20F)));
    setenv("DSBLOCKCG_STRICT", "1", 1);
    CHECK(terminates(control(EVEN, 1e-20F)));

    const int from_zero = block_solve(control(ODD, tolerance));
    CHECK(from_zero > 20 && total_iters == from_zero && block_solve(control(ODD, tolerance)) == 2);
    CHECK(residual(results[1], sources[1], 0.0625, ODD) <= tolerance && results[1][0].parts[0] == 0);

    ks_param poles[] = {{1}, {0.0625F}};
    quark_invert_control qic[] = {control(EVEN, tolerance), control(EVEN, tolerance)};
    __wrap_ks_multicg_offset_field_cpu(sources[0], results, poles, 2, qic, &links);
    for (int j = 0; j < 2; ++j) {
        CHECK(residual(results[j], sources[0], poles[j].offset, EVEN) <= tolerance);
        CHECK(qic[j].converged && qic[j].final_iters > 10 && qic[j].final_rsq <= tolerance * tolerance);
    }

    /* MILC refines each mass afterwards, so the limit only ends the shared phase. */
    quark_invert_control shared[] = {hurried, hurried};
    __wrap_ks_multicg_offset_field_cpu(sources[0], results, poles, 2, shared, &links);
    CHECK(!shared[1].converged && shared[1].final_iters == 5 &&
          residual(results[1], sources[0], 0.0625, EVEN) < 0.5);

    const Real masses[] = {0.5F, 0.125F};
    qic[0].parity = EVENANDODD;
    /* docs: several */
    dsbcg_milc_solve(2, sources, 2, masses, results, qic, &links); /* results[2 * mass + source] */
    /* docs: end */
    for (int k = 0; k < 8; ++k) {
        CHECK(residual(results[k % 4], sources[k % 2], poles[k % 4 / 2].offset, k < 4 ? EVEN : ODD) <=
              tolerance);
    }

    /* At mass 1/2 a point source's solution falls by (3 - sqrt 5) / 2 from site to site. */
    const int far = MILC_PRECISION == 1 ? 25 : 60;
    quark_invert_control tiny = control(EVEN, MILC_PRECISION == 1 ? 1e-15F : 1e-30F);
    memset(fields, 0, sizeof fields);
    sources[0][0].parts[0] = sources[1][far].parts[0] = 1;
    unsetenv("DSBLOCKCG_STRICT");
    __wrap_ks_congrad_block_parity_cpu(2, sources, results, &tiny, 0.5F, &links);
    CHECK(fabs(results[0][far].parts[0] * sqrt(5) / pow((3 - sqrt(5)) / 2, far) - 1) < 1e-4);

    qic[0].relresid = tolerance;
    CHECK(block_solve(qic[0]) == BY_MILC);
    setenv("DSBLOCKCG_OFF", "1", 1);
    CHECK(__wrap_ks_multicg_offset_field_cpu(sources[0], results, poles, 1, &qic[1], &links) == BY_MILC);
    printf("ok      the MILC adapter in precision %d\n", MILC_PRECISION);
    return 0;
}
