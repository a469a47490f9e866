/* Failures, memory and sites. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SUPPORT_H
#define DSBLOCKCG_DETAIL_MILC_SUPPORT_H

#include <dsblockcg.h>
#include <dsblockcg/detail/staggered/lattice.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _OPENMP
#include <omp.h>
static size_t thread_count(void) { return (size_t)omp_get_max_threads(); }
#else
static size_t thread_count(void) { return 1; }
#endif

/* Declares the linker's two names for a function of MILC with MILC's own prototype, so that a wrapper with
 * another one does not compile. The function is weak, since not every build has it. */
#define DSBLOCKCG_WRAPS(name)                                                                                \
    extern __typeof__(name) __real_##name __attribute__((weak));                                             \
    extern __typeof__(name) __wrap_##name

static void fail(const char *cause, const char *message) {
    printf("dsblockcg(%d): %s: %s\n", this_node, cause, message);
    fflush(stdout);
    terminate(1);
    abort();
}

static void require(dsbcg_status status) {
    if (status != DSBCG_OK) {
        fail(dsbcg_status_name(status), dsbcg_last_error());
    }
}

static void *zeros(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (memory == NULL) {
        fail("out of memory", "in the MILC adapter");
    }
    return memory;
}

#ifdef __linux__
/* MILC compiles as strict C99, in which <sys/mman.h> hides these. */
int madvise(void *address, size_t bytes, int advice);
enum { ADVISE_HUGE_PAGES = 14 };
#endif

/* For an array that every application walks. Huge pages spare it most page faults and TLB misses. */
static void *large_zeros(size_t count, size_t size) {
    char *memory = (char *)zeros(count, size);
#ifdef __linux__
    const size_t huge_page = (size_t)1 << 21U;
    const size_t skipped = (huge_page - (uintptr_t)memory % huge_page) % huge_page;
    if (count * size > skipped) {
        (void)madvise(memory + skipped, (count * size - skipped) / huge_page * huge_page, ADVISE_HUGE_PAGES);
    }
#endif
    return memory;
}

static void copy_fields(su3_vector *const *to, su3_vector *const *from, size_t count) {
    for (size_t k = 0; k < count; ++k) {
        memcpy(to[k], from[k], sites_on_node * sizeof **from);
    }
}

static size_t least_of(size_t one, size_t other) { return one < other ? one : other; }

/* The even sites come first. */
static size_t first_site(int parity) { return parity == ODD ? even_sites_on_node : 0; }
static size_t end_site(int parity) { return parity == EVEN ? even_sites_on_node : sites_on_node; }
static int other_parity(int parity) { return parity == EVEN ? ODD : EVEN; }

/* out = a x + b y on the sites of a parity. */
static void combine(su3_vector *out, double a, const su3_vector *x, double b, const su3_vector *y,
                    int parity) {
    const size_t first = VECTOR_REALS * first_site(parity);
    const size_t end = VECTOR_REALS * end_site(parity);
    DSBLOCKCG_PARALLEL_FOR
    for (size_t k = first; k < end; ++k) {
        ((Real *)out)[k] = (Real)(a * ((const Real *)x)[k] + b * ((const Real *)y)[k]);
    }
}

static double site_square(const su3_vector *vector) {
    double sum = 0;
    for (size_t k = 0; k < VECTOR_REALS; ++k) {
        sum += (double)((const Real *)vector)[k] * ((const Real *)vector)[k];
    }
    return sum;
}

static double local_square(const su3_vector *field, int parity) {
    double sum = 0;
    for (size_t index = first_site(parity); index < end_site(parity); ++index) {
        sum += site_square(field + index);
    }
    return sum;
}

/* Whether any of the fields is not zero on any rank. */
static int has_support(su3_vector *const *fields, size_t count, int parity) {
    double found = 0;
    for (size_t k = 0; k < count && found == 0; ++k) {
        const Real *reals = (const Real *)fields[k];
        for (size_t i = VECTOR_REALS * first_site(parity); i < VECTOR_REALS * end_site(parity) && found == 0;
             ++i) {
            found = reals[i] != 0;
        }
    }
    g_vecdoublesum(&found, 1);
    return found > 0;
}

#endif
