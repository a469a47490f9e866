#include "memory_test.h"

#include "problems.h"

#include <sys/resource.h>

static double field_bytes(void) { return (double)(sites_on_node * sizeof(su3_vector)); }

static void allow_fields(double fields) {
    char megabytes[32];
    snprintf(megabytes, sizeof megabytes, "%g", 1e-6 * fields * field_bytes());
    setenv("DSBLOCKCG_MEMORY_MB", megabytes, 1);
}

static void check_set(propagator_set set) {
    solve_set(&set);
    CHECK(set.qic->converged &&
          worst_of_set(&set, set.count > 2 && set.type == MULTIMASS_SET ? dirac_residual : normal_residual) <=
              margin * tolerance);
}

/* On one thread: with MILC's solver, with MILC's operator, and with narrow blocks. */
void little_memory(void) {
    const double rooms[] = {0, 30, 100};
    for (int k = 0; k < 3; ++k) {
        allow_fields(rooms[k]);
        check_set(new_set(MULTIMASS_SET, 3, (const Real[]){0.3F, 0.4F, 0.5F}, EVENANDODD));
        check_set(new_set(MULTISOURCE_SET, 2, (const Real[]){0.3F}, EVENANDODD));
    }
    unsetenv("DSBLOCKCG_MEMORY_MB");
}

/* A line of /proc/self/status, in bytes. */
static double status_of(const char *name) {
    FILE *file = fopen("/proc/self/status", "r");
    CHECK(file != NULL);
    char line[256];
    double kilobytes = 0;
    while (fgets(line, sizeof line, file) != NULL) {
        kilobytes = strncmp(line, name, strlen(name)) == 0 ? strtod(line + strlen(name), NULL) : kilobytes;
    }
    fclose(file);
    CHECK(kilobytes > 0);
    return 1024 * kilobytes;
}

static double last_condensate(int is_off) {
    enum { SOURCES = 12 };
    quark_invert_control qic[] = {control(EVENANDODD, 1e-5F), control(EVENANDODD, 1e-5F)};
    ks_param ksp[] = {{.mass = 3}, {.mass = 4}};
    set_switch("DSBLOCKCG_OFF", is_off);
    noise_drawn = 0;
    f_meas_imp_multi(2, SOURCES, qic, ksp, NULL);
    return condensates[2 * SOURCES - 1];
}

void peak_memory(void) {
    const double room = 130;
    const double expected = last_condensate(1);
    const double theirs = status_of("VmHWM:");
    allow_fields(room);
    CHECK(fabs(last_condensate(0) / expected - 1) < 1e-4);
    CHECK(status_of("VmHWM:") - theirs <= room * field_bytes());
}

/* Each limit on the address space leaves more beside what MILC itself needs. */
void memory_runs_out(void) {
    const double expected = last_condensate(1);
    const double theirs = status_of("VmPeak:");
    const double rooms[] = {4, 40, 200};
    for (int k = 0; k < 3; ++k) {
        struct rlimit limit;
        CHECK(getrlimit(RLIMIT_AS, &limit) == 0);
        limit.rlim_cur = (rlim_t)(theirs + rooms[k] * field_bytes());
        CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
        CHECK(fabs(last_condensate(0) / expected - 1) < 1e-4);
    }
}
