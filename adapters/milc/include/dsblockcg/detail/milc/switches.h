/* The environment variables. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SWITCHES_H
#define DSBLOCKCG_DETAIL_MILC_SWITCHES_H

#include <dsblockcg/detail/milc/support.h>

typedef enum { SWITCH_OFF, SWITCH_STRICT, SWITCH_MILC_OPERATOR, SWITCH_VERBOSE, SWITCHES } switch_name;

static double ranks_with_switch[SWITCHES];

/* A launcher may pass a variable to some ranks only, so one that any rank has holds on all. */
static void read_switches(void) {
    static const char *const variables[SWITCHES] = {"DSBLOCKCG_OFF", "DSBLOCKCG_STRICT",
                                                    "DSBLOCKCG_MILC_OPERATOR", "DSBLOCKCG_VERBOSE"};
    for (int k = 0; k < SWITCHES; ++k) {
        const char *value = getenv(variables[k]);
        ranks_with_switch[k] = value != NULL && value[0] != '\0' && strcmp(value, "0") != 0;
    }
    g_vecdoublesum(ranks_with_switch, SWITCHES);
}

static int is_on(switch_name name) { return ranks_with_switch[name] > 0; }

#endif
