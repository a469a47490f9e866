/* The environment variables. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SWITCHES_H
#define DSBLOCKCG_DETAIL_MILC_SWITCHES_H

#include <dsblockcg/detail/milc/support.h>

typedef enum {
    SWITCH_OFF,
    SWITCH_STRICT,
    SWITCH_MILC_OPERATOR,
    SWITCH_VERBOSE,
    SWITCH_MEMORY,
    SWITCHES
} switch_name;

/* How many ranks have each switch, and last the sum of their megabytes. */
static double switch_sums[SWITCHES + 1];

static double read_megabytes(const char *text) {
    char *end = NULL;
    const double megabytes = strtod(text, &end);
    if (*end != '\0' || !(megabytes >= 0 && megabytes < 1e12)) {
        fail("DSBLOCKCG_MEMORY_MB must be a number of megabytes, such as 512, and is", text);
    }
    return megabytes;
}

/* A launcher may pass a variable to some ranks only, so one that any rank has holds on all. */
static void read_switches(void) {
    static const char *const variables[SWITCHES] = {"DSBLOCKCG_OFF", "DSBLOCKCG_STRICT",
                                                    "DSBLOCKCG_MILC_OPERATOR", "DSBLOCKCG_VERBOSE",
                                                    "DSBLOCKCG_MEMORY_MB"};
    switch_sums[SWITCHES] = 0;
    for (int k = 0; k < SWITCHES; ++k) {
        const char *value = getenv(variables[k]);
        const int is_set = value != NULL && value[0] != '\0';
        switch_sums[k] = is_set && (k == SWITCH_MEMORY || strcmp(value, "0") != 0);
        if (is_set && k == SWITCH_MEMORY) {
            switch_sums[SWITCHES] = read_megabytes(value);
        }
    }
    g_vecdoublesum(switch_sums, SWITCHES + 1);
}

static int is_on(switch_name name) { return switch_sums[name] > 0; }

static double megabytes_for_a_thread(void) {
    return is_on(SWITCH_MEMORY) ? switch_sums[SWITCHES] / switch_sums[SWITCH_MEMORY] : 512;
}

#endif
